"""Stores behind URLs, on a real S3 server."""

import hashlib
import json
import os
import pickle
import signal
from pathlib import Path
from uuid import uuid4

import numpy as np
import pytest
import s3fs
import xarray as xr

import sweep
from gates import gate_at
from processes import killed_while_growing, started, while_it_runs
from servers import SECRET, s3_server
from support import SMALL, command, config, contents, span, strict_json
from sweep.plan.paths import store_path
from sweep.store.backends import tile_listing
from sweep.store.locking import leases, locks
from sweep.store.reading import Store

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with s3_server(tmp_path_factory.mktemp("s3")) as settings, pytest.MonkeyPatch.context() as env:
        for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_"))]:
            env.delenv(name)
        for name, value in settings.items():
            env.setenv(name, value)
        yield s3fs.S3FileSystem(skip_instance_cache=True, use_listings_cache=False)


@pytest.fixture
def bucket(server):
    server.mkdir(name := uuid4().hex)
    return f"s3://{name}"


@pytest.fixture
def uploaded(server, bucket, small_run):
    server.put(f"{small_run.store}/", f"{bucket}/s.zarr", recursive=True)
    return f"{bucket}/s.zarr"


def objects(server, url):
    prefix = url.removeprefix("s3://") + "/"
    return {path.removeprefix(prefix): server.cat_file(path) for path in server.find(url)}


def digests(server, url):
    return {name: hashlib.sha256(data).hexdigest() for name, data in objects(server, url).items()}


def test_a_killed_sweep_resumes_on_the_server_and_is_queried_there(server, bucket, client):
    def finished():
        found = server.find(f"{url}/status/c", detail=True)
        return {(name, facts["LastModified"]) for name, facts in found.items()}

    url = f"{bucket}/runs/s.zarr"
    Path("s.toml").write_text(SMALL.replace("num = 21", "num = 56"))
    with (
        gate_at(url, after=3) as gate,
        started("run", "s.toml", "--store", url, "--workers", 1) as run,
    ):
        while_it_runs(run, lambda: gate.waiting() and len(finished()) == 3)
        with pytest.raises(sweep.SweepError, match="another run"):
            sweep.run("s.toml", store=url)
        os.killpg(run.pid, signal.SIGKILL)
    partly = sweep.info(url)
    before = finished()
    assert partly.finished_tiles == len(before) == 3

    resumed = command("run", "s.toml", "--store", url, "--json")
    assert resumed.returncode == 0, resumed.stderr
    result = json.loads(resumed.stdout)
    assert (result["store"], result["figure"]) == (url, f"{bucket}/runs/s.png")
    assert result["computed_tiles"] == 14 - len(before)
    assert before <= finished()
    local = sweep.run("s.toml", client=client).store
    assert digests(server, url) == contents(local)
    assert sorted(Path(name).name for name in server.ls(f"{bucket}/runs")) == ["s.png", "s.zarr"]
    assert SECRET not in resumed.stdout + resumed.stderr

    for question in (["kappa=10", "h=1", "beta=0.5", "--certificates"], ["--best"]):
        assert strict_json("query", url, *question) == strict_json("query", local, *question)


def test_kills_while_a_store_grows_on_the_server_change_nothing(server, uploaded, store, client):
    table, _ = killed_while_growing(uploaded)
    sweep.run(table, store=store, extend=True, client=client)
    sweep.refine(store, levels=6, client=client)
    assert digests(server, uploaded) == contents(store)

    table.write_text(table.read_text().replace("[2, 5, 10]", "[2, 3, 5, 10]"))
    assert strict_json("run", table, "--store", uploaded, "--extend")["computed_cells"] == 21 * 21
    sweep.run(table, store=store, extend=True, client=client)
    assert digests(server, uploaded) == contents(store)


def test_every_reader_takes_a_url(uploaded, small_run):
    assert sweep.info(uploaded).counts == small_run.counts
    assert sweep.verify(uploaded, workers=1).checked == small_run.counts["certified"]
    dataset = sweep.open(uploaded)
    assert SECRET.encode() not in pickle.dumps(dataset)
    np.testing.assert_array_equal(dataset.rho, xr.open_zarr(small_run.store).rho)
    assert dataset.sel(kappa=10).sweep.best().rho.item() == small_run.best.rho[1].item()
    assert dataset.sweep.info().store == uploaded
    assert command("plot", uploaded, "-o", "map.png").returncode == 0
    assert "s.zarr" in sweep.report(uploaded, "page.html").read_text()


def test_a_lost_object_is_found_and_repaired(server, uploaded, small, small_run):
    server.rm_file(f"{uploaded}/rho/c/0/1/0")
    server.pipe_file(f"{uploaded}/certificates/P/c/1/1/0/0/0", b"")
    with pytest.raises(sweep.SweepError, match="rho/c/0/1/0 is missing"):
        sweep.info(uploaded)
    assert sweep.verify(uploaded, repair=True, workers=1).repaired_tiles == 2
    assert sweep.run(small, store=uploaded, workers=1).computed_tiles == 2
    assert digests(server, uploaded) == contents(small_run.store)


def test_overwriting_and_comparing_give_the_local_bytes(server, uploaded, client):
    table = config(algorithm="gradient", axes={"kappa": 10, "h": span(0, 2, 21)})
    local = sweep.run(table, client=client).store
    with pytest.raises(sweep.InputError, match="another sweep"):
        sweep.run(table, store=uploaded)
    sweep.run(table, store=uploaded, overwrite=True, workers=1)
    for store in (local, uploaded):
        assert sweep.compare(store, workers=1).store == store
    assert digests(server, uploaded) == contents(local)


def test_a_long_listing_is_taken_in_parts(server, uploaded, monkeypatch):
    monkeypatch.setattr(tile_listing, "_PER_LISTING", 2)
    server.rm_file(f"{uploaded}/certificates/a/c/1/0/0")
    assert Store(store_path(uploaded)).finished().tolist() == [1, 1, 1, 0, 1, 1]


def test_what_is_not_our_store_is_never_touched(server, bucket):
    server.pipe_file(f"{bucket}/theirs/notes.txt", b"mine")
    for url in (f"{bucket}/theirs", f"{bucket}/theirs/notes.txt", bucket):
        with pytest.raises(sweep.InputError, match=r"left alone|whole bucket"):
            sweep.run(config(), store=url, overwrite=True)
    assert objects(server, bucket) == {"theirs/notes.txt": b"mine"}


def test_what_is_absent_is_said_to_be(bucket):
    with pytest.raises(sweep.InputError, match="does not exist"):
        sweep.info(f"{bucket}/absent.zarr")
    with pytest.raises(sweep.SweepError, match="bucket does not exist"):
        sweep.run(config(), store=f"{bucket}-absent/s.zarr")


def test_another_machines_lock_holds_only_while_it_is_renewed(server, bucket, monkeypatch):
    monkeypatch.setattr(leases, "_RENEW_SECONDS", 0.1)
    url, lease = store_path(f"{bucket}/s.zarr"), f"{bucket}/.s.zarr.lock"
    with locks.locked(url):
        left_behind = server.cat_file(lease)
        monkeypatch.setenv("XDG_CACHE_HOME", os.getcwd())  # which makes this another machine
        with pytest.raises(sweep.SweepError, match="another run"), locks.locked(url):
            pass
    server.pipe_file(lease, left_behind)
    monkeypatch.setattr(leases, "_STALE_SECONDS", 0.5)
    with locks.locked(url):
        assert server.cat_file(lease) != left_behind
    assert not server.exists(lease)


@pytest.mark.parametrize(
    ("url", "words"),
    [
        ("s3://id:hunter/2@bucket/s.zarr", "password"),
        ("s3://bucket/s.zarr?token=hunter2", "query"),
        ("s4://bucket/s.zarr", "does not know"),
        ("simplecache::s3://id:hunter2@bucket/s.zarr", "not one URL"),
        ("s3://", "names no place"),
    ],
)
def test_a_bad_url_is_refused_without_showing_its_secret(url, words):
    with pytest.raises(sweep.InputError, match=words) as refusal:
        sweep.run(config(), store=url, dry_run=True)
    assert "hunter" not in str(refusal.value)


def test_a_file_url_is_a_path(small_run):
    assert sweep.info(f"file://{small_run.store}").store == small_run.store
