"""True rates at many points: run the kernel or another back end, and name the outcome."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from sweep.interruption import heed, switch
from sweep.lazy import lazy_module
from sweep.proofs import frequency_check
from sweep.proofs.balls import enclose
from sweep.proofs.family import Floats, Points
from sweep.proofs.transfer import Transfer, TrueRateProofs
from sweep.solvers.bisection import FINEST
from sweep.solvers.compiling.cache import compiled
from sweep.solvers.compiling.points import is_lone, uncompiled
from sweep.solvers.frequency.kernel.search import QUADRATICS, REFUTE, SETTLE, SHARPEN, search_cells
from sweep.solvers.frequency.kernel.workspace import PlainWorkspace, TooDear, fresh
from sweep.solvers.lmi.certification import Status

if TYPE_CHECKING:  # cvxpy is slow to load
    from sweep.solvers.frequency import reference
else:
    reference = lazy_module("sweep.solvers.frequency.reference")


_ROUNDING = 1e-4  # as far as rounding can hide a root of the unit circle, if it is a triple one
_PLAIN_EFFORT = 50_000_000  # about half as long in plain Python as it takes to compile


def solve(transfer: Transfer, points: Points, tolerance: float, settles: bool) -> TrueRateProofs:
    def solve_by(search: Callable[..., None], memory: object) -> TrueRateProofs:
        proofs = TrueRateProofs.blank(len(points))
        arguments = memory, *_enclosed(transfer, points), proofs, float(tolerance)
        search(*arguments, QUADRATICS, switch())
        _decide_unit_circle(transfer, points, proofs)
        search(*arguments, SETTLE if settles else SHARPEN, switch())
        heed()
        return proofs

    if not is_lone(len(points)):
        return solve_by(_kernel(), fresh())
    with uncompiled():
        # Python raises where a kernel would go on with an infinity or a NaN.
        with suppress(TooDear, ArithmeticError, ValueError):
            return solve_by(search_cells, [PlainWorkspace(_PLAIN_EFFORT)])
        return solve_by(_kernel(), fresh())


def refute(transfer: Transfer, points: Points, rate: float) -> TrueRateProofs:
    """At each cell, spirals that attain this rate with room to spare, or else its certificate."""
    proofs = TrueRateProofs.blank(len(points))
    proofs.rho_attained[:] = rate
    for task in (QUADRATICS, REFUTE):
        _kernel()(fresh(), *_enclosed(transfer, points), proofs, 0.0, task, switch())
        heed()
    return proofs


def _enclosed(transfer: Transfer, points: Points) -> list[Floats]:
    """The centres and the radii of its coefficients, as [cell, p_m or p_L, power]."""
    both = enclose(transfer.polynomials, points.values)
    return [np.ascontiguousarray(np.moveaxis(each, -1, 0)) for each in both]


def _decide_unit_circle(transfer: Transfer, points: Points, proofs: TrueRateProofs) -> None:
    """Only exact arithmetic shows that a root lies on it, as with a step of zero."""
    rates = proofs.rho_quadratic
    cells = np.flatnonzero((rates > 1 - _ROUNDING) & (rates < 1))
    for cell, (low, high) in zip(
        cells, frequency_check.polynomials_at(transfer, points[cells]), strict=True
    ):
        for share in dict.fromkeys([float(proofs.share[cell]), 0.0, 1.0]):
            if frequency_check.quadratic_attains(low, high, share, 1.0):
                rates[cell], proofs.share[cell] = 1.0, share
                break


@cache
def _kernel() -> Callable[..., None]:
    nothing = np.zeros((1, 2, 2))
    example = fresh(), nothing, nothing, TrueRateProofs.blank(1), 0.0, QUADRATICS, switch()
    return compiled(search_cells, *example)


def bracket(
    transfer: Transfer, points: Points, solver: str, tolerance: float, *, settles: bool = False
) -> TrueRateProofs:
    """Both ends of each cell. With `settles`, any witness of divergence ends a cell's search."""
    if solver == "native":
        return solve(transfer, points, tolerance, settles)
    return reference.solve(transfer, points, solver, tolerance)


def statuses_of(proofs: TrueRateProofs) -> NDArray[np.int8]:
    status = np.full(len(proofs.rho), Status.unresolved, dtype=np.int8)
    status[proofs.rho_attained >= 1 - FINEST] = Status.no_certificate
    status[proofs.rho_attained >= 1] = Status.diverges
    status[proofs.rho < 1] = Status.certified
    return status
