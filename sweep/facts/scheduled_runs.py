"""A run whose coefficients change from step to step, and that ends where its measure is taken.

After its whole steps come the states, and only those inputs of one more step that the measure
needs. So it assumes nothing of a step that the method has not made. Its noises are not scaled,
since the root of a variance need not be rational.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, Protocol

from sweep.facts.class_facts import class_facts
from sweep.facts.inequalities import Fact, OfClass, Place, SampledRun, stamp
from sweep.facts.repeats import Shortened
from sweep.facts.runs import Namer, SymbolicRun, further_calls
from sweep.language.algebra.expressions import (
    Constraint,
    Form,
    Vector,
    basis_value,
    basis_vector,
    square,
)
from sweep.language.classes.catalogue import Sample, SampleInequality
from sweep.language.measures import OF_SAMPLES, Reading, named_measure
from sweep.language.mentions import Mention
from sweep.language.oracles.inputs import AdditiveNoise, Call, Change, Input, Noise, calls_in
from sweep.language.tracing.system import System


class StepNamer(Namer, Protocol):
    """`let` leaves a value as it is while that has a parameter with a schedule."""

    def at_step(self, step: int) -> Change:
        """As `let`, with the values that the schedules have at that step of the run."""


class ScheduledRun(SymbolicRun):
    def __init__(
        self,
        system: System,
        steps: int,
        coefficients: StepNamer,
        ending: Sequence[Input] = (),
        start: System | None = None,
    ) -> None:
        """`ending` are the inputs after the last whole step, as `inputs_behind` gives them."""
        self.steps, self._at_step = steps, coefficients.at_step
        self.has_ending = bool(ending)
        self._ending = {each.name for each in ending}
        self._settled = {each.name for each in start.inputs} if start else set()
        self._answers: dict[tuple[int, str], tuple[Vector, Form]] = {}
        self.is_from_any_states = self._is_started = start is None
        is_whole = any(not isinstance(each, Call) for each in ending)
        beyond = frozenset(() if is_whole else system.open_loop[0])
        origin = [basis_vector(stamp(name, 0)) for name in (start or system).states]
        method = Shortened(replace(system, beyond=beyond))
        super().__init__(method, steps + 1, coefficients, origin, start)

    def facts(self, last: int | None = None) -> list[Fact]:
        """Also what is known of each sample of a function that is the whole objective."""
        return [*super().facts(last), *self._of_samples()]

    def measure(self, measure: Reading, step: int, point: Vector | None = None) -> Form:
        return super().measure(measure, step, point).mapped(self._at_step(step))

    def read(self, call: Call, step: int) -> None:
        """One more call, unless the run has had it."""
        self._read(call, call.anchor.at(self.known[step]), step)

    def iterate(self, step: int) -> Vector:
        return super().iterate(step).mapped(self._at_step(step))

    def inputs(self, first: int, last: int) -> list[tuple[int, Input]]:
        return sorted((each for each in self._own if first <= each[0] <= last), key=lambda e: e[0])

    def sample(self, place: Place, shift: int) -> Sample:
        found = super().sample(place, shift)
        return found._replace(y=found.y.mapped(self._at_step(place[0] + shift))) if place else found

    def values(self, step: int) -> dict[str, Form]:
        made = (call for call in self.system.calls if call.gradient in self.known[step])
        return {call.name: self.value(call, step) for call in made}

    def in_step(self, form: Form, step: int) -> Form:
        return super().in_step(form, step).mapped(self._at_step(step))

    def room(self, noise: Noise | AdditiveNoise, step: int) -> Form:
        if not isinstance(noise, Noise):
            return super().room(noise, step)
        most: Form = square(self.known[step][noise.of]) * self._at_step(step)(noise.variance)
        return most - square(basis_vector(stamp(noise.name, step)))

    def _step(self, system: System, states: list[Vector]) -> tuple[dict[str, Vector], list[Vector]]:
        if self._is_started and len(self.known) == self.steps:
            needed = tuple(each for each in system.inputs if each.name in self._ending)
            system = replace(system, inputs=needed, updates=())
        self._is_started, change = True, self._at_step(len(self.known))
        known, updated = super()._step(system, states)
        return known, [each.mapped(change) for each in updated]

    def _unaffected(self, noise: Input) -> set[str]:
        return super()._unaffected(noise) | self._settled

    def _read(self, call: Call, anchor: Vector, step: int) -> tuple[Vector, Form]:
        if (step, call.gradient) not in self._answers:
            if call.anchor.coefficients.keys() <= set(self.system.states):
                self._settled.add(call.name)
            self._answers[step, call.gradient] = super()._read(call, anchor, step)
        return self._answers[step, call.gradient]

    def _taken(self, each: Input, given: Vector, step: int) -> Any:
        return super()._taken(each, given.mapped(self._at_step(step)), step)

    def _new(self, each: Input, given: Vector, step: int) -> Any:
        if isinstance(each, Call):
            return super()._new(each.mapped(self._at_step(step)), given, step)
        return basis_vector(stamp(each.name, step))

    def _places(self, call: Call, anchor: Vector, last: int) -> list[tuple[int, Call]]:
        return super()._places(call.mapped(self._at_step(last)), anchor, last)

    def _of_samples(self) -> Iterator[Fact]:
        function, *others = self.system.classes
        known = class_facts(self.system, function, None if others else Vector({}))
        places = [
            (k, e) for k, e in self.inputs(0, self.steps) if isinstance(e, Call) and not others
        ]
        for what, each in (("minimum", known.at_minimum), ("limit", known.limits)):
            for n, inequality in enumerate(each, 1):
                for step, call in places:
                    label = f"{what} {n} of {function} at {stamp(call.name, step)}"
                    about = OfClass(inequality, function, ((step, call),))
                    yield Fact(label, about, _single(inequality, (step, call)), step)


def _single(inequality: SampleInequality, place: Place) -> Any:
    def at(run: SampledRun, k: int) -> Constraint:
        return inequality(run.sample(place, k)) >= 0

    return at


def written_out(
    reading: Reading, system: System, taken: Iterable[str], x0: Vector | None = None
) -> Reading:
    """A named measure that calls the functions, at the iterate or at x0, as a form."""
    if reading.form is not None or reading.name not in OF_SAMPLES:
        return reading
    point, mention = (system.iterate, "iterate") if x0 is None else (x0, "x0")
    calls = {call.function: call for call in further_calls(system, point, taken, Mention(mention))}
    terms = named_measure(
        reading.name,
        system.classes,
        error=lambda: point,
        moves=list,
        gradient=lambda function: basis_vector(calls[function].gradient),
        height=lambda function: basis_value(calls[function].name),
    )
    return replace(reading, inputs=tuple(calls.values()), form=terms.form())


def inputs_behind(reading: Reading, system: System) -> list[Input]:
    """Those of its step that a measure needs. A noise or a disturbance needs them all."""
    if reading.is_after_step:
        return []
    used = set(system.iterate.coefficients) if reading.form is None else reading.form.names
    used.update(*(call.anchor.coefficients for call in calls_in(reading.inputs)))
    needed: list[Input] = []
    for each in reversed(system.inputs):
        if not used.isdisjoint(each.names):
            if not isinstance(each, Call) or system.has_matrices:
                return list(system.inputs)
            needed.insert(0, each)
            used.update(each.anchor.coefficients)
    return needed
