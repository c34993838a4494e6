"""The general solvers that the bounds for every N are measured against."""

import warnings
from collections.abc import Callable

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

from sweep.proofs.family import Family, Floats, Points


def autolyap_finds(h: Floats, beta: Floats, history: int) -> NDArray[np.bool_]:
    """Whether the heavy ball's function gap is summable on smooth convex functions."""
    from autolyap import IterationIndependent, SolverOptions, algorithms
    from autolyap.problemclass import InclusionProblem, SmoothConvex

    options = SolverOptions(backend="cvxpy", cvxpy_solver="CLARABEL")
    summable = IterationIndependent.SublinearConvergence.get_parameters_function_value_suboptimality

    def finds(h: float, beta: float) -> bool:
        method = algorithms.HeavyBallMethod(h, beta)
        P, p, T, t = summable(method, h=history)
        with warnings.catch_warnings(action="ignore"):
            found = IterationIndependent.search_lyapunov(
                *(InclusionProblem([SmoothConvex(1)]), method, P, T, p, t),
                h=history,
                solver_options=options,
                verbosity=0,
            )
        return bool(found["status"] == "feasible")

    return np.array(list(map(finds, h.tolist(), beta.tolist())))


def one_solve(family: Family) -> Callable[[Points], Floats]:
    """One parametrised problem for Clarabel, which minimises the bound. No answer is checked.

    With a = 1 the first unknown, s, is the bound. Blocks that were divided by it are taken back.
    """
    data, weight = cp.Parameter((family.rows, family.unknowns)), cp.Parameter(family.rows)
    x = cp.Variable(family.unknowns)
    rows = data @ x + weight
    layout = list(family.layout())
    blocks = (rows[block] for block in layout)
    problem = cp.Problem(cp.Minimize(x[0]), [b >> 0 if b.size > 1 else b >= 0 for b in blocks])

    def solve(pencil: Floats) -> float:
        divided = np.zeros(family.rows, dtype=bool)
        for block in layout:
            divided[block] = not pencil[0, block].any()
        data.value = np.where(divided[:, None], pencil[1], pencil[0])
        weight.value = np.where(divided, 0, pencil[1, :, 0])
        try:
            with warnings.catch_warnings(action="ignore"):
                return float(problem.solve(cp.CLARABEL))
        except cp.SolverError:
            return np.nan

    return lambda points: np.array(
        list(map(solve, np.moveaxis(family.pencil(points.values), -1, 0)))
    )
