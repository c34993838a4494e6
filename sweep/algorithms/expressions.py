"""Vectors and quadratic forms with the dimension factored out.

A vector is a linear combination of named basis vectors (states and gradients). Its coefficients
are scalars: numbers, or sympy expressions in the parameters.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Protocol, Self, TypeAlias, TypeVar

Expression: TypeAlias = Any
Matrix: TypeAlias = tuple[tuple[Expression, ...], ...]

Key = TypeVar("Key", bound=Hashable)


class Scalar(Protocol):
    """A parameter as a recurrence sees it: something to do polynomial arithmetic with."""

    def __add__(self, other: Scalar | float, /) -> Scalar: ...
    def __radd__(self, other: float, /) -> Scalar: ...
    def __sub__(self, other: Scalar | float, /) -> Scalar: ...
    def __rsub__(self, other: float, /) -> Scalar: ...
    def __mul__(self, other: Scalar | float, /) -> Scalar: ...
    def __rmul__(self, other: float, /) -> Scalar: ...
    def __neg__(self) -> Scalar: ...


@dataclass(frozen=True)
class _Combination(Generic[Key]):
    coefficients: Mapping[Key, Expression]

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

    def __mul__(self, factor: Expression) -> Self:
        if isinstance(factor, _Combination):
            return NotImplemented
        return type(self)({key: factor * value for key, value in self.coefficients.items()})

    def __rmul__(self, factor: Expression) -> Self:
        return self.__mul__(factor)

    def __truediv__(self, divisor: Expression) -> Self:
        from sympy import Integer

        return self.__mul__(Integer(1) / divisor)


class Vector(_Combination[str]):
    """A linear combination of basis vectors."""

    def row(self, basis: Sequence[str]) -> tuple[Expression, ...]:
        return tuple(self.coefficients.get(name, 0) for name in basis)


class Form(_Combination[tuple[str, str]]):
    """A linear combination of inner products of basis vectors."""

    def matrix(self, basis: Sequence[str]) -> Matrix:
        """The symmetric matrix of this form."""
        half = (self / 2).coefficients
        return tuple(tuple(half.get((i, j), 0) + half.get((j, i), 0) for j in basis) for i in basis)


def basis_vector(name: str) -> Vector:
    return Vector({name: 1})


def combine(row: Iterable[Expression], vectors: Iterable[Vector]) -> Vector:
    """The sum of row[i] · vectors[i]."""
    return sum((v * weight for weight, v in zip(row, vectors, strict=True)), Vector({}))


def inner(u: Vector, v: Vector) -> Form:
    """<u, v>"""
    return Form(
        {(i, j): a * b for i, a in u.coefficients.items() for j, b in v.coefficients.items()}
    )


def square(u: Vector) -> Form:
    """|u|²"""
    return inner(u, u)


def quadratic(matrix: Matrix, vectors: Sequence[Vector]) -> Form:
    """The sum of matrix[i][j] · <vectors[i], vectors[j]>."""
    rows = zip(vectors, matrix, strict=True)
    return sum((inner(v, combine(row, vectors)) for v, row in rows), Form({}))
