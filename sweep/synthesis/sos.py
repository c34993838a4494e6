"""A small layer of sums of squares on cvxpy: SOS matrices by Gram matrices, and Putinar's sums.

In a program, a polynomial is the vector of its coefficients in a `Space`.
"""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.vec import vec
from scipy import sparse

from sweep.proofs.family import Floats
from sweep.solvers.lmi.conic import solve_quietly
from sweep.synthesis.conditions import Polynomial, degree_of, monomials

_OPTIONS: dict[str, dict[str, Any]] = {
    "clarabel": {"max_threads": 1},
    "scs": {"eps_abs": 1e-7, "eps_rel": 1e-7, "max_iters": 20_000},
}
_TIME_LIMITS = {"clarabel": "time_limit", "scs": "time_limit_secs"}


class Space:
    """The polynomials of a ring up to a degree. The constant comes first, then each variable."""

    def __init__(self, ring: Any, degree: int) -> None:
        self.ring, self.degree = ring, degree
        self.index = {monomial: i for i, monomial in enumerate(monomials(ring.ngens, degree))}

    def __len__(self) -> int:
        return len(self.index)

    def vector(self, polynomial: Polynomial) -> Floats:
        coefficients = np.zeros(len(self))
        for monomial, coefficient in polynomial.items():
            coefficients[self.index[monomial]] = coefficient
        return coefficients

    def products(self, polynomial: Polynomial, others: Sequence[tuple[int, ...]]) -> Any:
        """The sparse matrix whose columns are `polynomial` times each of the monomials `others`."""
        times, terms = self.ring.monomial_mul, list(polynomial.items())
        rows = [self.index[times(monomial, other)] for other in others for monomial, _ in terms]
        values = [float(coefficient) for _, coefficient in terms] * len(others)
        columns = np.repeat(np.arange(len(others)), len(terms))
        return sparse.csr_array((values, (rows, columns)), shape=(len(self), len(others)))


class Square:
    """An unknown SOS matrix, of as high a degree as `space` allows once it has `spare` added."""

    def __init__(self, space: Space, order: int = 1, spare: int = 0) -> None:
        self._space = space
        basis = monomials(space.ring.ngens, (space.degree - spare) // 2)
        self._pairs = [space.ring.monomial_mul(a, b) for a in basis for b in basis]
        self._size = len(basis)
        self.gram = cp.Variable((order * len(basis),) * 2, PSD=True)

    def times(self, polynomial: Polynomial, i: int = 0, j: int = 0) -> cp.Expression:
        """`polynomial` times the entry (i, j)."""
        rows, columns = (slice(k * self._size, (k + 1) * self._size) for k in (i, j))
        entries = vec(self.gram[rows, columns], order="C")
        product: cp.Expression = (
            cp.Constant(self._space.products(polynomial, self._pairs)) @ entries
        )
        return product

    def constant(self) -> Floats:
        """The solved matrix at the origin."""
        return np.asarray(self.gram.value)[:: self._size, :: self._size]

    def root(self) -> Floats:
        """R with R Rᵀ as near to the solved Gram matrix as a semidefinite one can be."""
        values, vectors = np.linalg.eigh(np.asarray(self.gram.value))
        return np.asarray(vectors * np.sqrt(np.maximum(values, 0)))


class Putinar:
    """An unknown matrix S0 + Σ g_i S_i, which is semidefinite wherever every g_i ≥ 0."""

    def __init__(self, space: Space, order: int, constraints: Sequence[Polynomial]) -> None:
        usable = (g for g in constraints if degree_of([g]) <= space.degree)
        self._weights, self._order = [space.ring.one, *usable], order
        self.squares = [Square(space, order, degree_of([g])) for g in self._weights]

    def lower(self) -> list[cp.Expression]:
        """Its lower triangle, row by row."""
        return [
            total(s.times(g, i, j) for s, g in zip(self.squares, self._weights, strict=True))
            for i in range(self._order)
            for j in range(i + 1)
        ]


def total(terms: Iterable[cp.Expression]) -> cp.Expression:
    return reduce(add, terms)


@dataclass(frozen=True)
class Minimum:
    """As a solver reports it, so neither part is checked."""

    value: float
    point: Floats  # the first moments


def minimise(
    objective: Polynomial,
    constraints: Sequence[Sequence[Sequence[Polynomial]]],
    order: int,
    solver: str,
    seconds: float | None = None,
) -> Minimum | None:
    """The largest γ with objective − γ = S0 + Σ <S_i, G_i>, for matrices `constraints` G_i ⪰ 0.

    The terms have degree at most twice the `order`. None means that the solver found no such γ.
    """
    space, floor = Space(objective.ring, 2 * order), cp.Variable()
    terms = [floor * space.vector(space.ring.one), Square(space).times(space.ring.one)]
    for matrix in constraints:
        square = Square(space, len(matrix), degree_of(g for row in matrix for g in row))
        terms += [
            square.times(g, i, j) for i, row in enumerate(matrix) for j, g in enumerate(row) if g
        ]
    identity = total(terms) == space.vector(objective)
    if not solve(cp.Problem(cp.Maximize(floor), [identity]), solver, seconds):
        return None
    moments = np.asarray(identity.dual_value)
    return Minimum(float(np.asarray(floor.value)), moments[1 : 1 + space.ring.ngens] / moments[0])


def solve(problem: cp.Problem, solver: str, seconds: float | None = None) -> bool:
    """Whether the solver gave a point at all. How good it is, is for the caller to check."""
    limit = {} if seconds is None else {_TIME_LIMITS[solver]: seconds}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        solved = solve_quietly(problem, solver.upper(), _OPTIONS[solver] | limit)
    values = (variable.value for variable in problem.variables())
    return solved and all(value is not None and np.isfinite(value).all() for value in values)
