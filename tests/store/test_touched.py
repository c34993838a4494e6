"""What people do to a sweep with xarray and zip, and what crashes do to it."""

import json
import os
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from pytest import approx

import sweep
from support import ROOT, command, config, contents

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")


def gradient(*steps):
    """At kappa = 10, a step h has the rate max(1 - h/10, h - 1)."""
    return config(algorithm="gradient", axes={"kappa": [2, 10], "h": list(steps)})


@pytest.fixture(scope="module")
def halves(client, tmp_path_factory):
    folder = tmp_path_factory.mktemp("halves")
    plans = {"short.zarr": gradient(0.5, 1), "long.zarr": gradient(1.5, 1.8, 2.5)}
    return [
        sweep.run(plan, store=folder / name, client=client).store for name, plan in plans.items()
    ]


@pytest.fixture
def joined(halves):
    return xr.concat(map(sweep.open, halves), "h")


def best_at_ten(dataset):
    best = dataset.sweep.best(kappa=10)
    return best.h.item(), best.rho.item()


@pytest.mark.parametrize(
    ("change", "h", "rho"),
    [
        (lambda both: both, 1.8, 0.82),
        (lambda both: both.sortby("h", ascending=False), 1.8, 0.82),
        (lambda both: both.transpose("h", "kappa"), 1.8, 0.82),
        (lambda both: both.where(both.h < 1.6), 1.5, 0.85),
        (lambda both: both.where(both.h < 1.6, drop=True), 1.5, 0.85),
        (lambda both: both.assign(rho=both.rho.where(both.h != 1.8)), 1.5, 0.85),
        (lambda both: both.assign(rho=both.rho + both.h), 0.5, 1.45),
    ],
)
def test_the_accessor_answers_from_its_own_dataset(joined, change, h, rho):
    assert best_at_ten(change(joined)) == approx((h, rho), abs=2e-6)


def test_merged_sweeps_answer_as_one(halves):
    merged = xr.merge(map(sweep.open, halves), join="outer", compat="no_conflicts")
    assert best_at_ten(merged) == approx((1.8, 0.82), abs=2e-6)
    assert merged.sweep.query(kappa=10, below=0.91).h.values.tolist() == [1, 1.5, 1.8]


def test_a_changed_dataset_of_one_store_is_not_answered_from_the_store(halves):
    data = sweep.open(halves[1])
    assert best_at_ten(data.where(data.h != 1.8)) == approx((1.5, 0.85), abs=2e-6)


def test_joined_sweeps_are_exported_and_drawn_whole(joined):
    assert len(joined.sweep.export("cells.csv").read_text().splitlines()) == 1 + 10
    curve = joined.sweep.plot(kappa=10).axes[0].lines[0]
    assert curve.get_ydata()[:4] == approx([0.95, 0.9, 0.85, 0.82], abs=2e-6)


@pytest.mark.parametrize(
    "question",
    [
        lambda data: data.sweep.info(),
        lambda data: data.sweep.verify(),
        lambda data: data.sweep.best(certificates=True),
        lambda data: data.sweep.simulate(kappa=10),
    ],
)
def test_what_needs_the_store_is_refused_for_joined_sweeps(joined, question):
    with pytest.raises(sweep.InputError, match="store"):
        question(joined)


def test_a_certificate_is_never_given_for_a_rate_that_was_edited(halves):
    data = sweep.open(halves[0])
    assert np.isfinite(data.sortby("h", ascending=False).sweep.best(certificates=True).P).all()
    with pytest.raises(sweep.InputError, match="not that store's"):
        data.assign(rho=data.rho / 2).sweep.best(certificates=True)


def test_sweeps_joined_along_a_new_dimension_are_refused(halves):
    data = sweep.open(halves[0])
    with pytest.raises(sweep.InputError, match="runs along trial"):
        xr.concat([data, data], "trial").sweep.best()


@pytest.fixture
def appended(halves, tmp_path):
    store = shutil.copytree(halves[0], tmp_path / "appended.zarr")
    sweep.open(halves[1]).load().drop_encoding().to_zarr(store, append_dim="h")
    return store


@pytest.mark.parametrize("function", [sweep.info, sweep.query, sweep.verify])
def test_an_appended_store_is_told_what_changed(appended, function):
    before = contents(appended)
    with pytest.raises(sweep.InputError, match="has 5 values of h, and its sweep had 2"):
        function(appended)
    assert contents(appended) == before


def test_the_command_says_so_in_one_line(appended):
    run = command("verify", appended, "--repair")
    assert run.returncode == 2
    (line,) = run.stderr.splitlines()
    assert "append_dim" in line


def add_variable(store):
    rho = xr.open_zarr(store).rho.load()
    xr.Dataset({"steps": (rho.dims, -1 / np.log(rho.values))}).to_zarr(store, mode="a")


def empty_root(store):
    Path(store, "zarr.json").write_bytes(b"")


def remove_root(store):
    Path(store, "zarr.json").unlink()


LOSSES = [add_variable, empty_root, remove_root]


@pytest.mark.slow
@pytest.mark.parametrize("lose", LOSSES)
def test_a_store_that_lost_its_root_is_read_and_repaired(store, small_run, lose):
    lose(store)
    assert sweep.info(store).counts == small_run.counts
    assert sweep.query(store, best=True).rho.values.tolist() == small_run.best.rho.values.tolist()
    assert sweep.verify(store, sample=5).damaged == {"zarr.json": "damaged"}
    sweep.verify(store, sample=5, repair=True)
    assert sweep.verify(store, sample=5).ok
    assert xr.open_zarr(store).config == small_run.config
    if lose is add_variable:
        assert "steps" in sweep.open(store)
    else:
        assert contents(store) == contents(small_run.store)


@pytest.mark.slow
@pytest.mark.parametrize("lose", LOSSES)
def test_a_run_resumes_it_without_computing_anything_again(unfinished, small, client, lose):
    lose(unfinished)
    assert sweep.run(small, store=unfinished, client=client).computed_tiles == 2
    assert sweep.verify(unfinished, sample=20).ok


def test_overwriting_takes_it_for_a_store(store, client):
    add_variable(store)
    assert sweep.run(config(), store=store, overwrite=True, client=client).cells == 1


@pytest.mark.slow
@pytest.mark.parametrize("lose", LOSSES)
def test_a_store_of_format_1_is_restored_from_its_config(tmp_path, lose):
    with tarfile.open(ROOT / "tests/stores/format1.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    store = tmp_path / "designs.zarr"
    before = sweep.info(store)
    lose(store)
    with pytest.raises(sweep.InputError, match="--repair --config"):
        sweep.info(store)
    with pytest.raises(sweep.InputError, match="another config"):
        sweep.verify(store, repair=True, config=config())
    sweep.verify(store, repair=True, config=before.config)
    after, verified = sweep.info(store), sweep.verify(store)
    assert (after.config, after.counts, after.format_version) == (before.config, before.counts, 1)
    assert (verified.ok, verified.designs) == (True, 1)


def test_metadata_is_on_disk_before_it_takes_its_name(client, monkeypatch):
    synced, renamed, sync, replace = set(), {}, os.fsync, os.replace

    def noting_sync(descriptor):
        synced.add(os.fstat(descriptor).st_ino)
        sync(descriptor)

    def noting_replace(old, new):
        renamed[Path(new)] = os.stat(old).st_ino in synced
        replace(old, new)

    monkeypatch.setattr(os, "fsync", noting_sync)
    monkeypatch.setattr(os, "replace", noting_replace)
    store = sweep.run(config(), store="one.zarr", client=client).store
    assert all(renamed[file] for file in store.rglob("*.json"))


@pytest.mark.parametrize("opened", [xr.open_zarr, sweep.open])
@pytest.mark.parametrize("ascending", [True, False])
def test_a_copy_by_xarray_is_read_and_says_what_it_lacks(small_run, opened, ascending):
    opened(small_run.store).sortby("h", ascending=ascending).load().to_zarr("mine.zarr")
    assert sweep.info("mine.zarr").counts == small_run.counts
    best = sweep.query("mine.zarr", best=True)
    assert best.rho.values.tolist() == small_run.best.rho.values.tolist()
    for question in (sweep.verify, lambda store: sweep.query(store, certificates=True)):
        with pytest.raises(sweep.InputError, match=r"is a copy .* lacks the certificates"):
            question("mine.zarr")


@pytest.mark.parametrize("selection", [{}, {"kappa": 10, "h": slice(0, 1)}])
def test_an_opened_store_is_written_as_netcdf(small_run, selection):
    data = sweep.open(small_run.store).sel(selection)
    assert data.config["algorithm"] == "nesterov"
    data.to_netcdf("cells.nc")
    with xr.open_dataset("cells.nc") as written:
        xr.testing.assert_equal(written.rho, data.rho)
        assert json.loads(written.config) == small_run.config


@pytest.mark.parametrize("with_folder", [True, False])
def test_a_zipped_store_is_read_like_the_folder(small_run, with_folder):
    store = small_run.store
    inside = (store.parent, store.name) if with_folder else (store,)
    archive = shutil.make_archive("rates", "zip", *inside)
    assert sweep.info(archive).counts == small_run.counts
    xr.testing.assert_equal(sweep.open(archive), sweep.open(store))
    xr.testing.assert_equal(
        *(sweep.query(s, best=True, certificates=True) for s in (archive, store))
    )
    assert sweep.verify(archive).checked == small_run.counts["certified"]
    assert sweep.report(archive, "page.html").exists()
    for write in (
        lambda: sweep.verify(archive, repair=True),
        lambda: sweep.run(small_run.config, store=archive),
    ):
        with pytest.raises(sweep.InputError, match="Unzip"):
            write()
