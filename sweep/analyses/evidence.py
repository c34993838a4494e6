"""What an analysis is given to explain a certificate, or to bound a run by it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from sweep.analyses.family import Floats
from sweep.language.scalars import Scalar, exact

OURS = "our "  # begins the name of a vector that the user did not name; no user's has a space

# Its parts are our own mathematics as text, expressions, numbers and matrices.
Line: TypeAlias = Sequence[object]


@dataclass(frozen=True)
class Evidence:
    values: Mapping[str, float]  # of the parameters, m and L
    history: int
    rho: float
    certificate: Mapping[str, Any]
    assumptions: Sequence[str] = ()  # of the claim
    own_units: bool = False  # m was given, and is not 1/kappa exactly

    def number(self, scalar: Scalar) -> float:
        scalar = exact(scalar)
        return float(scalar.xreplace({s: self.values[s.name] for s in scalar.free_symbols}))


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
class Formula:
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


def rounded(matrix: Floats) -> list[list[float]]:
    """To six digits, for numbers that follow from a certificate and are no part of it."""
    return [[float(f"{entry:.6g}") for entry in row] for row in matrix]
