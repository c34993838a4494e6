"""The worst case of a bound after N steps, judged by code that knows nothing of the solver."""

from itertools import permutations

import numpy as np
import pytest
from pytest import approx

import sweep
from support import strict_json

CONVEX = {"f": "smooth_convex"}


def test_the_gradient_method_is_slowest_on_a_huber_function():
    worst = sweep.worst_case("gradient", analysis="horizon", functions=CONVEX, N=5, h=1)
    assert worst.samples["f"].point.ravel() == approx(1 - np.arange(6) / 11, abs=1e-5)
    assert worst.bound_lower == approx(1 / 22, rel=1e-6)
    assert worst.bound_lower <= 1 / 22 <= worst.bound


@pytest.mark.parametrize(("kappa", "h", "beta"), [(10, 1, 0.5), (25, 25 / 9, 4 / 9), (2, 1, 0.1)])
def test_a_users_own_heavy_ball_attains_the_bound_on_the_function(kappa, h, beta):
    worst = sweep.worst_case("heavy_ball", N=8, kappa=kappa, h=h, beta=beta)
    x, previous = worst.start["x"], worst.start["previous"]
    assert x @ x <= 1 + 1e-9
    for _ in range(8):
        x, previous = x + beta * (x - previous) - h * worst.gradient(x), x
    assert worst.function(x) == approx(worst.bound, rel=1e-5)

    samples, m = worst.samples["f"], 1 / kappa
    listed = [*zip(samples.point, samples.gradient, samples.value, strict=True), (0 * x, 0 * x, 0)]
    for (y, g, f), (z, u, e) in permutations(listed, 2):
        apart = (g - u) - m * (y - z)
        least = u @ (y - z) + m * (y - z) @ (y - z) / 2 + apart @ apart / (2 * (1 - m))
        assert f - e >= least - 1e-9


@pytest.mark.parametrize("g", ["convex", "indicator"])
def test_a_users_own_proximal_gradient_attains_it_on_a_sum(g):
    worst = sweep.worst_case("proximal_gradient", N=3, h=1, functions=CONVEX | {"g": g})
    f, g, x = worst.functions["f"], worst.functions["g"], worst.start["x"]
    for _ in range(3):
        x = g.prox(1, x - f.gradient(x))
    assert f(x) + g(x) == approx(1 / 12, rel=1e-5)


def test_a_users_own_subgradient_method_attains_it_at_kinks():
    worst = sweep.worst_case("subgradient", N=3)
    x, values = worst.start["x"], []
    for _ in range(4):
        values.append(worst.function(x))
        assert np.linalg.norm(worst.gradient(x)) <= 1 + 1e-9
        x = x - worst.gradient(x) / 2
    assert min(values) == approx(1 / 2, rel=1e-5)


def test_an_operator_has_samples_and_no_values():
    found = strict_json("worst-case", "halpern", "--analysis", "horizon", "N=3", "-o", "path.png")
    samples = found["samples"]["T"]
    assert samples["value"] == [None] * 4
    assert np.sum(np.square(samples["gradient"][-1])) == approx(found["bound_lower"], rel=1e-6)
    assert found["bound_lower"] == approx(1 / 4, rel=1e-6)


def test_a_random_method_has_no_one_worst_run():
    with pytest.raises(sweep.InputError, match="is random"):
        sweep.worst_case("noisy_sgd", N=2, kappa=10, h=1, sigma=1)
