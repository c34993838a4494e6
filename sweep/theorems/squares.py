"""A polynomial matrix that is semidefinite for t ≥ 0, as S₀(t) + t·S₁(t) with sums of squares.

Each of the two has a Gram matrix on a basis of polynomial vectors. At first those are monomials:
(i, e) stands for t^(e/2) in row i, so the even e serve S₀ and the odd ones t·S₁. Facial reduction
shrinks the bases, exactly.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import product
from math import hypot
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np
from flint import fmpq, fmpq_mat
from scipy.linalg import qr, solve_triangular

from sweep.proofs.family import Floats
from sweep.theorems.ratios import Rational

Key = TypeVar("Key")
Row: TypeAlias = dict[int, Rational]  # a linear function of the unknowns
Place: TypeAlias = tuple[int, int, int]  # a row, a column that is not before it, and a power of t
Element: TypeAlias = Mapping[tuple[int, int], Rational]  # of a basis, by its monomials


class Equations(NamedTuple):
    """gram @ (the Gram matrices) = unknowns @ (the unknowns), and gram has orthonormal rows."""

    gram: Floats
    unknowns: Floats


class Squares:
    """It is never changed, so that a search can go back to it."""

    def __init__(
        self,
        entries: Mapping[Place, Row],
        bases: Sequence[Sequence[Element]],
        sizes: Mapping[tuple[int, int], float],
        units: Floats,
    ) -> None:
        """`sizes` are the typical ones of the monomials' weights, and `units` of the unknowns."""
        self.entries, self._sizes, self._units = entries, sizes, units
        self.bases = [basis for basis in bases if basis]

    @classmethod
    def of(cls, entries: Mapping[Place, Row], units: Floats) -> "Squares":
        diagonal: dict[int, dict[int, float]] = defaultdict(dict)
        for (i, j, power), row in entries.items():
            if i == j:
                diagonal[i][power] = hypot(*(float(c) * units[u] for u, c in row.items()))
        sizes = {}
        for i, known in diagonal.items():
            powers = sorted(known)
            logs = np.log([known[power] for power in powers])
            for e in range(powers[0], powers[-1] + 1):
                sizes[i, e] = float(np.exp(np.interp(e, powers, logs) / 2))
        bases = [[{each: fmpq(1)} for each in sizes if each[1] % 2 == odd] for odd in (0, 1)]
        return cls(entries, bases, sizes, units)

    @cached_property
    def scales(self) -> list[Floats]:
        """The solver sees each element times this."""

        def scale(element: Element) -> float:
            return min(self._sizes[each] / abs(float(c)) for each, c in element.items())

        return [np.array(list(map(scale, basis))) for basis in self.bases]

    def without(self, kernels: Mapping[int, Sequence[Sequence[Rational]]]) -> "Squares":
        """With these vectors in the kernel of the Gram matrix of each basis."""
        bases = list(self.bases)
        for index, kernel in kernels.items():
            basis = bases[index]
            bases[index] = [
                combination([(c, basis[i]) for i, c in each.items()])
                for each in null_vectors(kernel, len(basis))
            ]
        return Squares(self.entries, bases, self._sizes, self._units)

    @property
    def conditions(self) -> list[Row]:
        """What is zero of the unknowns, if the matrix is to have any Gram matrices at all."""
        return self._eliminated[1]

    @cached_property
    def equations(self) -> Equations:
        places = self._eliminated[0]
        weights = np.concatenate([np.empty(0), *map(_weights, self.scales)])
        gram, unknowns = (
            np.zeros((len(places), len(weights))),
            np.zeros((len(places), len(self._units))),
        )
        for i, place in enumerate(places):
            for matrix, row in (
                (gram, self._products[place]),
                (unknowns, self.entries.get(place, {})),
            ):
                matrix[i, list(row)] = list(map(float, row.values()))
        if not places:
            return Equations(gram, unknowns)
        Q, R = qr((gram * weights).T, mode="economic")
        return Equations(Q.T, solve_triangular(R, unknowns * self._units, trans="T"))

    def fixed_diagonal(self) -> Iterator[tuple[int, int, Floats]]:
        """The diagonal entries that the unknowns alone decide: each basis, place and function."""
        gram, unknowns = self.equations
        first = 0
        for index, basis in enumerate(self.bases):
            rows, columns = np.triu_indices(len(basis))
            for i, at in enumerate(first + np.flatnonzero(rows == columns)):
                if gram[:, at] @ gram[:, at] > 1 - 1e-12:
                    yield index, i, gram[:, at] @ unknowns
            first += len(rows)

    def common_kernels(
        self, members: Sequence[Sequence[Rational]]
    ) -> dict[int, list[list[Rational]]]:
        """If the matrix maps a v(t) to zero at these generic unknowns, so does each square."""
        rows = sorted({i for basis in self.bases for element in basis for i, _ in element})
        kernels: dict[int, list[list[Rational]]] = defaultdict(list)
        if len(rows) < 2:
            return {}
        values = [
            {at: sum(c * member[u] for u, c in row.items()) for at, row in self.entries.items()}
            for member in members
        ]
        for t in range(2, 3 + max(map(len, self.bases))):
            stacked = [row for each in values for row in _matrix_at(each, rows, t)]
            found = False
            for v in null_vectors(stacked, len(rows)):
                weight = {rows[i]: c for i, c in v.items()}
                for index, basis in enumerate(self.bases):
                    image = [
                        sum(c * weight.get(i, 0) * t ** (e // 2) for (i, e), c in element.items())
                        for element in basis
                    ]
                    if any(image):
                        kernels[index].append(image)
                        found = True
            if not found:
                break
        return kernels

    @cached_property
    def _products(self) -> dict[Place, Row]:
        """Each coefficient of the matrix, in the upper triangles of the Gram matrices."""
        found: dict[Place, Row] = defaultdict(lambda: defaultdict(fmpq))
        pairs = (
            (basis[a], basis[b])
            for basis in self.bases
            for a in range(len(basis))
            for b in range(a, len(basis))
        )
        for column, (left, right) in enumerate(pairs):
            for ((i, e), c), ((j, f), d) in product(left.items(), right.items()):
                if left is not right or i <= j:
                    twice = 2 if i == j and left is not right else 1
                    found[min(i, j), max(i, j), (e + f) // 2][column] += twice * c * d
        return {place: combination([(1, row)]) for place, row in found.items()}

    @cached_property
    def _eliminated(self) -> tuple[list[Place], list[Row]]:
        """The coefficients that the Gram matrices set freely, and the conditions of the others."""
        pivots: dict[int, tuple[int, Row, dict[Place, Rational]]] = {}
        free, conditions = [], []
        products = self._products
        for place in sorted(
            {*products, *self.entries}, key=lambda p: (len(products.get(p, ())), p)
        ):
            row, sources = products.get(place, {}), {place: fmpq(1)}
            while met := [column for column in row if column in pivots]:
                column = min(met, key=lambda each: pivots[each][0])
                _, other, its_sources = pivots[column]
                share = -row[column] / other[column]
                row = combination([(1, row), (share, other)])
                sources = combination([(1, sources), (share, its_sources)])
            if row:
                pivots[min(row)] = len(pivots), row, sources
                free.append(place)
            elif condition := combination(
                [(c, self.entries.get(p, {})) for p, c in sources.items()]
            ):
                conditions.append(condition)
        return free, conditions


def combination(terms: Sequence[tuple[Rational, Mapping[Key, Rational]]]) -> dict[Key, Rational]:
    total: dict[Key, Rational] = {}
    for weight, row in terms:
        for key, c in row.items():
            total[key] = total.get(key, 0) + weight * c
    return {key: c for key, c in total.items() if c != 0}


def null_vectors(rows: Sequence[Sequence[Rational]], width: int) -> list[Row]:
    """A basis of what is orthogonal to the rows. Each is 1 at a place where the others are 0."""
    reduced, rank = fmpq_mat(len(rows), width, [c for row in rows for c in row]).rref()
    echelon = reduced.tolist()[:rank]
    pivots = [next(j for j, c in enumerate(row) if c != 0) for row in echelon]
    return [
        {j: fmpq(1)} | {at: -row[j] for at, row in zip(pivots, echelon, strict=True) if row[j] != 0}
        for j in sorted(set(range(width)) - set(pivots))
    ]


def _weights(scales: Floats) -> Floats:
    rows, columns = np.triu_indices(len(scales))
    return np.asarray(scales[rows] * scales[columns] / np.where(rows == columns, 1, np.sqrt(2)))


def _matrix_at(
    coefficients: Mapping[Place, Rational], rows: Sequence[int], t: int
) -> list[list[Rational]]:
    matrix: dict[tuple[int, int], Rational] = defaultdict(fmpq)
    for (i, j, power), c in coefficients.items():
        matrix[i, j] += c * t**power
    return [[matrix[min(i, j), max(i, j)] for j in rows] for i in rows]
