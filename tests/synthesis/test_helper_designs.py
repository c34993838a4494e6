"""Designs over helper axes and over cases, and the note on a flat optimum."""

from dataclasses import replace

import pytest

import sweep
from support import config, span
from sweep.store.format.design_group import read_designs, write_designs
from sweep.store.reading import Store


def test_a_helper_that_stretches_a_parameter_has_a_proved_bound():
    (best,) = sweep.design("gradient", kappa=10, c=(0, 10), h="2 - c/kappa")
    assert best.rho_bound <= 9 / 11 <= best.rho < best.rho_bound + 1e-5
    assert best.parameters["c"] == pytest.approx(20 / 11, abs=1e-3)
    assert best.parameters["h"] == pytest.approx(2 - best.parameters["c"] / 10, rel=1e-14)


@pytest.mark.parametrize(("formula", "c"), [("c^2", (20 / 11) ** 0.5), ("exp(c)/2", 1.29098)])
def test_any_other_helper_is_searched(formula, c):
    found = sweep.design("gradient", kappa=10, c=(0.5, 1.4), h=formula)
    assert (found.method, found[0].rho_bound) == ("search", None)
    assert found.rho == pytest.approx(9 / 11, abs=1e-5)
    assert found.parameters["c"] == pytest.approx(c, abs=1e-4)


def test_a_bound_is_designed_over_a_helper():
    options = {"analysis": "horizon", "functions": {"f": "smooth_convex"}}
    found = sweep.design("gradient", N=1, c=(0, 1), h="1 + c/N", **options)
    assert (found.parameters["c"], found.bound) == pytest.approx((0.5, 1 / 8), abs=1e-4)


@pytest.mark.parametrize("formula", ["2 - c/kappa", "2/(1 + c*m)"])
def test_a_stored_design_over_a_helper_is_checked_against_its_formula(formula, client):
    axes = {"kappa": 10, "c": span(0.5, 3, 4), "h": formula}
    run = sweep.run(
        config(algorithm="gradient", axes=axes, compare=True), store="s.zarr", client=client
    )
    assert run.comparison.rows[0].design.rho == pytest.approx(9 / 11, abs=1e-5)
    assert (checked := sweep.verify("s.zarr")).ok
    assert checked.designs == 1
    (design,) = read_designs(store := Store(run.store), proofs=True)
    write_designs(store, [replace(design, parameters={**design.parameters, "c": 2.5})])
    assert "its h is not what the formulas give" in sweep.verify("s.zarr").failures[0].reason


def test_cases_are_compared_over_the_box_round_them(client):
    cases = {"kappa": [10, 2, 10], "h": [0.5, 1, 1.9]}
    run = sweep.run(
        config(algorithm="gradient", axes={}, cases=cases, compare=True),
        store="s.zarr",
        client=client,
    )
    assert [row.search.cells for row in run.comparison.rows] == [1, 2]
    assert [row.design.rho for row in run.comparison.rows] == pytest.approx(
        [1 / 3, 9 / 11], abs=1e-5
    )
    assert sweep.verify("s.zarr").ok


def test_a_flat_optimum_gets_a_note(caplog):
    product = {"states": ["x"], "steps": ["x = x - a*b*grad(f, x)"]}
    sweep.design(product, kappa=10, a=(0.5, 2), b=(0.5, 2), method="search")
    assert "the optimum is flat" in caplog.text
    caplog.clear()
    sweep.design("nesterov", kappa=100, h=(0, 2), beta=(0, 1), method="search")
    assert "flat" not in caplog.text
