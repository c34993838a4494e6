"""The names that a proof gives to samples, vectors and facts. docs/proof-format.md defines them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import count
from typing import Any, NamedTuple, TypeAlias

from sweep.language.mentions import Mention

OPTIMUM = "x*"
Weight: TypeAlias = Fraction | list[list[Fraction]]


class Name(NamedTuple):
    """Of a vector, or of a function's value."""

    kind: str  # "state", "point", "gradient", "value", "draw", "optimal" or "x0"
    owner: str = ""  # a state, a function, or what the recurrence calls a draw
    at: str = ""  # a step, a sample, or a step and a number as in 3.1

    def __str__(self) -> str:
        if self.kind == "state":
            return f"{self.owner}_{self.at}"
        return " ".join(filter(None, (self.kind, self.owner * (self.kind != "draw"), self.at)))


class Label(NamedTuple):
    rule: str
    function: str = ""  # if it is a rule of a class
    samples: tuple[str, ...] = ()
    step: int = 0
    number: int = 0  # of a condition
    draw: Name | None = None
    against: Name | None = None
    block: int = 0  # from 1, if there are blocks

    def __str__(self) -> str:
        if self.function:
            return f"{self.rule} of {self.function} at {', '.join(self.samples)}"
        if self.draw:
            against = f" against {self.against}" if self.against else ""
            return f"{self.rule} of {self.draw}{against}" + (
                f" in block {self.block}" if self.block else ""
            )
        if self.rule == "condition":
            return f"condition {self.number} of step {self.step}"
        return f"gap at step {self.step}" if self.rule == "gap" else self.rule


def draw_named(name: str, mention: Mention, step: int) -> Name:
    return Name("draw", name, f"{step + mention.ahead}.{mention.number}")


@dataclass
class SampleNames:
    """A sample is called after the state at which it is taken, or else after its call."""

    places: dict[tuple[str, str], str] = field(default_factory=dict)  # by function and name
    _names: dict[tuple[str, str, str], str] = field(default_factory=dict)

    def name(
        self, function: str, point: str, mention: Mention, step: int, states: Iterable[str]
    ) -> str:
        """`states` are those that are at its point, each with its step, and the aptest first."""
        place = mention.place(step)
        if (key := (function, place, point * (not mention.text))) not in self._names:
            stem = point if point.isidentifier() else "y"
            plain = "x0" if mention.text == "x0" else f"{stem}_{step + mention.ahead}"
            choices = (
                *states,
                plain,
                *(f"{stem}_{step}_{i}" for i, _ in zip(count(2), self.places)),
            )
            name = next(each for each in choices if (function, each) not in self.places)
            self._names[key], self.places[function, name] = name, place
        return self._names[key]

    def table(self, labels: Iterable[Label], vectors: Iterable[Name]) -> dict[str, dict[str, str]]:
        """Of those that these speak of."""
        listed = list(labels)
        used = {(each.function, sample) for each in listed for sample in each.samples}
        used |= {each[1:] for each in (*vectors, *(each.against for each in listed)) if each}
        table: dict[str, dict[str, str]] = {}
        for (function, name), place in self.places.items():
            if (function, name) in used:
                table.setdefault(function, {})[name] = place
        return table


class Inequality(NamedTuple):
    """That some quantity is not negative. Its remainder is the form that the facts leave."""

    steps: int
    facts: dict[Label, Weight]
    basis: Sequence[Name] = ()  # of the remainder, which is left out if it is large
    remainder: Sequence[Any] = ()  # a matrix for each block

    def table(self) -> dict[str, Any]:
        return {"steps": self.steps, "facts": {str(k): v for k, v in self.facts.items()}}
