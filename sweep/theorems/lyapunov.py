"""A Lyapunov function with unknown coefficients, and the runs on which it is taken."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

from sweep.facts.inequalities import stamp
from sweep.facts.runs import own_name, value_name
from sweep.facts.scheduled_runs import ScheduledRun, inputs_behind, written_out
from sweep.language.algebra.expressions import Form, Vector, inner
from sweep.language.measures import Reading
from sweep.language.oracles.inputs import Call, Input, calls_in
from sweep.language.tracing.system import System
from sweep.theorems.obligations import Term, scaled
from sweep.theorems.ratios import Ratio
from sweep.theorems.values import Coefficients, Step, Values


@dataclass(frozen=True, eq=False)
class Runs:
    """Of one method, each with the calls that its measure and its Lyapunov function make."""

    system: System
    measure: Reading
    at_iterate: Sequence[Call] = ()  # that only a Lyapunov function has use for

    def of(
        self, values: Values, first: Step, steps: int, start: System | None = None
    ) -> tuple[ScheduledRun, Coefficients]:
        coefficients = Coefficients(values, first)
        for step in range(steps):
            for each in dict.fromkeys(self.system.requirements):
                coefficients.require(each, step)
        ending = inputs_behind(self.measure, self.system)
        return ScheduledRun(self.system, steps, coefficients, ending, start), coefficients

    def read(self, run: ScheduledRun, first: int, last: int) -> None:
        """All that a Lyapunov function sees of these steps."""
        own = {call.name for call in self.system.calls}
        of_measure = [call for call in calls_in(self.measure.inputs) if call.name not in own]
        for step in range(first, last + 1):
            is_taken = step < last or not self.measure.is_after_step
            for call in (*(of_measure if is_taken else ()), *self.at_iterate):
                run.read(call, step)

    def measured(self, run: ScheduledRun, steps: int) -> Form:
        """After that many steps of the run."""
        return run.measure(self.measure, steps - self.measure.is_after_step)


def calls_at_iterate(system: System, taken: Iterable[str]) -> list[Call]:
    """Of the functions that have one gradient at every point."""
    if system.relations or not system.iterate_is_state:
        return []
    calls = calls_in(written_out(Reading("gradient_norm"), system, taken).inputs)
    return [call for call in calls if system.classes[call.function].is_single_valued]


class Lyapunov:
    """A quadratic form in the states and in what `history` steps bring, plus function values.

    Each vector must be the same in every run that has it. A measure's own subgradient need not be,
    so of that call it sees only the value.
    """

    def __init__(
        self, letter: str, runs: Runs, window: ScheduledRun, coefficients: Coefficients
    ) -> None:
        """`window` has `history` steps, and has been read."""
        self.letter, self.window, self._runs = letter, window, runs
        self.coefficients = coefficients
        system, inputs = runs.system, window.inputs(0, window.steps)
        own = {each.name for each in system.inputs}
        self._vectors: dict[str, tuple[int, str | Input]] = {
            stamp(name, 0): (0, name) for name in system.states
        }
        self._values: dict[str, tuple[int, Call]] = {}
        for step, each in inputs:
            if not isinstance(each, Call):
                self._vectors[stamp(each.name, step)] = step, each
                continue
            kind = system.classes[each.function]
            if each.name in own or kind.is_single_valued:
                self._vectors[stamp(own_name(each), step)] = step, each
            if kind.has_values and not kind.linearity:
                self._values[value_name(each, step)] = step, each
        pairs = combinations_with_replacement(self._vectors, 2)
        keys = [*((name,) for name in self._values), *(tuple(sorted(pair)) for pair in pairs)]
        self.keys = {f"{letter}: {', '.join(key)}": key for key in keys}  # by its unknown

    def terms(
        self,
        run: ScheduledRun,
        coefficients: Coefficients,
        shift: int,
        argument: Ratio,
        factor: Ratio,
    ) -> list[Term]:
        """It, times a factor, from the step `shift` of a run."""
        self._runs.read(run, shift, shift + self.window.steps)

        def vector(name: str) -> Vector:
            step, each = self._vectors[name]
            step += shift
            return run.known[step][each] if isinstance(each, str) else run.channel(each, step)

        def form(key: tuple[str, ...]) -> Form:
            return (
                inner(*map(vector, key)) if key[1:] else run.sample(self._values[key[0]], shift).phi
            )

        return [
            Term(unknown, scaled(coefficients.terms(form(key)), factor), argument)
            for unknown, key in self.keys.items()
        ]
