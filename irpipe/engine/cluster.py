"""Joins a dask.distributed cluster, or starts one from a cluster file and shuts it down."""

import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

from irpipe.errors import InputError, suggestion
from irpipe.readers.yaml_file import read_yaml

_QUEUES = {"slurm": "SLURMCluster", "pbs": "PBSCluster", "sge": "SGECluster", "lsf": "LSFCluster"}
_OWN_KEYS = {"jobs": 1, "wait_s": 3600}
_LOOPBACK = "127.0.0.1"


@contextmanager
def joined(address: str, wait_s: float) -> Iterator[tuple[Any, float]]:
    """A client of someone else's cluster, which is left running, and how long to wait for it."""
    distributed = _optional("distributed")
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler {address}: no dask scheduler answers there. "
            "Give the address that `dask scheduler` printed, such as tcp://node1:8786."
        ) from error
    with client:
        yield client, wait_s


@contextmanager
def started(file: Path) -> Iterator[tuple[Any, float]]:
    """A client of the workers that a cluster file describes, and how long to wait for them."""
    distributed = _optional("distributed")
    cluster, jobs, wait_s = described_cluster(file)
    with cluster, distributed.Client(cluster, set_as_default=False) as client:
        try:
            cluster.sync(_submit, cluster, jobs)
        except (OSError, RuntimeError) as error:
            cause = " ".join(str(error).split("stderr:")[-1].split())
            raise InputError(f"{file}: the workers could not be submitted: {cause}") from error
        yield client, wait_s


async def _submit(cluster: Any, jobs: int) -> None:
    # cluster.scale() submits in the background, where a refusal by the queue is only logged.
    for _ in range(jobs):
        cluster.worker_spec.update(cluster.new_worker_spec())
    try:
        await cluster
    finally:
        # A cluster cannot close while it holds a job that neither started nor failed.
        status = _optional("distributed").Status
        for job in cluster.workers.values():
            if job.status == status.created:
                job.status = status.failed


def described_cluster(file: Path) -> tuple[Any, int, float]:
    """The cluster with no workers yet, the number of jobs to ask for, and the wait."""
    options = read_yaml(file)
    kind = str(options.pop("kind", "")).lower()
    if kind not in (*_QUEUES, "local"):
        raise InputError(f"{file}: `kind` is {kind!r}. {suggestion(kind, [*_QUEUES, 'local'])}")
    own = {key: options.pop(key, default) for key, default in _OWN_KEYS.items()}
    for key, value in own.items():
        if type(value) is not int or value < 1:
            raise InputError(f"{file}: {key} is {value!r}, but should be a whole number from 1.")
    try:
        if kind == "local":
            return _local(file, options), own["jobs"], own["wait_s"]
        cluster = _queued(file, kind, options)
    except InputError:
        raise
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{file}: {' '.join(str(error.__cause__ or error).split())}") from error
    return cluster, own["jobs"], own["wait_s"]


def _local(file: Path, options: dict[str, Any]) -> Any:
    _check_options(file, options, ["cores", "memory"])
    return _optional("distributed").LocalCluster(
        n_workers=0,
        threads_per_worker=int(options.get("cores", 1)),
        memory_limit=options.get("memory"),
        host=_LOOPBACK,
        dashboard_address=f"{_LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False},
    )


def _queued(file: Path, kind: str, options: dict[str, Any]) -> Any:
    cluster_class = getattr(_optional("dask_jobqueue"), _QUEUES[kind])
    classes = [*cluster_class.job_cls.__mro__[:2], cluster_class]
    known = {name for cls in classes for name in inspect.signature(cls).parameters}
    # These take Python objects, or would start workers before they can be shut down.
    known -= {"kwargs", "base_class_kwargs", "job_kwargs", "job_cls", "loop", "asynchronous"}
    _check_options(file, options, sorted(known - {"n_workers", "scheduler", "scheduler_cls"}))
    # The parser is free of the GIL, so one process with all of a job's cores is best.
    options.setdefault("processes", 1)
    options.setdefault("job_name", "irpipe-worker")
    # No dashboard is needed, so its web server is kept off the network.
    quiet = {"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"}
    options["scheduler_options"] = quiet | options.get("scheduler_options", {})
    return cluster_class(**options)


def _check_options(file: Path, options: dict[str, Any], known: list[str]) -> None:
    for key, value in options.items():
        if key not in known:
            choices = [*_OWN_KEYS, *known]
            raise InputError(f"{file}: unknown key {key!r}. {suggestion(key, choices)}")
        if isinstance(value, str) and len(value.splitlines()) > 1:
            raise InputError(
                f"{file}: {key} has a line break, which would add a command to the job script. "
                "Keep it on one line."
            )


def _optional(module: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"clusters need {module}, which is not installed: pip install 'irpipe[cluster]'"
        ) from error
