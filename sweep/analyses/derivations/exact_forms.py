"""Vectors and forms with Fractions for coefficients, and the change to a basis that has names."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from fractions import Fraction
from functools import cache
from math import prod
from typing import Any, TypeAlias

from sympy import Rational

from sweep.language.algebra.blocks import indicators, joined
from sweep.language.algebra.expressions import Form, Vector
from sweep.language.algebra.scalars import Scalar, exact, symbol
from sweep.proofs.rationals import root_above

# By the block and the basis vector.
Row: TypeAlias = dict[tuple[int, Any], Fraction]
# By (block, vector, vector), with the two in order, or by (function value,), or () for a constant.
Quadratic: TypeAlias = dict[tuple[Any, ...], Fraction]


def total(terms: Iterable[tuple[Fraction | int, Mapping[Any, Fraction]]]) -> dict[Any, Fraction]:
    """Of rows or of quadratics, each times its factor."""
    found: dict[Any, Fraction] = {}
    for factor, each in terms:
        for key, c in each.items() if factor else ():
            found[key] = found.get(key, 0) + factor * c
    return {key: c for key, c in found.items() if c}


def product(u: Row, v: Row) -> Quadratic:
    pairs = ((i, j) for i in u for j in v if i[0] == j[0])
    return total((u[i], {(i[0], *sorted((i[1], j[1]))): v[j]}) for i, j in pairs)


def in_block(row: Row, block: int) -> Row:
    return {key: c for key, c in row.items() if key[0] == block}


def matrix_of(form: Quadratic, block: int, basis: Sequence[Any]) -> list[list[Fraction]]:
    def entry(a: Any, b: Any) -> Fraction:
        return form.get((block, *sorted((a, b))), Fraction(0)) / (1 if a == b else 2)

    return [[entry(a, b) for b in basis] for a in basis]


class Evaluation:
    """Of coefficients at one point. It can also name the coefficients of a run, by their values."""

    def __init__(
        self,
        values: Mapping[str, Fraction],
        blocks: int,
        meanings: Mapping[Scalar, Scalar] | None = None,
    ) -> None:
        """`meanings` has expressions or Fractions for any further symbols."""
        self.blocks = blocks
        self._meanings = {symbol(k): v for k, v in values.items()} | dict(meanings or {})
        self._indicators = {each: i for i, each in enumerate(indicators(blocks)[:-1])}
        self._in_block = cache(self._worked_out)

    def _worked_out(self, value: Scalar, block: int) -> Fraction:
        if isinstance(value, Fraction | int):
            return Fraction(value)
        if value.is_Rational:
            return Fraction(value.p, value.q)
        if value in self._indicators:
            return Fraction(self._indicators[value] == block)
        if value.is_Symbol:
            return self._in_block(self._meanings[value], block)
        parts = [self._in_block(each, block) for each in value.args]
        if value.is_Pow:
            return parts[0] ** int(parts[1])
        if value.is_Add or value.is_Mul:
            return Fraction(sum(parts) if value.is_Add else prod(parts))
        return root_above(parts[0])

    def __call__(self, value: Scalar, block: int = 0) -> Fraction:
        return self._in_block(value, block)

    def row(self, vector: Vector) -> Row:
        listed = vector.coefficients.items()
        found = {(b, name): self(c, b) for name, c in listed for b in range(self.blocks)}
        return total([(1, found)])

    def quadratic(self, form: Form) -> Quadratic:
        found: Quadratic = {}
        for key, c in form.coefficients.items():
            blocks = range(self.blocks)
            found |= {(b, *key): self(c, b) for b in blocks} if key[1:] else {key: self(c)}
        return total([(1, found)])

    def let(self, value: Scalar) -> Scalar:
        return joined([Rational(self(exact(value), b)) for b in range(self.blocks)])

    def is_zero(self, value: Scalar) -> bool:
        return not any(self(exact(value), b) for b in range(self.blocks))


class Renaming:
    """From a solver's basis to vectors that have names.

    Each of its basis vectors is the newest in some named one. Any other is one that nothing
    depends on, as w is where m = L, and is taken to be zero.
    """

    def __init__(self, basis: Sequence[Any], named: Iterable[tuple[Hashable, Row]]) -> None:
        self._age = {each: i for i, each in enumerate(basis)}
        self._leaders: dict[tuple[int, Any], tuple[Hashable, Row]] = {}
        for name, whole in named:
            for block in {key[0] for key in whole}:
                row = in_block(whole, block)
                self._leaders.setdefault(self._newest(row), (name, row))
        self._renamed = cache(lambda key: self.row({key: Fraction(1)}))

    def _newest(self, row: Row) -> tuple[int, Any]:
        return max(row, key=lambda key: self._age[key[1]])

    def leader(self, key: tuple[int, Any]) -> tuple[Any, Row] | None:
        """The named vector in which this is the newest."""
        return self._leaders.get(key)

    @property
    def names(self) -> list[Any]:
        """Those that it uses, from the oldest."""
        keys = sorted(self._leaders, key=lambda key: self._age[key[1]])
        return list(dict.fromkeys(self._leaders[key][0] for key in keys))

    def row(self, row: Row) -> Row:
        found, left = {}, dict(row)
        while left:
            if (newest := self._newest(left)) not in self._leaders:
                del left[newest]
                continue
            name, named = self._leaders[newest]
            found[newest[0], name] = factor = left[newest] / named[newest]
            left = total([(1, left), (-factor, named)])
        return found

    def quadratic(self, form: Quadratic) -> Quadratic:
        """Its values and its constant stay as they are."""

        def term(key: tuple[Any, ...]) -> Quadratic:
            if len(key) < 3:
                return {key: Fraction(1)}
            return product(*(self._renamed((key[0], each)) for each in key[1:]))

        return total((c, term(key)) for key, c in form.items())
