"""`run --extend`: old cells keep their bits, and the store becomes that of the wider config."""

import shutil
import tarfile
import tomllib
from contextlib import suppress
from functools import partial
from itertools import count
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sweep
from processes import killed_while_growing
from support import ROOT, SMALL, config, contents, span
from sweep.store.locking.guards import guarded_by
from sweep.store.reading import Store
from sweep.store.writing import discard_tiles

CONVEX = {"algorithm": "gradient", "analysis": "horizon", "functions": {"f": "smooth_convex"}}


def wider(table=None, **axes):
    table = table or tomllib.loads(SMALL)
    return table | {"axes": table["axes"] | axes}


def cells_of(store):
    return sweep.open(store).sweep.query(certificates=True).load()


def assert_extends(store, table, client):
    """Gives the run."""
    before, refined = cells_of(store), sweep.info(store).refined_cells
    run = sweep.run(table, store=store, extend=True, client=client, progress=False)
    after, fresh = cells_of(store), sweep.evaluate(table)
    places = {name: before[name] for name in after.status.dims if name != "case"}
    kept = after.sel(places).isel({d: slice(n) for d, n in before.sizes.items() if d not in places})
    for name, old in before.variables.items():
        assert kept[name].values.tobytes() == old.values.tobytes(), name
    assert run.computed_cells == fresh.status.size - np.count_nonzero(before.status)
    plain = xr.open_zarr(store).load()
    for name in fresh.coords:
        np.testing.assert_allclose(plain[name], fresh[name], rtol=1e-13)
    minimised = fresh.quantity["minimised"]
    np.testing.assert_allclose(plain[minimised], fresh[minimised], rtol=2e-5)
    assert sweep.verify(store, progress=False).ok
    assert run.refined_cells == refined
    assert not Path(store, "wider-sweep").exists()
    assert sweep.run(table, store=store, client=client).computed_cells == 0
    return run


@pytest.mark.slow
@pytest.mark.parametrize(
    "axes",
    [
        {"kappa": [2, 5, 10]},
        {"kappa": [10, 30, 2], "h": span(-0.2, 2.4, 53), "beta": span(0, 1.1, 12)},
    ],
    ids=["a kappa between", "every axis"],
)
def test_a_store_gains_values(store, client, axes):
    assert_extends(store, wider(**axes), client)


@pytest.mark.slow
def test_tiles_that_stay_whole_are_not_written_again(store, client):
    before = (store / "rho/c/1/2/0").stat().st_ino
    run = sweep.run(wider(kappa=[2, 5, 10]), store=store, extend=True, client=client)
    assert (run.computed_tiles, (store / "rho/c/2/2/0").stat().st_ino) == (3, before)
    fresh = sweep.run(wider(kappa=[2, 5, 10]), store="fresh.zarr", client=client)
    assert contents(store) == contents(fresh.store)


@pytest.mark.slow
def test_a_number_becomes_a_list_and_formulas_follow(client):
    table = config(axes={"kappa": 10, "c": span(1, 3, 5), "h": 1, "beta": "1 - c/sqrt(kappa)"})
    sweep.run(table, store="s.zarr", client=client)
    assert_extends("s.zarr", wider(table, kappa=[10, 100], h=[0.5, 1]), client)


def test_an_unfinished_store_is_finished_too(unfinished, client):
    table = wider(kappa=[2, 5, 10])
    run = sweep.run(table, store=unfinished, extend=True, client=client)
    assert (run.counts["pending"], run.computed_cells) == (0, (21 + 13) * 11)


def test_a_larger_N_pads_the_old_proofs_and_keeps_refined_cells(client):
    table = CONVEX | {"axes": {"N": [1, 2], "h": [0.5, 1, 2]}}
    sweep.run(table, store="s.zarr", client=client)
    refined = sweep.refine("s.zarr", levels=2, client=client).best.bound.values
    run = assert_extends("s.zarr", wider(table, N=[1, 2, 5]), client)
    assert (run.best.bound.values[:2] == refined).all()
    assert sweep.query("s.zarr", N=5, h=1).bound == pytest.approx(1 / 22, rel=1e-5)


@pytest.mark.slow
def test_cases_and_samples_grow(client):
    cases = [{"h": 1, "beta": 0.5}, {"h": 0.5, "beta": 0.1}]
    sweep.run(table := config(cases=cases, axes={"kappa": 10}), store="a.zarr", client=client)
    more = table | {"cases": [*cases, {"h": 1.1, "beta": 0.4}]}
    assert_extends("a.zarr", wider(more, kappa=[5, 10]), client)
    with pytest.raises(sweep.InputError, match=r"lacks the store's case h = 1\.1, beta = 0\.4"):
        sweep.run(wider(table, kappa=[5, 10]), store="a.zarr", extend=True)

    table = config(axes={"kappa": 10, "h": {"start": 0, "stop": 2}, "beta": 0.2})
    sweep.run(table | {"sample": {"cells": 8}}, store="b.zarr", client=client)
    assert_extends("b.zarr", table | {"sample": {"cells": 20}}, client)
    with pytest.raises(sweep.InputError, match="its seed"):
        sweep.run(table | {"sample": {"cells": 40, "seed": 1}}, store="b.zarr", extend=True)


@pytest.mark.slow
def test_designs_are_kept_with_the_box_that_they_are_proved_for(client):
    table = config(algorithm="gradient", axes={"kappa": [2, 10], "h": span(0, 1.5, 4)})
    sweep.run(table | {"compare": True}, store="s.zarr", client=client)
    designs = sweep.open("s.zarr").sweep.designs
    assert designs.rho.values == pytest.approx([1 / 3, 0.85], abs=2e-5)
    assert_extends("s.zarr", table := wider(table, kappa=[2, 5, 10]), client)
    xr.testing.assert_identical(sweep.open("s.zarr").sweep.designs, designs)

    assert_extends("s.zarr", wider(table, h=[0, 0.5, 1, 1.5, 1.8]), client)  # 0.82 beats 0.85
    assert sweep.verify("s.zarr").designs == 2
    kept = sweep.open("s.zarr").sweep.designs
    assert (kept.rho == designs.rho).all()
    assert kept.rho_bound.isnull().all()
    rates = [row.design.rho for row in sweep.compare("s.zarr", client=client).rows]
    assert rates == pytest.approx([1 / 3, 2 / 3, 0.82], abs=2e-5)


@pytest.mark.parametrize(
    ("table", "extend", "message"),
    [
        (
            wider(kappa=[2, 10, 30]),
            False,
            r"differs in kappa\. This config adds 231 cells.*--extend",
        ),
        (wider(kappa=[2, 30]), True, "lacks kappa = 10"),
        (wider(h=span(0, 2, 30)), True, r"lacks h = 0\.1 and 18 more"),
        (wider(kappa=30) | {"tile": None}, True, "kappa lacks values"),
        (wider(beta="h/2") | {"tile": None}, True, "formula for beta"),
        (wider(kappa=[2, 10, 30]) | {"tolerance": 1e-4}, True, "tolerance must stay the same"),
    ],
)
def test_what_is_no_extension_is_refused_and_changes_nothing(store, table, extend, message):
    before = contents(store)
    with pytest.raises(sweep.InputError, match=message):
        sweep.run(table, store=store, extend=extend)
    assert contents(store) == before


@pytest.mark.slow
def test_proofs_of_a_simpler_method_are_not_carried_into_a_wider_sweep(client):
    """Without momentum, Nesterov's method takes its gradient at x, so its LMI is smaller."""
    table = CONVEX | {"algorithm": "nesterov", "analysis": "sublinear"}
    table["axes"] = {"h": [0.5, 1], "beta": 0}
    sweep.run(table, store="s.zarr", client=client)
    with pytest.raises(sweep.InputError, match="for a simpler method"):
        sweep.run(wider(table, beta=[0, 0.5]), store="s.zarr", extend=True)


def test_a_dry_run_counts_the_new_cells(store):
    estimate = sweep.run(wider(kappa=[2, 10, 30]), store=store, extend=True, dry_run=True)
    assert (estimate.cells, estimate.new_cells) == (693, 231)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_users_variable_is_kept_or_the_extension_is_refused(store, client):
    xr.Dataset({"cost": ("h", np.arange(21.0))}).to_zarr(store, mode="a")
    with pytest.raises(sweep.InputError, match="your own variable cost"):
        sweep.run(wider(h=span(0, 2, 41)), store=store, extend=True)
    sweep.run(wider(kappa=[2, 5, 10]), store=store, extend=True, client=client)
    assert (xr.open_zarr(store).cost == np.arange(21)).all()


def unpacked(version, name):
    with tarfile.open(ROOT / f"tests/stores/format{version}.tar.xz") as archive:
        archive.extractall(filter="data")
    return f"{name}.zarr"


SLOW = pytest.mark.slow


@pytest.mark.slow
@pytest.mark.parametrize(
    ("version", "name"),
    [
        (1, "designs"),
        (2, "horizon"),
        *(pytest.param(1, name, marks=SLOW) for name in ("splitting", "own", "operators")),
        *(
            pytest.param(2, name, marks=SLOW)
            for name in ("fazlyab", "interpolation", "two_sided", "sublinear", "noise_floor")
        ),
    ],
)
def test_a_released_store_is_extended_and_refined_in_its_own_format(version, name, client):
    old = sweep.info(store := unpacked(version, name))
    designs, dim = sweep.verify(store).designs, next(iter(old.dimensions))
    values = sweep.open(store)[dim].values.tolist()
    more = values[-1] + 1 if dim in ("N", "kappa") else (values[0] + values[1]) / 2
    table = wider(old.config, **{dim: sorted([*values, more])}) | {"tile": None}
    assert assert_extends(store, table, client).format_version == version
    with suppress(sweep.InputError):  # in some, only kappa varies
        sweep.refine(store, levels=1, client=client)
    verified = sweep.verify(store)
    assert (verified.ok, verified.designs) == (True, designs)


class Killed(BaseException):
    pass


@SLOW
def test_a_stop_before_any_write_loses_nothing(client):
    """The guard that comes before each change of a file stands in for a kill at that moment."""
    table = config(algorithm="gradient", axes={"kappa": [2, 10], "h": [0.5, 1, 1.5]}, tile=3)
    sweep.run(table | {"compare": True}, store="old.zarr", client=client)
    sweep.refine("old.zarr", levels=1, client=client)
    old, table = cells_of("old.zarr"), wider(table, kappa=[2, 5, 10])
    options = {"extend": True, "client": client, "progress": False}
    with guarded_by((changes := count()).__next__):
        sweep.run(table, store=shutil.copytree("old.zarr", "whole.zarr"), **options)
    last = next(changes) - 1

    def stop_at(moment, changes):
        if next(changes) >= moment:
            raise Killed

    seen = set()
    for moment in [*range(0, last - 6, last // 7), *range(last - 6, last + 1, 2)]:
        store = shutil.copytree("old.zarr", f"{moment}.zarr")
        with pytest.raises(Killed), guarded_by(partial(stop_at, moment, count())):
            sweep.run(table, store=store, **options)
        xr.testing.assert_equal(cells_of(store).sel(kappa=[2, 10]), old)
        plain = xr.open_zarr(store)
        seen.add(plain.sizes.get("kappa"))
        assert not plain.data_vars or plain.rho.sel(kappa=10).equals(old.rho.sel(kappa=10))
        sweep.run(table, store=store, **options)
        assert contents(store) == contents("whole.zarr")
    assert seen == {2, None, 3}  # before the move, during it and after it


@pytest.mark.slow
def test_a_repaired_tile_of_an_extended_store_is_computed_again(store, client):
    sweep.run(table := wider(h=span(0, 2, 41)), store=store, extend=True, client=client)
    discard_tiles(Store(store), [0])
    assert sweep.run(table, store=store, client=client).computed_cells == 8 * 11
    assert sweep.verify(store).ok


@SLOW
def test_kills_while_a_store_grows_change_nothing(store, client):
    undisturbed = shutil.copytree(store, "undisturbed.zarr")
    table, (extended, refined) = killed_while_growing(store)
    assert (
        0
        < extended
        < sweep.run(table, store=undisturbed, extend=True, client=client).computed_cells
    )
    assert 0 < refined < sweep.refine(undisturbed, levels=6, client=client).computed_cells
    assert contents(store) == contents(undisturbed)
