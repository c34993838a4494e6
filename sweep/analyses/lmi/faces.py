"""Facial reduction: give an interior to an LMI whose every solution is singular in the same way.

Let v be a direction in a block M(x), such as an axis. No solution has vᵀM(x)v < 0. So if some such
forms, with positive weights, add up to zero whatever x is, each is zero at every solution. Then
M(x)v vanishes too. Those are linear equations: they are solved exactly, for some of the unknowns in
terms of the others, and one row and column of the block is dropped. That can reveal more.

The weights are sought in floating point, at a few values of the parameters. A wrong guess would
only lose solutions, since what is dropped is zero by the exact equations.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from operator import itemgetter
from typing import Any, TypeAlias

import numpy as np
from scipy.optimize import linprog
from sympy import QQ, Add, Symbol
from sympy.polys.fields import FracElement

from sweep.analyses.workbook import Inequality, Workbook, linear_terms, number_of
from sweep.language.algebra.scalars import Scalar, exact

_Linear: TypeAlias = dict[Scalar, Any]  # each unknown's coefficient, a ratio of polynomials
_RANGES = ((0.1, 0.2), (0.3, 0.9))  # of the parameters, at the points where weights are sought


@dataclass(frozen=True)
class Face:
    inequalities: Sequence[Inequality]  # in the order given. A block may have no row left.
    solved: Mapping[Scalar, Scalar]  # the unknowns that are gone, in terms of the others


def reduced(
    inequalities: Sequence[Inequality],
    book: Workbook,
    kept: Collection[Scalar] = (),
    nonzero: Iterable[Scalar] = (),
) -> Face:
    """An equation is solved for one of the unknowns `kept` only if it has no other.

    A cell where a pivot vanishes gets no certificate, so pivots that are `nonzero` are preferred.
    """
    equations = _Equations(book, kept, nonzero)
    blocks = [_Block(each, equations) for each in inequalities]
    while True:
        directions = [(block, v) for block in blocks for v in block.directions()]
        vanishing = _vanishing([block.form(v) for block, v in directions], equations)
        if not vanishing:
            break
        equations.solve([row for i in vanishing for row in directions[i][0].drop(directions[i][1])])
    solved = {unknown: equations.written(value) for unknown, value in equations.solved.items()}
    return Face([block.remaining(solved) for block in blocks], solved)


class _Equations:
    """Linear forms in the unknowns, modulo the equations that are solved so far."""

    def __init__(self, book: Workbook, kept: Collection[Scalar], nonzero: Iterable[Scalar]) -> None:
        self._book, self._kept = book, kept
        meanings = book.meanings
        # A square root is no ratio of polynomials, so it stands as a symbol of its own.
        roots = [name for name, value in meanings.items() if value.is_Function]
        self.symbols = [*book.symbols, *roots]
        self.field = field = QQ.frac_field(*self.symbols).field
        self.solved: dict[Scalar, _Linear] = {}

        @cache
        def number(value: Scalar) -> Any:
            if value in meanings and value not in roots:
                return number(meanings[value])
            if value.is_Add:
                return sum(map(number, value.args), field.zero)
            if value.is_Mul:
                return np.prod([number(each) for each in value.args])
            return number(value.base) ** int(value.exp) if value.is_Pow else field(value)

        self.number = number
        known = (number(exact(each)).numer for each in (*nonzero, Symbol("m"), Symbol("L")))
        self._safe = {factor for each in known for factor, _ in each.factor_list()[1]}

    def linear(self, entry: Scalar) -> _Linear:
        return {unknown: self.number(c) for unknown, c in linear_terms(exact(entry)).items()}

    def total(self, terms: Iterable[tuple[Any, _Linear]]) -> _Linear:
        total: _Linear = {}
        for weight, form in terms:
            for unknown, c in form.items():
                for free, share in self.solved.get(unknown, {unknown: 1}).items():
                    total[free] = total.get(free, 0) + weight * c * share
        return {unknown: c for unknown, c in total.items() if c}

    def solve(self, rows: Sequence[_Linear]) -> None:
        while rows := [row for row in (self.total([(1, each)]) for each in rows) if row]:
            choices = ((row, unknown) for row in rows for unknown in self._pivots(row))
            row, pivot = min(choices, key=lambda pair: (self.risk(pair[0][pair[1]]), len(pair[0])))
            self.solved[pivot] = {k: -c / row[pivot] for k, c in row.items() if k != pivot}
            self.solved = {k: self.total([(1, value)]) for k, value in self.solved.items()}

    def _pivots(self, row: _Linear) -> list[Scalar]:
        """In an order of our own, since which unknowns remain is part of a store's format."""
        return sorted([k for k in row if k not in self._kept] or row, key=number_of)

    def risk(self, pivot: FracElement) -> tuple[int, int]:
        """First 0 for a constant, 1 if it is known not to vanish, and more if it may.

        1 − β is a better divisor than β, as users set parameters to zero.
        """
        if pivot.numer.is_ground:
            return 0, 0
        if len(pivot.numer) > 4:
            return 4, len(pivot.numer)
        risky = [factor for factor, _ in pivot.numer.factor_list()[1] if factor not in self._safe]
        return 1 + bool(risky) + any(not each.coeff(1) for each in risky), len(pivot.numer)

    def written(self, form: _Linear) -> Scalar:
        return Add(*(self._book.let(c.as_expr()) * unknown for unknown, c in form.items()))


class _Block:
    def __init__(self, inequality: Inequality, equations: _Equations) -> None:
        self._inequality, self._equations = inequality, equations
        self._kept = list(range(len(inequality.matrix)))
        self._entry = cache(lambda i, j: equations.linear(inequality.matrix[i][j]))
        self._given = [
            {i: c for i, entry in enumerate(v) if (c := equations.number(exact(entry)))}
            for v in inequality.directions
        ]
        self._axes = [{i: equations.field.one} for i in self._kept]

    def directions(self) -> list[dict[int, Any]]:
        return [v for v in (*self._given, *self._axes) if v]

    def form(self, v: Mapping[int, Any]) -> _Linear:
        return self._equations.total((v[i] * v[j], self._entry(i, j)) for i in v for j in v)

    def drop(self, v: dict[int, Any]) -> list[_Linear]:
        """The equations M v = 0, under which the block needs one row less."""
        if not v:
            return []
        rows = [self._equations.total((v[j], self._entry(i, j)) for j in v) for i in self._kept]
        # Without an entry that is sure not to vanish, the block keeps its size.
        risk, gone = min(((self._equations.risk(c)[0], i) for i, c in v.items()), key=itemgetter(0))
        null = dict(v)
        v.clear()
        if risk <= 1:
            self._kept.remove(gone)
            self._axes[gone].clear()
            for other in self._given:  # adding a null direction changes nothing
                share = other.get(gone, 0) / null[gone]
                moved = {i: other.get(i, 0) - share * null.get(i, 0) for i in {*other, *null}}
                other.clear()
                other.update((i, c) for i, c in sorted(moved.items()) if c)
        return rows

    def remaining(self, solved: Mapping[Scalar, Scalar]) -> Inequality:
        old, kept = self._inequality, self._kept
        return replace(
            old,
            matrix=tuple(
                tuple(exact(old.matrix[i][j]).xreplace(solved) for j in kept) for i in kept
            ),
            scale=tuple(tuple(old.scale[i][j] for j in kept) for i in kept),
            directions=(),
        )


def _vanishing(forms: Sequence[_Linear], equations: _Equations) -> list[int]:
    """Those that are in some combination with positive weights that is zero."""
    if zero := [i for i, form in enumerate(forms) if not form]:
        return zero
    place = {k: i for i, k in enumerate(dict.fromkeys(k for form in forms for k in form))}
    count, found = len(forms), np.ones(len(forms), dtype=bool)
    for low, high in _RANGES if forms else ():
        point = np.random.default_rng(0).uniform(low, high, len(equations.symbols))
        point[equations.symbols.index(Symbol("L"))] += 1
        table = np.zeros((len(place), count))
        for j, form in enumerate(forms):
            for unknown, c in form.items():
                table[place[unknown], j] = _value(c.numer, point) / _value(c.denom, point)
        # Each weight is a part up to 1, whose sum is maximised, and a part with no limit.
        answer = linprog(
            np.repeat([-1, 0], count),
            A_eq=np.hstack([table, table]),
            b_eq=np.zeros(len(place)),
            bounds=[(0, 1)] * count + [(0, 1e6)] * count,
        )
        found &= answer.x[:count] > 0.5 if answer.success else False
    return [int(i) for i in np.flatnonzero(found)]


def _value(polynomial: Any, point: Any) -> float:
    return float(sum(float(c) * np.prod(point**powers) for powers, c in polynomial.terms()))
