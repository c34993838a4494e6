"""Some steps of a method on one basis, with their facts and their measures.

The basis is where the run begins, and then each step's w for each call (see `language.classes`),
its noises, scaled to the size of their gradients, and its disturbances. Every vector is a deviation
from where it rests. `analyses.horizon` unrolls many steps by the same rules, as a table of indices.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import takewhile
from typing import Any, Protocol

from sweep.facts import noises
from sweep.facts.class_facts import OPTIMUM, gain_of, gradient_of, height_of, sample_of
from sweep.facts.inequalities import Fact, Place, facts_of, stamp
from sweep.facts.repeats import Shortened, answers, has_one_answer, may_repeat
from sweep.language.algebra.blocks import indicators
from sweep.language.algebra.expressions import Form, Vector, basis_vector, inner
from sweep.language.algebra.scalars import Scalar, exact, symbol
from sweep.language.classes.catalogue import Sample
from sweep.language.measures import Reading, named_measure
from sweep.language.mentions import Mention
from sweep.language.oracles.inputs import (
    AdditiveNoise,
    Call,
    Input,
    Noise,
    ProxThrough,
    calls_in,
)
from sweep.language.tracing.system import System

UNIT = symbol("L")  # of a gradient whose class has no gain


class Namer(Protocol):
    def let(self, value: Scalar) -> Scalar:
        """It, or a name for it."""

    def is_zero(self, value: Scalar) -> bool:
        """Whatever values the parameters have."""


def unroll(
    system: System,
    steps: int,
    *,
    start: System | None = None,
    coefficients: Namer,
    readings: Iterable[Call] = (),
) -> "SymbolicRun":
    """From any states, or else from those of `start`, whose calls then count as of step 0.

    `readings` are the calls of the step that only a measure makes.
    """
    origin = [basis_vector(stamp(name, 0)) for name in (start or system).states]
    return SymbolicRun(Shortened(system), steps, coefficients, origin, start, readings)


def own_name(each: Input) -> str:
    return "w" + each.gradient[1:] if isinstance(each, Call) else each.name


def value_name(call: Call, step: int) -> str:
    return stamp("φ" + call.gradient[1:], step)


class SymbolicRun:
    """Each sample is taken once, since two at one point would leave an LMI with no interior."""

    def __init__(
        self,
        method: Shortened,
        steps: int,
        coefficients: Namer,
        origin: list[Vector],
        start: System | None = None,
        readings: Iterable[Call] = (),
    ) -> None:
        self.method, self.system = method, method.system.mapped(coefficients.let)
        self.origin, self._start = origin, start
        self._let, self._is_zero = coefficients.let, coefficients.is_zero
        self._readings = {call.gradient for call in readings}
        self._own: list[tuple[int, Input]] = []
        self._samples: dict[tuple[int, Call], tuple[Vector, Vector]] = {}
        self._repeats: dict[tuple[int, str], tuple[int, Call] | None] = {}  # None is zero

        self.known: list[dict[str, Vector]] = []
        opening, states = self._step(start, origin) if start else ({}, origin)
        for _ in range(steps):
            known, states = self._step(self.system, [s.mapped(self._let) for s in states])
            self.known.append(known)
        self.known[0] |= opening

    def facts(self, last: int | None = None) -> list[Fact]:
        """Of the steps from 0 to `last`, and by default of all."""
        last = len(self.known) - 1 if last is None else last
        return facts_of(self.method, self.inputs(0, last), last)

    def orthogonalities(self, last: int) -> list[Form]:
        """On average, a noise is orthogonal in each block to all that cannot depend on it."""
        vectors, blocks = self.vectors(0, last), indicators(self.system.blocks)
        pairs = ((i, j) for i, others in self.uncorrelated(last) for j in others)
        return [inner(vectors[i], vectors[j]) * block for i, j in pairs for block in blocks]

    def uncorrelated(self, last: int) -> Iterator[tuple[int, list[int]]]:
        """Each noise and all that cannot depend on it, by their places in the basis."""
        inputs = self.inputs(0, last)
        states = len(self.vectors(0, last)) - len(inputs)
        for i, (step, noise) in enumerate(inputs):
            if noise.is_random:
                apart = self._unaffected(noise)
                others = (j for j, (k, each) in enumerate(inputs) if k < step or each.name in apart)
                chosen = [*range(states), *(states + j for j in others if inputs[j][0] <= step)]
                yield states + i, chosen

    def measure(self, measure: Reading, step: int, point: Vector | None = None) -> Form:
        """In the names of that step. A named one is taken at `point`, or else at the iterate."""
        known, system = self.known[step], self.system
        if measure.form is not None:
            values = self.values(step)
            own = {call.name for call in system.calls}
            for call in (e for e in calls_in(measure.inputs) if e.name not in own):
                values[call.name] = self._read(call, call.anchor.at(known), step)[1]
            return measure.form.at(known, values)

        at: Vector = system.iterate.at(known) if point is None else point
        names = (*system.open_loop[0], *self.known[0])
        mention = Mention("iterate" if point is None else "x0")
        calls = {call.function: call for call in further_calls(system, at, names, mention)}
        later = max(step, 1)  # at the start, the residual is that of the first step
        terms = named_measure(
            str(measure.name),
            system.classes,
            error=lambda: at,
            moves=lambda: [self.iterate(later) - self.iterate(later - 1)],
            gradient=lambda function: self._read(calls[function], at, step)[0],
            height=lambda function: self._read(calls[function], at, step)[1],
        )
        return terms.form()

    def iterate(self, step: int) -> Vector:
        point: Vector = self.system.iterate.at(self.known[step])
        return point

    def inputs(self, first: int, last: int) -> list[tuple[int, Input]]:
        """Those of these steps that repeat no other, less the last one's idle noises."""
        idle = [] if self._start else idle_noises(self.system)
        left_out = [(last, each) for each in idle if each.name not in self.system.measure.names]
        listed = (pair for pair in self._own if first <= pair[0] <= last and pair not in left_out)
        return sorted(listed, key=lambda pair: pair[0])

    def vectors(self, first: int, last: int) -> list[Vector]:
        """Where it begins, and the inputs of these steps."""
        return self.origin + [self.channel(each, k) for k, each in self.inputs(first, last)]

    def basis(self, last: int) -> list[str]:
        return [next(iter(vector.coefficients)) for vector in self.vectors(0, last)]

    def channel(self, each: Input, step: int) -> Vector:
        if isinstance(each, Call) and each.minimised is None:
            return self.sample((step, each), 0).w
        return basis_vector(stamp(own_name(each), step))

    def sample(self, place: Place, shift: int) -> Sample:
        if place is None:
            return OPTIMUM
        step, each = place[0] + shift, place[1]
        if isinstance(each, Call) and (step, each.gradient) in self._repeats:
            return self.sample(self._repeats[step, each.gradient], 0)
        known = self.known[step]
        echo = known[each.echo] if each.echo else OPTIMUM.echo
        if isinstance(each, ProxThrough):  # one of the adjoint
            return Sample(each.source.at(known), known[each.gradient], OPTIMUM.phi, echo)
        kind, w = self.system.classes[each.function], basis_vector(stamp(own_name(each), step))
        if each.minimised is not None:
            w = kind.at_block_minimum(each.minimised, OPTIMUM.y, w)[1].mapped(self._let)
        return sample_of(kind, known[each.point], w, value_name(each, step))._replace(echo=echo)

    def first_asked(self, place: Place) -> Place:
        """Where the sample at this place was taken."""
        if place is None or not isinstance(place[1], Call):
            return place
        return self._repeats.get((place[0], place[1].gradient), place)

    def has_sample(self, function: str, point: Vector, last: int) -> bool:
        return bool(self._places(Call("", "", function, point, None), point, last))

    def value(self, call: Call, step: int) -> Form:
        return height_of(self.system.classes[call.function], self.sample((step, call), 0), UNIT)

    def values(self, step: int) -> dict[str, Form]:
        own = {call.name: (call, 0) for call in self.system.calls}
        listed = (own | dict(self.method.values)).items()
        return {name: self.value(call, step - ago) for name, (call, ago) in listed if ago <= step}

    def in_step(self, form: Form, step: int) -> Form:
        """A form in the names of a step."""
        return form.at(self.known[step], self.values(step))

    def room(self, noise: Noise | AdditiveNoise, step: int) -> Form:
        gradient = self.known[step][noise.of] if isinstance(noise, Noise) else None
        return noises.room_of(basis_vector(stamp(noise.name, step)), gradient)

    def _step(self, system: System, states: list[Vector]) -> tuple[dict[str, Vector], list[Vector]]:
        return system.step(states, self._answer)

    def _unaffected(self, noise: Input) -> set[str]:
        return noises.unaffected(self.system, noise)

    def _answer(self, each: Input, given: Vector) -> Any:
        return self._taken(each, given, len(self.known))

    def _read(self, call: Call, anchor: Vector, step: int) -> tuple[Vector, Form]:
        """One more call, in that step alone: its (sub)gradient and its value."""
        self._readings.add(call.gradient)
        y, u = self._taken(call, anchor, step)
        self.known[step] |= {call.point: y, call.gradient: u}
        return u, self.value(call, step)

    def _taken(self, each: Input, given: Vector, step: int) -> Any:
        if isinstance(each, Call):
            if self.system.classes[each.function].is_matrix and self._vanishes(given):
                self._repeats[step, each.gradient] = None
                return OPTIMUM.y, OPTIMUM.w
            is_allowed = may_repeat(self.system, each, each.gradient in self._readings)
            found = self._places(each, given, step) if is_allowed else []
            # A Lyapunov function sees this run at two times, and must choose alike at both.
            if found and (len(found) == 1 or has_one_answer(self.system, each)):
                self._repeats[step, each.gradient] = found[0]
                return self._samples[found[0]]
        self._own.append((step, each))
        answer = self._new(each, given, step)
        if isinstance(each, Call):
            self._samples[step, each] = answer
        return answer

    def _new(self, each: Input, given: Vector, step: int) -> Any:
        w = basis_vector(stamp(own_name(each), step))
        if not isinstance(each, Call):
            return w * self._let(noises.size_of(each))
        kind, t = self.system.classes[each.function], each.step or 0
        if each.minimised is None:
            y = (given - w * (t * gain_of(kind, UNIT))) * self._let(exact(1) / (1 + t * kind.shift))
        else:
            y, w = kind.at_block_minimum(each.minimised, given, w)
        y = y.mapped(self._let)
        return y, gradient_of(kind, y, w, UNIT).mapped(self._let)

    def _places(self, call: Call, anchor: Vector, last: int) -> list[tuple[int, Call]]:
        """Of the samples up to that step that answer a call."""
        return [
            (step, other)
            for (step, other), (y, u) in self._samples.items()
            if step <= last and answers(other, y, u, call, anchor, self._vanishes)
        ]

    def _vanishes(self, vector: Vector) -> bool:
        return all(map(self._is_zero, reversed(list(vector.coefficients.values()))))


def further_calls(
    system: System, point: Vector, taken: Iterable[str], mention: Mention
) -> list[Call]:
    """Of each function at a point, numbered after the names that are taken."""
    most = max(int(number) for name in taken for number in re.findall(r"\d+", name))
    numbered = enumerate(system.classes, most + 1)
    return [Call(f"y{i}", f"u{i}", f, point, None, mention=mention) for i, f in numbered]


def idle_noises(system: System) -> Sequence[Input]:
    """Those that end a step and enter no constraint: only the next step depends on them."""
    constrained = set().union(*(each.names for each in system.constraints))

    def is_idle(each: Input) -> bool:
        return each.is_random and each.name not in constrained

    return list(takewhile(is_idle, reversed(system.inputs)))


def inputs_of(system: System, first: int, last: int) -> list[tuple[int, Input]]:
    """All those of these steps, less the last one's idle noises. A last period is cut short."""
    listed = [(step, each) for step in range(first, last) for each in system.inputs]
    seen = tuple(each for each in system.inputs if each.name not in system.beyond)
    idle = idle_noises(replace(system, inputs=seen))
    return listed + [(last, each) for each in seen if each not in idle and first <= last]
