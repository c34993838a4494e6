"""The back ends of Gram programs that go through cvxpy: SCS and Clarabel.

A solver's optimum lies on the edge of the cone, where rounding leaves it on either side. So the
problem asks for a small margin, and is solved again with a wider one until its weights are a proof
in floating point. The solver's status is ignored.
"""

import warnings
from functools import partial

import cvxpy as cp
import numpy as np
from scipy import sparse

from sweep.proofs.family import Floats
from sweep.solvers.gram.path_following import Facts, Iterate
from sweep.solvers.gram.rounds import GramBackend
from sweep.solvers.lmi.conic import solve_quietly

_OPTIONS: dict[str, dict[str, float]] = {
    "scs": {"eps_abs": 1e-10, "eps_rel": 1e-10, "max_iters": 20_000},
    "clarabel": {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11},
}
_WIDENINGS = 6


def method(solver: str) -> GramBackend:
    return GramBackend(partial(_follow, solver), ())


def _follow(
    solver: str, facts: Facts, at: Iterate, best: Iterate, grain: Floats, gap: float
) -> float:
    """As `path_following.follow`. Only the sizes of `at` are used, to scale the problem."""
    sizes, order = np.sqrt(at.G.diagonal()), len(at.G)
    A, unit = _matrices(facts, sizes), float(at.S[0, 0] * at.G[0, 0])
    value_sizes = 1e-14 * unit / grain
    E = facts.E * value_sizes[:, None]
    norms = np.sqrt(A.multiply(A).sum(axis=0) + (E**2).sum(axis=0) + facts.b**2)
    norms[norms == 0] = 1
    A, E, b = A @ sparse.diags_array(1 / norms), E / norms, facts.b / norms
    c, is_signed = facts.c * value_sizes / unit, ~facts.is_equality

    weights, margin = cp.Variable(len(b)), cp.Parameter(nonneg=True)
    cone = (weights @ -A.T).reshape((order, order), order="C") >> margin * np.eye(order)
    balance = E @ weights + c == 0
    problem = cp.Problem(cp.Minimize(b @ weights), [cone, balance, weights[is_signed] >= 0])
    margin.value = 0.0
    for _ in range(_WIDENINGS):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            is_solved = solve_quietly(problem, solver.upper(), _OPTIONS[solver])
        if not is_solved or weights.value is None or cone.dual_value is None:
            break
        G, F = np.asarray(cone.dual_value), np.asarray(balance.dual_value)
        found = _balanced(E, c, np.where(is_signed, weights.value.clip(0), weights.value))
        at.G[:], at.F[:] = G * np.outer(sizes, sizes), F * value_sizes
        at.weights[:] = found * unit / norms
        bound, least = float(b @ found), np.linalg.eigvalsh(-(A @ found).reshape(order, order))[0]
        if least > max(margin.value / 4, 1e-14):
            best.G[:], best.F[:], best.weights[:] = at.G, at.F, at.weights
            slacks = A.T @ G.ravel() + E.T @ F + b
            lacking = np.where(is_signed, (-slacks).clip(0), abs(slacks)) @ abs(found)
            return float((abs(bound - c @ F) + lacking) / abs(bound))
        affordable = gap * abs(bound) / (2 * np.trace(G) + 1e-300)
        margin.value = min(1.0, max(affordable, 2 * (margin.value - least), 4 * margin.value))
    return np.inf


def _matrices(facts: Facts, sizes: Floats) -> sparse.csc_array:
    """[entry, fact]: each fact's symmetric matrix, on a basis of these sizes."""
    V, columns = facts.V * sizes, []
    for first, last in zip(facts.first, facts.last, strict=True):
        terms = slice(first, last)
        half = (V[facts.left[terms]].T * facts.coefficient[terms]) @ V[facts.right[terms]] / 2
        columns.append(sparse.csc_array((half + half.T).reshape(-1, 1)))
    return sparse.hstack(columns, format="csc")


def _balanced(E: Floats, c: Floats, weights: Floats) -> Floats:
    """With each changed in proportion to its size, so that the values cancel to rounding."""
    shares = abs(weights)
    change = np.linalg.lstsq(E * shares, -c - E @ weights)[0]
    return weights + shares * change
