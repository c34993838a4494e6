"""What a goal measures, in the names of a step_table. A named measure is taken at the iterate."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from sweep.analyses.horizon.step_table import ITERATE, PREVIOUS, Linear, Oracle
from sweep.language.algebra.expressions import Form, Vector, basis_value, basis_vector
from sweep.language.goals import Goal
from sweep.language.measures import Reading, named_measure
from sweep.language.mentions import Mention
from sweep.language.oracles.inputs import Call, calls_in
from sweep.language.tracing.system import MINIMISER, System

SQUARED = "the measured vector"


class Written(NamedTuple):
    calls: tuple[Call, ...]
    vectors: Mapping[str, Vector]
    form: Form
    is_after_step: bool = False
    asked: tuple[tuple[str, Mention], ...] = ()


def iterate(system: System) -> Written:
    return Written((), {ITERATE: system.iterate - basis_vector(MINIMISER)}, Form({}))


def measure(goal: Goal) -> Written:
    return _written(goal.system, goal.measure, basis_vector(ITERATE), "measured")


def initial(goal: Goal) -> Written | None:
    """1 less what is at most 1 at the start."""
    if goal.initial.name == "none":
        return None
    point = basis_vector(ITERATE) if goal.system.iterate_is_state else goal.x0
    written = _written(goal.system, goal.initial, point, "started")
    return written._replace(form=-written.form + 1)


def floor(system: System) -> Written | None:
    """Of a sum that is not convex, the classes alone do not say that the minimiser is one."""
    kinds = system.classes.values()
    if len(kinds) > 1 and any(k.is_nonconvex for k in kinds) and all(k.has_values for k in kinds):
        return _named(system, "function_gap", basis_vector(ITERATE), "ended")
    return None


def linears(*oracles: Oracle) -> Iterator[Linear]:
    for oracle in oracles:
        yield oracle.argument
        yield from (linear for _, linear in oracle.results)


def _written(system: System, reading: Reading, point: Vector, tag: str) -> Written:
    if reading.form is None:
        return _named(system, str(reading.name), point, tag)
    calls = tuple(calls_in(reading.inputs))
    return Written(calls, {}, reading.form, reading.is_after_step, tuple(reading.asked.items()))


def _named(system: System, name: str, point: Vector, tag: str) -> Written:
    calls: list[Call] = []

    def call(function: str) -> Call:
        y, u = f"{tag} by {function}", f"{tag} slope of {function}"
        mention = Mention("iterate" if ITERATE in point.coefficients else "x0")
        calls.append(Call(y, u, function, point, None, mention=mention))
        return calls[-1]

    terms = named_measure(
        name,
        system.classes,
        error=lambda: point - basis_vector(MINIMISER),
        moves=lambda: [basis_vector(ITERATE) - basis_vector(PREVIOUS)],
        gradient=lambda function: basis_vector(call(function).gradient),
        height=lambda function: basis_value(call(function).name),
    )
    # A vector gets a name before it is squared, so that its terms cancel before they are rounded.
    vectors = {SQUARED: terms.squared[0]} if terms.squared else {}
    form = terms._replace(squared=list(map(basis_vector, vectors))).form()
    return Written(tuple(calls), vectors, form)
