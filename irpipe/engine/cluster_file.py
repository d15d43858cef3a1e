"""A cluster file as a dask cluster that has no workers yet."""

import inspect
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

from irpipe.errors import InputError, suggestion
from irpipe.readers.yaml_file import read_yaml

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
