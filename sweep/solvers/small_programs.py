"""A dense interior-point method for small semidefinite programs with many equations.

    minimise ⟨C, X⟩  with  A(X) = b  and  X ⪰ 0,        S = C − A*(y) ⪰ 0.

It takes Mehrotra's steps in the scaling of Nesterov and Todd. Each is solved by QR, and not by the
normal equations, since facial reduction needs the kernel of a solution to many digits. A symmetric
block is stored as its upper triangle, weighted so that inner products are those of the vectors.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr, solve_triangular

from sweep.interruption import heed
from sweep.proofs.family import Floats

_ITERATIONS = 80
_TO_EDGE = 0.97


class Layout:
    """Of blocks one after another in a vector. Those of one order are worked on together."""

    def __init__(self, orders: Sequence[int]) -> None:
        self.orders = list(orders)
        self._starts = np.cumsum([0, *(n * (n + 1) // 2 for n in orders)])
        self.size = int(self._starts[-1])
        self._places = {
            n: np.array([self._starts[i] for i, own in enumerate(orders) if own == n])[:, None]
            + np.arange(n * (n + 1) // 2)
            for n in sorted(set(orders))
        }
        self._triangles = {n: _Triangle(n) for n in self._places}
        self.identity = self.packed(
            [np.broadcast_to(np.eye(n), (len(at), n, n)) for n, at in self._places.items()]
        )

    def block(self, vector: Floats, index: int) -> Floats:
        own = vector[self._starts[index] : self._starts[index + 1]]
        return self._triangles[self.orders[index]].matrix(own)

    def stacks(self, vectors: Floats) -> list[Floats]:
        """[..., block, row, column] for each order."""
        return [self._triangles[n].matrix(vectors[..., at]) for n, at in self._places.items()]

    def packed(self, stacks: Sequence[Floats]) -> Floats:
        vectors = np.empty((*stacks[0].shape[:-3], self.size))
        for (n, at), stack in zip(self._places.items(), stacks, strict=True):
            vectors[..., at] = self._triangles[n].vector(stack)
        return vectors

    def congruent(self, vectors: Floats, factors: Sequence[Floats]) -> Floats:
        """GᵀMG, for each block M and its factor G."""
        pairs = zip(self.stacks(vectors), factors, strict=True)
        return self.packed([_transposed(G) @ M @ G for M, G in pairs])

    def factors(self, vector: Floats) -> list[Floats]:
        """Those G with GGᵀ = M, of blocks M that are definite."""
        return [np.asarray(np.linalg.cholesky(each)) for each in self.stacks(vector)]

    def least_eigenvalue(self, vector: Floats) -> float:
        return min(float(np.linalg.eigvalsh(each).min()) for each in self.stacks(vector))


class _Triangle:
    def __init__(self, order: int) -> None:
        self._rows, self._columns = np.triu_indices(order)
        self._weights = np.where(self._rows == self._columns, 1, np.sqrt(2))
        self._place = np.empty((order, order), dtype=np.intp)
        for i, j in ((self._rows, self._columns), (self._columns, self._rows)):
            self._place[i, j] = np.arange(len(i))

    def matrix(self, vectors: Floats) -> Floats:
        return np.asarray((vectors / self._weights)[..., self._place])

    def vector(self, matrices: Floats) -> Floats:
        return np.asarray(matrices[..., self._rows, self._columns] * self._weights)


class Iterate(NamedTuple):
    X: Floats
    S: Floats
    gap: float
    residual: float  # of the equations in X


def path(layout: Layout, A: Floats, b: Floats, C: Floats) -> Iterator[Iterate]:
    """The iterates, until the caller has seen enough or rounding ends the progress."""
    factors, duals = layout.stacks(layout.identity), layout.stacks(layout.identity)
    sizes = [np.ones(each.shape[:-1]) for each in factors]  # the eigenvalues of X and S, scaled
    y = np.zeros(len(b))
    for _ in range(_ITERATIONS):
        heed()
        centre = layout.packed([_diagonal(each) for each in sizes])
        X, S = (layout.congruent(centre, list(map(_transposed, G))) for G in (factors, duals))
        primal, dual = b - A @ X, C - S - y @ A
        yield Iterate(X, S, float(centre @ centre), float(np.linalg.norm(primal)))
        try:
            scaled = layout.congruent(A, factors)
            dx, ds, dy = _step(layout, scaled, primal, layout.congruent(dual, factors), sizes)
            lengths = [min(1, _TO_EDGE * _reach(layout, sizes, each)) for each in (dx, ds)]
            moved = zip(
                *(layout.stacks(centre + a * d) for a, d in zip(lengths, (dx, ds), strict=True)),
                strict=True,
            )
            for i, (new_x, new_s) in enumerate(moved):
                left, right = np.linalg.cholesky(new_x), np.linalg.cholesky(new_s)
                U, sizes[i], Vt = np.linalg.svd(_transposed(right) @ left)
                roots = np.sqrt(sizes[i])[..., None, :]
                factors[i] = factors[i] @ left @ _transposed(Vt) / roots
                duals[i] = duals[i] @ right @ U / roots
        except np.linalg.LinAlgError:
            return
        if not max(lengths) > 1e-3:
            return
        y = y + lengths[1] * dy


def _step(
    layout: Layout, A: Floats, primal: Floats, dual: Floats, sizes: Sequence[Floats]
) -> tuple[Floats, Floats, Floats]:
    """In the scaled space, where X and S are both diagonal with these `sizes`."""
    Q, R = qr(A.T, mode="economic", check_finite=False)
    wanted = solve_triangular(R, primal, trans="T", check_finite=False)

    def solved(total: Floats) -> tuple[Floats, Floats, Floats]:
        z = wanted - (total - dual) @ Q
        dx = total - dual + Q @ z
        return dx, total - dx, solve_triangular(R, z, check_finite=False)

    centre = layout.packed([_diagonal(each) for each in sizes])
    dx, ds, _ = solved(-centre)
    if not np.isfinite(dx).all():
        raise np.linalg.LinAlgError
    ahead = [centre + min(1, _reach(layout, sizes, each)) * each for each in (dx, ds)]
    gap = centre @ centre
    target = max(float(ahead[0] @ ahead[1] / gap), 0.2) ** 2 * gap / sum(layout.orders)
    corrections = [
        (2 * target * np.eye(own.shape[-1]) - x @ s - s @ x) / (own[..., None] + own[..., None, :])
        for own, x, s in zip(sizes, layout.stacks(dx), layout.stacks(ds), strict=True)
    ]
    return solved(layout.packed(corrections) - centre)


def _reach(layout: Layout, sizes: Sequence[Floats], direction: Floats) -> float:
    """How far the direction may be followed within the cone."""
    least = layout.least_eigenvalue(
        layout.congruent(direction, [_diagonal(s**-0.5) for s in sizes])
    )
    return -1 / least if least < 0 else np.inf


def _diagonal(entries: Floats) -> Floats:
    return np.asarray(entries[..., None] * np.eye(entries.shape[-1]))


def _transposed(matrices: Floats) -> Floats:
    return np.swapaxes(matrices, -1, -2)
