"""The worst case of a bound after N steps, for `worst_case`."""

from dataclasses import replace
from math import inf

import numpy as np

from sweep.analyses.horizon.statement import recipe_of
from sweep.api.bound import bound_at
from sweep.api.bound_runs import numbers_at
from sweep.errors import InputError, SweepError
from sweep.interruption import interruptibly
from sweep.language.inputs import Disturbance, GreedyBlock
from sweep.plan.bound_point import BoundPoint
from sweep.quantities.horizon import HorizonBound
from sweep.results.worst_cases import WorstCase
from sweep.simulation.sampled import Sampled
from sweep.solvers.gram.attainment import attain

_ROUNDING = 1e-9  # the samples meet their inequalities to a hundredth of this
_OFF_LINE = 1e-3  # relatively. That changes the value at a line's minimum by about its square


def worst_case_at(point: BoundPoint) -> WorstCase:
    request, quantity, goal = point.request, point.quantity, point.request.goal
    assert goal
    assert isinstance(quantity, HorizonBound)
    if goal.system.noises or goal.system.additive_noises:
        raise InputError(
            f"{request.method.name} is random, so its bound is on a mean, which no one run "
            "attains. Use `sweep bound` or `sweep simulate`."
        )
    system = goal.system
    is_greedy = any(isinstance(each, GreedyBlock) for each in system.inputs)
    if system.has_matrices or is_greedy or any(each.by_block for each in system.classes.values()):
        raise InputError(
            f"no worst case is built for {request.method.name}, since samples that meet the "
            "inequalities of a linear map, a greedy choice or constants by block need not come "
            "from a real problem. Use `sweep bound` or `sweep simulate`."
        )
    proved = bound_at(point)
    if any(kind.is_indicator for kind in goal.system.classes.values()):
        quantity = replace(quantity, recipe=recipe_of(goal, request.schedule.entries, tilted=True))
    _, posed = next(quantity.programs(point.axes))
    if isinstance(posed, InputError):
        raise posed
    (unrolled, instance), bound = posed, inf if proved.bound is None else proved.bound
    if not (attained := interruptibly(lambda: attain(instance, bound, request.tolerance))):
        raise SweepError(
            "no samples were found that meet every inequality. Try a smaller N, or see that some "
            "function meets the constraints."
        )
    sampled = Sampled(unrolled.run, instance.table, attained)
    _refuse_false_searches(point, sampled)
    chosen = (e.name for e in system.inputs if type(e) is Disturbance)
    classes = {name: each.classes[0] for name, each in goal.system.declarations.items()}
    return WorstCase(
        algorithm=proved.algorithm,
        parameters=proved.parameters,
        analysis=proved.analysis,
        status=proved.status,
        bound_lower=min(bound, attained.objective - _ROUNDING * abs(attained.objective)),
        bound=proved.bound,
        samples={name: sampled.samples(name) for name in classes},
        start=sampled.start(),
        functions=sampled.functions(classes),
        disturbances={goal.spellings.get(k, k): sampled.at_each_step(k) for k in chosen},
        assumptions=proved.assumptions,
    )


def _refuse_false_searches(point: BoundPoint, sampled: Sampled) -> None:
    """The inequalities of a line search do not say that it moves along its line."""
    system = point.request.system
    assert system
    numbers = numbers_at(point, int(point.parameters["N"]))
    for search in system.searches:
        known = {name: sampled.at_each_step(name) for name in search.direction.coefficients}
        moves = sampled.at_each_step(search.name)
        for k, move in enumerate(moves):
            line = search.direction.mapped(numbers[: k + 1][-1]).at(
                {n: v[k] for n, v in known.items()}
            )
            along = np.linalg.lstsq(line[:, None], move, rcond=None)[0] * line
            if np.linalg.norm(move - along) > _OFF_LINE * np.linalg.norm(move):
                raise InputError(
                    f"no worst case is built for {system.name} here, since the samples that meet "
                    "the inequalities of its line search are no run of it: they move off the line. "
                    "Use `sweep bound` or `sweep simulate`."
                )
