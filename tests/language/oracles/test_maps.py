"""Linear maps and quadratics, against closed forms and classical results."""

import numpy as np
import pytest
from pytest import approx
from written import bounds, rates, table

import sweep
from sweep import InputError

COMPOSED = table("x", "x = x - h*adjoint(K, grad(f, K(x)))")
H = np.array([0.1, 0.3, 0.45, 0.49])


def assert_sharp(found, truth):
    assert (truth - 1e-15 <= found).all()
    assert found == approx(truth, abs=2e-6)


@pytest.mark.parametrize("history", [0, 1])
@pytest.mark.parametrize("a", [0.3, 1, 2])
def test_the_gradient_method_on_f_of_kx_sees_the_squared_singular_values(a, history):
    functions = {"K": {"class": "linear", "m": a, "L": 2}}
    found = rates(COMPOSED, history, functions=functions, kappa=10, h=H)
    assert_sharp(found, np.maximum(1 - H * a**2 / 10, 4 * H - 1))


def test_a_symmetric_map_has_the_rate_of_its_extreme_eigenvalues():
    functions = {"S": {"class": "symmetric", "m": 1, "L": 4}}
    found = rates(table("x", "x = x - h*S(x)"), 0, functions=functions, h=H)
    assert_sharp(found, np.maximum(1 - H, 4 * H - 1))


def test_the_extragradient_method_contracts_on_a_skew_map():
    functions = {"S": {"class": "skew", "m": 0.5, "L": 2}}
    found = rates(table("x", "x = x - h*S(x - h*S(x))"), 0, functions=functions, h=H)
    squares = (H[:, None] * [0.5, 2]) ** 2
    assert_sharp(found, np.sqrt(1 - squares + squares**2).max(axis=1))


def test_on_the_class_of_quadratics_polyaks_tuning_has_polyaks_rate():
    """On every smooth, strongly convex function it has none at this κ."""
    config = {"algorithm": "heavy_ball", "functions": {"f": "quadratic"}}
    assert 2 / 3 <= sweep.rate(config, kappa=25, tuning="polyak").rho <= 2 / 3 + 1e-4


@pytest.mark.slow
def test_chambolle_pock_converges_in_its_classical_region_and_up_to_four_thirds():
    """The sharp limit on τσ‖K‖² at θ = 1 is that of Banert, Upadhyaya and Giselsson."""
    tau, product = np.meshgrid(np.geomspace(0.02, 50, 7), [0.001, 0.1, 0.5, 0.9, 0.999, 1.3, 1.35])
    tau, product = tau.ravel(), product.ravel()
    found = bounds("chambolle_pock", "sublinear", 0, {}, tau=tau, sigma=product / tau, theta=1)
    assert found.names == ["certified" if each < 4 / 3 else "diverges" for each in product]


def test_admm_with_a_matrix_is_as_fast_as_after_a_change_of_variables():
    penalty, relax = (each.ravel() for each in np.meshgrid([0.05, 0.3, 1, 8], [0.5, 1, 1.9]))
    common = {"penalty": penalty, "relax": relax}
    found = rates("admm_matrix", 0, m=1, L=10, sigma_min=0.5, sigma_max=2, **common)
    assert (found <= rates("admm", 0, m=1 / 2**2, L=10 / 0.5**2, **common) + 1e-6).all()
    # On f(x) = qx²/2 and A = a, Douglas–Rachford has this rate, which nothing sound is below.
    slopes = np.array([[1 / 2**2], [10 / 0.5**2]]) / penalty
    assert_sharp(found, 1 - relax / 2 + relax / 2 * (abs(1 - slopes) / (1 + slopes)).max(axis=0))


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"N": 4}, {"analysis": "sublinear", "history": 0}])
def test_simulated_runs_of_admm_stay_within_what_is_proved(options):
    found = sweep.simulate("admm_matrix", kappa=10, penalty=0.6, sigma_min=0.5, **options)
    proved = np.isfinite(found.runs.bound.values)
    assert proved.any()
    assert (found.runs.error <= found.runs.bound).values[proved].all()


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        (["x = x - h*K(x)"], "different spaces"),
        (["x = x - h*grad(f, K(x))"], "different spaces"),
        (["x = x - h*adjoint(K, grad(f, K(x)) + grad(f, x))"], "different spaces"),
        (["x = x - h*adjoint(K, K(x))", "inner(x, K(x)) >= 0"], "different spaces"),
        (["x = x - h*adjoint(f, x) - adjoint(K, K(x))"], "adjoint takes a linear map"),
        (["x = x - h*grad(f, x) - adjoint(K, K(x))"], "not the solutions of a problem"),
    ],
)
def test_a_mistake_gets_a_clear_error(steps, message):
    with pytest.raises(InputError, match=message):
        sweep.rate({"algorithm": table("x", *steps), "functions": {"K": "linear"}}, kappa=10, h=1)


@pytest.mark.parametrize(("name", "more"), [("admm", {}), ("admm_matrix", {"sigma_min": 0.5})])
def test_a_note_says_when_a_dual_variable_starts_at_the_solution(name, more, caplog):
    point = {"kappa": 10, "penalty": 1, "N": 1, "measure": "distance", **more}
    free = sweep.bound(name, start={"u": "free"}, initial="square(x0) + square(u)", **point)
    assert "at the solution" not in caplog.text
    assert sweep.bound(name, **point).bound < free.bound
    assert "the bound assumes that u starts from what holds at the solution" in caplog.text
