"""The exact checker: doubles are read as the rationals that they are, and nothing is rounded."""

from collections.abc import Sequence
from fractions import Fraction
from math import inf, isfinite
from typing import cast

import numpy as np
from numpy.typing import NDArray

from sweep.interruption import heed
from sweep.proofs.family import Family, Floats, Points
from sweep.proofs.rationals import Integers, Ratio, numerators

_AT_ONCE = 1024  # cells


class ExactLMI:
    """A family at one point."""

    def __init__(self, family: Family, symbols: Sequence[Fraction]) -> None:
        self._family = family
        self._pencil = _Pencil(family, [symbol.as_integer_ratio() for symbol in symbols])

    def proves(self, rho: float, certificate: Floats) -> bool:
        """Whether `certificate`, the vector of unknowns, proves the rate or the bound `rho`."""
        return bool(_is_in_range(self._family, rho)) and self.holds(rho, certificate)

    def holds(self, rho: float, certificate: Floats) -> bool:
        """Whether it satisfies the LMI, even at a rate of 1 or more, which proves nothing."""
        if not all(map(isfinite, certificate)):
            return False
        ratios = [float(value).as_integer_ratio() for value in certificate]
        common = max(denominator for _, denominator in ratios)  # all are powers of two
        x = [numerator * (common // denominator) for numerator, denominator in ratios]
        return self._pencil.accepts(self._pencil.rows(float(rho).as_integer_ratio(), x))


def prove_all(
    family: Family, points: Points, rho: Floats, certificates: Floats
) -> NDArray[np.bool_]:
    """`ExactLMI.proves` at many cells, with numpy running the loops."""
    proved = _is_in_range(family, rho) & np.isfinite(certificates).all(axis=1)
    candidates = np.flatnonzero(proved)
    for start in range(0, len(candidates), _AT_ONCE):
        heed()
        cells = candidates[start : start + _AT_ONCE]
        some = points[cells]
        (top, bottom), (over, under) = _ratios(some.m), _ratios(some.divisor)
        m = top * under, bottom * over
        pencil = _Pencil(family, [*map(_ratios, some.parameters), m, _ratios(some.L)])
        tops, denominators = _ratios(certificates[cells].T)
        x = tops * (denominators.max(axis=0) // denominators)
        rows = np.array(np.broadcast_arrays(*pencil.rows(_ratios(rho[cells]), x)), dtype=object)
        # Nearly every certificate is strict, and that can be seen with no branch for each cell.
        strict = np.all(
            [_definite(list(map(list, rows[block]))) for block in family.layout()], axis=0
        )
        proved[cells[~strict]] = list(map(pencil.accepts, rows.T[~strict].tolist()))
    return proved


def _is_in_range(family: Family, value: Floats | float) -> NDArray[np.bool_]:
    inside = (value > 0) & (value < inf) if family.is_bound else (value >= 0) & (value < 1)
    return np.asarray(inside)


def _ratios(values: Floats) -> Ratio:
    return cast(Ratio, np.frompyfunc(float.as_integer_ratio, 1, 2)(values))


class _Pencil:
    """A family's pencil in integers: every block times one positive factor."""

    def __init__(self, family: Family, symbols: Sequence[Ratio]) -> None:
        self._family = family
        self._layout = [block.tolist() for block in family.layout()]
        self._entries = numerators(family.pencil, symbols)

    def rows(self, rho: Ratio, x: Sequence[Integers]) -> list[Integers]:
        count = self._family.rows
        sums: list[Integers] = [0] * (2 * count)  # the constant parts, then the slopes in ρ²
        for entry, coefficient in self._entries.items():
            row, unknown = divmod(entry, len(x))
            sums[row] = sums[row] + coefficient * x[unknown]
        top, bottom = rho[::-1] if self._family.is_bound else (rho[0] ** 2, rho[1] ** 2)
        return [bottom * sums[row] + top * sums[count + row] for row in range(count)]

    def accepts(self, rows: Sequence[int]) -> bool:
        ranks = [
            semidefinite_rank([[rows[row] for row in line] for line in block])
            for block in self._layout
        ]
        full = [rank == order for rank, order in zip(ranks, self._family.blocks, strict=True)]
        return all(full) or (None not in ranks and any(full[i] for i in self._family.definite))


def semidefinite_rank(matrix: list[list[int]]) -> int | None:
    """The rank of a symmetric matrix, or None if it is not positive semidefinite."""
    rank, previous = 0, 1
    while matrix:
        (pivot, *edge), *rest = matrix
        if pivot < 0 or (pivot == 0 and any(edge)):
            return None
        if pivot == 0:
            matrix = [row[1:] for row in rest]
        else:
            matrix, rank, previous = _eliminate(matrix, previous), rank + 1, pivot
    return rank


def _definite(matrix: list[list[Integers]]) -> NDArray[np.bool_]:
    """Where a matrix of arrays is positive definite."""
    definite, previous = np.ones(len(matrix[0][0]), dtype=bool), 1
    while matrix:
        pivot = matrix[0][0]
        definite &= pivot > 0
        matrix, previous = (
            _eliminate(matrix, previous),
            cast(Integers, np.where(definite, pivot, 1)),
        )
    return definite


def _eliminate(matrix: list[list[Integers]], previous: Integers) -> list[list[Integers]]:
    """Bareiss's step: a multiple of the Schur complement. Its division is exact."""
    (pivot, *edge), *rest = matrix
    lower = [
        [(pivot * row[1 + j] - edge[i] * edge[j]) // previous for j in range(i + 1)]
        for i, row in enumerate(rest)
    ]
    return [[lower[max(i, j)][min(i, j)] for j in range(len(rest))] for i in range(len(rest))]


def covers(rho: Floats, whole: Floats, period: int) -> NDArray[np.bool_]:
    """Where a rate per step is, exactly, no better than the rate of its period."""
    pairs = zip(rho.tolist(), whole.tolist(), strict=True)
    return np.array([0 <= r < 1 and Fraction(r) ** period >= w for r, w in pairs], dtype=bool)
