"""The SOS program in the parameters alone: look for a polynomial Z that excludes a whole box."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from math import comb
from threading import get_ident
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.hstack import hstack
from cvxpy.atoms.affine.trace import trace
from cvxpy.atoms.elementwise.abs import abs as absolute
from scipy import sparse
from scipy.linalg import block_diag

from sweep.errors import InputError
from sweep.proofs.family import Family, Floats
from sweep.synthesis.boxes import DesignProblem, Subbox, Unsuited
from sweep.synthesis.conditions import adjoint, degree_of, duality_of, ring_of
from sweep.synthesis.proofs import holds
from sweep.synthesis.sos import Putinar, Space, solve, total
from sweep.synthesis.steps import Dual

MOST_GRAM_ORDER = 120
_MOST_DEGREE = 24
_CHEAP_ORDER = 20  # of a Gram matrix: about half a second for each program
_DAMPING = 1e-2  # bounds how far one answer moves the scaling


@dataclass(frozen=True)
class Scaling:
    """For each block of Z and then of W, a factor C such that it is expected to be about C Cᵀ.

    Near the best rate, and at large kappa, the unscaled margins are below a solver's accuracy.
    """

    factors: tuple[Floats, ...]

    @classmethod
    def first(cls, problem: DesignProblem) -> "Scaling":
        duality = duality_of(problem.family)
        guess = problem.family.scale(problem.points(np.array(problem.box.low)).values)[:, 0]
        blocks = (*duality.z_blocks, *duality.w_blocks)
        return cls(tuple(np.linalg.cholesky(guess[block]) for block in blocks))

    def towards(self, centres: Iterable[Any]) -> "Scaling":
        """Half way to a program's answer, which gives each scaled block at the box's centre."""
        factors = []
        for factor, centre in zip(self.factors, centres, strict=True):
            values, vectors = np.linalg.eigh(centre)
            factors.append(factor @ (vectors * np.clip(values, _DAMPING, 1 / _DAMPING) ** 0.25))
        return Scaling(tuple(factors))


@dataclass(frozen=True)
class Attempt:
    proof: Dual | None
    margin: float
    # Without a proof, the dual variables are moments of the scaled parameters. They gather where
    # there is a certificate, or where Z's degree falls short.
    mean: Floats
    variance: Floats
    scaling: Scaling  # for the parts of this box


def check_size(problem: DesignProblem, degree: int) -> None:
    duality, free = duality_of(problem.family), len(problem.free)
    if (bound := problem.family.pencil.degree()) > _MOST_DEGREE:  # before it is multiplied out
        raise Unsuited(f"the LMI has a degree of up to {bound}, over the limit of {_MOST_DEGREE}")
    half = _degree_of_w(degree, degree_of(adjoint(problem, problem.box, 0.5).flat)) // 2
    sizes = [len(block) * comb(free + half, free) for block in duality.w_blocks]
    sizes += [len(block) * comb(free + degree // 2, free) for block in duality.z_blocks]
    if max(sizes) > MOST_GRAM_ORDER:
        raise InputError(
            f"the full relaxation has a Gram matrix of order {max(sizes):,}, over the limit of "
            f"{MOST_GRAM_ORDER}. Use a lower order, or fix a parameter."
        )


def _degree_of_w(degree: int, data_degree: int) -> int:
    return degree + max(2, data_degree + data_degree % 2)


def _degree_of_squares(family: Family, variables: int, degree: int, data_degree: int) -> int:
    """That of W if its Gram matrices are then cheap, and at least two more than that of Z."""
    order = max(map(len, duality_of(family).w_blocks))
    found = _degree_of_w(degree, data_degree)
    while found > degree + 2 and order * comb(variables + found // 2, variables) > _CHEAP_ORDER:
        found -= 2
    return found


def _row_sums(block: Any) -> Floats:
    """The map from a lower triangle to the diagonal matrix of its row sums, as a lower triangle."""
    i, j = np.tril_indices(len(block))
    return np.asarray((i == j)[:, None] & ((i[:, None] == i) | (i[:, None] == j)), np.float64)


def attempt(
    problem: DesignProblem, box: Subbox, rho: float, degree: int, scaling: Scaling, solver: str
) -> Attempt:
    table = adjoint(problem, box, rho)
    support = tuple(sorted({monomial for entry in table.ravel().tolist() for monomial in entry}))
    program = _program(get_ident(), problem.family, len(problem.free), degree, support)
    z_factors, w_factors = scaling.factors[: len(program.z)], scaling.factors[len(program.z) :]
    into = block_diag(*map(_congruence, z_factors))
    inverses = [np.asarray(np.linalg.inv(factor), np.float64) for factor in w_factors]
    out_of = block_diag(*map(_congruence, inverses))
    coefficients = np.array([[[e.get(m, 0) for m in support] for e in row] for row in table], float)
    program.pose(np.einsum("aw,wzm,zb->abm", out_of, coefficients, into, optimize=True))
    blind = Attempt(None, -1, np.zeros(len(problem.free)), box.widths / problem.box.widths, scaling)
    if not (np.isfinite(coefficients).all() and solve(program.problem, solver)):
        return blind

    roots = [
        [(factor @ s.root().reshape(len(factor), -1)).reshape(s.gram.shape) for s in each.squares]
        for factor, each in zip(z_factors, program.z, strict=True)
    ]
    proof = Dual(rho, roots, inverses, [[s.root() for s in each.squares] for each in program.w])
    margin = float(np.asarray(program.margin.value))
    proved = margin > 0 and holds(problem, box, proof)
    mean, variance = program.moments()
    if not (proved or np.isfinite(variance).all()):
        return blind
    centres = (sum(s.constant() for s in each.squares) for each in (*program.z, *program.w))
    return Attempt(proof if proved else None, margin, mean, variance, scaling.towards(centres))


def _congruence(factor: Floats) -> Floats:
    """The map X -> C X Cᵀ on lower triangles."""
    i, j = np.tril_indices(len(factor))
    both = factor[i][:, i] * factor[j][:, j] + factor[i][:, j] * factor[j][:, i]
    return np.asarray(np.where(i == j, both / 2, both))


class _Program:
    """Maximise the margin by which W is SOS on the box, with Z SOS and of fixed size.

    A solver's work grows as the sixth power of a Gram matrix's order, so the squares may stop short
    of W's degree. The terms beyond it are then paid for by their absolute values, as the exact
    check does. They vanish fastest as a box shrinks.

    The map from Z to W is a parameter, so that cvxpy compiles this once for all boxes.
    """

    def __init__(
        self, family: Family, variables: int, degree: int, support: tuple[tuple[int, ...], ...]
    ) -> None:
        duality, ring = duality_of(family), ring_of(variables)
        sides = [1 - t**2 for t in ring.gens]
        data_degree = max(map(sum, support))
        small, whole = Space(ring, degree), Space(ring, _degree_of_w(degree, data_degree))
        self._large = large = Space(
            ring, _degree_of_squares(family, variables, degree, data_degree)
        )
        self.z = [Putinar(small, len(block), sides) for block in duality.z_blocks]
        self.w = [Putinar(large, len(block), sides) for block in duality.w_blocks]
        shifts = np.array(
            [whole.products(ring({m: 1}), list(small.index)).toarray() for m in support]
        )
        beyond = len(large) + np.flatnonzero(shifts[:, len(large) :].any(axis=(0, 2)))
        self._shifts = shifts[:, : len(large)], shifts[:, beyond]

        z = hstack([entry for block in self.z for entry in block.lower()])
        w = hstack([entry for block in self.w for entry in block.lower()])
        self._diagonal = np.array([count == 1 for _, count in duality.rows(duality.w_blocks)])
        self.margin, constant = cp.Variable(), large.vector(ring.one)
        self._maps = [cp.Parameter((w.size, z.size))]
        reserve = self.margin * np.outer(self._diagonal, constant).ravel()
        size = total(trace(square.gram) for block in self.z for square in block.squares)
        constraints = [size == sum(map(len, duality.z_blocks))]
        if len(beyond):
            self._maps.append(cp.Parameter((len(self._diagonal) * len(beyond), z.size)))
            named, ceiling = cp.Variable(z.size), cp.Variable(self._maps[1].shape[0])
            constraints += [named == z, absolute(self._maps[1] @ named) <= ceiling]
            rows = sparse.csr_array(block_diag(*map(_row_sums, duality.w_blocks)))
            reserve += sparse.kron(rows, np.outer(constant, np.ones(len(beyond)))) @ ceiling
            z = named
        self._identity = self._maps[0] @ z == w + reserve
        self.problem = cp.Problem(cp.Maximize(self.margin), [self._identity, *constraints])

    def pose(self, coefficients: Floats) -> None:
        """From coefficients [row of W, row of Z, monomial]."""
        for each, shifts in zip(self._maps, self._shifts, strict=False):
            products = np.tensordot(coefficients, shifts, 1).transpose(0, 2, 1, 3)
            each.value = products.reshape(each.shape)

    def moments(self) -> tuple[Floats, Floats]:
        duals = np.reshape(np.asarray(self._identity.dual_value), (len(self._diagonal), -1))
        moments = duals[self._diagonal].sum(axis=0)
        moments = moments / (moments[0] or np.nan)
        mean, square = (
            np.array([moments @ self._large.vector(t**k) for t in self._large.ring.gens])
            for k in (1, 2)
        )
        return mean, square - mean**2


@lru_cache(maxsize=16)
def _program(thread: int, family: Family, variables: int, degree: int, support: Any) -> _Program:
    """One for each thread, since a program holds its last problem."""
    return _Program(family, variables, degree, support)
