"""The parts of an explanation, and what a theorem on rates is told of a certified point."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

from sweep.language.algebra.scalars import Number, exact, number_at
from sweep.proofs.family import Floats

OURS = "our "  # begins the name of a vector that the user did not name; no user's has a space
_LONGEST = 10**6  # denominator

# Its parts are our own mathematics as text, expressions, numbers and matrices.
Line: TypeAlias = Sequence[object]


@dataclass(frozen=True)
class CertifiedRate:
    values: Mapping[str, float]  # of the parameters, m and L
    history: int
    rho: float
    certificate: Mapping[str, Any]

    @cached_property
    def number(self) -> Number:
        return number_at(self.values)


class Opening(NamedTuple):
    """The first steps of some runs from one start."""

    steps: Sequence[Mapping[str, Floats]]  # every named vector, as [run, coordinate]
    gap: float  # f − f* at the first iterate, where there is one smooth f


class Paragraph(NamedTuple):
    """Words, and the formulas that they lead to. One with no formulas counts if it ends in a stop.

    The heading is text with our own mathematics between dollar signs, or such text and expressions.
    """

    heading: str | Sequence[object]
    lines: Sequence[Line] = ()
    is_theorem: bool = False  # and the other paragraphs are its proof


@dataclass(frozen=True)
class Phrase:
    """Several parts as one, in a heading."""

    parts: Line


@dataclass(frozen=True)
class Code:
    """What a user typed."""

    text: str


@dataclass(frozen=True)
class Words:
    """Prose within a formula, or prose that may hold a user's text."""

    text: str


def rounded(matrix: Any) -> list[list[float]]:
    """To six digits, for numbers that follow from a certificate and are no part of it."""
    return [[float(f"{float(entry):.6g}") for entry in row] for row in matrix]


def is_short(number: Fraction) -> bool:
    """Whether `shown` gives it exactly."""
    return number.denominator <= _LONGEST or Fraction(repr(float(number))) == number


def shown(number: Fraction) -> object:
    """As a decimal or a simple fraction, and otherwise as the nearest double."""
    is_decimal = Fraction(repr(float(number))) == number
    return exact(number) if is_short(number) and not is_decimal else float(number)


def remainder_shown(lines: Sequence[Line]) -> Paragraph:
    return Paragraph("The remainder has this matrix, to six digits", lines)


def conclusion(checked: str, so: str) -> Paragraph:
    """The end of every proof: what has been checked, and what follows."""
    said = f"It has been checked, with every rounding error accounted for, {checked}. So {so}."
    return Paragraph(said)
