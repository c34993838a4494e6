"""The worst function is in the class, and the method itself goes at the attained rate on it."""

import numpy as np
import pytest
from pytest import approx

import sweep
from support import strict_json


def assert_interpolable(point, gradient, value, m, L):
    """The inequality of Taylor, Hendrickx and Glineur, for each pair and with the minimiser."""
    y, g, f = (
        np.concatenate([each, 0 * each[:1]]) for each in map(np.array, (point, gradient, value))
    )
    dy, dg = y[:, None] - y, g[:, None] - g
    slack = f[:, None] - f - (g * dy).sum(axis=-1) - m / 2 * (dy**2).sum(axis=-1)
    slack -= ((dg - m * dy) ** 2).sum(axis=-1) / (2 * (L - m))
    squares = (y**2).sum(axis=-1)
    assert (slack >= -1e-12 * L * (squares[:, None] + squares)).all()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_the_method_itself_goes_at_the_attained_rate(seed):
    generator = np.random.default_rng(seed)
    kappa, h, beta, gamma = generator.uniform([3, 0.5, 0.2, 0], [60, 2.4, 0.8, 0.15])
    worst = sweep.worst_case("momentum", kappa=kappa, h=h, beta=beta, gamma=gamma, steps=30)
    previous, x, calls = worst.start["previous"], worst.start["x"], []
    for _ in range(100):
        calls.append(y := x + gamma * (x - previous))
        previous, x = x, x + beta * (x - previous) - h * worst.gradient(y)
    distances = np.linalg.norm(calls, axis=1)
    assert distances[1:] / distances[:-1] == approx(worst.rho_attained, rel=1e-7)
    assert worst.rho_attained >= 1 or worst.rho - worst.rho_attained <= 1e-6

    samples = worst.samples["f"]
    assert samples.point == approx(np.array(calls[:30]), rel=1e-9, abs=1e-12)
    # Off the path it is a function of the class too. In many dimensions each such point is slow.
    some = samples.point[: 8 if worst.function.dimension <= 24 else 1]
    near = some + 0.05 * generator.normal(size=some.shape)
    points = np.concatenate([samples.point, near, generator.normal(size=near.shape)])
    assert_interpolable(points, worst.gradient(points), worst.function(points), 1 / kappa, 1)


def test_a_prox_method_in_its_own_units_with_a_state_that_is_redundant():
    steps = ["y = x + beta * v", "new = prox(f, t, y)", "v, previous, x = new - x, x, new"]
    method = {"states": ["v", "previous", "x"], "steps": steps}
    worst = sweep.worst_case(method, m=2, L=200, t=0.02, beta=0.8, steps=40)
    assert (
        worst.rho_attained > sweep.rate(method, m=2, L=200, t=0.02, beta=0.8).rho_quadratic + 1e-3
    )
    assert worst.start.keys() == {"v", "previous", "x"}
    samples = worst.samples["f"]
    distances = np.linalg.norm(samples.point, axis=1)
    assert distances[1:] / distances[:-1] == approx(worst.rho_attained, rel=1e-7)
    assert samples.gradient == approx(worst.gradient(samples.point), abs=1e-9)
    assert_interpolable(samples.point, samples.gradient, samples.value, 2, 200)


def test_the_command_gives_samples_and_a_picture(tmp_path):
    point = "heavy_ball", "kappa=25", "--tuning", "polyak"
    found = strict_json("worst-case", *point, "--steps", 20, "-o", "path.png")
    assert found["rho_attained"] == approx(1.080157, abs=2e-6)
    assert len(found["samples"]["f"]["value"]) == 20
    assert_interpolable(**found["samples"]["f"], m=1 / 25, L=1)
    assert (tmp_path / "path.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"steps": 0}, "Give 1 to"),
        ({"steps": 9000}, "would overflow"),
        ({"analysis": "fazlyab"}, "two_sided"),
    ],
)
def test_bad_input_is_refused(options, words):
    with pytest.raises(sweep.InputError, match=words):
        sweep.worst_case("heavy_ball", kappa=25, tuning="polyak", **options)


def test_a_point_of_another_dimension_is_refused():
    with pytest.raises(sweep.InputError, match="Give 2 coordinates"):
        sweep.worst_case("gradient", kappa=10, h=1).gradient([1, 2, 3])


@pytest.mark.parametrize(
    ("method", "point"),
    [
        ("heavy_ball", {"tuning": "polyak"}),
        ("momentum", {"tuning": "triple"}),
        ("gradient", {"h": 1}),
        ("proximal_point", {"t": 2}),
    ],
)
def test_simulate_adds_it_and_bounds_every_run(method, point):
    found = sweep.simulate(method, kappa=10, analysis="two_sided", steps=60, **point)
    assert (found.runs.error <= found.runs.bound).all()
    error = found.runs.error.sel(problem="worst_case").values
    assert (error[-1] / error[0]) ** (1 / 60) == approx(found.rho, abs=2e-6)
