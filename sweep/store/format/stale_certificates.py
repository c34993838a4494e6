"""How the releases that wrote stores of formats 1 and 2 misread some methods.

Their certificates are valid, but for another statement than the one that was written.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from sweep import names
from sweep.analyses.descriptions import CERTIFIED
from sweep.analyses.horizon.analysis import HorizonBound
from sweep.analyses.horizon.cells import largest_program
from sweep.analyses.lyapunov.analysis import LinearRate
from sweep.analyses.protocol import Request
from sweep.analyses.quantity import Judged
from sweep.facts.claims import LONG_RUN
from sweep.language.syntax.steps import read_in_start
from sweep.language.tracing.system import System
from sweep.lazy import lazy_module
from sweep.plan.planner import Plan
from sweep.store.reading import Store

if TYPE_CHECKING:  # they need sympy
    from sweep.facts import noises
    from sweep.language import goals
    from sweep.language.tracing import fixed_points, states
else:
    noises = lazy_module("sweep.facts.noises")
    fixed_points = lazy_module("sweep.language.tracing.fixed_points")
    goals = lazy_module("sweep.language.goals")
    states = lazy_module("sweep.language.tracing.states")


def misreading_of(plan: Plan) -> str | None:
    """In full sentences."""
    request = plan.request
    if request.old_format == 1:
        system = request.method.system
        return _constants(plan) or _dropped_iterate(system) or _order_of_lines(system)
    found = _late_temporary(request) or _order_of_start(request)
    if not found and isinstance(plan.quantity, HorizonBound):
        return _minimum_of_a_term(request.system) or _prox_in_measure(plan.quantity, request)
    return found


def _late_temporary(request: Request) -> str | None:
    goal, claim = request.goal, request.claim
    if not (goal and goal.measure.is_after_step):
        return None
    if claim.when == LONG_RUN and not goal.states_beside_temporaries:
        return None  # a long-run mean is the same a step later
    return f"It read {names.join(goal.measure.temporaries)} in the measure a step late."


def _order_of_start(request: Request) -> str | None:
    goal = request.goal
    if not (goal and request.claim.start):
        return None
    for name, other in read_in_start(goal.given_start, earlier=True):
        at_rest = goals.goal_of(request.method, "distance", "none", start={}).start.updates
        i = goal.system.states.index(other)
        if (goal.start.updates[i] - at_rest[i]).coefficients:
            return f"In the start of {name}, it read {other} without the entry that sets {other}."
    return None


def _minimum_of_a_term(system: System) -> str | None:
    gradients = fixed_points.optimal_gradients(system)
    for name, kind in system.classes.items() if len(system.classes) > 1 else ():
        if kind.is_nonconvex and not gradients[name].coefficients:
            return f"It took {name}, which need not be convex, to be least where the sum is."
    return None


def _prox_in_measure(quantity: HorizonBound, request: Request) -> str | None:
    step_table, N = quantity.step_table, int(request.sizes["N"].max())
    for key in ("measure", "initial"):
        reading = getattr(step_table.measures, key)
        own = reading.oracles if reading else ()
        merged = tuple(e._replace(may_repeat=e.may_repeat or e.kind == "reading") for e in own)
        if merged != own:
            measures = step_table.measures._replace(**{key: reading._replace(oracles=merged)})
            old = replace(step_table, measures=measures)
            if largest_program(old, N).facts != largest_program(step_table, N).facts:
                return f"In the {key}, it took the answer of an oracle to be its argument."
    return None


def _constants(plan: Plan) -> str | None:
    if not (changed := plan.grid.constants.changed):
        return None
    meant = names.join([f"{name} is {formula}" for name, formula in changed.items()])
    return f"It took L = 1 and m = 1/kappa in steps and formulas, but by [functions], {meant}."


def _dropped_iterate(system: System) -> str | None:
    x = names.find("x", system.states)
    if system.iterate_is_named or not x or not states.has_memory(system, x):
        return None
    seen = names.join(replace(system, followed=()).seen().states)
    return f"It left out the iterate {x}, which no oracle sees, so they are rates of {seen} alone."


def _order_of_lines(system: System) -> str | None:
    if any(noises.preceding(system, e) - noises.unaffected(system, e) for e in system.noises):
        return (
            "It took a noise to be uncorrelated with every line above it, though a disturbance "
            "there may follow the noise."
        )
    return None


def false_cells(store: Store, plan: Plan) -> Iterator[tuple[str, int]]:
    """Each cause that makes some cells false though the method was read rightly, and how many."""
    quantity, empty, diverging = plan.quantity, 0, 0
    classes = plan.request.system.classes.values()
    may_be_empty = (
        isinstance(quantity, LinearRate) and quantity.is_old and quantity.family.emptiness
    )
    may_be_concave = any(kind.is_nonconvex for kind in classes)
    for tile in (
        map(int, np.flatnonzero(store.finished())) if may_be_empty or may_be_concave else ()
    ):
        status = store.read_chunk("status", tile).ravel()
        axes = store.axes_on(store.tiling.region(tile))
        if may_be_empty and isinstance(quantity, LinearRate):
            certified = {name: values[status == CERTIFIED] for name, values in axes.items()}
            empty += int(quantity.is_empty(certified).sum())
        if may_be_concave and isinstance(quantity, Judged):
            diverging += int(np.sum([*quantity.check_statuses(axes, status).values()]))
    if empty:
        yield "no function meets the constraints there, so they say nothing", empty
    if diverging:
        yield "they diverge only on a quadratic that has no minimiser", diverging
