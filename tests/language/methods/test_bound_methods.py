"""The built-in methods for bounds, against what is published of them."""

from math import sqrt

import pytest
from pytest import approx

import sweep


def theta(N):
    value = 1
    for k in range(N):
        value = (1 + sqrt(1 + (8 if k == N - 1 else 4) * value**2)) / 2
    return value


# Kim and Fessler (2016), Drori and Taylor (2020), and Lieder (2021).
TIGHT = {
    "optimized_gradient": lambda N: 1 / (2 * theta(N) ** 2),
    "subgradient": lambda N: 1 / sqrt(N + 1),
    "halpern": lambda N: 4 / (N + 1) ** 2,
}
# Beck and Teboulle (2009), Jaggi (2013), and the telescoping sum of an averaged iteration.
UPPER = {
    "nesterov_convex": lambda N: 2 / (N + 1) ** 2,
    "fista_convex": lambda N: 2 / (N + 1) ** 2,
    "frank_wolfe": lambda N: 2 / (N + 2),
    "krasnoselskii_mann": lambda N: 4 / (N + 1),
}


@pytest.mark.parametrize("name", TIGHT)
def test_a_method_attains_its_tight_bound(name):
    assert 1 <= sweep.bound(name, N=4).bound / TIGHT[name](4) <= 1 + 1e-5


@pytest.mark.parametrize("name", UPPER)
def test_a_method_is_within_its_textbook_bound(name):
    assert 0.25 <= sweep.bound(name, N=4).bound / UPPER[name](4) <= 1


def test_nesterovs_momentum_starts_from_zero():
    second = (1 + sqrt(5)) / 2
    third = (1 + sqrt(1 + 4 * second**2)) / 2
    beta = sweep.bound("nesterov_convex", N=3).schedule["beta"]
    assert beta == approx((0, 0, (second - 1) / third))


def test_a_schedule_follows_the_constants_of_its_class():
    steep = {"f": {"class": "lipschitz_convex", "M": 3}}
    assert sweep.bound("subgradient", N=3, functions=steep).bound == approx(3 / 2, rel=1e-5)
    curved = {"f": {"class": "smooth_convex", "L": 5}}
    found = sweep.bound("optimized_gradient", N=2, functions=curved).bound
    assert found == approx(5 / (2 * theta(2) ** 2), rel=1e-5)


@pytest.mark.parametrize("name", ["noisy_sgd", "noisy_sgd_momentum"])
def test_a_batch_divides_the_variance(name):
    point = {"kappa": 4, "h": 0.8, "sigma": 2, "batch": 4} | ({"beta": 0} if "mom" in name else {})
    expected = 1
    for _ in range(3):
        expected = 0.8**2 * expected + 0.8**2 * 2**2 / 4
    assert sweep.bound(name, N=3, measure="distance", **point).bound == approx(expected, rel=1e-5)


@pytest.mark.parametrize(("name", "count"), [("", 2), ("_3", 3), ("_4", 4)])
def test_a_cycle_without_gradients_at_the_optimum_contracts_at_each_function(name, count):
    point = {"kappa": 4, "h": 0.8, "N": 1, "measure": "distance"}
    quiet, noisy = (
        sweep.bound(f"incremental_gradient{name}", sigma=sigma, **point).bound for sigma in (0, 0.5)
    )
    assert quiet == approx(0.8 ** (2 * count), rel=1e-5)
    assert quiet * 1.01 < noisy <= (0.8**count + count * 0.8 * 0.5) ** 2
