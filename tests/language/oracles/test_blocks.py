"""Blocks of coordinates, against closed forms and against PEPit's figures."""

import re

import numpy as np
import pytest
from click.testing import CliRunner
from pytest import approx
from written import rates, table

import sweep
from sweep import InputError
from sweep.cli.commands import main

CONVEX = {"f": "smooth_convex"}
CYCLE = "x = x - h*block(1, grad(f, x))", "x = x - h*block(2, grad(f, x))"


@pytest.mark.parametrize("history", [0, 1])
@pytest.mark.parametrize("kappa", [2, 10, 1000])
def test_a_cycle_of_gauss_seidel_is_as_fast_as_two_exact_line_searches(kappa, history):
    truth, (found,) = ((kappa - 1) / (kappa + 1)) ** 2, rate_of("gauss_seidel", kappa, history)
    assert truth <= found.rho <= truth + 2e-6
    assert found.rho_quadratic == approx(truth, abs=1e-9)


def rate_of(name, kappa, history, **point):
    return sweep.rate(name, kappa=kappa, history=history, **point).results


def test_jacobis_rule_on_two_blocks_has_the_root_of_that_rate():
    """As on any matrix with two blocks, by Young's theorem."""
    assert 9 / 11 <= rate_of("jacobi", 10, 0)[0].rho <= 9 / 11 + 2e-6


def test_the_greedy_rule_is_within_the_textbook_rate():
    """The gap shrinks by 1 − m/(2L) on two blocks, and no rule beats the gradient method's 0.9."""
    assert 0.9 < rate_of("greedy_descent", 10, 0, h=1)[0].rho < (1 - 1 / 20) ** 0.5


@pytest.mark.parametrize(
    ("name", "options", "figure"),
    [  # by PEPit 0.5.1 on Clarabel, to seven places
        ("cyclic_descent", {"N": 1, "functions": CONVEX}, 0.1688359),
        ("cyclic_descent", {"N": 3, "functions": CONVEX}, 0.0750437),
        ("cyclic_descent_3", {"N": 2, "functions": CONVEX}, 0.1074586),
        ("cyclic_descent", {"N": 3, "kappa": 10}, 0.0526506),
    ],
)
def test_cyclic_descent_has_pepits_bound(name, options, figure):
    assert -5e-8 <= sweep.bound(name, h=1, **options).bound - figure <= 2e-7


def test_the_blocks_of_one_gradient_add_up_to_it():
    whole = "x = x - h*(" + " + ".join(f"block({i}, grad(f, x))" for i in (1, 2, 3, 4)) + ")"
    h = np.array([0.5, 1, 1.9])
    found = rates(table("x", whole, blocks=4), 0, kappa=10, h=h)
    assert found == approx(np.maximum(1 - h / 10, h - 1), abs=2e-6)


def test_with_a_constant_for_each_block_the_steepest_one_sets_the_rate():
    steps = "x = x - block(1, grad(f, x))", "x = x - block(2, grad(f, x))/4"
    found = rates(table("x", *steps, blocks=2), 0, functions={"f": {"m": 0.1, "L": [1, 4]}})
    assert found == approx(1 - 0.1 / 4, abs=2e-6)


@pytest.mark.parametrize("name", ["cyclic_descent", "gauss_seidel", "steepest_descent"])
def test_squared_gradients_sum_to_at_most_twice_the_first_gap(name):
    options = {"measure": "gradient_norm", "initial": "function_gap", "history": 0}
    point = {"h": 1} if name == "cyclic_descent" else {}
    found = sweep.bound(name, analysis="sublinear", functions=CONVEX, **options, **point)
    assert 0 < found.bound_lower <= found.bound <= min(2, found.bound_lower * (1 + 1e-5))


def test_a_gap_that_no_lyapunov_function_sums_says_what_else_to_ask():
    with pytest.raises(InputError, match='Try the measure "gradient_norm" or "residual"'):
        sweep.bound("cyclic_descent", h=1, analysis="sublinear", functions=CONVEX, history=0)


@pytest.mark.parametrize("name", ["gauss_seidel", "jacobi", "cyclic_descent"])
def test_a_simulated_quadratic_attains_the_rate(name):
    found = sweep.simulate(name, kappa=10, history=0, **({"h": 1} if "cyclic" in name else {}))
    assert (found.runs.error <= found.runs.bound).all()
    error = found.runs.error.sel(problem="quadratic").values
    assert error[-1] / error[-2] == approx(found.rho, abs=1e-3)


@pytest.mark.slow
def test_a_step_may_make_eight_calls():
    found = rates(table("x", *["x = x - h*grad(f, x)"] * 8), 0, kappa=10, h=1)
    assert found == approx(0.9**8, abs=2e-6)


def test_the_new_words_still_serve_as_names():
    method = table("x", "block_minimum = grad(f, x)", "x = x - block*adjoint*block_minimum")
    assert rates(method, 0, kappa=10, block=2, adjoint=0.5) == approx(0.9, abs=2e-6)


@pytest.mark.parametrize(
    ("method", "functions", "message"),
    [
        (table("x", *CYCLE), {}, "needs the number of blocks"),
        (table("x", *CYCLE, blocks=5), {}, "limit of 4"),
        (table("x", *CYCLE, blocks=3), {}, "fixed points are not minimisers"),
        (table("x", "x = x - h*block(3, grad(f, x))", blocks=2), {}, "from 1 to 2"),
        (table("x", "x = x - h*block(h, grad(f, x))", blocks=2), {}, "from 1 to 2"),
        (table("x", *CYCLE, blocks=2), {"f": {"L": [1, 2, 3]}}, "one for each block"),
        (table("x", "x = h*block_minimum(1, f, x)", blocks=2), {"f": "convex"}, "smooth function"),
    ],
)
def test_a_mistake_gets_a_clear_error(method, functions, message):
    with pytest.raises(InputError, match=message):
        sweep.rate({"algorithm": method, "functions": functions}, kappa=10, h=1)


def test_one_name_is_shown_for_every_number_of_blocks():
    listing = CliRunner().invoke(main, ["algorithms"]).output
    assert "jacobi: " in listing
    assert "2 (default), 3 or 4" in listing
    with pytest.raises(sweep.InputError, match='Did you mean "jacobi"') as error:
        sweep.rate("jacobbi", kappa=3)
    assert not re.search(r"_[34]", listing + str(error.value))


def test_a_number_of_blocks_gives_the_method_that_has_it_in_its_name():
    by_name = sweep.rate("jacobi_3", kappa=3, relax=0.3, history=0)
    assert sweep.rate("jacobi", blocks=3, kappa=3, relax=0.3, history=0) == by_name
    assert sweep.bound("incremental_gradient", terms="3", kappa=3, h=1, sigma=1, N=1) == (
        sweep.bound("incremental_gradient_3", kappa=3, h=1, sigma=1, N=1)
    )
    with pytest.raises(sweep.InputError, match="Give one of 2, 3 or 4"):
        sweep.rate("jacobi", blocks=5, kappa=3)
