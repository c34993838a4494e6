"""The cost of a cell on one core: a whole `sweep run` against general solvers, in the same run."""

import sys
import time
from math import isnan, sqrt

import clarabel
import numpy as np
from scipy import sparse

from measure import measure, pin_to_one_core, verdict
from sweep.algorithms.methods import nesterov
from sweep.analyses.catalogue import family_of
from sweep.analyses.family import Family, Floats, Points
from sweep.analyses.quadratics import rate_on_quadratics
from sweep.solvers import bisection
from sweep.solvers.rates import certify

STEPS, MOMENTA = 4001, 2001
SAMPLE, SCS_SAMPLE = 2000, 200


def clarabel_directly(family: Family, points: Points) -> tuple[Floats, float]:
    """Rates by the same bisection, and the seconds that Clarabel reports for itself.

    Each probe maximises the margin with the trace fixed. Diverging cells are free, and neither
    building the problem nor checking its answer is counted.
    """
    identity = np.zeros(family.rows)
    for block in family.layout():
        identity[np.diag(block)] = 1
    weights = np.where(identity, 1, sqrt(2))[:, None]
    cones = [clarabel.ZeroConeT(1)] + [
        clarabel.PSDTriangleConeT(order) if order > 1 else clarabel.NonnegativeConeT(1)
        for order in family.blocks
    ]
    size = family.unknowns + 1
    objective, right = -np.eye(size)[-1], np.eye(family.rows + 1)[0]
    settings = clarabel.DefaultSettings()
    settings.verbose = False

    pencils, rates, seconds = family.pencil(points.values), np.full(len(points), np.nan), 0.0
    for cell, lower in enumerate(rate_on_quadratics(family, points)):
        if lower >= 1:
            continue
        bracket, probe = bisection.begin(lower, 1.0, bisection.DEFAULT_TOLERANCE)
        while not isnan(probe):
            lmi = weights * (pencils[0, ..., cell] + probe**2 * pencils[1, ..., cell])
            left = sparse.csc_matrix(np.vstack([[*identity @ lmi, 0], np.c_[-lmi, identity]]))
            no_square = sparse.csc_matrix((size, size))
            answer = clarabel.DefaultSolver(
                no_square, objective, left, right, cones, settings
            ).solve()
            seconds += answer.solve_time
            outcome = bisection.CERTIFIED if answer.x[-1] > 0 else bisection.REFUTED
            bracket, probe = bisection.advance(bracket, probe, outcome, bisection.DEFAULT_TOLERANCE)
        rates[cell] = bracket.upper if bracket.upper < 1 else np.nan
    return rates, seconds


def main() -> bool:
    pin_to_one_core()  # so that client, scheduler and worker share it
    family, rng = family_of(nesterov, "fazlyab"), np.random.default_rng(0)
    h = rng.choice(np.linspace(0, 2, STEPS), SAMPLE)
    beta = rng.choice(np.linspace(0, 1, MOMENTA), SAMPLE)
    points = Points.of(family.parameters, {"kappa": 10, "h": h, "beta": beta})
    ours = certify(family, points)  # also compiles the kernel, if need be

    run = measure(STEPS, MOMENTA, workers=1)
    theirs, clarabel_seconds = clarabel_directly(family, points)
    certify(family, points[list(range(5))], "scs")
    start = time.perf_counter()
    certify(family, points[list(range(SCS_SAMPLE))], "scs")
    scs_seconds = time.perf_counter() - start

    cost = run.seconds / run.cells
    print(f"{'':44}{'cells':>10}{'us/cell':>10}{'ratio':>8}")
    for name, cells, seconds in (
        ("sweep run, from start-up to the figure", run.cells, run.seconds),
        ("Clarabel called directly, its own time only", SAMPLE, clarabel_seconds),
        ('cvxpy and SCS (solver = "scs")', SCS_SAMPLE, scs_seconds),
    ):
        print(
            f"{name:44}{cells:>10,}{seconds / cells * 1e6:>10,.1f}{seconds / cells / cost:>8,.0f}"
        )
    disputed = (np.isnan(theirs) != np.isnan(ours.rho)).sum()
    gap = np.nanmax(abs(theirs - ours.rho))
    print(f"Clarabel's rates differ by at most {gap:.1e}, and in status at {disputed} cells.")
    ratio = clarabel_seconds / SAMPLE / cost
    return verdict("Against Clarabel", f"{ratio:.0f} times faster", ratio >= 100, "100")


if __name__ == "__main__":
    sys.exit(not main())
