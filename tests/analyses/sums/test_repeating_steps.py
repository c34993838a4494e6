"""`sublinear` under a list of steps that repeats."""

import numpy as np
import pytest

import sweep

CONVEX = {"functions": {"f": "smooth_convex"}}


def total(algorithm, **given):
    return sweep.bound(algorithm, analysis="sublinear", **CONVEX, **given)


@pytest.mark.parametrize("steps", [[1, 1], [1.4, 2], [1.5, "2/L", 1.5]])
def test_the_gaps_add_up_as_for_the_mean_step(steps):
    """For one step h that sum is 1/(2h), which a nearly flat Huber function approaches."""
    found = total("gradient", h=steps)
    mean = np.mean(found.schedule["h"])
    assert found.bound == pytest.approx(1 / (2 * mean), rel=1e-5)


@pytest.mark.parametrize(
    ("algorithm", "given", "share"),
    [
        ("gradient", {"h": [0.5, 1], "measure": "square(grad(f, x))"}, 0.999),
        ("proximal_gradient", {"h": [0.5, 1]}, 0.85),
        ("douglas_rachford", {"t": 1, "relax": [0.5, 1], "measure": "residual"}, 0.999),
        ("sgd", {"h": [0.5, 0.3], "sigma": 1}, 0.7),
    ],
)
def test_every_step_of_a_period_counts(algorithm, given, share):
    first = 7 * sweep.bound(algorithm, N=7, aggregate="mean", **CONVEX, **given).bound_lower
    assert share * (bound := total(algorithm, **given).bound) < first <= bound


def test_a_simulation_repeats_the_list():
    runs = sweep.simulate("gradient", analysis="sublinear", h=[0, 1], steps=6, **CONVEX).runs
    moves = abs(np.diff(runs.x.values[0], axis=0)).reshape(6, -1).max(axis=1)
    assert not moves[::2].any()
    assert moves[1] > 0


@pytest.mark.slow
def test_a_sweep_over_a_value_in_a_list_verifies(client):
    config = {"algorithm": "gradient", "analysis": "sublinear", "schedule": {"h": [1.4, "long"]}}
    run = sweep.run(
        config | CONVEX | {"axes": {"long": [1, 2, 9]}, "store": "s.zarr"},
        client=client,
        progress=False,
    )
    bounds = sweep.open(run.store).bound.values
    assert bounds[:2] == pytest.approx([1 / 2.4, 1 / 3.4], rel=1e-5)
    assert np.isnan(bounds[2])
    assert sweep.verify(run.store).ok


@pytest.mark.parametrize(
    ("algorithm", "given", "message"),
    [
        ("gradient", {"h": "1/(k + 1)"}, "sweep prove"),
        ("nesterov_convex", {}, "sweep prove"),
        ("douglas_rachford", {"t": [1, 2], "measure": "residual"}, "moves with the schedule"),
        ("proximal_point", {"t": [1, -1]}, "must be positive"),
        ("gradient", {"h": [1] * 9}, "limit of 8"),
    ],
)
def test_any_other_schedule_is_refused(algorithm, given, message):
    with pytest.raises(sweep.InputError, match=message):
        total(algorithm, **given)
