"""The kernel, for many cells at once."""

from collections.abc import Callable
from functools import cache

import numpy as np

from sweep.analyses.family import Points
from sweep.analyses.transfer import Transfer
from sweep.interruption import heed, switch
from sweep.solvers.native.cache import compiled
from sweep.solvers.spirals import exact
from sweep.solvers.spirals.enclosures import enclose
from sweep.solvers.spirals.kernel.search import QUADRATICS, REFUTE, SETTLE, SHARPEN, search_cells
from sweep.solvers.spirals.kernel.workspace import fresh
from sweep.solvers.spirals.proofs import Proofs

_ROUNDING = 1e-4  # as far as rounding can hide a root of the unit circle, if it is a triple one


def solve(transfer: Transfer, points: Points, tolerance: float, settles: bool) -> Proofs:
    proofs = Proofs.blank(len(points))
    arguments = fresh(), *enclose(transfer.polynomials, points), proofs, float(tolerance)
    _search(*arguments, QUADRATICS)
    _decide_unit_circle(transfer, points, proofs)
    _search(*arguments, SETTLE if settles else SHARPEN)
    return proofs


def refute(transfer: Transfer, points: Points, rate: float) -> Proofs:
    """At each cell, spirals that attain this rate with room to spare, or else its certificate."""
    proofs = Proofs.blank(len(points))
    proofs.rho_attained[:] = rate
    for task in (QUADRATICS, REFUTE):
        _search(fresh(), *enclose(transfer.polynomials, points), proofs, 0.0, task)
    return proofs


def _decide_unit_circle(transfer: Transfer, points: Points, proofs: Proofs) -> None:
    """Only exact arithmetic shows that a root lies on it, as with a step of zero."""
    rates = proofs.rho_quadratic
    cells = np.flatnonzero((rates > 1 - _ROUNDING) & (rates < 1))
    for cell, (low, high) in zip(cells, exact.polynomials_at(transfer, points[cells]), strict=True):
        for share in dict.fromkeys([float(proofs.share[cell]), 0.0, 1.0]):
            if exact.quadratic_attains(low, high, share, 1.0):
                rates[cell], proofs.share[cell] = 1.0, share
                break


def _search(*arguments: object) -> None:
    _kernel()(*arguments, switch())
    heed()


@cache
def _kernel() -> Callable[..., None]:
    nothing = np.zeros((1, 2, 2))
    example = fresh(), nothing, nothing, Proofs.blank(1), 0.0, QUADRATICS, switch()
    return compiled(search_cells, *example)
