"""Rational functions of one variable t, with exact coefficients, and their signs for t > 0."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Any, TypeAlias

from flint import fmpq, fmpq_poly

from sweep.interruption import heed

Polynomial: TypeAlias = Any  # flint's fmpq_poly
Rational: TypeAlias = Any  # flint's fmpq


class Ratio:
    """In lowest terms, with a monic denominator."""

    __slots__ = ("denominator", "numerator")

    def __init__(self, numerator: Any, denominator: Any = 1) -> None:
        top, bottom = fmpq_poly(numerator), fmpq_poly(denominator)
        if bottom.is_zero():
            raise ZeroDivisionError
        if bottom.degree() > 0:
            common = top.gcd(bottom)
            top, bottom = top // common, bottom // common
        leading = bottom.leading_coefficient()
        self.numerator: Polynomial = top / leading
        self.denominator: Polynomial = bottom / leading

    def __add__(self, other: Any) -> Ratio:
        other = as_ratio(other)
        if self.denominator == other.denominator:
            return Ratio(self.numerator + other.numerator, self.denominator)
        top = self.numerator * other.denominator + other.numerator * self.denominator
        return Ratio(top, self.denominator * other.denominator)

    def __mul__(self, other: Any) -> Ratio:
        other = as_ratio(other)
        return Ratio(self.numerator * other.numerator, self.denominator * other.denominator)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Ratio:
        return Ratio(-self.numerator, self.denominator)

    def __sub__(self, other: Any) -> Ratio:
        return self + -as_ratio(other)

    def __rsub__(self, other: Any) -> Ratio:
        return as_ratio(other) + -self

    def __truediv__(self, other: Any) -> Ratio:
        return self * as_ratio(other) ** -1

    def __rtruediv__(self, other: Any) -> Ratio:
        return as_ratio(other) / self

    def __pow__(self, power: int) -> Ratio:
        top, bottom = self.numerator ** abs(power), self.denominator ** abs(power)
        return Ratio(top, bottom) if power >= 0 else Ratio(bottom, top)

    def __eq__(self, other: object) -> bool:
        given = as_ratio(other)
        return bool(self.numerator == given.numerator and self.denominator == given.denominator)

    def __hash__(self) -> int:
        return hash((str(self.numerator), str(self.denominator)))

    def __bool__(self) -> bool:
        return not self.numerator.is_zero()

    def __repr__(self) -> str:
        return self.text("t")

    def __call__(self, inner: Any) -> Ratio:
        """With a number or another function in the place of t."""

        def composed(polynomial: Polynomial) -> Ratio:
            return reduce(lambda sum_, c: sum_ * inner + c, reversed(polynomial.coeffs()), ZERO)

        return composed(self.numerator) / composed(self.denominator)

    @property
    def degree(self) -> int:
        return int(max(self.numerator.degree(), self.denominator.degree()))

    @property
    def growth(self) -> int:
        """It is of the order of t to this power, for large t."""
        return int(self.numerator.degree() - self.denominator.degree())

    @property
    def number(self) -> Rational:
        """Of a constant."""
        assert self.degree <= 0
        return self.numerator[0]

    @property
    def at_infinity(self) -> Rational | None:
        """None if it has no limit."""
        if self and self.growth > 0:
            return None
        return self.numerator[self.denominator.degree()]

    @property
    def derivative(self) -> Ratio:
        top, bottom = self.numerator, self.denominator
        return Ratio(top.derivative() * bottom - top * bottom.derivative(), bottom**2)

    def is_finite(self, at_zero: bool) -> bool:
        """For every t > 0, and if asked at 0 too. So are the two below."""
        return not positive_roots(self.denominator) and not (at_zero and self.denominator[0] == 0)

    def is_nonzero(self, at_zero: bool) -> bool:
        return bool(self) and self.is_finite(at_zero) and (1 / self).is_finite(at_zero)

    def is_positive(self, at_zero: bool) -> bool:
        return self.is_nonzero(at_zero) and self.numerator.leading_coefficient() > 0

    @property
    def is_nonnegative(self) -> bool:
        """At each t > 0 where it is finite."""
        if not self:
            return True
        odd = (odd_part(each) for each in (self.numerator, self.denominator))
        return self.numerator.leading_coefficient() > 0 and not any(map(positive_roots, odd))

    def square_root(self) -> Ratio | None:
        """That which is positive for large t, if it is a square."""
        if not self:
            return self
        roots = [_polynomial_root(each) for each in (self.numerator, self.denominator)]
        return None if any(each is None for each in roots) else Ratio(*roots)

    def text(self, variable: str) -> str:
        """As a formula that a user could type."""
        top, bottom = (_polynomial_text(p, variable) for p in (self.numerator, self.denominator))
        return top if bottom == "1" else f"({top})/({bottom})"


def as_ratio(value: Any) -> Ratio:
    return value if isinstance(value, Ratio) else Ratio(value)


ZERO, ONE, T = Ratio(0), Ratio(1), Ratio([0, 1])


def odd_part(polynomial: Polynomial) -> Polynomial:
    """Monic, with the roots at which it changes its sign."""
    factors = (each for each, power in polynomial.factor_squarefree()[1] if power % 2)
    product = reduce(lambda a, b: a * b, factors, fmpq_poly(1))
    return product / product.leading_coefficient()


def positive_roots(polynomial: Polynomial) -> list[float]:
    """Whether there are any is decided exactly: flint isolates each root in a ball of its own."""
    coefficients = polynomial.coeffs()
    if len({each > 0 for each in coefficients if each != 0}) < 2:
        return []
    lowest = next(i for i, each in enumerate(coefficients) if each != 0)
    isolated: Any = fmpq_poly(coefficients[lowest:]).complex_roots()
    roots = (root for root, _ in isolated)
    return sorted(float(z.real) for z in roots if z.imag.contains(0) and not z.real < 0)


def least_multiple(polynomials: Iterable[Polynomial]) -> Polynomial:
    return reduce(lambda a, b: a * (b // a.gcd(b)), polynomials, fmpq_poly(1))


def is_semidefinite(matrix: Sequence[Sequence[Ratio]]) -> bool:
    """At each t ≥ 0 where it is finite, by the signs of its pivots."""
    rows = [list(row) for row in matrix]
    while rows:
        heed()
        (pivot, *first), *rest = rows
        if not pivot.is_nonnegative or (not pivot and any(first)):
            return False
        shares = (row[0] / pivot if row[0] else ZERO for row in rest)
        rows = [
            [entry - share * above for entry, above in zip(row[1:], first, strict=True)]
            for row, share in zip(rest, shares, strict=True)
        ]
    return True


def simplest_between(low: float, high: float) -> Rational:
    """The fraction with the least denominator."""

    def between(a: Rational, b: Rational) -> Rational:
        if a.ceil() <= b:
            return fmpq(0 if a <= 0 <= b else a.ceil() if a > 0 else b.floor())
        whole = a.floor()
        return whole + 1 / between(1 / (b - whole), 1 / (a - whole))

    return between(fmpq(*float(low).as_integer_ratio()), fmpq(*float(high).as_integer_ratio()))


def rational_root(number: Rational) -> Rational | None:
    root = fmpq(abs(number.p).isqrt(), number.q.isqrt())
    return root if root**2 == number else None


def _polynomial_root(polynomial: Polynomial) -> Polynomial | None:
    leading = rational_root(polynomial.leading_coefficient())
    if leading is None or odd_part(polynomial).degree() > 0:
        return None
    halves = (each ** (power // 2) for each, power in polynomial.factor_squarefree()[1])
    root = reduce(lambda a, b: a * b, halves, fmpq_poly(1))
    return root * (leading / root.leading_coefficient())


def _polynomial_text(polynomial: Polynomial, variable: str) -> str:
    terms = []
    for power, c in reversed(list(enumerate(polynomial.coeffs()))):
        name = variable if power == 1 else f"{variable}^{power}"
        if c != 0:
            size = str(abs(c)) if power == 0 else name if abs(c) == 1 else f"{abs(c)}*{name}"
            terms.append(f"{'-' if c < 0 else '+'} {size}")
    text = " ".join(terms) or "+ 0"
    return text[2:] if text[0] == "+" else f"-{text[2:]}"
