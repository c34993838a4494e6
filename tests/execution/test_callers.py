"""Calls from places that are awkward for Dask: event loops, pools and bare containers."""

import asyncio
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from distributed import Client
from pytest import approx

import sweep
from support import PATIENCE, command, config

POOLED = """\
import concurrent.futures, multiprocessing, sweep

def run(store):
    try:
        return sweep.run("small.toml", store=store, workers=1, progress=False).computed_tiles
    except sweep.InputError as error:
        return str(error)

def verify(store):
    return sweep.verify(store, workers=2, progress=False).ok

if __name__ == "__main__":
    with multiprocessing.Pool(1) as pool:
        print(pool.apply(run, ["pooled.zarr"]))
        with concurrent.futures.ProcessPoolExecutor(1) as executor:
            print(executor.submit(run, "pooled.zarr").result())
        print(pool.apply(verify, ["pooled.zarr"]))
"""


def test_an_asynchronous_client_is_refused_and_the_remedy_works(client, tmp_path):
    async def main():
        address = client.scheduler.address
        async with Client(address, asynchronous=True, set_as_default=False) as theirs:
            with pytest.raises(sweep.InputError, match=r"asynchronous.*asyncio\.to_thread"):
                sweep.run(config(), client=theirs)
            assert not list(tmp_path.iterdir())
            return await asyncio.to_thread(sweep.run, config(), client=theirs)

    assert asyncio.run(main()).computed_tiles == 1


def test_what_is_no_running_client_is_refused_before_anything_is_written(client, tmp_path):
    (closed := Client(client.scheduler.address, set_as_default=False)).close()
    for given, cause in [
        (closed, "closed"),
        (client.cluster, "LocalCluster"),
        (client.scheduler.address, "address as scheduler"),
    ]:
        with pytest.raises(sweep.InputError, match=cause):
            sweep.run(config(), client=given)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_call_in_a_pool_names_the_cause_and_a_remedy_that_works(small):
    Path("script.py").write_text(POOLED)
    run = subprocess.run(
        [sys.executable, "script.py"], capture_output=True, text=True, timeout=PATIENCE
    )
    assert run.returncode == 0, run.stderr
    refusal, tiles, verified = run.stdout.splitlines()
    assert "multiprocessing.Pool" in refusal
    assert "ProcessPoolExecutor" in refusal
    assert (tiles, verified) == ("6", "True")


@pytest.fixture
def homeless(tmp_path):
    """An environment with no HOME, whose Pythons find no entry for their user."""
    (site := tmp_path / "site").mkdir()
    (site / "sitecustomize.py").write_text(
        "import pwd\n"
        "def unknown(user): raise KeyError(f'getpwuid(): uid not found: {user}')\n"
        "pwd.getpwuid = pwd.getpwnam = unknown\n"
    )
    known = ("HOME", "USER", "LOGNAME", "LNAME", "XDG_", "NUMBA_CACHE_DIR", "MPLCONFIGDIR")
    kept = {name: value for name, value in os.environ.items() if not name.startswith(known)}
    return kept | {"PYTHONPATH": str(site)}


@pytest.mark.slow
def test_a_user_without_a_home_gets_a_rate(homeless, tmp_path):
    run = command("rate", "gradient", "kappa=10", "h=1", "--json", env=homeless)
    assert run.returncode == 0, run.stderr
    assert json.loads(run.stdout)["results"][0]["rho"] == approx(0.9, abs=2e-6)
    assert run.stderr == ""  # one point needs no kernel, so there is none to keep
    assert not (tmp_path / "~").exists()


@pytest.mark.slow
def test_a_user_without_a_home_runs_a_sweep_and_hears_of_it_once(
    homeless, small, small_run, tmp_path
):
    run = command("run", small, "--workers", 2, env=homeless)
    assert run.returncode == 0, run.stderr
    assert sweep.info("results/small.zarr").counts == small_run.counts
    assert run.stderr.count("no home folder") == 1
    assert not (tmp_path / "~").exists()
