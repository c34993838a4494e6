"""Rates at many points: rule out divergence, run a back end, retry, and name the outcome."""

from dataclasses import dataclass
from enum import IntEnum
from importlib import import_module

import numpy as np
from numpy.typing import NDArray

from sweep.analyses.family import Family, Floats, Points
from sweep.analyses.quadratics import rate_on_quadratics
from sweep.solvers.bisection import DEFAULT_TOLERANCE, FINEST, target_width
from sweep.solvers.protocol import Brackets, Solver

_SHARP_UP_TO = 1e4  # brackets are promised to close for 1 < kappa <= this
_TRIALS = 4


@dataclass(frozen=True)
class Backend:
    module: str  # named, not imported: numba and cvxpy are slow to load
    solver: str
    tile_cells: tuple[int, int]  # the least and most cells that make a good task
    retry: str | None = None
    slow_start: str | None = None  # why a first tile may take long

    def load(self) -> Solver:
        solver: Solver = getattr(import_module(f"sweep.solvers.{self.module}"), self.solver)
        return solver

    def warm_up(self, family: Family) -> None:
        """Load and compile whatever a first cell would."""
        nowhere = Points.of(family.parameters, dict.fromkeys((*family.parameters, "kappa"), ()))
        empty = Brackets(np.empty(0), np.empty(0), np.empty((0, family.unknowns)))
        self.load()(family, nowhere, empty, DEFAULT_TOLERANCE)


SOLVERS = {
    "native": Backend(
        "native.solver",
        "solve",
        (1 << 14, 1 << 18),
        retry="clarabel",
        slow_start="The kernel is compiled on its first use, and kept for later runs.",
    ),
    "scs": Backend("conic", "scs", (16, 1024)),
    "clarabel": Backend("conic", "clarabel", (16, 1024)),
}


class Status(IntEnum):
    """These numbers are part of the store's format."""

    pending = 0
    certified = 1
    diverges = 2
    no_certificate = 3
    unresolved = 4


@dataclass(frozen=True)
class Rates:
    status: NDArray[np.int8]
    rho: Floats
    rho_lower: Floats
    rho_quadratic: Floats
    certificates: Floats  # [cell, unknown]


def certify(
    family: Family,
    points: Points,
    solver: str = "native",
    tolerance: float = DEFAULT_TOLERANCE,
    *,
    retry: bool = True,
) -> Rates:
    quadratic = rate_on_quadratics(family, points)
    brackets = Brackets(
        quadratic.copy(), np.ones(len(points)), np.full((len(points), family.unknowns), np.nan)
    )

    def narrow(name: str, cells: NDArray[np.intp]) -> None:
        if len(cells) == len(points) > 0:
            SOLVERS[name].load()(family, points, brackets, tolerance)
        elif len(cells):
            part = brackets[cells]
            SOLVERS[name].load()(family, points[cells], part, tolerance)
            brackets[cells] = part

    narrow(solver, np.flatnonzero(quadratic < 1))
    if retry and (second := SOLVERS[solver].retry):
        wide = _too_wide(brackets, tolerance)
        narrow(second, np.flatnonzero(wide & (brackets.upper == 1)))
        # The others have a rate already. Where the LMI itself is degenerate no solver narrows
        # them, and each attempt takes seconds, so a few are tried before the rest.
        promised = (points.kappa > 1) & (points.kappa <= _SHARP_UP_TO)
        loose = np.flatnonzero(wide & promised & (brackets.upper < 1))
        narrow(second, first := loose[:_TRIALS])
        if not _too_wide(brackets[first], tolerance).all():
            narrow(second, loose[_TRIALS:])

    certified = brackets.upper < 1
    status = np.full(len(points), Status.unresolved, dtype=np.int8)
    status[1 - brackets.lower <= FINEST] = Status.no_certificate
    status[quadratic >= 1] = Status.diverges
    status[certified] = Status.certified
    rho = np.where(certified, brackets.upper, np.nan)
    return Rates(status, rho, brackets.lower, quadratic, brackets.certificates)


def _too_wide(brackets: Brackets, tolerance: float) -> NDArray[np.bool_]:
    return brackets.upper - brackets.lower > target_width(brackets.upper, tolerance)
