"""Coefficients: ratios of polynomials in the parameters, with exact numbers, as sympy expressions.

sympy is imported where it is used, since listing or declaring a method does without it.
"""

from collections.abc import Callable, Mapping, Sequence
from contextvars import ContextVar
from fractions import Fraction
from functools import cache
from math import comb, isfinite, prod
from numbers import Rational, Real
from typing import Any, TypeAlias

from sweep.errors import InputError
from sweep.language import limits
from sweep.language.algebra import derived
from sweep.names import join, quote

Scalar: TypeAlias = Any
Number: TypeAlias = Callable[[Scalar], Any]  # a float, or one for each coordinate
"""A parameter as a recurrence sees it: something to do arithmetic with."""

_MOST_BITS = 500

steps_at_once = ContextVar("steps at once", default=1)  # the limits on size are for each of them


def symbol(name: str) -> Scalar:
    from sympy import Symbol

    return Symbol(name)


def constants() -> dict[str, Scalar]:
    """The sweep's own constants, which the formulas of a class may use."""
    m, L = symbol("m"), symbol("L")
    return {"kappa": L / m, "m": m, "L": L}


def exact(value: object) -> Scalar:
    """With each float read as the number that was meant, so that 0.1 + 0.9 and 1/3 + 2/3 are 1."""
    import sympy

    value = value._sympy_() if hasattr(value, "_sympy_") else value
    if isinstance(value, sympy.Expr):
        floats = value.atoms(sympy.Float)
        return value.xreplace({each: exact(float(each)) for each in floats}) if floats else value
    if isinstance(value, Rational):
        return sympy.Rational(int(value.numerator), int(value.denominator))
    if not (isinstance(value, Real) and isfinite(value)):
        raise InputError(f"it has {quote(value)} where a finite number or a parameter belongs.")
    return exact(meant(float(value)))


def meant(number: float) -> Fraction:
    simple = Fraction(number).limit_denominator(10**6)
    return simple if abs(simple - number) <= 1e-15 * abs(number) else Fraction(repr(number))


def tidy(value: object) -> Scalar:
    """Multiplied out as a ratio of polynomials, or refused if it is too large."""
    _size(scalar := derived.rational(exact(value)))
    return scalar.expand()


def power(base: object, exponent: object) -> Scalar:
    base, exponent = tidy(base), tidy(exponent)
    if not exponent.is_Integer:
        if abs(exponent) * 2 == 1:
            return tidy(derived.applied("sqrt", [base]) ** (2 * exponent))
        return tidy(derived.applied("power", [base, exponent]))
    if abs(exponent) > 8 * limits.DEGREE:
        raise InputError(f"it has a power over the limit of {8 * limits.DEGREE}.")
    return tidy(base**exponent)


def formula_function(name: str, arguments: Sequence[object]) -> Scalar:
    """One of `derived.FUNCTIONS`, as a parameter of its own."""
    return tidy(derived.applied(name, list(map(tidy, arguments))))


def divisors(scalar: Scalar) -> list[Scalar]:
    from sympy import Pow

    return sorted((power.base for power in scalar.atoms(Pow) if power.exp < 0), key=str)


def _size(scalar: Scalar) -> tuple[int, int]:
    """Bounds on its degree and its number of terms."""
    if scalar.is_Symbol:
        return 1, 1
    if scalar.is_Rational:
        if max(abs(scalar.p), scalar.q).bit_length() > _MOST_BITS * steps_at_once.get():
            raise InputError("it has a number with too many digits.")
        return 0, 1
    if scalar.is_Add or scalar.is_Mul:
        degrees, counts = zip(*map(_size, scalar.args), strict=True)
        degree, terms = (
            (max(degrees), sum(counts)) if scalar.is_Add else (sum(degrees), prod(counts))
        )
    elif scalar.is_Pow and scalar.exp.is_Integer:
        (degree, terms), times = _size(scalar.base), min(abs(int(scalar.exp)), 1000)
        degree, terms = degree * times, comb(terms + times - 1, times)
    elif scalar.is_finite is False or scalar.is_Number:
        raise InputError("it divides by zero.")
    else:
        raise InputError(
            f"it has {quote(scalar)}, which is no formula. Use + - * /, powers, and "
            f"{join(derived.FUNCTIONS)}."
        )
    if max(degree / limits.DEGREE, terms / limits.TERMS) > steps_at_once.get():
        raise InputError(
            f"it has a coefficient over the limit of degree {limits.DEGREE} or {limits.TERMS} "
            "terms in the parameters. Make a part of it a parameter, and give it the formula."
        )
    return degree, terms


def number_at(values: Mapping[str, float]) -> Number:
    """Gives a coefficient's value, at these values of its symbols."""

    @cache
    def number(scalar: Scalar) -> float:
        return float(
            exact(scalar).xreplace({s: values[s.name] for s in exact(scalar).free_symbols})
        )

    return number
