"""Find a point of some small cones whose numbers are short, and which passes the exact check.

The equations are solved exactly, so that the unknowns that stay free can be rounded at will. Rows
that must vanish are taken out, which gives the rest an interior. A point is then found deep inside,
and is rounded to the fewest digits with which it holds.
"""

from collections.abc import Callable, Hashable, Iterable, Sequence
from fractions import Fraction
from math import inf, sqrt
from typing import Any, NamedTuple, TypeVar

import numpy as np
from flint import fmpq, fmpq_mat
from scipy.linalg import null_space
from scipy.optimize import linprog

from sweep.interruption import heed
from sweep.proofs.cone_check import CONSTANT, Affine, Cones, Values, matrix_at
from sweep.proofs.family import Floats
from sweep.proofs.rationals import significant
from sweep.solvers.small_programs import Layout, path

DIGITS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 15)
_BALANCING, _FOCUSING = 8, 4  # rounds of scaling, and of stretching
_FINEST = 1e-12  # the gap at which a solve ends
_ROUNDING, _ROOMY, _ROUND = 1e-9, 1e-7, 0.01  # least eigenvalues, beside a trace of 1

Group = TypeVar("Group")
Found = TypeVar("Found")


def without_most(
    batches: Iterable[Sequence[Group]], attempt: Callable[[list[Group]], Found | None], tries: int
) -> Found | None:
    """The last success, as ever more is left out. A batch that is needed is tried by halves."""
    found, dropped, pending = None, list[Group](), [each for each in batches if each]
    for _ in range(tries):
        if not pending:
            break
        heed()
        batch = pending.pop(0)
        if (better := attempt([*dropped, *batch])) is not None:
            found, dropped = better, [*dropped, *batch]
        elif half := len(batch) // 2:
            pending[:0] = batch[:half], batch[half:]
    return found


class Slice:
    """The points of some cones at which these unknowns are `fixed`.

    Where a matrix is singular at a point that is `known`, it is kept so in the same directions.
    """

    def __init__(self, cones: Cones, fixed: Values, known: Values | None = None) -> None:
        self.cones = cones
        # Elimination solves for the first, so those that a reader sees most stay free and short.
        self._keys = [*reversed(cones.unknowns), CONSTANT]
        self._columns = {key: j for j, key in enumerate(self._keys)}
        equations = [*cones.equations, *({k: Fraction(1), CONSTANT: -v} for k, v in fixed.items())]
        kept = [list(range(len(matrix))) for matrix in cones.matrices]
        for matrix, rows in zip(cones.matrices, kept, strict=True) if known else ():
            for row, direction in _kernel(matrix_at(matrix, known or {})).items():
                equations += (_combined(direction, line) for line in matrix)
                rows.remove(row)
        self.is_empty = True
        while (solved := self._solved(equations)) is not None:
            self._solution = solved
            places = [(m, i) for m, rows in enumerate(kept) for i in rows]
            diagonal = self._in_free([cones.matrices[m][i][i] for m, i in places] + [_ONE])
            *vanishing, has_no_point = _vanishing(diagonal)
            if has_no_point:
                return
            if not any(vanishing):
                self.is_empty = False
                break
            for m, i in (place for place, does in zip(places, vanishing, strict=True) if does):
                equations += cones.matrices[m][i]
                kept[m].remove(i)
        if not self.is_empty:
            listed = [
                (matrix, rows) for matrix, rows in zip(cones.matrices, kept, strict=True) if rows
            ]
            entries = [m[i][j] for m, rows in listed for i in rows for j in rows]
            self._balance([*(len(rows) for _, rows in listed), 1], self._in_free([*entries, _ONE]))

    def _exact(self, rows: Sequence[Affine]) -> Any:
        matrix = fmpq_mat(len(rows), len(self._keys))
        for i, row in enumerate(rows):
            for key, c in row.items():
                matrix[i, self._columns[key]] = fmpq(c.numerator, c.denominator)
        return matrix

    def _solved(self, equations: Sequence[Affine]) -> Any:
        """Every unknown in terms of the free ones, of which the constant is the last."""
        solution = _nullspace(self._exact(equations))
        if len(self._keys) - 1 not in solution:
            return None
        return fmpq_mat(list(solution.values())).transpose()

    def _in_free(self, rows: Sequence[Affine]) -> Floats:
        product = self._exact(rows) * self._solution
        return np.array(list(map(float, product.entries()))).reshape(len(rows), -1)

    def _balance(self, orders: list[int], entries: Floats) -> None:
        """Scale the rows of each matrix, and the free unknowns, to entries of about 1."""
        starts = np.cumsum([0, *orders[:-1]])
        places = [
            start + np.indices((n, n)).reshape(2, -1)
            for start, n in zip(starts, orders, strict=True)
        ]
        row, column = np.hstack(places)
        self._units = np.ones(entries.shape[1])
        for _ in range(_BALANCING):
            sizes = np.zeros(sum(orders))
            np.maximum.at(sizes, row, abs(entries).max(axis=1) * (row == column))
            entries = entries / np.sqrt(sizes[row] * sizes[column])[:, None]
            units = abs(entries).max(axis=0) ** 0.5
            units[units == 0] = 1
            entries, self._units = entries / units, self._units / units
        ends = np.cumsum([n * n for n in orders])[:-1]
        blocks = zip(np.split(entries, ends), orders, strict=True)
        self._view = _View([each.reshape(n, n, -1) for each, n in blocks], np.diag(self._units))

    def least(self, unknown: Hashable) -> float:
        """In floating point, and infinite if none is found."""
        if self.is_empty or (found := self._view.focused()) is None:
            return inf
        (cost,) = self._in_free([{unknown: Fraction(1)}])
        return found[0].least(cost)

    def short_point(self, longest: int = DIGITS[-1]) -> Values | None:
        """Its centre, with the fewest digits at which that passes the exact check."""
        if self.is_empty or (found := self._view.focused(_ROOMY)) is None:
            return None
        free = found[1]
        sizes = abs(free / self._units)
        # Where there is no interior, what should be zero is only small.
        cuts = ((n, cut) for n in DIGITS if n <= longest for cut in (4, n + 3))
        masks = ((n, tuple(sizes > sizes.max() * 10.0**-cut)) for n, cut in cuts)
        for count, mask in dict.fromkeys(masks):
            kept = free * np.array(mask)
            short = [*(significant(float(each), count) for each in kept[:-1]), Fraction(1)]
            column = fmpq_mat([[fmpq(each.numerator, each.denominator)] for each in short])
            every = zip(self._keys[:-1], (self._solution * column).entries(), strict=False)
            point = {key: _fraction(value) for key, value in every if value}
            if self.cones.hold_at(point):
                return point
        return None


class _View(NamedTuple):
    """Cones through the origin in floating point, in some coordinates."""

    blocks: list[Floats]  # [row, row, coordinate]
    to_free: Floats  # the free unknowns from those, with the constant last

    def focused(self, enough: float = inf) -> tuple["_View", Floats] | None:
        """Coordinates in which a point is well inside, and that point's free unknowns.

        A thin cone is beyond the solver's precision, until it is stretched about a first guess.
        """
        view, found = self, None
        for _ in range(_FOCUSING):
            point, room = view._centre()
            if not (np.isfinite(point).all() and (free := view.to_free @ point)[-1] > 0):
                break
            if room < -_ROUNDING:
                break
            found = view, free / free[-1]
            if room > min(enough, _ROUND / len(point)):
                break
            view = view._stretched(point, room)
        return found

    def _centre(self) -> tuple[Floats, float]:
        """Where the least eigenvalue is largest beside the traces, and that eigenvalue."""
        identities = (np.eye(len(each))[..., None] for each in self.blocks)
        blocks = [np.dstack([a, -b]) for a, b in zip(self.blocks, identities, strict=True)]
        traces = np.append(sum(np.trace(each) for each in self.blocks), 0)
        found = _minimised(-np.eye(len(traces))[-1], blocks, traces)
        return found[:-1], float(found[-1])

    def _stretched(self, point: Floats, room: float) -> "_View":
        blocks = []
        for each in self.blocks:
            values, vectors = np.linalg.eigh(each @ point)
            scaled = vectors / np.sqrt(np.maximum(values, max(room, _ROUNDING)))
            blocks.append(np.einsum("ia,ijk,jb->abk", scaled, each, scaled, optimize=True))
        entries = np.vstack([each.reshape(-1, len(point)) for each in blocks])
        _, sizes, turn = np.linalg.svd(entries, full_matrices=False)
        kept = sizes > 1e-14 * sizes[0]
        change = turn[kept].T / sizes[kept]
        return _View([each @ change for each in blocks], self.to_free @ change)

    def least(self, cost: Floats) -> float:
        """Of a linear form in the free unknowns."""
        own, normal = cost @ self.to_free, self.to_free[-1]
        scales = [abs(each).max() or 1 for each in (own, normal)]
        found = _minimised(own / scales[0], self.blocks, normal / scales[1])
        eigenvalues = np.concatenate([np.linalg.eigvalsh(each @ found) for each in self.blocks])
        is_found = eigenvalues.min() > -_ROOMY * eigenvalues.max()
        return float(own @ found / (normal @ found)) if is_found else inf


def _minimised(cost: Floats, blocks: Sequence[Floats], normal: Floats) -> Floats:
    """Where each block is semidefinite, and `normal` gives 1."""
    layout, start = Layout([len(each) for each in blocks]), normal / (normal @ normal)
    triangles = ((each, *np.triu_indices(len(each))) for each in blocks)
    entries = np.vstack([m[i, j] * np.where(i == j, 1, sqrt(2))[:, None] for m, i, j in triangles])
    moves = null_space(normal[None])
    directions, sizes, turn = np.linalg.svd(entries @ moves, full_matrices=False)
    if not (kept := sizes > 1e-14 * sizes.max(initial=0)).any():
        return start
    A, C, moves = -directions[:, kept].T, entries @ start, moves @ turn[kept].T / sizes[kept]
    gains = -cost @ moves
    best, least = np.zeros(len(A)), inf
    for each in path(layout, A, gains / (np.linalg.norm(gains) or 1), C):
        found = A @ (C - each.S)
        if (error := max(each.gap, each.residual, abs(C - each.S - found @ A).max())) < least:
            best, least = found, error
        if each.gap < _FINEST:
            break
    return np.asarray(start + moves @ best)


_ONE: Affine = {CONSTANT: Fraction(1)}


def _fraction(value: Any) -> Fraction:
    return Fraction(int(value.p), int(value.q))


def _nullspace(matrix: Any) -> dict[int, list[Any]]:
    """A vector for each column that has no pivot, which is 1 there and 0 in the other such."""
    reduced, rank = matrix.rref()
    rows = reduced.tolist()[:rank]
    pivots = {next(j for j, entry in enumerate(row) if entry): row for row in rows}
    columns = range(matrix.ncols())
    return {
        free: [-pivots[j][free] if j in pivots else fmpq(int(j == free)) for j in columns]
        for free in columns
        if free not in pivots
    }


def _kernel(matrix: list[list[Fraction]]) -> dict[int, list[Fraction]]:
    exact = fmpq_mat([[fmpq(e.numerator, e.denominator) for e in row] for row in matrix])
    return {row: list(map(_fraction, each)) for row, each in _nullspace(exact).items()}


def _combined(factors: Sequence[Fraction], entries: Sequence[Affine]) -> Affine:
    total: dict[Hashable, Fraction] = {}
    for factor, entry in zip(factors, entries, strict=True):
        for key, c in entry.items() if factor else ():
            total[key] = total.get(key, 0) + factor * c
    return total


def _vanishing(diagonal: Floats) -> list[bool]:
    """Which of these linear forms are zero wherever none is negative."""
    for _ in range(_BALANCING):
        for axis in (0, 1):
            sizes = abs(diagonal).max(axis=axis, keepdims=True) ** 0.5
            diagonal = diagonal / np.where(sizes, sizes, 1)
    count, free = diagonal.shape
    found = linprog(
        np.r_[np.zeros(free), -np.ones(count)],
        np.c_[-diagonal, np.eye(count)],
        np.zeros(count),
        bounds=[(None, None)] * free + [(0, 1)] * count,
    )
    return [x < 0.5 for x in found.x[free:]] if found.success else [not any(r) for r in diagonal]
