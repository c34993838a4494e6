"""Sweeps through a real sbatch. Each must end in the bytes of a local run, and an empty queue."""

import os
import signal
import stat
import time
from pathlib import Path

import psutil
import pytest

import sweep
from gates import gate_at
from job_pools import shorten_waits
from processes import assert_on_loopback, is_gone, started, under_way, while_it_runs
from servers import says, slurm_cluster, slurm_queue_ends_empty
from servers import slurm_queue as queue
from support import PATIENCE, SMALL, command, contents, finished_tiles
from sweep.execution import driver
from sweep.execution.batch import job_pool

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def slurm():
    with slurm_cluster() as settings:
        yield settings


@pytest.fixture(autouse=True)
def the_queue_ends_empty(slurm, monkeypatch, tmp_path):
    for name, value in (slurm | {"XDG_STATE_HOME": str(tmp_path / "home")}).items():
        monkeypatch.setenv(name, value)
    with slurm_queue_ends_empty():
        yield


def cluster(lines=""):
    Path("cluster.toml").write_text(f'scheduler = "slurm"\n{lines}\n')
    return "--cluster", "cluster.toml"


def job_processes():
    def is_ours(process):
        try:
            env = process.environ()
        except psutil.Error:
            return False
        return "SLURM_JOB_ID" in env and env.get("SLURM_CONF") == os.environ["SLURM_CONF"]

    return list(filter(is_ours, psutil.process_iter()))


def test_a_table_in_the_config_gives_the_local_bytes_and_its_text_stays_text(small_run, tmp_path):
    Path("small.toml").write_text(
        f"""{SMALL}
        [cluster]
        scheduler = "slurm"
        queue = "work"
        account = "a'; touch hacked; $(touch hacked) \\"b"
        cores = 2
        memory = "1GB"
        walltime = "10m"
        interface = "lo"
        directory = "it's $(touch hacked) here"
        setup = ["scontrol show job $SLURM_JOB_ID > granted  # the lines are shell"]
        """
    )
    run = command("run", "small.toml")
    assert run.returncode == 0, run.stderr
    assert contents("results/small.zarr") == contents(small_run.store)
    granted = Path("granted").read_text()
    for fact in ("NumCPUs=2", "MinMemoryNode=1G", "TimeLimit=00:10:00", "Account=a'; touch hacked"):
        assert fact in granted
    assert not list(tmp_path.rglob("hacked"))
    assert not list(Path("it's $(touch hacked) here").iterdir())


def test_a_run_outlives_a_cancelled_job_with_every_port_on_loopback(long, undisturbed):
    with under_way(long, *cluster("jobs = 1\ncores = 2")) as (run, gate):
        assert_on_loopback([run, *job_processes()], least=5)
        (folder,) = Path("home/ratesweep").iterdir()
        modes = {stat.S_IMODE(path.stat().st_mode) for path in (folder, folder / "tls.key")}
        assert modes == {0o700, 0o600}
        (first,), before = queue(), finished_tiles("s.zarr")
        says("scancel", first)
        while_it_runs(run, lambda: time.sleep(0.1) or queue() not in ([], [first]))
        gate.open()
        _, stderr = run.communicate(timeout=PATIENCE)
    assert run.returncode == 0, stderr
    assert before.items() <= finished_tiles("s.zarr").items()
    assert contents("s.zarr") == undisturbed


def test_a_worker_retires_after_its_tile_and_is_replaced(long, undisturbed):
    def retiring():
        logs = "".join(log.read_text() for log in Path("home").rglob("*.log"))
        return [pid for pid in gate.waiting() if f"Worker {pid} retires" in logs]

    # The later jobs are told that they start in an hour, which lets them finish the sweep.
    later = "[ -e later ] && RATESWEEP_JOB_START=$((RATESWEEP_JOB_START + 3600))"
    options = cluster(f'lifetime = "1s"\nsetup = ["echo $SLURM_JOB_ID >> jobs", "{later}"]')
    with (
        gate_at("s.zarr", after=0) as gate,
        started("run", long, "--store", "s.zarr", *options) as run,
    ):
        while_it_runs(run, retiring)
        worker = psutil.Process(*retiring())
        Path("later").touch()
        time.sleep(1)
        gate.allow(1)
        while_it_runs(run, lambda: is_gone(worker))
        assert finished_tiles("s.zarr")
        gate.open()
        _, stderr = run.communicate(timeout=PATIENCE)
    assert run.returncode == 0, stderr
    assert len(Path("jobs").read_text().split()) >= 2
    assert contents("s.zarr") == undisturbed


def test_jobs_that_never_finish_a_tile_end_the_run(small):
    with (
        gate_at("s.zarr", after=0) as gate,
        started("run", small, "--store", "s.zarr", *cluster()) as run,
    ):
        for jobs in (1, 2, 3):
            while_it_runs(run, lambda jobs=jobs: len(gate.waiting()) == jobs)
            says("scancel", *queue("--states=RUNNING"))
        _, stderr = run.communicate(timeout=PATIENCE)
    assert run.returncode == 1
    assert "their wall time of 01:00:00. Raise walltime" in stderr


def test_so_do_those_that_slurm_ends_at_their_wall_time(small, monkeypatch):
    monkeypatch.setattr(driver, "_MOST_LOSSES", 1)  # each takes over a minute
    table = {"scheduler": "slurm", "walltime": "1m"}
    with gate_at("s.zarr", after=0), pytest.raises(sweep.SweepError, match="time of 00:01:00"):
        sweep.run(small, store="s.zarr", cluster=table)
    assert any("TIME LIMIT" in log.read_text() for log in Path("home").rglob("*.log"))


def slow_imports(seconds):
    """A line of setup that makes each worker take that long to load its modules."""
    Path("slow.py").write_text(f"import time\ntime.sleep({seconds})")
    return f"""export DASK_DISTRIBUTED__WORKER__PRELOAD='["{Path("slow.py").absolute()}"]'"""


def test_workers_may_take_over_half_a_minute_to_load(small, small_run):
    setup = [slow_imports(31), "echo $SLURM_JOB_ID >> jobs"]
    run = sweep.run(small, cluster={"scheduler": "slurm", "setup": setup})
    assert len(Path("jobs").read_text().split()) == 1
    assert contents(run.store) == contents(small_run.store)


def test_workers_that_take_longer_than_start_timeout_are_told_of_that_key(small, monkeypatch):
    shorten_waits(monkeypatch)
    monkeypatch.setattr(job_pool, "_ROUNDS", 1)
    table = {"scheduler": "slurm", "setup": slow_imports(600), "start_timeout": "1s"}
    with pytest.raises(sweep.SweepError, match="raise start_timeout"):
        sweep.run(small, cluster=table)


def test_jobs_that_die_at_their_start_end_the_run_with_their_log(small):
    run = command("run", small, *cluster('jobs = 2\nsetup = ["echo no module foo >&2", "exit 3"]'))
    assert run.returncode == 1
    assert "\n  no module foo\n" in run.stderr
    assert "Traceback" not in run.stderr
    assert not list(Path("home").rglob("tls.key"))


def test_a_job_that_slurm_refuses_costs_no_store(small, store, small_run):
    run = command("run", small, "--store", store, "--overwrite", *cluster('queue = "absent"'))
    assert run.returncode == 2
    assert "invalid partition" in run.stderr
    assert contents(store) == contents(small_run.store)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_waiting_is_said_and_a_signal_leaves_no_job(number, small):
    with started("run", small, *cluster('queue = "closed"\njobs = 2')) as run:
        assert any("waiting in the Slurm queue" in line for line in run.stderr)
        while_it_runs(run, lambda: len(queue()) == 2)
        os.killpg(run.pid, number)
        _, stderr = run.communicate(timeout=PATIENCE)
    assert run.returncode == 1
    assert stderr.splitlines()[-1].startswith("Interrupted.")


def test_ctrl_c_ends_running_jobs(long):
    with under_way(long, *cluster()) as (run, _):
        os.killpg(run.pid, signal.SIGINT)
        _, stderr = run.communicate(timeout=PATIENCE)
    assert run.returncode == 1
    assert "Traceback" not in stderr


def test_an_adaptive_service_has_jobs_only_while_it_has_work(small, small_run):
    file = Path("state/scheduler.json")
    with started("serve", "--state", "state", *cluster("jobs = { min = 0, max = 2 }")) as service:
        while_it_runs(service, file.exists)
        assert not queue()
        sweep.submit(small, scheduler=file)
        while_it_runs(service, lambda: len(queue()) == 2)
        assert sweep.status(scheduler=file, watch=True).jobs[0].state == "done"
        while_it_runs(service, lambda: not queue())
    assert contents("results/small.zarr") == contents(small_run.store)


def test_a_restarted_service_cancels_the_jobs_of_a_killed_one(small):
    file = Path("state/scheduler.json")
    serve = ("serve", "--state", "state", *cluster('queue = "closed"'))
    with started(*serve) as service:
        while_it_runs(service, file.exists)
        sweep.submit(small, scheduler=file)
        (job,) = sweep.status(scheduler=file).jobs
        assert job.state == "queued"
        assert "waiting in the Slurm queue" in job.note
    (old,) = queue()
    file.unlink()
    with started(*serve) as service:
        while_it_runs(service, file.exists)
        assert len(queue()) == 1
        assert old not in queue()
        service.terminate()
        assert service.wait(PATIENCE) == 0
