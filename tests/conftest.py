import shutil
import signal

import dask
import pytest
from distributed import Client, LocalCluster

import gates
import sweep
from processes import LONG
from support import SHAPES, SMALL, config, contents
from sweep.solvers.compiling import cache
from sweep.store.reading import Store
from sweep.store.writing import discard_tiles

# A shell starts background jobs with Ctrl-C ignored, which the commands under test would inherit.
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGHUP, signal.SIG_DFL)  # and `nohup` does the same with a hang-up

# With Dask's defaults, a worker that only waits takes a twentieth of a core to watch itself.
RESTFUL = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.worker.memory.monitor-interval": "1s",
}


def must_compile(record):
    """A kernel that fell back to plain Python would pass every test, slowly."""
    if hasattr(record, "uncompiled"):
        pytest.fail(record.getMessage())
    return True


cache.log.filters.insert(0, must_compile)


def pytest_addoption(parser):
    parser.addoption("--all", action="store_true", help="run the slow tests too")


def pytest_runtest_setup(item):
    asked = item.config.getoption("all") or item.config.getoption("file_or_dir")
    if item.get_closest_marker("slow") and not asked:
        pytest.skip("slow: `scripts/test --all` runs these too")


@pytest.fixture(scope="session", autouse=True)
def processes_heed_gates(tmp_path_factory):
    gates.install(tmp_path_factory.mktemp("gates"))


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def client():
    """A user's own cluster: two real processes on loopback, without TLS."""
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    scheduler = {"dashboard_address": "127.0.0.1:0"}
    with dask.config.set(RESTFUL):
        cluster = LocalCluster(n_workers=2, scheduler_kwargs=scheduler, **options)
    with cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture
def small(tmp_path):
    path = tmp_path / "small.toml"
    path.write_text(SMALL)
    return path


@pytest.fixture(scope="session")
def small_run(client, tmp_path_factory):
    """A finished sweep, which no test may change."""
    folder = tmp_path_factory.mktemp("small")
    (folder / "small.toml").write_text(SMALL)
    return sweep.run(folder / "small.toml", store=folder / "small.zarr", client=client)


@pytest.fixture
def store(small_run, tmp_path):
    """A copy of it, to damage."""
    return shutil.copytree(small_run.store, tmp_path / "copy.zarr")


@pytest.fixture
def unfinished(store):
    """As a run leaves it before its last two tiles: kappa = 10, from h = 0.8 up."""
    discard_tiles(Store(store), [4, 5])
    return store


@pytest.fixture(scope="session", params=SHAPES)
def shaped(request, client, tmp_path_factory):
    """A finished sweep of each shape, in many small tiles."""
    path = tmp_path_factory.mktemp("shaped") / "shaped.zarr"
    return sweep.run(config(axes=SHAPES[request.param], tile=10), store=path, client=client)


@pytest.fixture(scope="session")
def long(tmp_path_factory):
    path = tmp_path_factory.mktemp("long") / "long.toml"
    path.write_text(LONG)
    return path


@pytest.fixture(scope="session")
def undisturbed(long):
    """By one worker, where the disturbed runs have two."""
    return contents(sweep.run(long, store=long.with_suffix(".zarr"), workers=1).store)
