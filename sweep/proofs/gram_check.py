"""The exact check of a bound: doubles are read as the rationals that they are.

After 100 steps a coefficient has thousands of digits. So the matrix S is formed by running the
recurrence forwards and then backwards, which multiplies long integers only by short ones.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping
from fractions import Fraction
from functools import cache, cached_property
from math import inf, isqrt, lcm, nextafter
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sweep.interruption import heed
from sweep.proofs.gram_program import Certificate, Instance
from sweep.proofs.lmi_check import semidefinite_rank

Equation: TypeAlias = tuple[Mapping[Hashable, Fraction], Fraction]  # Σ a·x + constant = 0

_ELIGIBLE = 1e-2  # a pivot's term must be at least this share of its equation's largest


def mended(
    equations: Iterable[Equation],
    numbers: Mapping[Hashable, Fraction],
    sizes: Mapping[Hashable, float] | None = None,
) -> dict[Hashable, Fraction] | None:
    """`numbers`, with one changed for each independent equation. None if there is no solution.

    Large terms take the changes, by `sizes` where those are given, so no number moves by much.
    """
    size = {key: abs(float(value)) for key, value in numbers.items()} | dict(sizes or {})
    rows: dict[int, dict[Hashable, Fraction]] = {}
    lacks: dict[int, Fraction] = {}
    places: dict[Hashable, set[int]] = defaultdict(set)
    for index, (terms, constant) in enumerate(equations):
        rows[index] = row = {key: a for key, a in terms.items() if a}
        lacks[index] = -constant - sum(a * numbers[key] for key, a in row.items())
        for key in row:
            places[key].add(index)

    solved = []
    while any(lacks.values()):
        index = min(rows, key=lambda each: len(rows[each]))
        row, lack = rows.pop(index), lacks.pop(index)
        if not row:
            if lack:
                return None
            continue
        flows = {key: abs(float(a)) * size[key] for key, a in row.items()}
        least = _ELIGIBLE * max(flows.values())
        pivot = min(
            (k for k in row if flows[k] >= least), key=lambda k: (len(places[k]), -flows[k])
        )
        for key in row:
            places[key].discard(index)
        solved.append((pivot, row, lack))
        for other in list(places[pivot]):
            factor = rows[other][pivot] / row[pivot]
            lacks[other] -= factor * lack
            for key, a in row.items():
                if entry := rows[other].get(key, 0) - factor * a:
                    rows[other][key] = entry
                    places[key].add(other)
                else:
                    del rows[other][key]
                    places[key].discard(other)

    changes: dict[Hashable, Fraction] = {}
    for pivot, row, lack in reversed(solved):
        rest = sum(a * changes[key] for key, a in row.items() if key in changes)
        changes[pivot] = (lack - rest) / row[pivot]
    return {key: value + changes.get(key, 0) for key, value in numbers.items()}


Integers: TypeAlias = NDArray[Any]  # of Python's own
Weights: TypeAlias = Mapping[Any, Fraction]  # by fact

_BITS = 96
_VANISHES = 1e-13  # a diagonal entry of S this small beside its terms is meant to be zero
_LARGEST_SINGULAR = 16  # the order up to which a singular S is decided, by elimination


class ExactProgram:
    def __init__(self, instance: Instance) -> None:
        self.program = program = instance.program
        self.table = table = instance.exact_table()
        count = len(program.vectors.start) - 1
        self._rows = [
            [(table[c], source) for c, source, _ in program.vectors.terms(row) if table[c]]
            for row in range(count)
        ]
        below: list[int] = []
        for terms in self._rows:
            below.append(lcm(*(c.denominator * below[source] for c, source in terms)))
        self._denominator = lcm(*below)

        # The row after the last is the vector −1, which is zero.
        V = np.zeros((count + 1, program.order), dtype=object)
        V[program.basis, np.arange(program.order)] = self._denominator
        for row, terms in enumerate(self._rows):
            for c, source in terms:
                V[row] += _times(V[source], c)
        self._holds = all((V[a] == V[b]).all() for a, b in program.coincidences)
        self._V: Integers = V[program.used]
        self.coordinate = cache(lambda row, j: Fraction(self._V.item(row, j), self._denominator))

    def products(self, fact: int) -> Iterator[tuple[Fraction, int, int]]:
        return ((self.table[c], a, b) for c, a, b in self.program.products.terms(fact))

    def values(self, fact: int) -> Iterator[tuple[Fraction, int]]:
        return ((self.table[c], k) for c, k, _ in self.program.values.terms(fact))

    @cached_property
    def gains(self) -> dict[int, Fraction]:
        objective = self.program.objective.tolist()
        return dict.fromkeys(objective, Fraction(1, len(objective)))

    def bound(self, certificate: Certificate) -> float | None:
        """The least double that `certificate` proves to be a bound, if it proves any."""
        facts, program = certificate.facts.tolist(), self.program
        is_listed = len(set(facts)) == len(facts) and all(0 <= i < program.facts for i in facts)
        if not (is_listed and np.isfinite(certificate.weights).all()):
            return None
        try:
            weights = self.proof(dict(zip(facts, map(Fraction, certificate.weights), strict=True)))
            if weights is None:
                return None
            total = self.total(weights)
            return float(total) if float(total) >= total else nextafter(float(total), inf)
        except OverflowError:
            return None

    def proof(self, given: Weights) -> Weights | None:
        """The weights near these that meet the equations exactly, if they prove their `total`."""
        weights, is_equality = self._balanced(given), self.program.is_equality
        if weights is None or any(w < 0 and not is_equality[i] for i, w in weights.items()):
            return None
        cancels = self._holds and all(
            c + sum(a * weights[i] for i, a in e.items()) == 0 for e, c in self._cancelling(weights)
        )
        return weights if cancels and is_semidefinite(self._remainder(weights)) else None

    def total(self, weights: Weights) -> Fraction:
        constants = self.program.constants
        return sum((w * self.table[constants[i]] for i, w in weights.items()), Fraction(0))

    def _cancelling(self, weights: Weights) -> list[Equation]:
        rows: dict[int, dict[Hashable, Fraction]] = {k: {} for k in self.gains}
        for fact in weights:
            for c, k in self.values(fact):
                row = rows.setdefault(k, {})
                row[fact] = row.get(fact, 0) + c
        return [(row, self.gains.get(k, Fraction(0))) for k, row in rows.items()]

    def _balanced(self, given: Weights) -> Weights | None:
        """Weights that cancel the values, and each row of S whose diagonal entry vanishes."""
        equations, numbers, sizes = self._cancelling(given), dict(given), dict[Hashable, float]()
        vanishing: set[int] = set()
        while (found := mended(equations, numbers, sizes)) is not None:
            weights = {fact: found[fact] for fact in given}
            if not (more := self._vanishing(weights) - vanishing):
                return weights
            vanishing |= more
            for j in sorted(more):
                # Row j is a combination of the used vectors. Naming its weights keeps all sparse.
                parts: dict[int, dict[Hashable, Fraction]] = defaultdict(
                    lambda: defaultdict(Fraction)
                )
                for fact in given:
                    for c, a, b in self.products(fact):
                        for one, other in ((a, b), (b, a)):
                            if self._V[other, j]:
                                parts[one][fact] += c * self.coordinate(other, j)
                for row, part in parts.items():
                    numbers[j, row] = sum((c * given[i] for i, c in part.items()), Fraction(0))
                    sizes[j, row] = sum(abs(float(c * given[i])) for i, c in part.items())
                    equations.append(({**part, (j, row): Fraction(-1)}, Fraction(0)))
                for k in range(self.program.order):
                    terms = {(j, row): self.coordinate(row, k) for row in parts if self._V[row, k]}
                    equations.append((dict(terms.items()), Fraction(0)))
        return None

    @cached_property
    def _rounded(self) -> NDArray[np.float64]:
        return (self._V / self._denominator).astype(float)

    def _vanishing(self, weights: Weights) -> set[int]:
        terms = [
            (float(w) * float(c), a, b) for i, w in weights.items() for c, a, b in self.products(i)
        ]
        c, a, b = np.reshape(terms, (-1, 3)).T
        with np.errstate(all="ignore"):
            parts = c[:, None] * self._rounded[a.astype(int)] * self._rounded[b.astype(int)]
            return set(np.flatnonzero(abs(parts.sum(0)) <= _VANISHES * abs(parts).sum(0)).tolist())

    def _remainder(self, weights: Weights) -> Integers:
        """A positive multiple of S."""
        W: dict[tuple[int, int], Fraction] = defaultdict(Fraction)
        for fact, weight in weights.items():
            for c, a, b in self.products(fact):
                W[min(a, b), max(a, b)] -= weight * c
        common = lcm(*(entry.denominator for entry in W.values()))
        back = np.zeros((len(self._rows), self.program.order), dtype=object)
        for (a, b), entry in W.items():
            if np.count_nonzero(self._V[a]) < np.count_nonzero(self._V[b]):
                a, b = b, a
            back[self.program.used[a]] += self._V[b] * int(entry * common)
        back *= self._denominator  # so that the divisions below are exact
        for row in reversed(range(len(back))):
            for c, source in self._rows[row]:
                back[source] += _times(back[row], c)
        half: Integers = back[self.program.basis]
        return half + half.T


def _times(row: Integers, factor: Fraction) -> Integers:
    row = row * factor.numerator if factor.numerator != 1 else row
    return row // factor.denominator if factor.denominator != 1 else row


def is_semidefinite(S: Integers) -> bool:
    """Whether a symmetric matrix of integers is shown to be positive semidefinite."""
    kept = np.flatnonzero(S.diagonal() > 0)
    if np.count_nonzero(S) != np.count_nonzero(S := S[np.ix_(kept, kept)]):
        return False
    if _is_dominated(S):
        return True
    return len(S) <= _LARGEST_SINGULAR and semidefinite_rank(S.tolist()) is not None


def _is_dominated(S: Integers) -> bool:
    """Whether S, scaled by powers of two, is some LLᵀ plus a diagonally dominant matrix."""
    order, halves = len(S), np.array([e.bit_length() // 2 for e in S.diagonal()], dtype=object)
    A = (S << 2 * _BITS) >> np.add.outer(halves, halves)  # each entry is less than 1 too small
    L = np.zeros((order, order), dtype=object)
    for j in range(order):
        heed()
        column = A[j:, j] - L[j:, :j].dot(L[j, :j])
        if (pivot := column[0] - (4 * order << _BITS)) <= 0:
            return False
        L[j, j] = root = isqrt(pivot)
        L[j + 1 :, j] = column[1:] // root
    rest = A - L.dot(L.T)
    return bool((2 * rest.diagonal() >= abs(rest).sum(axis=1) + order).all())


def proves(instance: Instance, certificate: Certificate, bound: float) -> bool:
    least = ExactProgram(instance).bound(certificate)
    return least is not None and least <= bound
