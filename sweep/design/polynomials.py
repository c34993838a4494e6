"""An LMI family as exact polynomials in a design's free parameters, on sympy's rings."""

from collections.abc import Iterable
from fractions import Fraction
from functools import cache
from itertools import combinations_with_replacement
from math import prod
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from sympy import QQ
from sympy.polys.rings import PolyRing

from sweep.analyses.family import Polynomials
from sweep.design.boxes import Box, Brief

Polynomial: TypeAlias = Any  # an element of a sympy ring over the rationals
Table: TypeAlias = NDArray[np.object_]  # of polynomials


def rational(value: float | Fraction) -> Any:
    return QQ(*value.as_integer_ratio())


@cache
def ring_of(variables: int) -> Any:
    return PolyRing([f"t{i}" for i in range(variables)], QQ)


def monomials(variables: int, degree: int) -> list[tuple[int, ...]]:
    """By degree, so that each list begins with every shorter one."""
    return [
        tuple(chosen.count(i) for i in range(variables))
        for d in range(degree + 1)
        for chosen in combinations_with_replacement(range(variables), d)
    ]


def degree_of(polynomials: Iterable[Polynomial]) -> int:
    return max((sum(monomial) for each in polynomials for monomial in each), default=0)


def table_of(polynomials: Iterable[Polynomial], shape: tuple[int, ...]) -> Table:
    # Filled one by one, because numpy would take a polynomial for a mapping.
    table = np.empty(prod(shape), dtype=object)
    for i, polynomial in enumerate(polynomials):
        table[i] = polynomial
    return table.reshape(shape)


def on_box(polynomials: Polynomials, brief: Brief, box: Box, ring: Any = None) -> Table:
    """With the first variables of `ring` running over [−1, 1] as the parameters run over `box`."""
    ring = ring or ring_of(len(brief.free))
    symbols = [ring(rational(value)) for value in brief.points(np.array(box.low)).exact(0)]
    for name, t, low, high in zip(brief.free, ring.gens, box.low, box.high, strict=False):
        half = (rational(high) - rational(low)) / 2
        symbols[brief.family.parameters.index(name)] += (t + 1) * half

    monomials = {
        exponents: prod(
            (s**k for s, k in zip(symbols, exponents, strict=True) if k), start=ring.one
        )
        for exponents in {term.exponents for term in polynomials.terms}
    }
    entries = [ring.zero] * prod(polynomials.shape)
    for entry, exponents, coefficient in polynomials.terms:
        entries[entry] = entries[entry] + monomials[exponents] * rational(coefficient)
    return table_of(entries, polynomials.shape)


def constant_of(polynomial: Polynomial) -> Any:
    return polynomial.get(polynomial.ring.zero_monom, QQ.zero)


def swing_of(polynomial: Polynomial) -> Any:
    """How far it can be from its constant term on [−1, 1]^p, where no monomial exceeds 1."""
    return polynomial.l1_norm() - abs(constant_of(polynomial))
