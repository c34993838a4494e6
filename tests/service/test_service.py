"""The service as a real process, and its clients."""

import json
import os
import shutil
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from threading import Event
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

import pytest
from distributed import Client, Security

import sweep
from gates import gate_at
from processes import FINISHED, TILES, assert_on_loopback, is_gone, serving
from support import (
    PATIENCE,
    SMALL,
    command,
    config,
    contents,
    finished_tiles,
    span,
    strict_json,
    wait_until,
)
from sweep.execution.connections import keys_in

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("service")
    with serving(folder / "state", "--workers", 2, cwd=folder, stderr=subprocess.DEVNULL) as found:
        yield found


@pytest.fixture
def file(shared):
    return shared[1]


@pytest.fixture
def huge(file):
    """A sweep under way. Its gate lets ten tiles through a second, so it outlasts all patience."""

    def trickle():
        while not over.wait(0.1):
            gate.allow(1)

    over = Event()
    Path("huge.toml").write_text(SMALL.replace("num = 21", f"num = {100 * PATIENCE}"))
    with gate_at("results/huge.zarr", after=1) as gate, ThreadPoolExecutor() as pool:
        job = sweep.submit("huge.toml", scheduler=file)
        pool.submit(trickle)
        try:
            wait_until(lambda: now(job, file).done)
            yield job
            sweep.cancel(job.id, scheduler=file)
        finally:
            over.set()


def now(job, file):
    return sweep.status(job.id, scheduler=file).jobs[0]


def ended(job, file):
    wait_until(lambda: not now(job, file).is_active)
    return now(job, file)


def test_a_submitted_sweep_goes_on_without_its_client_and_is_done_once(file, small, small_run):
    job = strict_json("submit", small, "--scheduler", file)
    assert job == {"id": job["id"], "store": str(Path("results/small.zarr").absolute())}
    (found,) = strict_json("status", job["id"], "--watch", "--scheduler", file)["jobs"]
    assert found.items() >= (job | {"state": "done", "done": 462, "total": 462}).items()
    assert contents(job["store"]) == contents(small_run.store)
    assert Path("results/small.png").exists()

    before = finished_tiles(job["store"])
    assert command("submit", small, "--scheduler", file.parent).stdout == f"{job['id']}\n"
    assert found in strict_json("status", "--scheduler", file)["jobs"]
    assert finished_tiles(job["store"]) == before

    shutil.rmtree(job["store"])
    assert ended(sweep.submit(small, scheduler=file), file).state == "done"
    assert contents(job["store"]) == contents(small_run.store)


def test_a_small_sweep_passes_a_huge_one_which_is_not_begun_twice(file, huge, small, small_run):
    assert sweep.submit("huge.toml", scheduler=file, overwrite=True) == huge
    with pytest.raises(sweep.InputError, match=f"being written by {huge.id}"):
        sweep.submit(small, scheduler=file, store=huge.store, overwrite=True)
    job = ended(sweep.submit(small, scheduler=file), file)
    assert (job.state, now(huge, file).state) == ("done", "running")
    assert contents(job.store) == contents(small_run.store)


def test_a_cancelled_sweep_stops_and_resumes_when_submitted_again(file, long, undisturbed):
    with ThreadPoolExecutor() as pool, gate_at("results/long.zarr", after=FINISHED) as gate:
        job = sweep.submit(long, scheduler=file)
        wait_until(lambda: now(job, file).finished_tiles == FINISHED and gate.waiting())
        cancelling = pool.submit(sweep.cancel, job.id, scheduler=file)
        cancelled = cancelling.result()
    before = finished_tiles(job.store)
    assert (cancelled.state, cancelled.finished_tiles) == ("cancelled", len(before))
    assert len(before) == FINISHED  # not even the tiles in hand
    assert strict_json("cancel", job.id, "--scheduler", file)["state"] == "cancelled"
    assert command("status", job.id, "--watch", "--scheduler", file).returncode == 1
    assert finished_tiles(job.store) == before

    assert sweep.submit(long, scheduler=file) == job
    assert ended(job, file).state == "done"
    assert before.items() <= finished_tiles(job.store).items()
    assert contents(job.store) == undisturbed


def test_a_tile_that_always_fails_ends_its_own_sweep_only(file, huge, small, unfinished):
    (unfinished / "rho/c/1/2/0").mkdir()
    job = ended(sweep.submit(small, scheduler=file, store=unfinished), file)
    assert job.state == "failed"
    assert "Is a directory" in job.error
    assert job.error in command("status", "--scheduler", file).stdout
    done = now(huge, file).done
    wait_until(lambda: now(huge, file).done > done)


def test_a_submitted_comparison_gives_the_store_of_a_run(file):
    axes = {"kappa": [2, 10], "h": span(0, 2, 21)}
    table = config(algorithm="gradient", axes=axes, compare=True)
    job = ended(sweep.submit(table, scheduler=file, store="served.zarr"), file)
    assert job.state == "done", job.error
    assert Path("served.zarr/designs").is_dir()
    assert contents("served.zarr") == contents(sweep.run(table, workers=1).store)


def test_other_commands_may_use_its_workers(file, small, small_run):
    assert contents(sweep.run(small, scheduler=file).store) == contents(small_run.store)
    assert sweep.verify("results/small.zarr", scheduler=file).checked > 100
    (design,) = sweep.design("gradient", kappa=10, h=(0, 2), scheduler=file)
    assert design.rho == pytest.approx(9 / 11, abs=1e-4)


def test_bad_input_is_refused_and_leaves_no_sweep(file, small, store):
    Path("bad.toml").write_text(small.read_text().replace("beta", "betta"))
    Path("other.toml").write_text(small.read_text().replace("[2, 10]", "[2, 11]"))
    Path("dask.json").write_text('{"address": "tcp://127.0.0.1:1"}')
    before = sweep.status(scheduler=file)
    for words, arguments in {
        "betta": ("submit", "bad.toml", "--scheduler", file),
        "another sweep": ("submit", "other.toml", "--store", store, "--scheduler", file),
        'no sweep "nothing"': ("cancel", "nothing", "--scheduler", file),
        "not the file of a service": ("status", "--scheduler", "dask.json"),
        "sweep serve": ("status", "--scheduler", "absent/scheduler.json"),
        "holds other files": ("serve", "--state", store),
        "no address on the interface": ("serve", "--state", "new", "--interface", "none0"),
    }.items():
        run = command(*arguments)
        assert (run.returncode, run.stderr.count("\n")) == (2, 1), run.stderr
        assert words in run.stderr
    assert sweep.status(scheduler=file) == before
    assert not Path("new").exists()


def test_a_second_service_on_the_folder_is_refused(file):
    before = file.read_text()
    run = command("serve", "--state", file.parent)
    assert (run.returncode, "running" in run.stderr) == (1, True)
    assert file.read_text() == before


def test_a_client_without_the_keys_is_refused(file):
    with pytest.raises(sweep.InputError, match="TLS keys"):
        sweep.status(scheduler=shutil.copy(file, "scheduler.json"))

    address = json.loads(file.read_text())["address"]
    strangers = Security.temporary()
    strangers.tls_ca_file = str(file.with_name("tls.crt"))  # so that it is the server who objects
    for target, security in ((address, strangers), (address.replace("tls", "tcp"), None)):
        with pytest.raises((OSError, RuntimeError)):
            Client(target, security=security, timeout=1, set_as_default=False)
    with Client(address, security=keys_in(file.parent), set_as_default=False) as owner:
        assert len(owner.nthreads()) == 2


def test_every_port_is_on_loopback_and_only_the_owner_reads_the_state(shared, small):
    service, file = shared
    ended(sweep.submit(small, scheduler=file), file)
    assert_on_loopback([service, *service.children(recursive=True)], least=6)
    paths = [file.parent, *file.parent.rglob("*")]
    assert len(paths) >= 8
    assert not [path for path in paths if path.stat().st_mode & 0o077]


def test_a_killed_service_resumes_every_unfinished_sweep(long, undisturbed):
    with (
        gate_at("a", after=TILES - 1) as first,  # which holds one worker, and leaves the other
        gate_at("b", after=1) as second,
        serving("state", "--workers", 2) as (service, file),
    ):
        jobs = [sweep.submit(long, scheduler=file, store="a", overwrite=True)]
        wait_until(lambda: first.waiting() and len(finished_tiles("a")) == TILES - 1)
        service.send_signal(signal.SIGHUP)  # the terminal closes
        jobs.append(sweep.submit(long, scheduler=file, store="b", overwrite=True))
        wait_until(lambda: second.waiting() and finished_tiles("b"))
        jobs.append(sweep.submit(long, scheduler=file, store="c", overwrite=True))
        sweep.cancel(jobs[2].id, scheduler=file)
        children = service.children()
        service.kill()
        wait_until(lambda: all(map(is_gone, children)))
    before = {store: finished_tiles(store) for store in "ab"}
    assert list(map(len, before.values())) == [TILES - 1, 1]

    with serving("state", "--workers", 2) as (service, file):
        found = sweep.status(scheduler=file, watch=True).jobs
        workers = service.children()
        os.killpg(service.pid, signal.SIGINT)
        _, stderr = service.communicate(timeout=PATIENCE)
        assert (service.returncode, "Traceback" in stderr, file.exists()) == (0, False, False)
        wait_until(lambda: all(map(is_gone, workers)))
    assert [job.id for job in found] == [job.id for job in jobs]
    assert [job.state for job in found] == ["done", "done", "cancelled"]
    for store, tiles in before.items():
        assert tiles.items() <= finished_tiles(store).items()
        assert contents(store) == undisturbed


def test_the_dashboard_is_served_on_loopback_and_only_when_asked_for(shared):
    def get(url):
        return build_opener(ProxyHandler({})).open(url, timeout=PATIENCE).read().decode()

    with serving("state", "--workers", 1, "--dashboard", 0) as (service, file):
        page = json.loads(file.read_text())["dashboard"]
        assert "Bokeh" in get(page)
        assert_on_loopback([service, *service.children(recursive=True)], least=4)
        with pytest.raises(HTTPError, match="404"):
            get(page.replace("/status", "/json/identity.json"))
    assert json.loads(shared[1].read_text())["dashboard"] is None


def test_a_newer_state_folder_is_left_alone():
    Path("state").mkdir()
    Path("state/service.json").write_text('{"format": "ratesweep service", "format_version": 2}')
    before = contents("state")
    with pytest.raises(sweep.InputError, match="Upgrade"):
        sweep.serve("state")
    assert contents("state") == before


def test_the_service_takes_cases_from_a_file_and_extends_them(file):
    table = config(algorithm="gradient", cases="cells.csv", axes={})
    Path("cells.csv").write_text("kappa;h\n10;1,5\n")
    assert ended(sweep.submit(table, scheduler=file, store="s.zarr"), file).state == "done"
    Path("cells.csv").write_text("kappa;h\n4;1\n10;1,5\n")
    with pytest.raises(sweep.InputError, match="--extend"):
        sweep.submit(table, scheduler=file, store="s.zarr")
    job = sweep.submit(table, scheduler=file, store="s.zarr", extend=True)
    assert ended(job, file).state == "done"
    assert sweep.open("s.zarr").rho.values == pytest.approx([0.75, 0.85], abs=2e-6)
    assert sweep.refine("s.zarr", scheduler=file).best.rho[0] == pytest.approx(0.625, abs=2e-6)
