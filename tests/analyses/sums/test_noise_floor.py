import numpy as np
import pytest
from pytest import approx
from written import SMOOTH_CONVEX, bounds, rates, table

import sweep

SGD = table("x", "x = x - h*(grad(f, x) + sigma*noise())")
HEAVY_BALL = table("p x", "p, x = x, x + beta*(x - p) - h*(grad(f, x) + sigma*noise())")


def floors(method, functions=None, history=0, **more):
    return bounds(method, "noise_floor", history, functions, **more)


def assert_just_above(found, truth):
    assert (found >= truth).all()
    assert found == approx(truth, rel=2e-6)


@pytest.mark.parametrize("history", [0, 1])
def test_the_gradient_method_has_the_floor_and_the_rate_of_its_worst_quadratic(history):
    rng = np.random.default_rng(0)
    kappa, h = 10 ** rng.uniform(0.1, 3, 32), rng.uniform(0.01, 1.95, 32)
    sigma = 10 ** rng.uniform(-4, 4, 32)
    found = floors(SGD, history=history, kappa=kappa, h=h, sigma=sigma)
    rho = np.maximum(abs(1 - h), 1 - h / kappa)
    assert_just_above(found.bound, (h * sigma) ** 2 / (1 - rho**2))
    assert found.rho == approx(rho, abs=1e-6)


def test_the_heavy_ball_is_never_below_its_floor_on_a_quadratic():
    rng = np.random.default_rng(1)
    h, beta = rng.uniform(0.05, 2.6, 64), rng.uniform(0, 0.8, 64)
    found = floors(HEAVY_BALL, kappa=10, h=h, beta=beta, sigma=1)
    exact = np.max(
        [h * (1 + beta) / ((1 - beta) * q * (2 + 2 * beta - h * q)) for q in (0.1, 1)], 0
    )
    excess = (found.bound / exact)[np.isfinite(found.bound)] - 1
    assert excess.min() >= 0
    assert min((excess < 2e-6).sum(), (excess > 0.01).sum()) >= 8
    quiet = rates("heavy_ball", 0, kappa=10, h=h, beta=beta)
    assert found.rho == approx(quiet, abs=1e-6, nan_ok=True)


def test_relative_noise_raises_the_floor_and_stays_in_the_rate():
    both = table("x", "x = x - h*(noisy_grad(f, x, s) + noise())")
    h = np.array([0.1, 1, 1.3])
    found = floors(both, kappa=10, h=h, s=0.5)
    squared = np.max([(1 - h * q) ** 2 + 0.5 * (h * q) ** 2 for q in (0.1, 1)], axis=0)
    assert_just_above(found.bound, h**2 / (1 - squared))
    assert found.rho == approx(np.sqrt(squared), abs=1e-6)


def test_a_batch_divides_the_floor():
    found = [
        sweep.bound("noisy_sgd", analysis="noise_floor", kappa=10, h=1, sigma=1, batch=batch)
        for batch in (1, 5)
    ]
    assert [each.bound for each in found] == approx([1 / 0.19, 1 / 0.19 / 5], rel=2e-6)
    assert found[1].rho == approx(0.9, abs=1e-6)


def test_without_strong_convexity_the_gap_has_a_floor_and_there_is_no_rate():
    h = np.array([0.1, 1])
    found = floors(SGD, SMOOTH_CONVEX, measure="function_gap", h=h, sigma=2)
    assert_just_above(found.bound, h * 2**2 / 2)
    assert np.isnan(found.rho).all()


def test_bounded_errors_and_subgradients_have_floors_too():
    steps = "e = disturbance()", "x = x - h*(grad(f, x) + e)"
    pushed = floors(table("x", *steps, constraints=["square(e) <= 1"]), kappa=10, h=[0.1, 1])
    assert_just_above(pushed.bound, 10.0**2)  # a constant error moves the fixed point by 1/m
    h = np.array([0.1, 1.5])
    assert_just_above(floors("subgradient", measure="function_gap", h=h).bound, h / 2)


def test_a_prox_does_not_raise_the_floor():
    method = table("x", "x = prox(g, h, x - h*(grad(f, x) + noise()))")
    assert_just_above(floors(method, {"g": "convex"}, kappa=10, h=1).bound, 1 / 0.19)


def test_steps_that_do_not_converge_have_no_floor_and_no_noise_has_none_to_speak_of():
    found = floors(SGD, kappa=10, h=[0, 2, 1], sigma=[1, 1, 0])
    assert found.names == ["diverges", "diverges", "certified"]
    assert found.bound[2] < 1e-29


def test_a_method_with_no_lasting_noise_is_refused():
    with pytest.raises(sweep.InputError, match=r"no noise that lasts.*sigma\*noise\(\)"):
        sweep.bound("sgd", analysis="noise_floor", kappa=10, h=1, sigma=1)


def test_the_explanation_adds_up_the_steps():
    point = {"analysis": "noise_floor", "history": 0, "kappa": 10, "h": 1, "sigma": 1}
    assert "V_0/N" in sweep.bound("noisy_sgd", explain=True, **point).explanation
    assert sweep.bound("noisy_sgd", explain="latex", **point).explanation.isascii()


@pytest.mark.parametrize(("h", "beta", "gamma"), [(0.5, 0, 0), (1.5, 0.4, 0), (1, 0.5, 0.5)])
def test_noisy_runs_on_a_function_that_is_no_quadratic_stay_under_the_floor(h, beta, gamma):
    point = {"kappa": 10, "h": h, "beta": beta, "gamma": gamma, "sigma": 1}
    floor = sweep.bound("noisy_sgd_momentum", analysis="noise_floor", history=0, **point).bound
    rng, total = np.random.default_rng(2), 0.0
    previous = x = np.zeros(500)
    for _ in range(400):
        y = x + gamma * (x - previous)
        gradient = 0.1 * y + 0.9 * np.maximum(y - 2, 0)
        previous, x = x, x + beta * (x - previous) - h * (gradient + rng.choice([-1, 1], 500))
        total += np.mean(x**2) / 400
    assert floor / 3 < total < floor
