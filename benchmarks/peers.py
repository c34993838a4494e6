"""The general solvers that ratesweep is measured against, each at its best.

All start from the rate on quadratics, skip diverging cells, and stop at our tolerance. None is
charged for checking its answers.
"""

import time
import warnings
from collections.abc import Callable
from math import isnan, sqrt
from typing import NamedTuple

import clarabel
import cvxpy as cp
import numpy as np
from scipy import sparse

from sweep.proofs.family import Family, Floats, Points
from sweep.proofs.quadratics import rate_on_quadratics
from sweep.solvers import bisection

TOLERANCE = bisection.DEFAULT_TOLERANCE

Probe = Callable[[Floats], tuple[Floats | None, float]]  # from an LMI to a point and the seconds


class Answers(NamedTuple):
    rho: Floats
    certificates: Floats | None  # where they are of our own LMI
    seconds: float


def clarabel_directly(family: Family, points: Points) -> Answers:
    """Only the time that Clarabel reports for itself counts, and not building its problems."""
    identity, size = _identity(family), family.unknowns + 1
    weights = np.where(identity, 1, sqrt(2))[:, None]
    cones = [clarabel.ZeroConeT(1)] + [
        clarabel.PSDTriangleConeT(order) if order > 1 else clarabel.NonnegativeConeT(1)
        for order in family.blocks
    ]
    objective, right = -np.eye(size)[-1], np.eye(family.rows + 1)[0]
    settings, no_square = clarabel.DefaultSettings(), sparse.csc_matrix((size, size))
    settings.verbose = False

    def probe(lmi: Floats) -> tuple[Floats | None, float]:
        lmi = weights * lmi
        left = sparse.csc_matrix(np.vstack([[*identity @ lmi, 0], np.c_[-lmi, identity]]))
        answer = clarabel.DefaultSolver(no_square, objective, left, right, cones, settings).solve()
        return np.array(answer.x[:-1]) if answer.x[-1] > 0 else None, answer.solve_time

    return _bisect(family, points, probe)


def cvxpy_with_scs(family: Family, points: Points) -> Answers:
    """One parametrised problem, compiled beforehand and warm-started, at SCS's own accuracy."""
    data, x, margin = (
        cp.Parameter((family.rows, family.unknowns)),
        cp.Variable(family.unknowns),
        cp.Variable(),
    )
    rows = data @ x
    cones = [rows[block] >> margin * np.eye(len(block)) for block in family.layout()]
    problem = cp.Problem(cp.Maximize(margin), [*cones, _identity(family) @ rows == 1])

    def probe(lmi: Floats) -> tuple[Floats | None, float]:
        start, data.value = time.perf_counter(), lmi
        with warnings.catch_warnings(action="ignore"):
            problem.solve(cp.SCS, warm_start=True)
        return x.value if (margin.value or 0) > 0 else None, time.perf_counter() - start

    probe(np.ones(data.shape))
    return _bisect(family, points, probe)


def autolyap(name: str, history: int) -> Callable[[Family, Points], Answers]:
    """AutoLyap on Clarabel. It is under the GPL, so it is never a dependency of ratesweep."""
    from autolyap import IterationIndependent, SolverOptions, algorithms
    from autolyap.problemclass import Convex, InclusionProblem, SmoothStronglyConvex

    method, others = {
        "heavy_ball": (algorithms.HeavyBallMethod, []),
        "nesterov": (algorithms.GradientNesterovMomentum, []),
        "douglas_rachford": (lambda *a: algorithms.DouglasRachford(*a, "function"), [Convex()]),
    }[name]
    linear = IterationIndependent.LinearConvergence
    options = SolverOptions(backend="cvxpy", cvxpy_solver="CLARABEL")

    def solve(family: Family, points: Points) -> Answers:
        rates, start = np.full(len(points), np.nan), time.perf_counter()
        for cell, lower in enumerate(rate_on_quadratics(family, points).tolist()):
            if lower >= 1:
                continue
            *parameters, m, L = points.values[:, cell].tolist()
            algorithm = method(*parameters)
            P, p, T, t = linear.get_parameters_distance_to_solution(algorithm, h=history)
            with warnings.catch_warnings(action="ignore"):
                found = linear.bisection_search_rho(
                    *(
                        InclusionProblem([SmoothStronglyConvex(m, L), *others]),
                        algorithm,
                        P,
                        T,
                        p,
                        t,
                    ),
                    h=history,
                    S_equals_T=True,
                    s_equals_t=True,
                    remove_C3=True,
                    lower_bound=lower**2,
                    tol=2 * max(lower, 0.1) * TOLERANCE,  # it bisects on ρ²
                    solver_options=options,
                    verbosity=0,
                )
            if found["status"] == "feasible" and found["rho"] < 1:
                rates[cell] = sqrt(found["rho"])
        return Answers(rates, None, time.perf_counter() - start)

    return solve


def _identity(family: Family) -> Floats:
    identity = np.zeros(family.rows)
    for block in family.layout():
        identity[np.diag(block)] = 1
    return identity


def _bisect(family: Family, points: Points, probe: Probe) -> Answers:
    """Each probe maximises the margin with the trace fixed, and its sign is believed."""
    pencils, seconds = family.pencil(points.values), 0.0
    rates, certificates = (
        np.full(len(points), np.nan),
        np.full((len(points), family.unknowns), np.nan),
    )
    for cell, lower in enumerate(rate_on_quadratics(family, points)):
        if lower >= 1:
            continue
        bracket, rho = bisection.begin(lower, 1.0, TOLERANCE)
        while not isnan(rho):
            point, spent = probe(pencils[0, ..., cell] + rho**2 * pencils[1, ..., cell])
            seconds += spent
            if point is not None:
                rates[cell], certificates[cell] = rho, point
            outcome = bisection.REFUTED if point is None else bisection.CERTIFIED
            bracket, rho = bisection.advance(bracket, rho, outcome, TOLERANCE)
    return Answers(rates, certificates, seconds)
