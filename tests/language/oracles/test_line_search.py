"""Exact line search. The rates are those of de Klerk, Glineur and Taylor (2017)."""

import numpy as np
import pytest
from pytest import approx
from written import table

import sweep
from sweep import algorithm, disturbance, f, grad, line_search, require, square
from sweep.language.methods.tables import definition_of, method_from


@pytest.mark.parametrize("kappa", [2, 10, 1000])
def test_steepest_descent_has_kantorovichs_rate(kappa, caplog):
    assert sweep.rate("steepest_descent", kappa=kappa).rho == approx(
        (kappa - 1) / (kappa + 1), abs=2e-6
    )
    assert not caplog.text


@pytest.mark.parametrize("N", [1, 4])
def test_its_gap_shrinks_by_the_square_of_that_at_each_step(N):
    bound = sweep.bound("steepest_descent", kappa=10, N=N, initial="function_gap").bound
    assert 1 <= bound / (9 / 11) ** (2 * N) <= 1 + 1e-5


@algorithm(states=("x",))
def inexact(x, *, eps):
    g, e = grad(f, x), disturbance()
    require(square(e) <= eps**2 * square(g))
    return line_search(f, x, g + e)


def test_an_inexact_direction_worsens_the_condition_number_and_survives_as_text():
    kappa = 10 * 1.2 / 0.8
    again = method_from(**definition_of(inexact, whole=True))
    assert len(again.system.constraints) == len(inexact.system.constraints) == 3
    for method in inexact, again:
        found = sweep.bound(method, kappa=10, eps=0.2, N=1, initial="function_gap").bound
        assert found == approx(((kappa - 1) / (kappa + 1)) ** 2, rel=1e-5)


def test_its_runs_turn_by_right_angles_and_stay_within_the_bound():
    runs = sweep.simulate("steepest_descent", kappa=10, steps=12).runs
    assert (runs.error <= runs.bound).all()
    assert runs.error[0].values == approx(runs.error.values[0, 0] * (9 / 11) ** runs.step.values)
    moves = np.diff(runs.x.sel(problem="quadratic").values, axis=0)
    moves /= np.linalg.norm(moves, axis=1, keepdims=True)
    assert (moves[1:] * moves[:-1]).sum(axis=1) == approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("step", "functions", "message"),
    [
        ("x = line_search(f, x, x)", None, "direction does not vanish"),
        ("x = line_search(f, x, grad(g, x))", {"g": {}}, "one function"),
        ("x = line_search(g, x, subgrad(g, x))", {"g": "convex"}, "takes a smooth function"),
        ("x = line_search(A, x, A(x))", {"A": "lipschitz"}, "takes a smooth function"),
        ("x = line_search(f, x)", None, r"Write line_search\(f, x, d\)"),
    ],
)
def test_a_search_that_its_constraints_would_misstate_is_refused(step, functions, message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.rate({"algorithm": table("x", step), "functions": functions}, kappa=10)
