"""A certificate in the names that docs/proof-format.md gives to samples, vectors and facts.

The search works in the normalised w and φ of `language.classes`. Here they become gradients and
values. `--explain` and a proof file are both made from this.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

from sweep.analyses.derivations.labels import OPTIMUM, Label, Name, SampleNames, draw_named
from sweep.facts.class_facts import gain_of
from sweep.facts.inequalities import OfClass, OfStep, Place, stamp
from sweep.facts.runs import UNIT, own_name, value_name
from sweep.facts.scheduled_runs import ScheduledRun
from sweep.language.algebra.expressions import Constraint, Vector
from sweep.language.algebra.scalars import exact
from sweep.language.mentions import NOWHERE
from sweep.language.oracles.inputs import AdditiveNoise, Call, Noise
from sweep.theorems.lyapunov import Lyapunov
from sweep.theorems.obligations import Certificate, Obligation, Stated, Weight
from sweep.theorems.ratios import ONE, ZERO, Ratio
from sweep.theorems.values import Coefficients


@dataclass(frozen=True)
class NamedFunction:
    """A Lyapunov function, whose coefficients are polynomials in the clock or in t."""

    terms: Mapping[tuple[Name, ...], Ratio]  # by a value, or by two vectors

    @property
    def names(self) -> list[Name]:
        return list(dict.fromkeys(name for key in self.terms for name in key))


class NamedInequality(NamedTuple):
    steps: int  # that a checker must run
    facts: dict[Label, Weight]


class Naming:
    """Of one proof, whose runs follow `lead` steps in which the states become redundant."""

    def __init__(self, certificate: Certificate, lead: int = 0) -> None:
        self.samples, self._certificate, self._lead = SampleNames(), certificate, lead

    def function(self, function: Lyapunov) -> NamedFunction:
        run = _NamedRun(function.window, function.coefficients, self.samples, self._lead)
        found: dict[tuple[Name, ...], Ratio] = {}
        for unknown, key in function.keys.items():
            if c := self._certificate.functions[unknown]:
                for names, factor in run.value(key[0]) if len(key) == 1 else run.product(*key):
                    found[names] = found.get(names, ZERO) + c * factor
        return NamedFunction({key: c for key, c in found.items() if c})

    def inequality(self, obligation: Obligation) -> NamedInequality:
        run = _NamedRun(obligation.run, obligation.coefficients, self.samples, self._lead)
        found: dict[Label, Weight] = {}
        for key, weight in self._certificate.weights[obligation.name].items():
            for label, factor in run.labels(obligation.facts[key]):
                before = found.get(label, [[ZERO] * len(weight)] * len(weight))
                rows = zip(before, weight, strict=True)
                found[label] = [
                    [a + b * factor for a, b in zip(*pair, strict=True)] for pair in rows
                ]
        return NamedInequality(run.step(obligation.run.steps + obligation.run.has_ending), found)


class _NamedRun:
    def __init__(
        self, run: ScheduledRun, coefficients: Coefficients, samples: SampleNames, lead: int
    ) -> None:
        self._run, self._exact, self._samples, self._lead = run, coefficients, samples, lead
        inputs = run.inputs(0, run.steps)
        self._inputs = {stamp(own_name(each), k): (k, each) for k, each in inputs}
        self._calls = {
            value_name(each, k): (k, each) for k, each in inputs if isinstance(each, Call)
        }

    def step(self, own: int) -> int:
        return (self._lead + own) * self._run.system.period

    def labels(self, fact: Stated) -> Iterator[tuple[Label, Ratio]]:
        """Those whose sum it is, with these factors. Where m = L, a class has no use for facts."""
        match fact.about:
            case OfClass(rule, function, places):
                if gain := self._constants(function)[1]:
                    yield (
                        Label(rule.name, function, tuple(map(self._sample, places))),
                        gain**-rule.degree,
                    )
            case OfStep(Constraint() as stated, step):
                at = self.step(step) + stated.mention.ahead
                yield Label("condition", step=at, number=stated.mention.number), ONE
            case OfStep(Noise() | AdditiveNoise() as noise, step):
                yield (
                    Label("variance", draw=draw_named(noise.name, noise.mention, self.step(step))),
                    ONE,
                )
            case Label() as label:
                yield label, ONE
            case (str() as drawn, str() as other):
                (draw,) = self._vector(drawn)
                yield from (
                    (Label("mean", draw=draw, against=k), c) for k, c in self._vector(other).items()
                )

    def product(self, left: str, right: str) -> Iterator[tuple[tuple[Name, ...], Ratio]]:
        for (u, a), (v, b) in product(self._vector(left).items(), self._vector(right).items()):
            yield (min(u, v), max(u, v)), a * b

    def value(self, name: str) -> Iterator[tuple[tuple[Name, ...], Ratio]]:
        place = self._calls[name]
        shift, gain = self._constants(function := place[1].function)
        if gain:
            yield (Name("value", function, self._sample(place)),), 1 / gain
            yield (self._point(place),) * 2, -shift / gain / 2

    def _vector(self, name: str) -> dict[Name, Ratio]:
        """Of the basis."""
        if name not in self._inputs:
            word = name.removesuffix(stamp("", 0))
            if self._run.is_from_any_states:
                return {Name("state", word, str(self.step(0))): ONE}
            return {
                Name("optimal", word[1:].partition("(")[0]) if word[0] == "∇" else Name("x0"): ONE
            }
        step, each = self._inputs[name]
        if isinstance(each, Call):
            shift, gain = self._constants(each.function)
            gradient = Name("gradient", each.function, self._sample((step, each)))
            parts = {gradient: ONE, self._point((step, each)): -shift}
            return {k: c / gain for k, c in parts.items() if c and gain}
        if each.mention.text != "start":
            return {draw_named(each.name, each.mention, self.step(step)): ONE}
        # A draw of the start is known by the state that it sets.
        firsts = ((k, self._run.known[0][k].coefficients) for k in self._run.system.states)
        own = ((k, its[name]) for k, its in firsts if its.keys() == {name})
        return dict(
            [
                next(
                    ((Name("state", k, "0"), 1 / self._exact.ratio(c)) for k, c in own),
                    (Name("draw"), ZERO),
                )
            ]
        )

    def _constants(self, function: str) -> tuple[Ratio, Ratio]:
        kind = self._run.system.classes[function]
        return self._exact.ratio(exact(kind.shift)), self._exact.ratio(gain_of(kind, UNIT))

    def _point(self, place: tuple[int, Call]) -> Name:
        step, call = place
        states = self._states_at(self._run.known[step][call.point])
        return states[0] if states else Name("point", call.function, self._sample(place))

    def _sample(self, place: Place) -> str:
        if (place := self._run.first_asked(place)) is None:
            return OPTIMUM
        step, call = place
        if not isinstance(call, Call):
            return self._samples.name(call.matrix, call.name, NOWHERE, self.step(step), ())
        states = map(str, self._states_at(self._run.known[step][call.point]))
        return self._samples.name(call.function, call.point, call.mention, self.step(step), states)

    def _states_at(self, point: Vector) -> Sequence[Name]:
        system = self._run.system
        return [
            Name("state", name, str(self.step(step)))
            for name in sorted(
                system.states, key=lambda name: name not in system.iterate.coefficients
            )
            for step, known in enumerate(self._run.known)
            if all(map(self._exact.is_zero, (known[name] - point).coefficients.values()))
        ]
