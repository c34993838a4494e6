"""Random bounds, against runs of their text on shifted, tilted and worst problems."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pytest
from claim_interpreter import Reader, every_sign
from misreadings import MISREADINGS
from random_bounds import Draw, Moved, problems

import sweep
from sweep.analyses.horizon import cells

ANALYSES = "horizon", "horizon", "sublinear", "noise_floor"
CATCHING = 540, 105, 83, 177, 1, 776, 260, 17  # the first seed that finds each of MISREADINGS
SEEDS, MORE_SEEDS = {*range(20), *CATCHING}, range(20, 200)
RUNS, LONG = 600, 60
ROOM = 1e-7  # for the rounding of runs that are far from the origin


@dataclass(frozen=True)
class Outcome:
    bound: float | None = None
    reached: float = -np.inf  # by the worst of the runs

    @property
    def is_beaten(self):
        return self.bound is not None and not self.reached <= self.bound * (1 + 1e-5) + ROOM


def question_of(seed):
    return Draw(seed, ANALYSES[seed % len(ANALYSES)]).question()


def outcome_of(seed):
    question, rng = question_of(seed), np.random.default_rng(seed)
    try:
        found = sweep.bound(question.config, **question.options, **question.point)
    except sweep.InputError:
        return Outcome()
    if found.bound is None:
        return Outcome()
    with np.errstate(all="ignore"):
        reader = Reader(question, found.claim, problems(question.config["functions"], rng, RUNS))
        if found.analysis == "noise_floor":
            return Outcome(found.bound, floor_reached(reader, rng))
        reached = [reached_from_random_starts(reader, question, rng)]
        if found.analysis == "horizon":
            with suppress(sweep.InputError):  # as for a random method
                reached.append(reached_on_the_worst(question, found.claim))
    return Outcome(found.bound, np.max(reached))


def reached_from(reader, question, offsets, disturbances):
    """By each run, and what its `initial` is."""
    claim, count = reader.claim, question.point.get("N", LONG)
    x0 = reader.centre + offsets["x0"]
    noises = every_sign(count + 1) if claim["is_random"] else [0] * (count + 1)
    steps = reader.run(reader.start(x0, offsets), noises, disturbances)
    first = count if claim["when"] == "last" else claim["first_step"]
    values = [reader.measure(steps, k) for k in range(first, count + 1)]
    gather = {"mean": np.mean, "all steps": np.sum}.get(claim["when"], np.min)
    return gather(np.broadcast_arrays(*values), axis=0), reader.initial(steps, x0)


def reached_from_random_starts(reader, question, rng):
    """Half of them are scaled until `initial` is just 1."""
    sizes = 10 ** rng.uniform(-1, 2.3, (RUNS, 1))
    offsets = {name: sizes * rng.normal(size=(RUNS, 1)) for name in ("x0", *reader.table["states"])}
    sides = rng.choice([-1, 1], (2, RUNS, 1))
    short = replace(question, point=question.point | {"N": 1})
    for _ in range(4):
        initial = reached_from(reader, short, offsets, lambda k, room: sides[k % 2] * room)[1]
        scale = np.where((np.arange(RUNS) % 2) & (initial > 1e-6), initial**-0.5 * (1 - 1e-9), 1)
        offsets = {name: each * scale[:, None] for name, each in offsets.items()}
    reached, initial = reached_from(reader, question, offsets, lambda k, room: sides[k % 2] * room)
    return reached[initial <= 1].max(initial=-np.inf)


@dataclass(frozen=True)
class Worst:
    """One of ours, less its slope at the minimiser."""

    function: sweep.WorstFunction
    slope: np.ndarray

    def value(self, d):
        return (self.function(d) - d @ self.slope)[..., None]

    def gradients(self, d):
        return [self.function.gradient(d) - self.slope] * 2

    def prox(self, t, z):
        return self.function.prox(t, z + t * self.slope)


def reached_on_the_worst(question, claim):
    """Shifted, and tilted where the classes allow. Each of its vectors is tried as the start."""
    worst = sweep.worst_case(question.config, **question.options, **question.point)
    kinds = question.config["functions"].values()
    is_rough = any("L" not in each for each in kinds)
    if not worst.functions or (is_rough and "gradient_norm" in question.options.values()):
        return -np.inf  # a function gives only one of its subgradients
    starts = np.array([*worst.start.values(), *(each.point[0] for each in worst.samples.values())])
    slope = worst.functions["f"].gradient(0 * starts[0]) * (len(kinds) > 1)
    may_tilt = len(kinds) > 1 and not any("sigma" in e or e["class"] == "indicator" for e in kinds)
    centre, tilt = 0 * starts + 5, 0 * starts + slope + 2 * may_tilt
    functions = {
        name: Moved(Worst(each, sign * slope), centre, sign * tilt, 7.0)
        for (name, each), sign in zip(worst.functions.items(), (1, -1), strict=False)
    }

    def disturbances(k, room):
        e = worst.disturbances["e"][min(k, question.point["N"] - 1)]
        return e * np.minimum(1, room / max(np.linalg.norm(e), 1e-300))

    reader = Reader(question, claim, functions)
    reached, initial = reached_from(reader, question, worst.start | {"x0": starts}, disturbances)
    return reached[initial <= 1 + 1e-7].max(initial=-np.inf)


def floor_reached(reader, rng):
    """From rest. Noise may come in rare bursts, whose effects then add up."""
    states = {name: reader.rest(name) for name in reader.table["states"]}
    sides = rng.choice([-1, 1], (2, RUNS, 1))
    noises = [every_sign(1)[0] * reader.claim["is_random"], *[0] * LONG]
    steps = reader.run(states, noises, lambda k, room: sides[k % 2] * room)
    total = np.sum(
        np.broadcast_arrays(*(reader.measure(steps, k + 1) for k in range(LONG))), axis=0
    )
    is_steady = "<= 1/" in str(reader.table) or "subgrad" in str(reader.table)
    return total.max() / (LONG + 2 if is_steady else 1)


@pytest.mark.parametrize("seeds", [SEEDS, pytest.param(MORE_SEEDS, marks=pytest.mark.slow)])
def test_no_run_beats_its_bound(seeds):
    outcomes = {seed: outcome_of(seed) for seed in seeds}
    assert not [(each, question_of(seed)) for seed, each in outcomes.items() if each.is_beaten]
    bounded = [each for each in outcomes.values() if each.bound is not None]
    assert len(bounded) > len(seeds) / 3
    assert sum(each.reached > 0.99 * each.bound for each in bounded) > len(bounded) / 2


@pytest.mark.parametrize(("fault", "seed"), list(zip(MISREADINGS, CATCHING, strict=True)))
def test_it_finds_a_fault_once_its_fix_is_taken_out(fault, seed, monkeypatch, request):
    request.addfinalizer(cells._unrolled.cache_clear)
    monkeypatch.setattr(*MISREADINGS[fault])
    assert outcome_of(seed).is_beaten
