"""Runs tasks on a dask.distributed cluster: someone else's, or one started from a cluster file."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from irpipe._version import __version__
from irpipe.engine.cluster_file import described_cluster, optional
from irpipe.engine.job import Keep, Tasks
from irpipe.engine.progress import Progress
from irpipe.errors import InputError, NoWorkersError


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
    from irpipe.results.provenance import source_digest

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
