"""Random methods as text, run by an interpreter that shares no code with the tracer."""

from contextlib import suppress
from math import log

import numpy as np
import pytest
from interpreter import Interpreter, Kinked
from random_methods import Method, generator

import sweep
from sweep.facts import noises
from sweep.language.classes.constants import Constants
from sweep.language.oracles import recording
from sweep.language.tracing import states as iterates

SEEDS, MORE_SEEDS = range(24), range(24, 100)
RUNS, STEEP = 64, 1e30
CONSTANT = 1e3  # in error ≤ CONSTANT·ρ^k, from states of size 1
ROUNDING = 1e-10  # of a minimiser that is not at the origin


def members(method, spelling, rng, shape, centre=0, linear=False):
    def kinked(curvatures, slope):
        left, right = rng.choice(curvatures, (2, *shape))
        return Kinked(left, left if linear else right, centre, slope)

    m, L = spelling.constants["m"], spelling.constants["L"]
    # The minimiser of a sum is not that of its terms. A set has no such slope on both sides.
    slope = centre * (method.penalty == "convex")
    penalties = [0, STEEP] if method.penalty == "indicator" else [0, L, STEEP]
    return {"f": kinked([m, L, m, L, (m + L) / 2], slope), "r": kinked(penalties, -slope)}


def interpreter(spelling, functions, rng, shape):
    numbers = spelling.point | spelling.constants | {"side": rng.choice([-1, 1], shape)}
    adversary = spelling.adversary and f"side*{spelling.adversary}"
    return Interpreter(spelling.config["algorithm"], numbers, functions, adversary)


def errors(method, spelling, rng, count):
    """Of x at each step, the largest over the runs. Half of them have their minimiser at 0."""
    centre = rng.normal(size=(RUNS, 2)) * (np.arange(RUNS) % 2)[:, None]
    functions = members(method, spelling, rng, (RUNS, 2), centre)
    machine = interpreter(spelling, functions, rng, (RUNS, 1))
    states = {name: rng.uniform(-1, 1, (RUNS, 2)) for name in machine.table["states"]}
    for _ in range(count):
        yield (abs(states["x"] - centre) - ROUNDING * (centre != 0)).max()
        states = machine.step(states)


def mean_errors(method, spelling, rng, count):
    """The root mean square over every sequence of signs of the noise, on quadratics."""
    functions = members(method, spelling, rng, (RUNS, 1, 1), linear=True)
    machine = interpreter(spelling, functions, rng, (RUNS, 1, 1))
    names = machine.table["states"]
    units = dict(
        zip(names, np.eye(len(names))[:, None, :, None] * np.ones((RUNS, 1, 1)), strict=True)
    )
    moves = [np.stack(list(machine.step(units, sign).values()), 1)[..., 0] for sign in (-1, 1)]
    squares, x = np.eye(len(names))[None], names.index("x")
    for _ in range(count):
        yield np.sqrt(abs(squares[:, x, x]).max())
        squares = sum(A @ squares @ A.swapaxes(1, 2) for A in moves) / 2


def faults(seed, draw=Method.random):
    """With the rate of the first spelling."""
    rng = generator(seed)
    method = draw(rng)
    found, rates = [], []
    for spelling in method.spelt(rng), method.spelt(rng):
        result = sweep.rate(spelling.config, history=0, **spelling.point)
        assert "unresolved" not in [each.status for each in result.results], spelling
        rates.append([each.rho or 1 for each in result.results])
        if rho := result.rho:
            count = min(int(log(1e-120) / log(rho)), 600)
            run = (mean_errors if "s" in method.numbers else errors)(method, spelling, rng, count)
            if not all(error <= CONSTANT * rho**k for k, error in enumerate(run)):
                found.append(f"a run beats {rho}: {spelling}")
    if not np.allclose(*rates, rtol=0, atol=3e-6):
        found.append(f"two spellings have the rates {rates}: {method}")
    return found, min(rates[0])


@pytest.mark.parametrize("seeds", [SEEDS, pytest.param(MORE_SEEDS, marks=pytest.mark.slow)])
def test_no_run_beats_its_rate_and_two_spellings_get_one_rate(seeds):
    found, rates = zip(*map(faults, seeds), strict=True)
    assert not any(found), found
    assert len(seeds) / 2 <= sum(rho < 1 for rho in rates) < len(seeds)


def test_the_same_holds_with_a_line_search():
    found, rates = zip(*(faults(seed, Method.searching) for seed in range(5)), strict=True)
    assert not any(found), found
    assert max(rates) < 1


MISREADINGS = {
    "constants": (recording, "constants_of", lambda *_: Constants(), "h"),
    "the iterate": (iterates, "has_memory", lambda *_: False, "a"),
    "the order of lines": (noises, "unaffected", noises.preceding, "s eps"),
}


@pytest.mark.parametrize("fault", MISREADINGS)
def test_it_finds_a_fault_once_its_fix_is_taken_out(fault, monkeypatch):
    *patch, parts = MISREADINGS[fault]
    monkeypatch.setattr(*patch)
    for seed in SEEDS:
        if set(parts.split()) <= Method.random(generator(seed)).numbers.keys():
            with suppress(sweep.InputError):  # as when the sweep's m has no value
                if faults(seed)[0]:
                    return
    pytest.fail("the property test missed it")
