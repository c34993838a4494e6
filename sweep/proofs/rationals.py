"""Run a circuit in exact arithmetic, on integers alone.

Every denominator is a product of powers of a few bases. Which powers depends only on the circuit,
so no greatest common divisor is ever taken, and numpy can run many cells together.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_HALF_EVEN, Context
from fractions import Fraction
from functools import lru_cache, reduce
from math import isqrt, lcm, prod
from typing import Any, TypeAlias

import numpy as np

from sweep.proofs.circuits import ROOT_BITS, Circuit

# A Python integer, or an array of them with one for each cell. The same arithmetic serves both.
Integers: TypeAlias = Any
Ratio: TypeAlias = tuple[Integers, Integers]
Powers: TypeAlias = tuple[int, ...]  # the number of each base, as often as it is a factor, in order


def numerators(circuit: Circuit, inputs: Sequence[Ratio]) -> dict[int, Integers]:
    """The outputs, over one positive denominator. Where it divides by zero, all are zero."""
    outputs, is_defined = _run(circuit, inputs)
    powers = reduce(_least_multiple, (each.powers for each in outputs.values()))
    return {entry: each.over(powers) * is_defined for entry, each in outputs.items()}


def fractions(circuit: Circuit, inputs: Sequence[Fraction]) -> list[Fraction]:
    """Every output at one point, in order. The inverse of zero counts as zero."""
    table = [Fraction(0)] * prod(circuit.shape)
    for entry, each in _run(circuit, [value.as_integer_ratio() for value in inputs])[0].items():
        table[entry] = Fraction(each.top, each.bases.product(each.powers))
    return table


def _run(circuit: Circuit, inputs: Sequence[Ratio]) -> tuple[dict[int, "_Number"], Integers]:
    """The outputs, and 0 where it divides by zero or else 1."""
    bases = _Bases()
    common = lcm(*(constant.denominator for constant in circuit.constants))
    of_constants = bases.over(1, common).powers
    defined: list[Integers] = []

    def constant(value: Fraction) -> _Number:
        if value.denominator == 1:
            return _Number(int(value), (), bases)
        return _Number(int(value * common), of_constants, bases)

    def invert(a: _Number) -> _Number:
        sign = _each(lambda top: (top > 0) - (top < 0), a.top)
        defined.append(sign * sign)
        return bases.over(sign * bases.product(a.powers), abs(a.top) + 1 - sign * sign)

    def root(a: _Number) -> _Number:
        return bases.over(_each(_root, a.top, bases.product(a.powers)), 1 << ROOT_BITS)

    outputs = circuit.run([bases.over(*ratio) for ratio in inputs], constant, invert, root)
    return outputs, reduce(lambda a, b: a * b, defined, 1)


def _each(function: Any, *arguments: Integers) -> Integers:
    return np.frompyfunc(function, len(arguments), 1)(*arguments)


def significant(value: float | Fraction, digits: int, *, up: bool = False) -> Fraction:
    """A decimal with so many digits."""
    top, bottom = value.as_integer_ratio()
    return Fraction(Context(digits, ROUND_CEILING if up else ROUND_HALF_EVEN).divide(top, bottom))


def root_above(value: Fraction) -> Fraction:
    """As the operation ROOT gives it."""
    return Fraction(_root(*value.as_integer_ratio()), 1 << ROOT_BITS)


def _root(top: int, bottom: int) -> int:
    return isqrt((top << 2 * ROOT_BITS) // bottom) + 1 if top > 0 and bottom else 0


@lru_cache(maxsize=1 << 14)
def _least_multiple(one: Powers, other: Powers) -> Powers:
    return tuple(sorted((Counter(one) | Counter(other)).elements()))


@lru_cache(maxsize=1 << 14)
def _quotient(multiple: Powers, divisor: Powers) -> Powers:
    return tuple(sorted((Counter(multiple) - Counter(divisor)).elements()))


class _Bases:
    def __init__(self) -> None:
        self._bases: list[Integers] = []
        self._products: dict[Powers, Integers] = {}

    def over(self, top: Integers, bottom: Integers) -> "_Number":
        self._bases.append(bottom)
        return _Number(top, (len(self._bases) - 1,), self)

    def product(self, powers: Powers) -> Integers:
        if powers not in self._products:
            self._products[powers] = prod(self._bases[i] ** k for i, k in Counter(powers).items())
        return self._products[powers]


@dataclass(frozen=True)
class _Number:
    top: Integers
    powers: Powers  # of the denominator
    bases: _Bases

    def over(self, powers: Powers) -> Integers:
        """The numerator for a larger denominator."""
        more = _quotient(powers, self.powers)
        return self.top * self.bases.product(more) if more else self.top

    def __add__(self, other: "_Number") -> "_Number":
        powers = _least_multiple(self.powers, other.powers)
        return _Number(self.over(powers) + other.over(powers), powers, self.bases)

    def __sub__(self, other: "_Number") -> "_Number":
        powers = _least_multiple(self.powers, other.powers)
        return _Number(self.over(powers) - other.over(powers), powers, self.bases)

    def __mul__(self, other: "_Number") -> "_Number":
        return _Number(self.top * other.top, tuple(sorted(self.powers + other.powers)), self.bases)
