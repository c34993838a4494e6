"""Find exact unknowns that make some polynomial matrices semidefinite for every t ≥ 0.

The matrices are linear in the unknowns, so the solutions form a cone. It seldom has an interior:
leading terms cancel, and a sharp claim is attained. Rounding would then spoil every solution. So
*facial reduction* first finds what vanishes at all of them, and imposes that exactly. It has three
steps, of which the cheapest that gains anything is taken:

1. A linear program finds diagonal entries of the Gram matrices that must be zero.
2. A vector that a matrix maps to zero whatever the unknowns is taken out of its squares.
3. The least eigenvalue of the Gram matrices is maximised. If it is zero, the range of the dual
   solution lies in the kernel of every solution. That range is rounded to simple fractions.

Nothing here is trusted. A wrong rounding only loses solutions, and the caller checks what it gets.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import chain
from typing import NamedTuple, TypeAlias

import numpy as np
from flint import fmpq
from scipy.linalg import block_diag, qr, svd
from scipy.optimize import linprog

from sweep.interruption import heed
from sweep.proofs.family import Floats
from sweep.solvers.small_programs import Iterate, Layout, path
from sweep.theorems.ratios import Rational, simplest_between
from sweep.theorems.squares import Place, Row, Squares, null_vectors

Kernels: TypeAlias = dict[int, dict[int, list[list[Rational]]]]  # by matrix, and by its basis

_ROUNDS = 20  # of the third step
_NEGLIGIBLE = 1e-11  # beside the size of a row
_LEAST_GAP = 1e-13
_TOLERANCES = 1e-9, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 4e-3, 2e-2, 8e-2
_SAFE = 1e-4  # a wider tolerance is tried only if nothing else is gained
_MOST_EQUATIONS = 900


class TooLarge(Exception):
    """A program would take minutes to solve."""


class _Linear(NamedTuple):
    """The Gram matrices that some unknowns give are those with A @ (them) = 0."""

    layout: Layout
    A: Floats
    to_weights: Floats  # from them to the weights of the null vectors


class Face:
    """The solutions that meet some exact conditions."""

    def __init__(
        self, matrices: Sequence[Squares], conditions: Sequence[Row], units: Floats, needed: int
    ) -> None:
        """The matrix with the index `needed` must not vanish."""
        self._matrices, self._conditions = matrices, conditions
        self._units, self._needed = units, needed

    @classmethod
    def of(
        cls, matrices: Sequence[Mapping[Place, Row]], zeros: Sequence[Row], count: int, needed: int
    ) -> Face:
        """Of `count` unknowns."""
        units = np.ones(count)
        for _ in range(3):  # so that each unknown weighs about the same
            squares = [Squares.of(each, units) for each in matrices]
            weights = np.sqrt(sum((each.equations.unknowns**2).sum(axis=0) for each in squares))
            units = units / np.where(weights > 0, weights, 1)
        return cls([Squares.of(each, units) for each in matrices], zeros, units, needed)

    def where(self, zeros: Sequence[Row]) -> Face:
        return Face(self._matrices, [*self._conditions, *zeros], self._units, self._needed)

    def interior(self) -> tuple[Face, Floats] | None:
        """The face that holds all solutions, and Gram matrices that are definite on it."""
        face, rounds = self, 0
        while face._matrices[self._needed].bases and rounds < _ROUNDS:
            heed()
            if not (kernels := face._zero_diagonal() or face._common_kernels()):
                inside, iterates = face._most_definite()
                if inside is not None:
                    return face, inside
                if not (kernels := face._rounded_kernels(iterates)):
                    return None
                rounds += 1
            matrices = [
                each.without(kernels[i]) if i in kernels else each
                for i, each in enumerate(face._matrices)
            ]
            face = Face(matrices, face._conditions, self._units, self._needed)
        return None

    def least_ratio(self, top: int, bottom: int, inside: Floats) -> float:
        """Of two unknowns, each of which is a matrix of its own. It is an estimate from above."""
        layout, _, to_weights = self._linear
        above, below = (self._null[u] @ to_weights * self._units[u] for u in (top, bottom))
        best = float(above @ inside / (below @ inside))
        factors = layout.factors(inside)
        cost, scale = layout.congruent(above / (above @ inside), factors), best
        for each in self._minimising(cost, layout.congruent(below, factors), factors):
            best = min(best, scale * float(cost @ each.X))
            if each.gap * scale < 1e-9 * best:
                break
        return best

    def needless(self, candidates: Collection[int], inside: Floats) -> list[int]:
        """Those of these matrices that vanish where their sum is least."""
        layout = self._linear.layout
        owners = [i for i, each in enumerate(self._matrices) for _ in each.bases]
        owner = np.repeat(owners, [n * (n + 1) // 2 for n in layout.orders])
        traces = {i: layout.identity * (owner == i) for i in set(owners)}
        if not (open_ := sorted(traces.keys() & candidates)):
            return []
        cost = np.sum([traces[i] / traces[i].sum() for i in open_], axis=0)
        factors = layout.factors(inside)
        found = (e.X for e in self._minimising(cost, traces[self._needed], factors) if e.gap < 1e-9)
        return (
            [] if (X := next(found, None)) is None else [i for i in open_ if traces[i] @ X < 1e-7]
        )

    def _minimising(
        self, cost: Floats, fixed: Floats, factors: Sequence[Floats]
    ) -> Iterator[Iterate]:
        """Scaled so that a known solution is the identity. `fixed` keeps its value there."""
        layout, A, _ = self._linear
        rows = np.vstack([layout.congruent(A, factors), fixed / (fixed @ layout.identity)])
        bounded = cost + 1e-13 * layout.identity
        iterates = path(layout, rows, np.append(np.zeros(len(A)), 1), bounded)
        return (each for each in iterates if each.residual < 1e-7)

    def roundings(self, inside: Floats, unit: Sequence[int]) -> Iterator[list[Rational]]:
        """Exact unknowns near a solution, the simplest first. The largest of `unit` is about 1."""
        near = self._null @ (self._linear.to_weights @ inside) * self._units
        near /= abs(near[list(unit)]).max()
        reach = abs(near / self._units).max() * self._units
        for digits in range(1, 17):
            weights = []
            for vector in self._null_vectors:
                value, room = near[free := next(iter(vector))], reach[free] * 10.0**-digits
                step = fmpq(10) ** int(np.floor(np.log10(room)))
                weights.append(round(value / float(step)) * step)
            yield self._member(weights)

    @cached_property
    def _null_vectors(self) -> list[Row]:
        """The unknowns that meet the conditions. The first are left free, where they can be."""
        count = len(self._units)
        rows = [*self._conditions, *chain.from_iterable(each.conditions for each in self._matrices)]
        zeros = {u for row in rows if len(row) == 1 for u in row}
        order = [u for u in reversed(range(count)) if u not in zeros]
        dense = [[row.get(u, 0) for u in order] for row in rows if not zeros.issuperset(row)]
        return [{order[i]: c for i, c in each.items()} for each in null_vectors(dense, len(order))]

    @cached_property
    def _null(self) -> Floats:
        """An orthonormal basis of those, in their units."""
        basis = np.zeros((len(self._units), len(self._null_vectors)))
        for j, vector in enumerate(self._null_vectors):
            basis[list(vector), j] = list(map(float, vector.values()))
        basis /= self._units[:, None]
        is_used = basis.any(axis=1)
        basis[is_used] = np.linalg.qr(basis[is_used] / np.linalg.norm(basis, axis=0))[0]
        return basis

    def _member(self, weights: Sequence[Rational]) -> list[Rational]:
        member = [fmpq(0)] * len(self._units)
        for weight, vector in zip(weights, self._null_vectors, strict=True):
            for u, c in vector.items() if weight != 0 else ():
                member[u] += weight * c
        return member

    @cached_property
    def _generic_members(self) -> list[list[Rational]]:
        draws = np.random.default_rng(0).integers(1, 1 << 30, (2, len(self._null_vectors)))
        return [self._member(each) for each in draws.tolist()]

    def _zero_diagonal(self) -> Kernels:
        fixed = [
            (i, *each) for i, own in enumerate(self._matrices) for each in own.fixed_diagonal()
        ]
        functions = np.array([each[-1] for each in fixed])
        rows = functions @ self._null
        lengths = np.linalg.norm(rows, axis=1)
        is_zero = lengths <= _NEGLIGIBLE * np.linalg.norm(functions, axis=1)
        if not is_zero.any():
            is_zero = _never_positive(rows / lengths[:, None])
        kernels: Kernels = defaultdict(lambda: defaultdict(list))
        for i, index, place, _ in (each for each, zero in zip(fixed, is_zero, strict=True) if zero):
            order = len(self._matrices[i].bases[index])
            kernels[i][index].append([int(j == place) for j in range(order)])
        return kernels

    def _common_kernels(self) -> Kernels:
        found = (each.common_kernels(self._generic_members) for each in self._matrices)
        return {i: each for i, each in enumerate(found) if each}

    @cached_property
    def _linear(self) -> _Linear:
        used = [each for each in self._matrices if each.bases]
        gram = block_diag(*(each.equations.gram for each in used))
        unknowns = np.vstack([each.equations.unknowns for each in used]) @ self._null
        U, values, Vt = svd(unknowns, lapack_driver="gesvd")
        rank = int((values > _NEGLIGIBLE * values.max(initial=0)).sum())
        if len(gram) - rank > _MOST_EQUATIONS:
            raise TooLarge
        layout = Layout([len(basis) for each in used for basis in each.bases])
        return _Linear(
            layout, U[:, rank:].T @ gram, Vt[:rank].T / values[:rank] @ U[:, :rank].T @ gram
        )

    def _most_definite(self) -> tuple[Floats | None, list[Iterate]]:
        """Gram matrices X + λI of trace n, with X ⪰ 0 and λ > 0 if that can be."""
        layout, A, _ = self._linear
        identity, order = layout.identity, sum(layout.orders)
        if not len(A):
            return identity, []
        image, iterates = A @ identity, list[Iterate]()
        for each in path(layout, A - np.outer(image, identity) / order, -image, identity):
            least, gap = 1 - float(identity @ each.X) / order, each.gap / order
            if least > 3 * gap:
                inside = each.X + least * identity
                inside -= (A @ inside) @ A
                if layout.least_eigenvalue(inside) > max(least / 2, 10 * _LEAST_GAP):
                    return inside, iterates
            iterates.append(each)
            if each.residual < 1e-9 and least + gap < -1e-7:
                return None, []  # only zero is a solution
            if gap < _LEAST_GAP:
                break
        return None, iterates

    def _rounded_kernels(self, iterates: Sequence[Iterate]) -> Kernels:
        """Of those blocks that are known best. The others may be clearer in the next round."""
        earlier = [each for each in iterates if each.gap > 300 * iterates[-1].gap]
        if not earlier:
            return {}
        blocks = [(i, j) for i, each in enumerate(self._matrices) for j in range(len(each.bases))]
        ranges = {}
        for number, block in enumerate(blocks):
            now, before = (
                self._linear.layout.block(e.S, number) for e in (iterates[-1], earlier[-1])
            )
            values, vectors = np.linalg.eigh(now)
            # An eigenvalue that is zero in the limit is still falling.
            lasts = (values > 0.7 * np.linalg.eigvalsh(before)) & (values > 1e-7)
            if count := int(np.cumprod(lasts[::-1]).sum()):
                ranges[block] = vectors[:, -count:].T
        kernels: Kernels = defaultdict(dict)
        for tolerance in _TOLERANCES:
            if kernels and tolerance > _SAFE:
                break
            for (i, j), vectors in list(ranges.items()):
                if exact := _rounded(vectors, self._matrices[i].scales[j], tolerance):
                    kernels[i][j] = exact
                    del ranges[i, j]
        return kernels


def _never_positive(rows: Floats) -> Floats:
    """Which of these linear functions are zero wherever none is negative."""
    count = len(rows)
    U, values, _ = svd(rows, lapack_driver="gesvd")
    relations = U[:, int((values > _NEGLIGIBLE).sum()) :].T
    if not len(relations):
        return np.zeros(count, dtype=bool)
    # A sum of them with positive weights is zero. As many weights as can be are 1 or more.
    span = U[:, : count - len(relations)].T
    found = linprog(
        np.repeat([-1.0, 0.0], count),
        A_eq=np.hstack([span, span]),
        b_eq=np.zeros(len(span)),
        bounds=[(0, 1)] * count + [(0, 1e4)] * count,
    )
    if found.x is None:
        return np.zeros(count, dtype=bool)
    is_zero = found.x[:count] > 0.5
    weights = (found.x[:count] + found.x[count:]) @ relations.T @ relations
    return is_zero if weights.min() > -1e-9 else np.zeros(count, dtype=bool)


def _rounded(vectors: Floats, scales: Floats, tolerance: float) -> list[list[Rational]] | None:
    """A basis of simple fractions for their span, with the solver's scaling undone."""
    count = len(vectors)
    pivots = qr(vectors, pivoting=True, mode="r")[1][:count]
    echelon = np.linalg.solve(vectors[:, pivots], vectors)
    found = []
    for row, pivot in zip(echelon, pivots, strict=True):
        units = scales[pivot] / scales
        exact = [
            simplest_between((c - tolerance) * u, (c + tolerance) * u)
            for c, u in zip(row, units, strict=True)
        ]
        # Any number is this near a fraction whose denominator is about 1/√(its tolerance).
        if any(
            c not in (-1, 0, 1) and int(c.q) ** 2 * tolerance * u > 0.02
            for c, u in zip(exact, units, strict=True)
        ):
            return None
        found.append(exact)
    return found
