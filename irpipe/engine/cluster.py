"""Runs tasks on a dask.distributed cluster: a running one, or one that a cluster file describes."""

import inspect
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from irpipe._version import __version__
from irpipe.engine.job import Keep, Tasks
from irpipe.engine.progress import Progress
from irpipe.errors import InputError, NoWorkersError, suggestion
from irpipe.readers.yaml_file import read_yaml


@contextmanager
def joined(address: str, wait_s: float) -> Iterator[tuple[Any, float]]:
    """A client of someone else's cluster, which is left running, and how long to wait for it."""
    distributed = optional("distributed")
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"--scheduler {address}: no dask scheduler answers there. "
            "Give the address that `dask scheduler` printed, such as tcp://node1:8786. "
            "A tls:// address needs its keys in dask's configuration."
        ) from error
    with client:
        yield client, wait_s


@contextmanager
def started(file: Path) -> Iterator[tuple[Any, float]]:
    """A client of the workers that a cluster file describes, and how long to wait for them."""
    distributed = optional("distributed")
    with (
        described_cluster(file) as (cluster, jobs, wait_s),
        distributed.Client(cluster, set_as_default=False) as client,
    ):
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
        status = optional("distributed").Status
        for job in cluster.workers.values():
            if job.status == status.created:
                job.status = status.failed


def on_cluster(
    client: Any, wait_s: float, progress: Progress, tasks: Tasks, label: str, keep: Keep
) -> None:
    """Runs the tasks. Every worker must run the same irpipe as this process."""
    from distributed import as_completed

    _check_scheduler(client)
    checked: set[str] = set()

    def wait_for_workers(done: int) -> None:
        since = time.monotonic()
        while not (workers := set(client.nthreads())):
            if time.monotonic() - since > wait_s:
                raise NoWorkersError(
                    f"the cluster has had no workers for {wait_s:g} s. "
                    "Look at the queue and the workers' logs."
                )
            progress.advance("Waiting for workers", done, len(tasks))
            time.sleep(0.5)
        _check_workers(client, workers - checked)
        checked.update(workers)

    wait_for_workers(0)
    futures = client.map(_call, tasks, pure=False)
    try:
        finished = as_completed(futures, loop=client.loop)
        done = 0
        while not finished.is_empty():
            if finished.has_ready():
                done += len(finished.next_batch())
                progress.advance(label, done, len(tasks))
            else:
                time.sleep(0.05)
            # A queue's workers come one by one, and may go.
            wait_for_workers(done)
        for index, result in enumerate(client.gather(futures)):
            keep(index, result)
    finally:
        client.cancel(futures)


def _check_scheduler(client: Any) -> None:
    # It unpickles the tasks, so it needs irpipe too, although it runs none of them.
    try:
        version = client.run_on_scheduler(resolve_name, "irpipe:__version__")
    except (ImportError, AttributeError) as error:
        version = error
    _check_version(f"the scheduler at {client.scheduler.address}", version)


def _check_workers(client: Any, workers: set[str]) -> None:
    from irpipe.engine.provenance import source_digest

    def ask(*call: Any) -> dict[str, Any]:
        answers = client.run(*call, workers=sorted(workers), on_error="return") if workers else {}
        # One that cannot be reached has gone, and the others will do its work.
        return {worker: said for worker, said in answers.items() if not isinstance(said, OSError)}

    # By a function of Python's own, which a worker with no irpipe can still run.
    for worker, version in ask(resolve_name, "irpipe:__version__").items():
        _check_version(f"the worker at {worker}", version)
    for worker, digest in ask(source_digest).items():
        if digest != source_digest():
            raise InputError(
                f"the worker at {worker} has irpipe {__version__} too, but other source code. "
                "Install the same copy there, and start the worker again."
            )


def _check_version(who: str, version: Any) -> None:
    if version != __version__:
        has = f"has irpipe {version}" if isinstance(version, str) else "cannot import irpipe"
        raise InputError(
            f"{who} {has}, and this is irpipe {__version__}. Install the same version for the "
            "scheduler and every worker, and start them again."
        )


def _call(task: Callable[[], Any]) -> Any:
    # A cluster's worker has not been through irpipe's command line, which does this for threads.
    import cv2

    cv2.setNumThreads(0)
    return task()


_QUEUES = {"slurm": "SLURMCluster", "pbs": "PBSCluster", "sge": "SGECluster", "lsf": "LSFCluster"}
_OWN_KEYS = {"jobs": 1, "wait_s": 3600}
_LOOPBACK = "127.0.0.1"
# dask-jobqueue takes these as lists, and would go through a string letter by letter.
_LISTS = (
    *("job_script_prologue", "job_extra_directives", "job_directives_skip", "worker_extra_args"),
    *("env_extra", "job_extra", "header_skip", "extra"),
)


@contextmanager
def described_cluster(file: Path) -> Iterator[tuple[Any, int, float]]:
    """The cluster, the number of jobs to ask for, and the wait. It is closed afterwards."""
    options = {key: value for key, value in read_yaml(file).items() if value is not None}
    kind = str(options.pop("kind", "")).lower()
    if kind not in (*_QUEUES, "local"):
        raise InputError(f"{file}: `kind` is {kind!r}. {suggestion(kind, [*_QUEUES, 'local'])}")
    own = {key: options.pop(key, default) for key, default in _OWN_KEYS.items()}
    for key, value in own.items():
        if type(value) is not int or value < 1:
            raise InputError(f"{file}: {key} is {value!r}, but should be a whole number from 1.")
    with ExitStack() as stack:
        try:
            made = _local(file, options) if kind == "local" else _queued(file, kind, options, stack)
        except InputError:
            raise
        except (TypeError, ValueError, RuntimeError, OSError) as error:
            cause = " ".join(str(error.__cause__ or error).split())
            raise InputError(f"{file}: {cause}") from error
        yield stack.enter_context(made), own["jobs"], own["wait_s"]


def optional(module: str) -> Any:
    """A module of the `cluster` extra."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"clusters need {module}, which is not installed: pip install 'irpipe[cluster]'"
        ) from error


def _local(file: Path, options: dict[str, Any]) -> Any:
    _check_options(file, options, ["cores", "memory", "security"])
    # Loopback is open to every user of a login node.
    secure = _wants_tls(file, options) and optional("cryptography")
    return optional("distributed").LocalCluster(
        n_workers=0,
        threads_per_worker=int(options.get("cores", 1)),
        memory_limit=options.get("memory"),
        host=_LOOPBACK,
        security=True if secure else None,
        dashboard_address=f"{_LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False},
    )


def _queued(file: Path, kind: str, options: dict[str, Any], stack: ExitStack) -> Any:
    cluster_class = getattr(optional("dask_jobqueue"), _QUEUES[kind])
    import dask.config

    classes = [*cluster_class.job_cls.__mro__[:2], cluster_class]
    known = {name for cls in classes for name in inspect.signature(cls).parameters}
    # These take Python objects, or would start workers before they can be shut down.
    known -= {"kwargs", "base_class_kwargs", "job_kwargs", "job_cls", "loop", "asynchronous"}
    _check_options(file, options, sorted(known - {"n_workers", "scheduler", "scheduler_cls"}))
    site = _underscored(dask.config.get(f"jobqueue.{options.get('config_name', kind)}", {}))

    for key in _LISTS:
        if isinstance(lines := options.get(key, site.get(key)), str):
            options[key] = lines.splitlines()
    # The parser is free of the GIL, so one process with all of a job's cores is best.
    options.setdefault("processes", 1)
    options.setdefault("job_name", "irpipe-worker")
    scheduler = options["scheduler_options"] = _scheduler_options(file, options, site)

    secure = _wants_tls(file, options)
    options["security"] = None
    if secure:
        optional("cryptography")
        from irpipe.engine.cluster_keys import temporary_keys

        for protocol in (options.get("protocol"), scheduler.pop("protocol", None)):
            if str(protocol or "tls").removesuffix("://") not in ("tcp", "tls"):
                raise InputError(
                    f"{file}: the protocol {protocol} has no authentication, so anyone on the "
                    "cluster could run code as you. Remove it, or add `security: false`."
                )
        shared = options.get("shared_temp_directory") or site.get("shared_temp_directory") or "~"
        scheduler.pop("security", None)
        options |= {"protocol": "tls://", "security": stack.enter_context(temporary_keys(shared))}
    return cluster_class(**options)


def _scheduler_options(file: Path, options: dict[str, Any], site: dict[str, Any]) -> dict[str, Any]:
    """The file's over the site's. dask-jobqueue itself would take only one of the two."""
    given = options.get("scheduler_options", {})
    if not isinstance(given, dict):
        raise InputError(f"{file}: scheduler_options should be indented lines of `key: value`.")
    given, theirs = _underscored(given), _underscored(site.get("scheduler_options") or {})
    # The scheduler takes a host or an interface, but not both.
    if given.keys() & {"host", "interface"}:
        theirs = {key: v for key, v in theirs.items() if key not in ("host", "interface")}
    chosen = theirs | given
    if "dashboard_address" in chosen:
        return chosen
    # Nobody asked for a dashboard, so its web server is kept off the network.
    return {"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"} | chosen


def _wants_tls(file: Path, options: dict[str, Any]) -> bool:
    security = options.get("security", True)
    if not isinstance(security, bool):
        raise InputError(f"{file}: security is {security!r}, but should be true or false.")
    return security


def _underscored(options: dict[str, Any]) -> dict[str, Any]:
    return {str(key).replace("-", "_"): value for key, value in options.items()}


def _check_options(file: Path, options: dict[str, Any], known: list[str]) -> None:
    for key, value in options.items():
        if key not in known:
            choices = [*_OWN_KEYS, *known]
            raise InputError(f"{file}: unknown key {key!r}. {suggestion(key, choices)}")
        if isinstance(value, str) and key not in _LISTS and len(value.splitlines()) > 1:
            raise InputError(
                f"{file}: {key} has a line break, which would add a command to the job script. "
                "Keep it on one line."
            )
