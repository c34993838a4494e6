import json
import shutil

import numpy as np
import pytest
import xarray as xr
import zarr
from pytest import approx

import paper
import sweep
from support import SMALL, command, config, contents, span, strict_json


@pytest.fixture(scope="module")
def comparison(small_run, tmp_path_factory):
    path = shutil.copytree(small_run.store, tmp_path_factory.mktemp("compared") / "small.zarr")
    return sweep.compare(path)


@pytest.fixture
def compared(comparison, tmp_path):
    return shutil.copytree(comparison.store, tmp_path / "compared.zarr")


def test_each_kappa_has_its_best_cell_its_design_and_the_tunings(comparison):
    best = xr.open_zarr(comparison.store).rho.min(["h", "beta"]).values
    for row, cell, optimum in zip(comparison.rows, best, (0.3333333, 0.8163397), strict=True):
        assert row.search.rho == cell
        assert row.search.cells == 21 * 11
        assert row.design.rho_bound <= optimum <= round(row.design.rho, 7) <= cell
    assert {t.name: t.rho for t in comparison.rows[1].tunings} == approx(
        {"standard": 0.8225824, "quadratic": 0.8886127}, abs=2e-6
    )


def test_plain_xarray_reads_the_designs_and_the_root_stays_a_table_of_cells(compared, small_run):
    xr.testing.assert_identical(xr.open_zarr(compared), xr.open_zarr(small_run.store))
    design = xr.open_zarr(compared, group="designs").sel(kappa=10).load()
    certificate = json.loads(design.certificate.values.item())
    parameters = {name: design[name] for name in ("kappa", "h", "beta")}
    assert paper.proves("nesterov", parameters, design.rho, certificate)


@pytest.mark.slow
def test_run_ends_with_the_same_designs_and_a_second_run_keeps_them(compared, small, client):
    small.write_text("compare = true\n" + SMALL)
    run = sweep.run(small, client=client)
    assert contents(run.store) == contents(compared)
    again = strict_json("run", small)["comparison"]["rows"]
    assert [row["design"]["rho"] for row in again] == [r.design.rho for r in run.comparison.rows]
    assert [row["design"]["seconds"] for row in again] == [None, None]


def tamper(store, name, change):
    array = zarr.open_array(store / "designs" / name, mode="r+")
    values = array[...]
    values[1] = change(values[1])
    array[...] = values


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("rho_bound", lambda bound: bound + 1e-3),
        ("rho", lambda rho: rho - 1e-3),
        ("h", lambda h: h + 0.1),
        ("kappa", lambda kappa: kappa - 1),
        ("proof", lambda text: json.dumps(json.loads(text)[:-1])),
        ("proof", lambda text: text[:-5]),
        ("certificate", lambda text: "null"),
    ],
)
def test_verify_rechecks_designs_and_repair_removes_bad_ones(compared, small_run, name, change):
    assert sweep.verify(compared).designs == 2
    tamper(compared, name, change)
    assert not sweep.verify(compared, repair=True).ok
    assert contents(compared) == contents(small_run.store)


@pytest.mark.slow
def test_a_lost_chunk_of_the_designs_is_reported_and_compare_mends_it(compared):
    before = contents(compared)
    (compared / "designs/rho/c/0").unlink()
    assert sweep.verify(compared).damaged == {"designs/rho/c/0": "missing"}
    assert strict_json("compare", compared)["rows"][1]["design"]["rho"] == approx(0.8163397)
    assert contents(compared) == before


@pytest.mark.slow
def test_a_cell_below_the_bound_is_a_contradiction(store):
    zarr.open_array(store / "rho", mode="r+")[1, 10, 5] = 0.8
    run = command("compare", store)
    assert run.returncode == 1
    assert "contradiction" in run.stderr
    assert not (store / "designs").exists()


def test_a_design_that_ends_early_does_not_replace_a_better_one(compared, comparison):
    hurried = sweep.compare(compared, time_limit=1e-6)
    assert [row.design.gap for row in hurried.rows] == [row.design.gap for row in comparison.rows]


@pytest.mark.slow
def test_an_unfinished_store_is_compared_as_far_as_it_goes(unfinished):
    assert sweep.compare(unfinished).pending == 13 * 11


@pytest.mark.slow
def test_formulas_in_kappa_stay_fixed_whatever_the_order_of_the_axes(client):
    axes = {"beta": span(0, 1, 5), "kappa": [100, 2], "h": "1/L - m/2"}
    run = sweep.run(config(axes=axes, compare=True), client=client)
    assert [row.design.parameters["h"] for row in run.comparison.rows] == [0.75, 0.995]
    assert sweep.verify(run.store).ok


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        ({"kappa": [2, 3], "h": 1, "beta": [0.5]}, "no parameter varies"),
        ({"kappa": 10, "h": [1, 2], "beta": "h/4"}, "beta is a formula in h"),
    ],
)
def test_a_sweep_that_is_no_box_is_refused_before_it_runs(axes, message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.run(config(axes=axes, compare=True), dry_run=True)


def test_figures_and_the_report_show_the_designs(compared, comparison):
    design = comparison.rows[1].design
    (ring,) = (
        line
        for line in sweep.plot(compared, kappa=10).axes[0].lines
        if line.get_label() == "design"
    )
    assert ring.get_xydata().tolist() == [[design.parameters["h"], design.parameters["beta"]]]
    lines = sweep.plot(compared, axes="kappa").axes[0].lines
    assert any(
        np.array_equal(x.get_ydata(), [r.design.rho for r in comparison.rows]) for x in lines
    )
    assert "0.8163398" in sweep.report(compared, "page.html").read_text()
