"""No plain run beats a theorem, on problems whose minimiser is far from the origin.

The methods are written out again in numpy, and each sum has terms with large gradients there.
"""

from math import sqrt

import numpy as np
import pytest

import sweep
from support import PATIENCE

STAR, TILT = np.array([1000.0, -700.0]), np.array([30.0, 50.0])
STEPS = 120


def huber(radius, least=0.0):
    """Its value and gradient. Its curvature is 1 within the radius, and `least` beyond."""

    def value(x):
        r = np.linalg.norm(x - STAR)
        inner = r**2 / 2 if r <= radius else radius * (r - radius / 2)
        return (1 - least) * inner + least * r**2 / 2

    def gradient(x):
        r = max(np.linalg.norm(x - STAR), radius)
        return (least + (1 - least) * radius / r) * (x - STAR)

    return value, gradient


def problems():
    return [huber(radius) for radius in (1, *1 / np.arange(2, 40), *np.geomspace(1e-4, 0.02, 12))]


def shrunk(x, step):
    """The prox of 100·|x₂ − x*₂| − ⟨TILT, x⟩."""
    moved = x + step * TILT - STAR
    moved[1] = np.sign(moved[1]) * max(abs(moved[1]) - 100 * step, 0)
    return STAR + moved


def table(states, steps, functions=None, **more):
    algorithm = {"states": states, "steps": steps}
    return {"algorithm": algorithm, "functions": functions or {"f": "smooth_convex"}, **more}


def constant_of(method, decay, **given):
    found = sweep.prove(method, decay=decay, time_limit=PATIENCE, **given)
    assert found.status == "proved"
    return found.constant


def assert_holds(runs, constant, decay, reaches):
    """`reaches` is the share of the bound that some run must come to, so that the test can fail."""
    ratios = np.array(runs) / (constant * np.array([decay(N) for N in range(1, STEPS + 1)]))
    assert reaches < ratios.max() <= 1 + 1e-7


def test_a_repeating_list_with_long_steps():
    steps = [1.5, 2.2]
    constant = constant_of("gradient", "1/(N + 1)", functions={"f": "smooth_convex"}, h=steps)

    def run(value, gradient):
        x = STAR + np.array([0.6, 0.8])
        return [value(x := x - steps[k % 2] * gradient(x)) for k in range(STEPS)]

    assert_holds([run(*each) for each in problems()], constant, lambda N: 1 / (N + 1), 0.9)


def test_the_first_steps_count_too():
    """The first step overshoots, so the constant is that of N = 1, and not of the long run."""
    constant = constant_of("gradient", "1/N", functions={"f": "smooth_convex"}, h="1 + 2*(k == 0)")

    def run(value, gradient):
        x = STAR + np.array([1.0, 0])
        return [value(x := x - (1 if k else 3) * gradient(x)) for k in range(STEPS)]

    assert_holds([run(*each) for each in problems()], constant, lambda N: 1 / N, 0.7)


@pytest.mark.slow
def test_a_falling_recurrence_on_a_tilted_sum():
    method = table(
        ["x", "z"],
        [
            "y = (1 - a)*x + a*z",
            "new = prox(g, 1, y - grad(f, y))",
            "z = z + (new - y)/a",
            "x = new",
        ],
        {"f": "smooth_convex", "g": "convex"},
        schedule={"a": {"first": 1, "next": "(sqrt(a^4 + 4*a^2) - a^2)/2"}},
    )
    constant = constant_of(method, "1/(N + 1)^2")

    def run(value, gradient):
        x = z = STAR + np.array([1.0, 0])
        a = 1.0
        for _ in range(STEPS):
            y = (1 - a) * x + a * z
            x = shrunk(y - gradient(y) - TILT, 1)
            z, a = z + (x - y) / a, (sqrt(a**4 + 4 * a**2) - a**2) / 2
            yield value(x) + 100 * abs(x - STAR)[1]

    assert_holds([list(run(*each)) for each in problems()], constant, lambda N: (N + 1) ** -2, 0.3)


@pytest.mark.slow
@pytest.mark.parametrize(("aggregate", "so_far"), [("best", np.min), ("mean", np.mean)])
def test_the_best_and_the_mean(aggregate, so_far):
    given = {"functions": {"f": "smooth_convex"}, "h": 1.5, "aggregate": aggregate}
    constant = constant_of("gradient", "1/(3*N + 1)", **given)

    def run(value, gradient):
        x = STAR + np.array([0, 1.0])
        gaps = [value(x := x - 1.5 * gradient(x)) for _ in range(STEPS)]
        return [so_far(gaps[:N]) for N in range(1, STEPS + 1)]

    assert_holds([run(*each) for each in problems()], constant, lambda N: 1 / (3 * N + 1), 0.45)


def test_a_lasting_noise():
    given = {"kappa": 4, "sigma": 0.5, "h": "4/(k + 4)", "measure": "distance"}
    constant = constant_of("noisy_sgd", "1/(N + 3)", **given)

    def run(slope):
        square = 1.0  # in the mean, on a quadratic
        for k in range(STEPS):
            h = 4 / (k + 4)
            yield (square := (1 - h * slope) ** 2 * square + (h * 0.5) ** 2)

    assert_holds([list(run(each)) for each in (0.25, 1)], constant, lambda N: 1 / (N + 3), 0.5)


def test_an_operator_that_rotates():
    method = table(["x"], ["x = resolvent(A, 1, x)"], {"A": "monotone"})
    constant = constant_of(method, "1/N", measure="residual")

    def run(slope):
        x, star = STAR[0] + 1j * STAR[1] + 1, STAR[0] + 1j * STAR[1]
        for _ in range(STEPS):
            x, before = (x + 1j * slope * star) / (1 + 1j * slope), x
            yield abs(x - before) ** 2

    assert_holds([list(run(each)) for each in (0.1, 1, 1000)], constant, lambda N: 1 / N, 0.9)


def test_a_guessed_rate_over_a_range_on_a_tilted_sum():
    found = sweep.prove("proximal_gradient", kappa=5, h=(0.1, 1.9), time_limit=PATIENCE)
    assert (found.status, found.formula) == ("proved", "max(1 - h/5, h - 1)")
    for h in np.random.default_rng(3).uniform(0.1, 1.9, 8):
        rates = []
        for _, gradient in (huber(1e-9, 0.2), huber(0.1, 0.2), huber(2, 0.2)):
            x = STAR + np.array([1.0, 0])
            for _ in range(12):
                x = shrunk(x - h * (gradient(x) + TILT), h)
            rates.append(np.linalg.norm(x - STAR) ** (1 / 12))
        assert max(rates) == pytest.approx(max(1 - h / 5, h - 1), abs=1e-6)
