"""Run a method from where its bound starts it, and take the bound's measure at each step."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np

from sweep.analyses.family import Floats
from sweep.language.blocks import per_coordinate
from sweep.language.expressions import Constraint, Form
from sweep.language.goals import Goal
from sweep.language.inputs import Call, Disturbance
from sweep.language.measures import Reading, named_measure
from sweep.language.scalars import Scalar, exact
from sweep.language.system import MINIMISER, System
from sweep.simulation.bound_problems import Number, Setting
from sweep.simulation.problems import Problem
from sweep.simulation.runs import LARGEST, one_step

_FURTHEST, _HALVINGS = 1024.0, 50  # in the search for a start
_ROUNDING = 1e-9


def number_at(values: Mapping[str, float]) -> Number:
    known: dict[Scalar, float] = {}

    def number(scalar: Scalar) -> float:
        if scalar not in known:
            symbols = exact(scalar).free_symbols
            known[scalar] = float(exact(scalar).xreplace({s: values[s.name] for s in symbols}))
        return known[scalar]

    return per_coordinate(number)


@dataclass(frozen=True)
class _Step:
    """Every named vector of one step of some runs, as [run, coordinate]."""

    known: Mapping[str, Floats]
    calls: Sequence[Call]
    iterate: Floats
    number: Number


@dataclass(frozen=True)
class MeasuredRuns:
    goal: Goal
    numbers: Sequence[Number]  # for each step. The last serves all that follow
    setting: Setting
    problem: Problem
    repeats: int

    def taken(self, count: int) -> tuple[Floats, Floats] | None:
        """The first run's iterates and the mean measure, which are NaN once a run blows up.

        None if the runs break the method's constraints.
        """
        x = np.full((count + 1, len(self.setting.direction)), np.nan)
        measures, before = np.full(count + 1, np.nan), None
        constraints = self._system.stated_constraints
        with np.errstate(all="ignore"):
            for k, step in enumerate(islice(self._steps(self._distance()), count + 1)):
                if not np.abs(step.iterate).max() < LARGEST:
                    break
                if k < count and not all(self._meets(each, step) for each in constraints):
                    return None
                x[k], measures[k] = step.iterate[0], self._read(self.goal.measure, step, before)
                before = step
        return x, measures

    @cached_property
    def _system(self) -> System:
        readings = (*self.goal.measure.inputs, *self.goal.initial.inputs)
        return replace(self.goal.system, inputs=(*self.goal.system.inputs, *readings))

    @cached_property
    def _optimum(self) -> dict[str, Floats]:
        zero = np.zeros((self.repeats, len(self.setting.direction)))
        words = (word for each in self.goal.rest.values() for word in each.coefficients)
        known = dict.fromkeys([MINIMISER, *words], zero)
        return known | {k: zero + v for k, v in self.setting.gradients.items()}

    def _distance(self) -> float:
        """Of a start at which the initial condition just holds."""
        initial, is_state = self.goal.initial, self._system.iterate_is_state

        def holds(distance: float) -> bool:
            first, second = islice(self._steps(distance), 2)
            if initial.name == "residual":
                return self._read(initial, second, first) <= 1
            point = first.iterate if is_state else first.known[self.goal.start.states[0]]
            return self._read(initial, replace(first, iterate=point), None) <= 1

        return 1.0 if initial.name == "none" else _largest(holds)

    def _steps(self, distance: float) -> Iterator[_Step]:
        start, number = self.goal.start, self.numbers[0]
        given = {start.states[0]: self._optimum[MINIMISER] + distance * self.setting.direction}
        free = (each.name for each in start.inputs if isinstance(each, Disturbance))
        opening = replace(
            start, states=(*given, *self._optimum), measure=Form({}), iterate=self.goal.x0
        )
        opening = opening.substituted({name: self.goal.rest[name] for name in free}).mapped(number)
        states = one_step(opening, self.problem, [*given.values(), *self._optimum.values()])[1]

        numbers = iter(self.numbers)
        system = self._system.mapped(next(numbers))
        while True:
            known, states = one_step(system, self.problem, states)
            yield _Step(known | given, system.calls, system.iterate.at(known), number)
            if following := next(numbers, None):
                number, system = following, self._system.mapped(following)

    def _rest(self, name: str, number: Number) -> Floats:
        return np.asarray(self.goal.rest[name].mapped(number).at(self._optimum))

    def _read(self, reading: Reading, step: _Step, before: _Step | None) -> float:
        """Its mean over the runs."""
        if reading.form is not None:
            taken = before if reading.is_after_step else step
            return float(self._value(reading.form, taken).mean()) if taken else np.nan
        point = step.iterate
        terms = named_measure(
            str(reading.name),
            self._system.classes,
            error=lambda: point,
            moves=lambda: [point - (before.iterate if before else np.nan)],
            gradient=lambda function: self._gradient(function, point, before, step),
            height=lambda function: self._height(function, point),
        )
        return float(np.sum([*map(_square, terms.squared), *terms.heights], axis=0).mean())

    def _height(self, function: str, point: Floats) -> Floats:
        height = self.problem.terms[function].height
        assert height is not None
        return height(point)

    def _gradient(self, function: str, point: Floats, *steps: _Step | None) -> Floats:
        """Of all subgradients, the one that the method itself has had there."""
        for step in filter(None, steps):
            for call in step.calls:
                if call.function == function and np.array_equal(step.known[call.point], point):
                    return step.known[call.gradient]
        gradient = self.problem.terms[function].gradient
        assert gradient is not None
        return gradient(point)

    def _value(self, form: Form, step: _Step) -> Floats:
        calls, total = {call.name: call for call in step.calls}, np.zeros(self.repeats)
        for key, coefficient in form.coefficients.items():
            if key[1:]:
                u, v = (step.known[name] - self._rest(name, step.number) for name in key)
                total += (u * v * step.number(coefficient)).sum(axis=-1)
                continue
            term: Floats | float = 1.0
            if key:
                term = self._height(calls[key[0]].function, step.known[calls[key[0]].point])
            total += step.number(coefficient) * term
        return total

    def _meets(self, constraint: Constraint, step: _Step) -> bool:
        matrix = np.array([[self._value(form, step) for form in row] for row in constraint.matrix])
        eigenvalues = np.linalg.eigvalsh(np.nan_to_num(np.moveaxis(matrix, -1, 0)))
        slack = _ROUNDING * max(_square(step.known[name]).max() for name in step.known)
        return bool(((-abs(eigenvalues) if constraint.equality else eigenvalues) >= -slack).all())


def _square(vectors: Floats) -> Floats:
    return np.asarray((vectors**2).sum(axis=-1))


def _largest(holds: Callable[[float], bool]) -> float:
    low, high = 0.0, _FURTHEST
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low
