"""Read a method for a bound: its measure, start and schedule, and the axes that they leave."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from sweep import names
from sweep.errors import InputError
from sweep.language.algorithm import Algorithm
from sweep.language.constants import CONSTANTS, LIPSCHITZ, text_of
from sweep.language.definition import RESERVED, start_given
from sweep.language.notes import on_step_letters
from sweep.language.schedules import Schedule
from sweep.language.step_formulas import STEP, StepFormula
from sweep.language.system import System
from sweep.lazy import lazy_module
from sweep.plan.grid import Grid, grid_for
from sweep.plan.step_checks import check_schedule
from sweep.quantities.horizon import HorizonBound
from sweep.quantities.protocol import Quantity
from sweep.quantities.requests import Kind, Request

if TYPE_CHECKING:  # it needs sympy
    from sweep.language import goals
else:
    goals = lazy_module("sweep.language.goals")


@dataclass(frozen=True)
class BoundRead:
    goal: goals.Goal
    schedule: Schedule  # in the sweep's m, L and kappa
    settings: Mapping[str, Any]  # with every default filled in
    grid: Grid


def read_bound(
    method: Algorithm,
    kind: Kind,
    keys: Mapping[str, Any],
    axes: Mapping[str, object],
    tuning: str | None,
    *,
    owner: str = "[axes]",
    own_units: bool = False,
) -> BoundRead:
    """`keys` are those of the kind's own that are given. The rest is as for `grid_for`."""
    assert kind.measure
    for key in ("measure", "initial", "aggregate"):
        if key in keys and not isinstance(keys[key], str):
            raise InputError(f"{key} is {names.quote(keys[key])}. Give it as text, in quotes.")
    for name in method.parameters:
        if (own := names.find(name, kind.axes)) and own != name:
            raise InputError(
                f"the parameter {name} of {method.name} would be read as {own}, the number of "
                f"steps, since letter case is ignored. Rename it, or write {own} if that is meant."
            )
    start = start_given(keys["start"], method.states) if "start" in keys else None
    measure, initial, aggregate = map(keys.get, ("measure", "initial", "aggregate"))
    goal = goals.goal_of(method, measure, initial, aggregate, start, kind.measure)
    system = goal.system

    written, free, notes = Schedule({}), list[str](), tuple[str, ...]()
    if "schedule" in kind.keys:
        tuned = method.tunings.get(names.find(str(tuning), method.tunings) or "", {})
        written, free = _written(method, system, keys.get("schedule", {}), axes, tuned, kind, owner)
        notes = _on_step_letters(method, keys.get("schedule", {}), axes, written)
    schedule = _as_read(written, system, (*kind.axes, *free), any(map(_sets_kappa, axes)))
    if "m" in system.symbols and not any(map(_sets_kappa, axes)):
        raise InputError(
            f"{owner} lacks kappa, the condition number. Add it, as in kappa = 10, or assume no "
            'strong convexity, with a class such as f = "smooth_convex" under [functions] '
            "(--function f=smooth_convex)."
        )
    grid = grid_for(
        method,
        axes,
        tuning,
        owner=owner,
        own_units=own_units,
        more=(*kind.axes, *free),
        scheduled=schedule.entries,
        needs_kappa=kind.needs_kappa or not schedule.uses().isdisjoint(("kappa", "m")),
        system=system,
    )
    grid = replace(grid, notes=(*grid.notes, *notes))
    settings = {
        "measure": goal.measure.name or keys.get("measure", method.measure),
        "initial": goal.initial.name or keys.get("initial", method.initial),
        "aggregate": goal.aggregate,
    } | ({} if start is None else {"start": start})
    settings |= {"schedule": written.resolved()} if written.entries else {}
    return BoundRead(goal, schedule, {k: v for k, v in settings.items() if k in kind.keys}, grid)


def check_steps(request: Request, quantity: Quantity, grid: Grid) -> None:
    """What shows only once the steps are counted out."""
    if not (request.goal and isinstance(quantity, HorizonBound)):
        return
    check_schedule(request.goal.system, request.schedule, quantity.recipe.late, grid)
    # In a corner, a parameter may have a special value, such as 0 or 1, that hides a fault.
    for corner in (slice(0, 1), slice(-1, None)):
        axes = {}
        for name in (*grid.axes, *(grid.implied if "L" in grid.axes else ())):
            region = (slice(*corner.indices(size)[:2]) for size in grid.shape_along(name))
            axes[name] = grid.values(name, tuple(region)).reshape(1)
        quantity.refuse_faults(axes)


def _on_step_letters(
    method: Algorithm, table: Mapping[str, Any], axes: Mapping[str, object], used: Schedule
) -> tuple[str, ...]:
    own = (v for k, v in method.schedule.items() if names.find(k, set(used.entries) - set(table)))
    formulas = (each for each in axes.values() if isinstance(each, str))
    texts = [*map(str, (*table.values(), *own, *formulas))]
    return on_step_letters(texts, given=[*map(str, axes)])


def _sets_kappa(axis: object) -> bool:
    return bool(names.find(str(axis), ("kappa", "m")))


def _written(
    method: Algorithm,
    system: System,
    table: object,
    axes: Collection[str],
    tuned: Collection[str],
    kind: Kind,
    owner: str,
) -> tuple[Schedule, list[str]]:
    """The config's schedule, and the method's own for what has no value. With the axes that only
    they use."""
    if not isinstance(table, Mapping):
        raise InputError(f'schedule is {names.quote(table)}. Give a table, as in h = "1/(k + 1)".')
    given = list(map(str, axes))
    entries = _respelt(table, method, kind)
    if clashes := [name for name in entries if names.find(name, given)]:
        raise InputError(f"{clashes[0]} is in both [schedule] and {owner}. Keep one.")
    asked = list(entries)
    own = _respelt(method.schedule, method, kind) | (
        {STEP: STEP} if STEP in method.parameters else {}
    )
    entries |= {k: v for k, v in own.items() if not names.find(k, [*entries, *given, *tuned])}

    known = [*CONSTANTS, *kind.axes, *(p for p in method.parameters if p not in entries)]
    others = [names.spelt_out(name) for name in given if not names.find(name, known)]
    known += [LIPSCHITZ] * (system.constants.spelling(LIPSCHITZ) == LIPSCHITZ)
    parsed = Schedule.parse(entries, [*known, *others])
    schedule = parsed.only(method.parameters)
    if idle := [name for name in asked if name not in schedule.entries]:
        raise InputError(
            f"[schedule] has {names.quote(idle[0])}, but no parameter of {method.name} is that or "
            f"depends on it.{names.suggestion(idle[0], method.parameters) or ' Leave it out.'}"
        )
    if names.find(STEP, given) and schedule.entries:
        raise InputError(f"{owner} has k, which in a schedule is the step. Rename that axis.")
    free = [name for name in others if name in schedule.uses()]
    for name in free:
        if names.find(names.identifier(name, "an axis"), RESERVED):
            raise InputError(f"an axis cannot have the name {name}, which is taken. Rename it.")
    return schedule, free


def _respelt(table: Mapping[str, Any], method: Algorithm, kind: Kind) -> dict[str, Any]:
    entries, taken = dict[str, Any](), names.Index()
    for key, entry in table.items():
        name = names.identifier(names.spelt_out(key), "a schedule")
        name = names.find(name, method.parameters) or name
        is_step = name == STEP and entry == STEP and name in method.parameters
        if not is_step and names.find(name, (*CONSTANTS, *kind.axes, STEP, "pi")):
            raise InputError(f"[schedule] cannot set {name}. Give the schedule another name.")
        if names.find(name, taken):
            raise InputError(f"[schedule] gives {name} twice. Keep one.")
        entries[name] = entry
        taken.add(name)
    return entries


def _as_read(written: Schedule, system: System, more: Collection[str], has_kappa: bool) -> Schedule:
    """With the constants of the classes for m, L and kappa, and the roots and the like that the
    steps take of scheduled parameters."""
    constants, known = system.constants, (*CONSTANTS, *system.parameters, *more)
    for name in sorted(written.uses() & {*CONSTANTS, LIPSCHITZ}):
        if name in constants.ambiguous:
            raise InputError(f"in [schedule], {constants.ambiguous[name]}")
        if name in constants.classless and name != "L" and not has_kappa:
            raise InputError(
                f"[schedule] uses {name}, but no class of {system.name} has such a constant. "
                "Use another value, or set kappa."
            )
    meanings = {k: StepFormula.parse(text_of(v), known, ()) for k, v in constants.own.items()}
    entries = dict(written.reading(meanings).entries)
    for name, text in system.derived.items():
        if not entries.keys().isdisjoint(re.findall(r"\w+", text)):
            entries[name] = StepFormula.parse(text, known, ())
    return Schedule(entries)
