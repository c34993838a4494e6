"""Semidefinite constraints on a few unknowns, all in rationals, and the exact test of a point."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from math import lcm
from typing import TypeAlias

from sweep.proofs.lmi_check import semidefinite_rank

CONSTANT = "the constant term"
Affine: TypeAlias = Mapping[Hashable, Fraction]  # the coefficient of each unknown, and CONSTANT
Values: TypeAlias = Mapping[Hashable, Fraction]  # an unknown that is left out is zero


@dataclass
class Cones:
    """Each symmetric matrix is to be positive semidefinite, and each equation zero."""

    unknowns: list[Hashable] = field(default_factory=list)
    matrices: list[Sequence[Sequence[Affine]]] = field(default_factory=list)
    equations: list[Affine] = field(default_factory=list)

    def hold_at(self, point: Values) -> bool:
        if any(value_at(each, point) for each in self.equations):
            return False
        return all(_is_semidefinite(matrix_at(each, point)) for each in self.matrices)


def value_at(affine: Affine, point: Values) -> Fraction:
    terms = (c * point[key] for key, c in affine.items() if key in point)
    return sum(terms, affine.get(CONSTANT, Fraction(0)))


def matrix_at(matrix: Sequence[Sequence[Affine]], point: Values) -> list[list[Fraction]]:
    return [[value_at(entry, point) for entry in row] for row in matrix]


def _is_semidefinite(matrix: list[list[Fraction]]) -> bool:
    common = lcm(*(entry.denominator for row in matrix for entry in row))
    return semidefinite_rank([[int(e * common) for e in row] for row in matrix]) is not None
