"""The same results on threads and on real worker processes, and clusters that are shut down."""

import os
import shlex
import subprocess
import sys
from functools import partial
from pathlib import Path

import dask
import pytest
import xarray as xr
from command_line import irpipe_command, tiny_session
from systems import not_on_windows

import irpipe
from irpipe.engine import scheduling
from irpipe.engine.cluster import described_cluster, started
from irpipe.engine.progress import Progress
from irpipe.engine.run import Run
from irpipe.engine.runner import plan, run_to_folder
from irpipe.errors import NoWorkersError

pytestmark = pytest.mark.slow

distributed = pytest.importorskip("distributed")
psutil = pytest.importorskip("psutil")

ON_LOOPBACK = "scheduler_options: {host: 127.0.0.1}\n"


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    (folder := tmp_path / "my home; $(true)").mkdir()
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(folder))
    return folder


def slurm(folder, text=""):
    (folder / "c.yaml").write_text(f"kind: slurm\ncores: 1\nmemory: 1GB\n{ON_LOOPBACK}{text}")
    return described_cluster(folder / "c.yaml")


def local_cluster(workers):
    return distributed.LocalCluster(
        n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )


@pytest.fixture(scope="module")
def cluster():
    with local_cluster(2) as running:
        yield running


@pytest.mark.parametrize("chunk_frames", [1, 7, 500])
def test_worker_processes_give_the_results_of_threads(
    cluster, demo_session, demo_results, chunk_frames
):
    address = cluster.scheduler_address
    results = irpipe.run(demo_session, scheduler=address, chunk_frames=chunk_frames)
    xr.testing.assert_identical(results, irpipe.open_results(demo_results))


def test_a_killed_worker_changes_nothing(cluster, demo_session, demo_results, tmp_path):
    with distributed.Client(cluster, set_as_default=False) as client:
        victims = [next(iter(client.run(os.getpid).values()))]

    class Killer(Progress):
        def advance(self, label, done, total):
            if label == "Reading frames" and victims:
                assert done < total
                psutil.Process(victims.pop()).kill()

    with scheduling.scheduled(Killer(), scheduler=cluster.scheduler_address) as compute:
        job, pipeline = plan(demo_session, None, None, compute)
        job.chunk_frames = 1
        results = run_to_folder(Run(pipeline, job, force=True), tmp_path, False, Progress())
    assert not victims
    xr.testing.assert_identical(results, irpipe.open_results(demo_results))


def test_the_current_client_is_used(cluster):
    with distributed.Client(cluster), scheduling.scheduled(Progress()) as compute:
        kept = {}
        compute([partial(os.getpid)], "", kept.__setitem__)
    assert kept[0] != os.getpid()


def test_a_cluster_with_no_workers_does_not_hang(monkeypatch):
    monkeypatch.setattr(scheduling, "_JOINED_WAIT_S", 0.2)
    with (
        local_cluster(0) as empty,
        scheduling.scheduled(Progress(), scheduler=empty.scheduler_address) as compute,
        pytest.raises(NoWorkersError),
    ):
        compute([partial(os.getpid)], "", print)


def test_a_local_cluster_is_on_loopback_and_is_shut_down_after_an_error(tmp_path):
    (tmp_path / "c.yaml").write_text("kind: local\njobs: 1\n")
    with pytest.raises(ZeroDivisionError), started(tmp_path / "c.yaml") as (client, _):
        worker = psutil.Process(client.submit(os.getpid).result())
        sockets = worker.net_connections() + psutil.Process().net_connections()
        assert {s.laddr.ip for s in sockets if s.status == "LISTEN"} == {"127.0.0.1"}
        raise ZeroDivisionError
    assert not worker.is_running()


@pytest.mark.parametrize(
    ("kind", "directive"),
    [("slurm", "#SBATCH"), ("pbs", "#PBS"), ("sge", "#$"), ("lsf", "#BSUB")],
)
def test_the_job_script_of_each_queue(tmp_path, kind, directive):
    example = (Path(__file__).parents[2] / "examples" / "slurm.yaml").read_text()
    extra = ON_LOOPBACK + ("use_stdin: true\n" if kind == "lsf" else "")
    (tmp_path / "c.yaml").write_text(example.replace("kind: slurm", f"kind: {kind}") + extra)
    with described_cluster(tmp_path / "c.yaml") as (cluster, workers, _):
        script = cluster.job_script()
    command = shlex.split(script.strip().splitlines()[-1])
    assert directive in script and "00:30:00" in script and workers == 2
    assert command[command.index("--nthreads") + 1] == "1"


@pytest.mark.parametrize("text", ["", "security: true", "protocol: tcp://"])
@not_on_windows("Windows has no modes of files, nor these queues")
def test_a_queue_admits_only_holders_of_its_temporary_keys(tmp_path, home, text):
    with slurm(tmp_path, text) as (cluster, _, _):
        command = shlex.split(cluster.job_script().strip().splitlines()[-1])
        key = Path(command[command.index("--tls-key") + 1])
        assert key.parent.parent == home and cluster.scheduler_address.startswith("tls://")
        assert (key.stat().st_mode & 0o777, key.parent.stat().st_mode & 0o777) == (0o600, 0o700)
        with distributed.Client(cluster, set_as_default=False) as client:
            assert client.nthreads() == {}
        # Trusts the scheduler, but has another key.
        stranger = distributed.Security.temporary()
        stranger.tls_ca_file = command[command.index("--tls-ca-file") + 1]
        with pytest.raises(OSError):
            distributed.Client(cluster.scheduler_address, security=stranger, timeout=0.5)
    assert not list(home.iterdir())


def test_security_can_be_turned_off(tmp_path):
    with slurm(tmp_path, "security: false") as (cluster, _, _):
        assert cluster.scheduler_address.startswith("tcp://")
        assert "--tls" not in cluster.job_script()


def test_the_sites_scheduler_options_are_kept(tmp_path):
    site = {"jobqueue.slurm.scheduler-options": {"allowed-failures": 17, "interface": "none0"}}
    with dask.config.set(site), slurm(tmp_path) as (cluster, _, _):
        assert cluster.scheduler.allowed_failures == 17
        assert "127.0.0.1" in cluster.scheduler_address


@pytest.mark.parametrize("given", ["module load a", "[module load a]", "|\n  b\n  module load a"])
def test_a_prologue_may_be_text_or_a_list(tmp_path, given):
    with slurm(tmp_path, f"job_script_prologue: {given}") as (cluster, _, _):
        assert "module load a" in cluster.job_script().splitlines()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("import irpipe; irpipe.__version__ = '0.0.1'", "worker at .* has irpipe 0.0.1"),
        ("import sys; sys.modules['irpipe'] = None", "worker at .* cannot import irpipe"),
        (
            "import irpipe.engine.provenance as p; p.source_digest = lambda: ''",
            "worker at .* other source code",
        ),
    ],
)
def test_a_worker_with_another_irpipe_is_refused(tmp_path, change, message):
    with local_cluster(1) as other, distributed.Client(other, set_as_default=False) as client:
        client.run(exec, change, {})
        with pytest.raises(irpipe.InputError, match=message):
            irpipe.run(tiny_session(tmp_path), scheduler=other.scheduler_address)


def test_a_scheduler_without_irpipe_is_named(tmp_path):
    script = (
        "import sys, distributed; sys.modules['irpipe'] = None\n"
        "cluster = distributed.LocalCluster(\n"
        "    n_workers=0, host='127.0.0.1', dashboard_address='127.0.0.1:0')\n"
        "print(cluster.scheduler_address, flush=True); sys.stdin.read()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], text=True, **pipes) as scheduler:
        address = scheduler.stdout.readline().strip()
        ran = irpipe_command("run", tiny_session(tmp_path), "--scheduler", address)
    assert ran.status == 2 and "Traceback" not in ran.err
    assert f"the scheduler at {address} cannot import irpipe" in ran.err


@not_on_windows("the stand-in for sbatch is a shell script")
def test_a_refusal_by_the_queue_is_reported(tmp_path, monkeypatch):
    (tmp_path / "sbatch").write_text("#!/bin/sh\necho 'invalid partition' >&2\nexit 1\n")
    (tmp_path / "sbatch").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    (tmp_path / "c.yaml").write_text("kind: slurm\ncores: 1\nmemory: 1GB\n" + ON_LOOPBACK)
    ran = irpipe_command("run", tiny_session(tmp_path / "s"), "--cluster", tmp_path / "c.yaml")
    assert ran.status == 2 and "invalid partition" in ran.err and "Traceback" not in ran.err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("kind: slurn", "Did you mean 'slurm'"),
        ("kind: slurm\nwaltime: 5", "Did you mean 'walltime'"),
        ("kind: slurm\nsecurity: maybe", "true or false"),
        ("kind: slurm\nprotocol: ucx://", "no authentication"),
        ("kind: slurm\nshared_temp_directory: no/such", "keys cannot be written"),
        ("kind: slurm\njobs: 0", "whole number"),
        ("kind: slurm\nmemory: 1GB", "cores"),
        ('kind: slurm\ncores: 1\nmemory: 1GB\nqueue: "a\\ntouch x"', "line break"),
    ],
)
def test_a_wrong_cluster_file_is_refused(tmp_path, text, message):
    (file := tmp_path / "c.yaml").write_text(ON_LOOPBACK + text)
    with pytest.raises(irpipe.InputError, match=rf"c\.yaml.*{message}"), described_cluster(file):
        pass


def test_threads_are_limited_to_the_cores_that_the_job_was_given(monkeypatch):
    monkeypatch.setattr("dask.system.cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: set(range(8)), raising=False)
    monkeypatch.setattr(os, "environ", {})
    assert scheduling.available_cores() == 8
    os.environ["SLURM_CPUS_PER_TASK"] = "3"
    assert scheduling.available_cores() == 3
