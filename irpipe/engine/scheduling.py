"""Runs a job's tasks on dask: on threads, or on a distributed cluster."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from irpipe.engine.cluster import joined, on_cluster, started
from irpipe.engine.job import Compute, Keep, Tasks
from irpipe.engine.progress import Progress
from irpipe.errors import InputError

# Slurm, PBS Pro, Torque, SGE and LSF. Not every site confines a job to the cores that it was given.
_GRANTS = ("SLURM_CPUS_PER_TASK", "NCPUS", "PBS_NUM_PPN", "NSLOTS", "LSB_DJOB_NUMPROC")
_JOINED_WAIT_S = 600.0


def available_cores() -> int:
    """The fewest that CPU affinity, the cgroup's quota and the batch system allow."""
    from dask.system import cpu_count

    limits = [cpu_count()]
    if hasattr(os, "sched_getaffinity"):
        limits.append(len(os.sched_getaffinity(0)))
    for name in (*_GRANTS, "SLURM_CPUS_ON_NODE"):
        if os.environ.get(name, "").isdecimal():
            limits.append(int(os.environ[name]))
    return max(1, min(limits))


@contextmanager
def scheduled(
    progress: Progress,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: Path | None = None,
) -> Iterator[Compute]:
    """A way to run tasks. With no arguments, dask's current client or scheduler, else threads."""
    if workers is not None and workers < 1:
        raise InputError(f"--workers is {workers}, but should be 1 or more.")
    if sum(choice is not None for choice in (workers, scheduler, cluster)) > 1:
        raise InputError("--workers, --scheduler and --cluster each choose the workers. Give one.")
    if scheduler is not None or cluster is not None:
        connection = started(cluster) if cluster else joined(str(scheduler), _JOINED_WAIT_S)
        with connection as (client, wait_s):
            yield partial(on_cluster, client, wait_s, progress)
    elif workers is None and (client := _current_client()) is not None:
        yield partial(on_cluster, client, _JOINED_WAIT_S, progress)
    else:
        yield partial(_on_this_machine, workers, progress)


def _current_client() -> Any:
    # Without that import there can be no client, and importing it takes half a second.
    if "distributed" not in sys.modules:
        return None
    try:
        return sys.modules["distributed"].default_client()
    except ValueError:
        return None


def _on_this_machine(
    workers: int | None, progress: Progress, tasks: Tasks, label: str, keep: Keep
) -> None:
    import dask.base
    import dask.callbacks
    import dask.threaded

    # Asked with none configured, dask would import distributed to look for a client.
    configured = not workers and dask.config.get("scheduler", None)
    get = (dask.base.get_scheduler() if configured else None) or dask.threaded.get
    # A thread hands its result over at once. Held until the end, they would all be in memory twice.
    # A pool of the user's own may be of processes.
    shared = get is dask.threaded.get and dask.config.get("pool", None) is None
    graph = {
        ("irpipe", index): (keep, index, (task,)) if shared else (task,)
        for index, task in enumerate(tasks)
    }
    done = count(1)

    def finished(*_: Any) -> None:
        progress.advance(label, next(done), len(tasks))

    with dask.callbacks.Callback(posttask=finished):
        threads = workers or dask.config.get("num_workers", None) or available_cores()
        results = get(graph, list(graph), num_workers=threads)
    if not shared:
        for index, result in enumerate(results):
            keep(index, result)
