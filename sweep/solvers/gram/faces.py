"""Facial reduction of a Gram program, for those whose certificates have no interior.

Suppose that the values, and the squares of some basis vectors, can grow without end while no fact
and no objective falls. Then every certificate gives no weight to the facts that rise, and has a
row of zeros in S for each of those vectors. Their inner products with the rest then act as values:
they must cancel. A linear program finds such a *direction*, and the search repeats. If the
objective itself can rise, there is no certificate at all, and the directions are the proof.
"""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from sweep.proofs.family import Floats
from sweep.proofs.gram_check import ExactProgram, mended
from sweep.proofs.gram_program import Mask
from sweep.solvers.gram.path_following import Facts

Column: TypeAlias = int | tuple[int, int]  # a value, or an entry of the Gram matrix

_NOISE = 1e-12  # a sum this small beside its terms is taken for zero


class Direction(NamedTuple):
    moves: dict[Column, float]
    rising: Mask  # the facts
    growing: Mask  # the basis vectors


@dataclass(frozen=True)
class GramFace:
    alive: Mask  # the facts that may have weight
    kept: Mask  # the rows of S that need not vanish
    directions: tuple[Direction, ...]
    is_empty: bool
    entries: Any  # [fact, entry], sparse: the inner products that act as values

    def reduced(self, facts: Facts) -> Facts:
        entries = self.entries.T.toarray() * self.alive
        entries = entries[entries.any(axis=1)]
        return facts._replace(
            V=np.ascontiguousarray(facts.V[:, self.kept]),
            E=np.ascontiguousarray(np.vstack([facts.E, entries])),
            c=np.concatenate([facts.c, np.zeros(len(entries))]),
        )


class _Entries:
    """How each fact depends on the entries of the Gram matrix."""

    def __init__(self, facts: Facts) -> None:
        self._facts = facts
        self._owners = np.repeat(np.arange(len(facts.b)), facts.last - facts.first)

    def diagonals(self) -> Any:
        facts, columns = self._facts, []
        for v in facts.V.T:
            terms = facts.coefficient * v[facts.left] * v[facts.right]
            total, size = (np.bincount(self._owners, t, len(facts.b)) for t in (terms, abs(terms)))
            columns.append(sparse.csc_array((total * (abs(total) > _NOISE * size))[:, None]))
        return sparse.hstack(columns, format="csc")

    def row(self, j: int) -> Any:
        facts = self._facts
        one, other = np.r_[facts.left, facts.right], np.r_[facts.right, facts.left]
        terms = np.tile(facts.coefficient, 2) * facts.V[other, j]
        shape, places = (len(facts.b), len(facts.V)), (np.tile(self._owners, 2), one)
        total = sparse.csr_array((terms, places), shape) @ facts.V
        size = sparse.csr_array((abs(terms), places), shape) @ abs(facts.V)
        return sparse.csc_array(total * (abs(total) > _NOISE * size))


def smallest_face(facts: Facts) -> GramFace:
    entries, order = _Entries(facts), facts.V.shape[1]
    alive, kept = np.ones(len(facts.b), dtype=bool), np.ones(order, dtype=bool)
    values, diagonals = sparse.csc_array(facts.E.T), entries.diagonals()
    free, names = sparse.csc_array((len(alive), 0)), list[Column](range(len(facts.c)))
    directions: list[Direction] = []
    while True:
        squares = np.flatnonzero(kept)
        matrix = sparse.hstack([values, free, diagonals[:, squares]], format="csr")
        gains = np.pad(facts.c, (0, matrix.shape[1] - len(facts.c)))
        live = np.flatnonzero(alive)
        moves, rises = _direction(
            sparse.vstack([matrix[live], gains[None]], format="csr"),
            np.append(facts.is_equality[live], False),
            len(squares),
        )
        rising, growing = np.zeros_like(alive), np.zeros_like(kept)
        rising[live], growing[squares] = rises[: len(live)], rises[len(live) + 1 :]
        if not rises.any():
            return GramFace(alive, kept, tuple(directions), False, free)
        columns = [*names, *((j, j) for j in squares.tolist())]
        moved = {column: move for column, move in zip(columns, moves.tolist(), strict=True) if move}
        directions.append(Direction(moved, rising, growing))
        if rises[len(live)]:
            return GramFace(alive, kept, tuple(directions), True, free)
        alive = alive & ~rising
        for j in np.flatnonzero(growing).tolist():
            row = entries.row(j) @ sparse.diags_array(np.where(np.arange(order) == j, 0.5, 1.0))
            others = np.flatnonzero(kept & (abs(row).T @ alive > 0))
            free = sparse.hstack([free, row.tocsc()[:, others]], format="csc")
            names += [(j, k) for k in others.tolist()]
            kept[j] = False


def _direction(matrix: Any, is_equality: Mask, squares: int) -> tuple[Floats, Mask]:
    """A move that lowers no row, nor the last `squares` unknowns, and raises all that it can."""
    count = matrix.shape[1]
    matrix = sparse.vstack(
        [matrix, sparse.eye_array(squares, count, k=count - squares)], format="csr"
    )
    is_equality, scales = np.pad(is_equality, (0, squares)), np.ones(count)
    for _ in range(3):
        rows, columns = (abs(matrix).max(axis=axis).toarray().ravel() for axis in (1, 0))
        rows, columns = (2.0 ** -(np.frexp(each)[1] // 2) for each in (rows, columns))
        matrix = (sparse.diags_array(rows) @ matrix @ sparse.diags_array(columns)).tocsr()
        scales *= columns
    answer = linprog(
        np.r_[np.zeros(count), -1.0 * ~is_equality],
        **_rows(
            sparse.hstack([-matrix, sparse.diags_array(1.0 * ~is_equality)], format="csr"),
            is_equality,
        ),
        bounds=[(None, None)] * count + [(0, 1)] * len(is_equality),
    )
    if answer.x is None:
        return np.zeros(count), np.zeros_like(is_equality)
    return answer.x[:count] * scales, (answer.x[count:] > 0.5) & ~is_equality


def _rows(matrix: Any, is_equality: Mask) -> dict[str, Any]:
    below, equal = matrix[np.flatnonzero(~is_equality)], matrix[np.flatnonzero(is_equality)]
    return {
        "A_ub": below,
        "b_ub": np.zeros(below.shape[0]),
        "A_eq": equal,
        "b_eq": np.zeros(equal.shape[0]),
    }


def proves_unbounded(exact: ExactProgram, face: GramFace) -> bool:
    """Whether the face's directions, made exact, show that no certificate exists."""
    program = exact.program
    alive, kept = set(range(program.facts)), np.ones(program.order, dtype=bool)
    for direction in face.directions:
        is_last = direction is face.directions[-1]
        slopes = {fact: _slopes(exact, fact, direction) for fact in alive}
        slopes[-1] = {k: gain for k, gain in exact.gains.items() if k in direction.moves}
        rising = {*np.flatnonzero(direction.rising).tolist(), *([-1] if is_last else [])}
        level = ((slope, Fraction(0)) for fact, slope in slopes.items() if fact not in rising)
        moves = mended(level, {column: Fraction(move) for column, move in direction.moves.items()})
        if moves is None:
            return False
        for fact, slope in slopes.items():
            rise = sum(a * moves[column] for column, a in slope.items())
            if (
                rise < 0
                or (rise > 0) != (fact in rising)
                or (rise and fact >= 0 and program.is_equality[fact])
            ):
                return False
        for column in direction.moves:
            is_bound = isinstance(column, tuple) and kept[list(column)].all()
            if (
                isinstance(column, tuple)
                and is_bound
                and (column[0] != column[1] or moves[column] < 0)
            ):
                return False
        if any(moves.get((j, j), 0) <= 0 for j in np.flatnonzero(direction.growing).tolist()):
            return False
        alive, kept = alive - rising, kept & ~direction.growing
    return face.is_empty


def _slopes(exact: ExactProgram, fact: int, direction: Direction) -> dict[Hashable, Fraction]:
    slopes: dict[Hashable, Fraction] = defaultdict(Fraction)
    for c, k in exact.values(fact):
        if k in direction.moves:
            slopes[k] += c
    entries = [column for column in direction.moves if isinstance(column, tuple)]
    for c, a, b in exact.products(fact):
        for j, k in entries:
            for one, other in {(j, k), (k, j)}:
                if (first := exact.coordinate(a, one)) and (second := exact.coordinate(b, other)):
                    slopes[j, k] += c * first * second
    return slopes
