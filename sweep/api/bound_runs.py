"""`simulate` against a bound."""

from collections.abc import Sequence
from math import ceil, log

import numpy as np
import xarray

from sweep.analyses.family import Floats
from sweep.errors import InputError, SweepError
from sweep.plan.bound_point import BoundPoint
from sweep.quantities.horizon import HorizonBound, with_constants
from sweep.results.bounds import Bound
from sweep.results.points import Simulation
from sweep.simulation.bound_problems import Number, setting_for
from sweep.simulation.measured_runs import MeasuredRuns, number_at
from sweep.simulation.problems import Problem
from sweep.simulation.regression import Generator
from sweep.simulation.runs import NOISY_RUNS

_STEPS, _MOST_STEPS = 200, 5000  # by default, for a bound that holds after any number
_HORIZONS = 6  # the steps at which a bound after N steps is certified
_ROUNDING = 1e-9, 1e-14  # relative and absolute room for the runs' own, as a bound can be attained


def simulate_bound(
    point: BoundPoint, bound: Bound, steps: int | None, generator: Generator
) -> tuple[Simulation, list[Problem]]:
    goal = point.request.goal
    assert goal is not None
    count = int(bound.parameters["N"]) if isinstance(point.quantity, HorizonBound) else steps
    count = count or _enough_steps(bound)
    aggregate = bound.aggregate or ("mean" if bound.analysis == "sublinear" else "last")
    numbers = numbers_at(point, count)
    setting = setting_for(goal.system, numbers[0], count, generator)
    repeats = NOISY_RUNS if goal.system.noises or goal.system.additive_noises else 1
    problems, paths, errors = [], [], []
    for problem in setting.problems:
        if taken := MeasuredRuns(goal, numbers, setting, problem, repeats).taken(count):
            problems.append(problem)
            paths.append(taken[0])
            errors.append(_aggregated(taken[1], aggregate))
    if not problems:
        raise InputError(
            f"no problem at hand meets the constraints of {bound.algorithm}, so there is nothing "
            "to run it on. `sweep bound` still certifies it."
        )

    dims, error = ("problem", "step"), np.array(errors)
    limits = _limits(point, bound, count) * (1 + _ROUNDING[0]) + _ROUNDING[1]
    # A mean over random runs may pass its bound by chance, and a noise floor holds only in the end.
    if repeats == 1 and bound.analysis != "noise_floor" and (error > limits).any():
        index, step = np.argwhere(error > limits)[0]
        raise SweepError(
            f"the run on the {problems[index].name} problem breaks the certified bound at step "
            f"{step}. That is a fault in ratesweep: report it."
        )
    runs = xarray.Dataset(
        {
            "x": ((*dims, "coordinate"), np.array(paths)),
            "error": (dims, error),
            "bound": (dims, np.tile(limits, (len(problems), 1))),
        },
        {"problem": [problem.name for problem in problems], "step": np.arange(count + 1)},
    )
    simulation = Simulation(
        algorithm=bound.algorithm,
        parameters=bound.parameters,
        analysis=bound.analysis,
        status=bound.status,
        rho=bound.rho,
        runs=runs,
        repeats=repeats,
        figure=None,
        bound=bound.bound,
        measure=bound.measure,
        aggregate=aggregate,
    )
    return simulation, problems


def _enough_steps(bound: Bound) -> int:
    """With a rate, so many that the start is forgotten in the first half."""
    rho = bound.rho
    return min(max(ceil(2 * log(1e-4) / log(rho)), _STEPS), _MOST_STEPS) if rho else _STEPS


def numbers_at(point: BoundPoint, count: int) -> Sequence[Number]:
    values = {name: float(each[0]) for name, each in with_constants(point.axes).items()}
    quantity = point.quantity
    steps = quantity.scheduled(point.axes, count) if isinstance(quantity, HorizonBound) else {}
    return [
        number_at(values | {name: float(each[: k + 1][-1, 0]) for name, each in steps.items()})
        for k in range(count + 1 if steps else 1)
    ]


def _aggregated(measures: Floats, aggregate: str) -> Floats:
    """Over the steps so far. A mean leaves out the start."""
    if aggregate == "mean":
        return np.append(measures[0], np.cumsum(measures[1:]) / np.arange(1, len(measures)))
    return np.fmin.accumulate(measures) if aggregate == "best" else measures


def _limits(point: BoundPoint, bound: Bound, count: int) -> Floats:
    """What is proved of each step, or NaN."""
    limits, request = np.full(count + 1, np.nan), point.request
    if bound.bound is None:
        return limits
    if not isinstance(point.quantity, HorizonBound):
        limits[1:] = bound.bound / (np.arange(1, count + 1) if bound.analysis == "sublinear" else 1)
        return limits
    # Unless the steps depend on N, a shorter run is the start of this one.
    if count > 1 and "N" not in {*request.schedule.uses(), *request.method.parameters}:
        earlier = np.unique(np.geomspace(1, count, _HORIZONS).astype(int))[:-1]
        axes = {name: np.repeat(each, len(earlier)) for name, each in point.axes.items()}
        limits[earlier] = point.quantity.compute(axes | {"N": earlier * 1.0}).columns["bound"]
    limits[count] = bound.bound
    return limits
