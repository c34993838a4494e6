import numpy as np
import pytest
import xarray as xr

import paper
import sweep
from support import config, contents, flat, span


def test_the_best_cells_equal_a_minimum_by_xarray(shaped):
    cells, best = flat(shaped.store), sweep.query(shaped.store, best=True, certificates=True)
    least = cells.groupby("kappa").rho.min()
    assert best.kappa.values.tolist() == least.index.tolist()
    np.testing.assert_array_equal(best.rho, least)
    for kappa in best.kappa.values:
        cell = best.sel(kappa=kappa)
        if cell.status == 1:
            assert paper.proves("nesterov", cell.coords, cell.rho, cell)
        else:
            assert np.isnan([cell.h, cell.beta, cell.rho_lower, cell.a]).all()
            assert cell.status == cells.status[cells.kappa == kappa].max()


def test_an_opened_store_is_what_xarray_opens(shaped):
    xr.testing.assert_identical(sweep.open(shaped.store), xr.open_zarr(shaped.store))


def test_points_and_slices_are_what_xarray_selects(small_run):
    data, rng = xr.open_zarr(small_run.store), np.random.default_rng(1)
    for _ in range(10):
        point = {"kappa": rng.uniform(2, 10), "h": rng.uniform(0, 2), "beta": rng.random()}
        cell = sweep.query(small_run.store, **point)
        xr.testing.assert_equal(cell, data.sel(point, method="nearest"))
        assert not cell.on_grid
    part = sweep.query(small_run.store, κ=10, H="0.7:1.7", beta=[0.3, 0.7])
    xr.testing.assert_equal(part, data.isel(kappa=1, h=slice(7, 18), beta=[3, 7]))
    assert part.on_grid  # though the grid holds 0.30000000000000004 and 1.7000000000000002


def test_a_threshold_gives_exactly_the_cells_that_beat_it(small_run):
    cells = flat(small_run.store)
    threshold = np.sort(cells.rho[cells.kappa == 10])[20]
    region = sweep.query(small_run.store, kappa=10, below=threshold)
    expected = cells[(cells.kappa == 10) & (cells.rho < threshold)]
    assert len(expected) == 20
    for name in ("h", "beta", "rho"):
        assert region[name].values.tolist() == expected[name].tolist()


def test_formulas_can_be_selected_too(client):
    axes = {"kappa": [4, 9, 16], "h": span(0.2, 1, 5), "beta": "h/sqrt(kappa)"}
    store = sweep.run(config(axes=axes), client=client).store
    assert sweep.query(store, kappa=4, beta=0.31).h == pytest.approx(0.6)
    cells = flat(store)
    assert sweep.query(store, beta=(0.26, None)).sizes["cell"] == (cells.beta > 0.26).sum() == 5
    with pytest.raises(sweep.InputError, match="beta is a formula in kappa and h"):
        sweep.query(store, beta=0.3)


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({"h": 2.01}, "outside the box"),
        ({"kappa": 1.9}, "outside the box"),
        ({"betta": 0}, 'Did you mean "beta"'),
        ({"h": "0.11:0.19"}, "selects no cell"),
        ({"h": (1, 0)}, "empty range"),
        ({"h": "0,5"}, "one number or two"),
        ({"h": np.nan}, "not finite"),
        ({"rho": 0.5}, "takes a range"),
        ({"below": 0.1}, "The best rate is 0.35"),
        ({"below": 0.1, "best": True}, "no selected cell"),
    ],
)
def test_a_bad_selection_is_refused(where, message, small_run):
    with pytest.raises(sweep.InputError, match=message):
        sweep.query(small_run.store, **where)


def test_an_unfinished_store_answers_with_what_it_has(unfinished, small_run):
    best = sweep.query(unfinished, best=True)
    assert best.pending == 13 * 11
    finished = xr.open_zarr(small_run.store).rho
    assert best.rho.values.tolist() == [finished[0].min(), finished[1, :8].min()]
    assert sweep.query(unfinished, h=(1, 2), best=True).status.values.tolist() == [1, 0]
    assert sweep.query(unfinished, kappa=2).pending == 0


def test_a_rate_whose_status_is_not_written_yet_is_no_result(store):
    (store / "status/c/1/1/0").unlink()
    cell = sweep.query(store, kappa=10, h=1, beta=0.5, certificates=True)
    assert (cell.status, cell.pending) == (0, 1)
    assert np.isnan([cell.rho, cell.a]).all()


@pytest.mark.parametrize("chunk", ["rho/c/1/1/0", "h/c/0"])
def test_a_lost_chunk_is_never_read_as_a_result(chunk, store):
    (store / chunk).unlink()
    for read in (lambda: sweep.query(store, best=True), lambda: sweep.open(store).load()):
        with pytest.raises(sweep.SweepError, match="verify --repair"):
            read()


def test_the_accessor_works_on_what_is_left_of_a_dataset(small_run):
    data = sweep.open(small_run.store)
    part = data.sel(kappa=10, h=slice(0, 0.55))
    assert part.sweep.best().rho.item() == part.rho.min()
    assert part.sweep.query(beta=0.5).rho.dims == ("h",)
    assert part.sweep.simulate(steps=5).rho == part.rho.min()
    assert part.sweep.info().cells == 462
    assert part.sweep.verify(sample=3).checked == 3
    with pytest.raises(sweep.InputError, match="lost its axis kappa"):
        data.sel(kappa=10, drop=True).sweep.best()
    with pytest.raises(sweep.InputError, match="knows its store"):
        xr.Dataset().sweep.best()


def test_reading_never_changes_a_store(unfinished):
    before, data = contents(unfinished), sweep.open(unfinished)
    data.sweep.best()
    data.sweep.verify()
    data.sweep.plot("map.png")
    data.sweep.report("page.html")
    data.sweep.export("cells.nc")
    with pytest.raises(sweep.InputError, match="inside the store"):
        data.sweep.export(unfinished / "zarr.json")
    assert contents(unfinished) == before
