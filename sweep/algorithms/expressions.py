"""Vectors and quadratic forms with the dimension factored out.

A vector is a linear combination of named basis vectors (states and gradients). Its coefficients
are scalars: numbers, or sympy expressions in the parameters.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Self, TypeAlias, TypeVar

Scalar: TypeAlias = Any
Matrix: TypeAlias = tuple[tuple[Scalar, ...], ...]

Key = TypeVar("Key", bound=Hashable)


@dataclass(frozen=True)
class _Combination(Generic[Key]):
    coefficients: Mapping[Key, Scalar]

    def __add__(self, other: Self) -> Self:
        if not isinstance(other, type(self)):
            return NotImplemented
        total = dict(self.coefficients)
        for key, coefficient in other.coefficients.items():
            total[key] = total.get(key, 0) + coefficient
        return type(self)(total)

    def __sub__(self, other: Self) -> Self:
        return self + -other

    def __neg__(self) -> Self:
        return self * -1

    def __mul__(self, factor: Scalar) -> Self:
        if isinstance(factor, _Combination):
            return NotImplemented
        return type(self)({key: factor * value for key, value in self.coefficients.items()})

    def __rmul__(self, factor: Scalar) -> Self:
        return self * factor

    def __truediv__(self, divisor: Scalar) -> Self:
        from sympy import Integer

        return self * (Integer(1) / divisor)


class Vector(_Combination[str]):
    """A linear combination of basis vectors."""

    def row(self, basis: Sequence[str]) -> tuple[Scalar, ...]:
        return tuple(self.coefficients.get(name, 0) for name in basis)


class Form(_Combination[tuple[str, str]]):
    """A linear combination of inner products of basis vectors."""

    def matrix(self, basis: Sequence[str]) -> Matrix:
        """The symmetric matrix of this form."""
        half = (self / 2).coefficients
        return tuple(
            tuple(half.get((i, j), 0) + half.get((j, i), 0) for j in basis) for i in basis
        )


def basis_vector(name: str) -> Vector:
    return Vector({name: 1})


def combine(row: Iterable[Scalar], vectors: Iterable[Vector]) -> Vector:
    """The sum of row[i] · vectors[i]."""
    return sum((v * weight for weight, v in zip(row, vectors, strict=True)), Vector({}))


def inner(u: Vector, v: Vector) -> Form:
    """<u, v>"""
    return Form({(i, j): a * b for i, a in u.coefficients.items() for j, b in v.coefficients.items()})


def square(u: Vector) -> Form:
    """|u|²"""
    return inner(u, u)


def quadratic(matrix: Matrix, vectors: Sequence[Vector]) -> Form:
    """The sum of matrix[i][j] · <vectors[i], vectors[j]>."""
    rows = zip(vectors, matrix, strict=True)
    return sum((inner(v, combine(row, vectors)) for v, row in rows), Form({}))
