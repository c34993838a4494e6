from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import sweep
from sweep.operations.simulations import simulate
from sweep.simulation import problems


@pytest.mark.parametrize(("m", "L"), [(1, 1), (0.1, 1), (3, 700), (1e-6, 1)])
def test_the_functions_are_in_the_class_with_their_minimum_at_the_origin(m, L):
    rng = np.random.default_rng(1)
    for f in problems.quadratic(m, L, L), problems.piecewise(m, L), problems.logistic(m, L, rng):
        assert f.value(np.zeros(2)) == 0
        assert not f.gradient(np.zeros(2)).any()
        for x, y in rng.normal(size=(200, 2, 2)) * 10 ** rng.uniform(-2, 1, (200, 1, 1)):
            excess = (f.value(y) - f.value(x) - f.gradient(x) @ (y - x)) / ((y - x) @ (y - x) / 2)
            assert m - 1e-9 * L <= excess <= L * (1 + 1e-9)


@pytest.mark.parametrize("method", sweep.algorithms(), ids=lambda method: method.name)
def test_runs_never_break_a_certified_bound(method):
    rng, certified = np.random.default_rng(2), 0
    for seed in range(40):
        L, kappa = 10 ** rng.uniform(-2, 2), 10 ** rng.choice([0, *rng.uniform(0, 3, 7)])
        point = {"h": rng.uniform(0, 1.6) / L, "beta": rng.random() ** 2, "gamma": rng.random()}
        point = {name: point[name] for name in method.parameters}
        result = sweep.simulate(method.name, m=L / kappa, L=L, steps=300, seed=seed, **point)
        if result.rho is not None:
            certified += 1
            assert (result.runs.error <= result.runs.bound).all()
            assert result.runs.bound[:, 1].values == approx(result.rho * result.runs.bound[:, 0])
    assert certified >= 15


def test_the_gradient_method_attains_its_bound_on_the_worst_quadratic():
    run = sweep.simulate("gradient", kappa=10, tuning="optimal").runs.sel(problem="quadratic")
    assert run.error.values == approx(run.error[0].item() * (9 / 11) ** run.step.values)
    assert (run.bound <= 1.01 * run.error).all()


def test_a_false_rate_is_caught():
    rate = sweep.rate("gradient", kappa=10, tuning="optimal")
    false = replace(rate, results=(replace(rate.results[0], rho=0.8),))
    with pytest.raises(sweep.SweepError, match="breaks the certified bound"):
        simulate(false, None, 0, None)


def test_polyaks_heavy_ball_cycles_where_lessard_recht_and_packard_found_it_to():
    result = sweep.simulate("heavy_ball", m=1, L=25, tuning="polyak", steps=300)
    cycle = np.sort(result.runs.x.sel(problem="piecewise")[-3:, 0])
    assert cycle == approx(np.array([-2208, 792, 2592]) / 1225)
    assert result.status == "no_certificate"
    assert result.runs.bound.isnull().all()


@pytest.mark.parametrize("h", [1, 0, 50])
def test_a_figure_is_saved_whether_or_not_the_method_converges(h):
    result = sweep.simulate("nesterov", kappa=10, h=h, beta=0.5, output="runs.png")
    assert result.figure == Path("runs.png").absolute()
    assert result.figure.read_bytes().startswith(b"\x89PNG")
