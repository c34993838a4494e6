"""Bounds after N steps, against closed forms and against PEPit's figures."""

from math import sqrt

import numpy as np
import pytest
from pytest import approx

import sweep

CONVEX = {"f": "smooth_convex"}
LAMBDA = {
    "lam": {"first": 1, "next": "(1 + sqrt(1 + 4*lam^2))/2"},
    "beta": "(lam[k-1] - 1)/lam",
}


def method(steps, states=("x",), functions=None, **keys):
    table = {"states": list(states), "steps": steps, **keys}
    return {"algorithm": table, "functions": functions or {}}


def assert_sharp(result, truth):
    """A bound is never below the truth, and its lower end is never above."""
    assert result.status == "certified"
    assert truth * (1 - 1e-14) <= result.bound <= truth * (1 + 2e-6)
    assert truth * (1 - 1e-5) <= result.bound_lower <= truth * (1 + 1e-9)


@pytest.mark.parametrize("N", [1, 3, 12])
@pytest.mark.parametrize("h", [0, 0.3, 1, 1.5, 1.95, 3])
def test_the_gradient_method_has_the_bound_of_drori_and_teboulle(N, h):
    truth = max(1 / (2 * N * h + 1), (1 - h) ** (2 * N)) / 2
    assert_sharp(sweep.bound("gradient", functions=CONVEX, N=N, h=h), truth)


def theta(N):
    value = 1
    for k in range(N):
        value = (1 + sqrt(1 + (8 if k == N - 1 else 4) * value**2)) / 2
    return value


def noisy_distance(steps, m, sigma):
    error = 1
    for h in steps:
        error = (1 - h * m) ** 2 * error + (h * sigma) ** 2
    return error


LINE_SEARCH = method(
    ["g = grad(f, x)", "d = disturbance()", "u = grad(f, x + d)", "x = x + d"],
    constraints=["inner(u, d) == 0", "inner(u, g) == 0"],
)
RESOLVENT = method(["x = resolvent(A, 1, x)"], functions={"A": "monotone"})
PROJECTED = method(["x = project(C, x - grad(f, x))"], functions=CONVEX | {"C": "indicator"})
GRADIENT = {"functions": CONVEX, "h": 1}
CLOSED_FORMS = {
    "proximal gradient": ("proximal_gradient", GRADIENT, lambda N: 1 / (4 * N)),
    "projected gradient": (PROJECTED, {}, lambda N: 1 / (4 * N)),
    "proximal point": (
        "proximal_point",
        {"functions": {"f": "convex"}, "t": "k + 1"},
        lambda N: 1 / (2 * N * (N + 1)),
    ),
    "optimised gradient": ("optimized_gradient", {}, lambda N: 1 / (2 * theta(N) ** 2)),
    "subgradient": (
        "subgradient",
        {"functions": {"f": {"class": "lipschitz_convex", "M": 3}}},
        lambda N: 3 / sqrt(N + 1),
    ),
    "Halpern": ("halpern", {}, lambda N: 4 / (N + 1) ** 2),
    "noise": (
        "noisy_sgd",
        {"kappa": 10, "h": "1/(k + 1)", "sigma": 0.5, "measure": "distance"},
        lambda N: noisy_distance([1 / (k + 1) for k in range(N)], 0.1, 0.5),
    ),
    "a tiny distance": (
        "gradient",
        {"kappa": 2, "h": 1.25, "measure": "distance"},
        lambda N: 0.375 ** (2 * N),
    ),
    "the user's own units": (
        "gradient",
        {"functions": CONVEX, "L": 8, "h": "1/L"},
        lambda N: 8 / (4 * N + 2),
    ),
    "the class's own L": (
        "gradient",
        {"functions": {"f": {"class": "smooth_convex", "L": 4}}, "h": ["1/L"]},
        lambda N: 4 / (4 * N + 2),
    ),
    # Taylor, Hendrickx and Glineur (2018), and Kim and Fessler (2021).
    "gradient norm": (
        "gradient",
        GRADIENT | {"measure": "gradient_norm"},
        lambda N: 1 / (N + 1) ** 2,
    ),
    "gradient norm from a gap": (
        "gradient",
        GRADIENT | {"measure": "gradient_norm", "initial": "function_gap"},
        lambda N: 2 / (2 * N + 1),
    ),
    # Abbaszadehpeivasti, de Klerk and Zamani (2022).
    "nonconvex": (
        "gradient",
        {"functions": {"f": "smooth"}, "h": 1, "measure": "gradient_norm"}
        | {"initial": "function_gap", "aggregate": "best"},
        lambda N: 4 / (3 * N + 2),
    ),
    # De Klerk, Glineur and Taylor (2017).
    "exact line search": (
        LINE_SEARCH,
        {"kappa": 10, "initial": "function_gap"},
        lambda N: (9 / 11) ** (2 * N),
    ),
    # Gu and Yang (2020).
    "residual": (RESOLVENT, {"measure": "residual"}, lambda N: (1 - 1 / N) ** (N - 1) / N),
}


@pytest.mark.parametrize("N", [2, 9])
@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_a_bound_meets_its_closed_form(name, N):
    algorithm, options, truth = CLOSED_FORMS[name]
    assert_sharp(sweep.bound(algorithm, N=N, **options), truth(N))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["optimised gradient", "Halpern"])
def test_a_hundred_steps_are_as_sharp(name):
    algorithm, options, truth = CLOSED_FORMS[name]
    assert_sharp(sweep.bound(algorithm, N=100, **options), truth(100))


@pytest.mark.parametrize("solver", ["scs", "clarabel"])
@pytest.mark.parametrize("name", ["proximal point", "noise", "gradient norm from a gap"])
def test_the_other_solvers_prove_the_same_bounds(name, solver):
    algorithm, options, truth = CLOSED_FORMS[name]
    assert_sharp(sweep.bound(algorithm, N=3, solver=solver, **options), truth(3))


# By PEPit 0.5.1 on Clarabel, to seven places.
HEAVY = {"h": 1, "beta": 0.5}
FIGURES = [
    (
        "nesterov",
        GRADIENT | {"schedule": LAMBDA},
        {1: 0.1666667, 2: 0.1, 5: 0.0348938, 10: 0.0123351, 20: 0.0037928},
    ),
    ("nesterov_convex", {}, {5: 0.0348938}),
    ("nesterov", GRADIENT | {"beta": "k/(k + 3)"}, {2: 0.0909091, 5: 0.03125, 10: 0.0114943}),
    ("heavy_ball", HEAVY | {"functions": CONVEX}, {2: 0.1251334, 5: 0.0608188, 10: 0.0242894}),
    ("heavy_ball", HEAVY | {"kappa": 10}, {2: 0.125, 5: 0.0453403, 10: 0.0053338}),
    ("gradient", GRADIENT | {"h": 1.5}, {1: 0.125}),
    ("gradient", GRADIENT | {"h": [1.414214, 1.876768]}, {2: 0.0659461}),
    ("gradient", GRADIENT | {"h": [1.414215, 2.414207, 1.5]}, {3: 0.0428933}),
    ("frank_wolfe", {}, {1: 0.5, 2: 0.312617, 3: 0.2278481, 10: 0.0782896}),
]


@pytest.mark.parametrize(("algorithm", "options", "figures"), FIGURES)
def test_bounds_agree_with_pepit(algorithm, options, figures):
    for N, figure in figures.items():
        assert (
            -1e-7 <= sweep.bound(algorithm, N=N, **options).bound - figure <= 1e-7 + 1e-6 * figure
        )


def test_a_method_with_a_linear_minimum_starts_in_its_set_and_says_so():
    functions = CONVEX | {"C": {"class": "indicator", "D": 1}}
    written = method(["x = x + h*(linear_minimum(C, grad(f, x)) - x)"], functions=functions)
    own = sweep.bound(written, N=3, h=0.4, initial="none", measure="distance")
    assert_sharp(own, 1)  # the diameter
    assert "starts in C" in own.meaning


def test_two_runs_draw_together_at_the_textbook_rate():
    steps, apart = ["x = x - grad(f, x)", "y = y - grad(f, y)"], "square(x - y)"
    both = method(steps, ["x", "y"], start={"y": "free"}, measure=apart, initial=apart)
    assert_sharp(sweep.bound(both, N=2, kappa=10), 0.9**4)


def test_the_mean_lies_between_the_best_step_and_the_mean_of_the_bounds():
    options = {"kappa": 10, "h": 1, "beta": 0.7}
    each = [sweep.bound("heavy_ball", N=N, **options).bound for N in range(1, 5)]
    best, mean = (sweep.bound("heavy_ball", N=4, aggregate=a, **options) for a in ("best", "mean"))
    assert best.bound < min(*each, mean.bound)
    assert max(each) / 4 < mean.bound < np.mean(each)


def test_a_start_that_is_not_at_rest_changes_the_bound():
    written = method(["v = v/2 + grad(f, x)", "x = x - v"], ["x", "v"], CONVEX)
    assert sweep.bound(written, N=2).bound == approx(0.1251334, abs=2e-7)  # the heavy ball's
    # With v = -2 grad f at the start, the first step goes nowhere.
    held = sweep.bound(written, N=2, start={"v": "-2*grad(f, x)"})
    assert_sharp(held, 1 / 6)


def test_a_method_in_python_has_the_bound_of_its_text():
    T = sweep.Function("T", "nonexpansive")

    @sweep.algorithm(states=("x", "anchor"), measure=lambda x, anchor: sweep.square(x - T(x)))
    def mine(x, anchor, *, k):
        return (anchor + (k + 1) * T(x)) / (k + 2), anchor

    assert_sharp(sweep.bound(mine, N=4), 4 / 25)


@pytest.mark.parametrize(
    ("algorithm", "options"),
    [
        ("gradient", GRADIENT | {"measure": "distance", "initial": "function_gap"}),
        ("gradient", GRADIENT | {"initial": "none"}),
        ("subgradient", {"functions": {"f": "convex"}, "h": 0.1}),
        ("heavy_ball", HEAVY | {"kappa": 10, "start": {"previous": "free"}}),
    ],
)
def test_a_measure_with_no_finite_bound_says_so(algorithm, options):
    result = sweep.bound(algorithm, N=3, **options)
    assert (result.status, result.bound, result.certificate) == ("unbounded", None, None)
    assert "No finite bound" in result.meaning


def test_a_method_that_ends_at_the_minimiser_has_the_bound_zero():
    assert sweep.bound("gradient", kappa=1, h=1, N=2).bound == 0


@pytest.mark.parametrize("seed", range(4))
def test_no_run_on_a_quadratic_passes_the_bound(seed):
    generator = np.random.default_rng(seed)
    h, beta = generator.uniform(0, 3, 6), generator.uniform(0, 1, 6)
    slopes = np.linspace(1 / 7, 1, 200)
    x = previous = np.ones(200)
    for k in range(6):
        x, previous = x + beta[k] * (x - previous) - h[k] * slopes * x, x
    result = sweep.bound("heavy_ball", kappa=7, N=6, h=h, beta=beta)
    assert result.bound >= (slopes * x**2 / 2).max()
    assert result.bound_lower >= result.bound * (1 - 1e-5)
