"""Random methods with blocks and maps, run on real partitions and real matrices."""

from math import log

import numpy as np
import pytest
from structured_problems import KINDS, by_blocks, case

import sweep

N = 2
CONSTANT = 30  # in error ≤ CONSTANT·ρ^k, from a start at distance 1


def squared_errors(drawn, rng, count):
    """Of x at each step, the largest over runs that start at distance 1."""
    offsets = {name: rng.normal(size=each.shape) ** 3 for name, each in drawn.rest.items()}
    size = np.sqrt(sum((each**2).sum(axis=1, keepdims=True) for each in offsets.values()))
    states = {name: drawn.rest[name] + each / size for name, each in offsets.items()}
    for _ in range(count + 1):
        yield ((states["x"] - drawn.rest["x"]) ** 2).sum(axis=1).max()
        states = drawn.machine.step(states)


def faults(kind, seed, stretch=1):
    rng = np.random.default_rng([seed, 18])
    drawn = case(kind, rng, stretch)
    bound = sweep.bound(
        drawn.config,
        N=N,
        measure="square(x)",
        initial=" + ".join(f"square({name})" for name in drawn.rest),
        start={name: "free" for name in drawn.rest if name != "x"},
        **drawn.point,
    )
    rate = sweep.rate(drawn.config, history=0, **drawn.point)
    assert (bound.status, rate.results[0].status) == ("certified", "certified"), drawn.config
    errors = list(squared_errors(drawn, rng, max(N, min(int(log(1e-9) / log(rate.rho)), 150))))
    if errors[N] > bound.bound:
        yield f"a run passes the bound {bound.bound}: {drawn.config}"
    if not all(error <= (CONSTANT * rate.rho**k) ** 2 for k, error in enumerate(errors)):
        yield f"a run beats the rate {rate.rho}: {drawn.config}"
    if errors[N] < bound.bound / 10 and "[1" not in str(drawn.config):  # as with constants by block
        yield f"no run comes near the bound {bound.bound}: {drawn.config}"


@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.__name__)
@pytest.mark.parametrize("seeds", [range(2), pytest.param(range(2, 8), marks=pytest.mark.slow)])
def test_no_run_beats_its_rate_or_its_bound(kind, seeds):
    more = [seed + 100 * i for seed in seeds for i in (1, 2)] if kind is by_blocks else []
    assert not [fault for seed in (*seeds, *more) for fault in faults(kind, seed)]


@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.__name__)
def test_it_finds_a_class_that_is_too_small(kind):
    stretch = {"by_blocks": 2, "with_square_map": 4, "primal_dual": 4}.get(kind.__name__, 1.4)
    assert any(fault.startswith("a run") for fault in faults(kind, 0, stretch))
