"""A goal whose parameters repeat from lists, as one whose step is a whole period.

Its measure is the sum of the measure after each step of that period. So the sum over all periods is
the sum over all steps.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import fields, replace
from itertools import count, pairwise
from typing import Any

from sweep.errors import InputError
from sweep.facts.scheduled_runs import inputs_behind, written_out
from sweep.language.algebra.expressions import Form, Vector, basis_value, basis_vector, square
from sweep.language.algebra.scalars import Scalar, exact, symbol
from sweep.language.goals import Goal
from sweep.language.measures import Reading
from sweep.language.oracles.inputs import Call, Input
from sweep.language.syntax.formulas import Formula
from sweep.language.syntax.schedules import Schedule

_NAMES_OF_FUNCTIONS = "function", "matrix"  # the fields of an input whose text is no vector's name


def over_period(goal: Goal, schedule: Schedule, stamp: Callable[[str, int], str]) -> Goal:
    """A value in a list that is no plain number becomes a parameter, which `stamp` names."""
    system, period = goal.system, schedule.period
    # A value that may be refused stays a symbol, so that the usual check sees it.
    limited = {s.name for each in system.requirements for s in each.value.free_symbols}

    def value(name: str, k: int) -> Scalar:
        entry = schedule.entries[name]
        formula = entry[k % len(entry)] if isinstance(entry, tuple) else entry
        assert isinstance(formula, Formula)
        is_number = isinstance(formula.written, float) and name not in limited
        return exact(formula.written) if is_number else symbol(stamp(name, k))

    scheduled = (name for name in system.parameters if name in schedule.entries)
    lists = {name: [value(name, k) for k in range(period)] for name in scheduled}
    more = [each.name for values in lists.values() for each in values if each.is_Symbol]
    measure = written_out(goal.measure, system, goal.rest)
    numbers = count(
        1 + max(int(n) for name in _names(goal, measure) for n in re.findall(r"\d+", name))
    )
    rest = dict(goal.rest)
    steps = [_Step(goal, lists, 0, list(map(basis_vector, system.states)), numbers, rest)]
    own = steps[0].taken(system.inputs, is_renamed=False)
    for k in range(1, period + 1):
        steps.append(_Step(goal, lists, k, steps[-1].updates, numbers, rest))
        own += steps[-1].taken(system.inputs) if k < period else []

    # The measure after the last step may need some calls of the next.
    behind = inputs_behind(measure, system)
    if not all(isinstance(each, Call) and not system.is_chosen(each) for each in behind):
        raise InputError(
            "with a list, the measure cannot read a noise, a disturbance or a subgradient of the "
            'next step. Measure a state, or use the analysis "horizon".'
        )
    read, forms = steps[-1].taken(behind), []
    for before, after in pairwise(steps):
        at = before if measure.is_after_step else after
        read += at.taken(measure.inputs)
        if measure.form is None:
            forms.append(
                square(
                    after.iterate - (before.iterate if measure.name == "residual" else Vector({}))
                )
            )
        else:
            forms.append(at.form(measure.form))
    total = Reading(
        None, tuple(read), Form.total(forms), measure.name or measure.text, is_after_step=True
    )

    first, initial = steps[0], goal.initial
    if initial.name == "residual":
        initial = Reading(None, form=square(steps[1].iterate - first.iterate), text=initial.name)
    elif initial.form is not None:
        inputs = tuple(each.mapped(first.change) for each in initial.inputs)
        initial = replace(initial, inputs=inputs, form=initial.form.mapped(first.change))
    whole = replace(
        system,
        parameters=(*(name for name in system.parameters if name not in lists), *more),
        derived={name: text for name, text in system.derived.items() if name not in lists},
        inputs=tuple(own),
        updates=tuple(steps[-2].updates),
        constraints=tuple(each for step in steps[:-1] for each in step.constraints),
        measure=Form.total(forms),
        named_measure=None,
        iterate=first.iterate,
        requirements=tuple(
            each._replace(value=step.change(each.value))
            for step in steps[:-1]
            for each in system.requirements
        ),
        more_coefficients=tuple(step.change(c) for step in steps for c in system.more_coefficients),
        period=period,
    )
    start = goal.start.mapped(first.change)
    start = replace(
        whole, states=start.states, inputs=start.inputs, updates=start.updates, constraints=()
    )
    return replace(goal, system=whole, measure=total, initial=initial, start=start, rest=rest)


def _names(goal: Goal, measure: Reading) -> list[str]:
    return [*goal.rest, *(name for each in measure.inputs for name in each.names)]


class _Step:
    """One of a period, in the names of the whole."""

    def __init__(
        self,
        goal: Goal,
        lists: Mapping[str, Sequence[Scalar]],
        number: int,
        states: Sequence[Vector],
        numbers: Iterator[int],
        rest: dict[str, Vector],
    ) -> None:
        """`numbers` gives new names theirs, and `rest` gains where they rest."""
        self._goal, self._number, self._numbers, self._rest = goal, number, numbers, rest
        self._values = {symbol(name): each[number % len(each)] for name, each in lists.items()}
        self._known = dict(zip(goal.system.states, states, strict=True))
        self._renamed: dict[str, str] = {}

    def change(self, coefficient: Scalar) -> Scalar:
        return exact(coefficient).xreplace(self._values)

    def taken(self, inputs: Sequence[Input], *, is_renamed: bool = True) -> list[Input]:
        for each in inputs:
            suffix = next(self._numbers)
            for name in each.names:
                new = f"{name.rstrip('0123456789')}{suffix}" if is_renamed else name
                self._renamed[name], self._known[name] = new, basis_vector(new)
                self._rest[new] = self._resting(each, name)
        return [self._moved(each) for each in inputs]

    def form(self, form: Form) -> Form:
        values = {name: basis_value(new) for name, new in self._renamed.items()}
        return form.mapped(self.change).at(self._known, values).mapped(lambda c: c.expand())

    @property
    def iterate(self) -> Vector:
        return self._vector(self._goal.system.iterate)

    @property
    def updates(self) -> list[Vector]:
        return list(map(self._vector, self._goal.system.updates))

    @property
    def constraints(self) -> list[Any]:
        def moved(each: Any) -> Any:
            rule = each.rule and (each.rule[0], self._moved(each.rule[1]))
            return replace(each.mapped(self.form), mention=self._later(each.mention), rule=rule)

        return list(map(moved, self._goal.system.constraints))

    def _resting(self, each: Input, name: str) -> Vector:
        """A named measure's call rests where the method's own call of that function does."""
        if name in self._goal.rest or not isinstance(each, Call):
            return self._goal.rest[name]
        like = next(call for call in self._goal.system.calls if call.function == each.function)
        return self._goal.rest[like.names[each.names.index(name)]]

    def _vector(self, vector: Vector) -> Vector:
        found: Vector = vector.mapped(self.change).at(self._known).mapped(lambda c: c.expand())
        return found

    def _moved(self, each: Input) -> Input:
        texts = (
            (f.name, getattr(each, f.name))
            for f in fields(each)
            if f.name not in _NAMES_OF_FUNCTIONS
        )
        changes: dict[str, Any] = {
            k: self._renamed[v] for k, v in texts if isinstance(v, str) and v in self._renamed
        }
        return replace(
            each.mapped(self.change).moved(self._vector),
            mention=self._later(each.mention),
            **changes,
        )

    def _later(self, mention: Any) -> Any:
        return mention._replace(ahead=mention.ahead + self._number)
