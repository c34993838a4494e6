"""The linear rate that an LMI family certifies."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from sweep.analyses.catalogue import analyses_for, family_of
from sweep.analyses.family import Family, Points
from sweep.analyses.quadratics import diverges, rate_on_quadratics
from sweep.lazy import lazy_module
from sweep.quantities.costs import Cost
from sweep.quantities.description import CERTIFIED, Description, Part
from sweep.quantities.protocol import Axes, Faults, Measurements
from sweep.quantities.rate_description import LINEAR_RATE, UNLESS_CERTIFIED
from sweep.quantities.requests import Request
from sweep.solvers.exact import prove_all
from sweep.solvers.periods import PERIOD_RATE, certify_steps, covers
from sweep.solvers.rates import SOLVERS, Status, is_empty

if TYPE_CHECKING:  # it needs sympy, which workers do not load
    from sweep.analyses import interpolation
else:
    interpolation = lazy_module("sweep.analyses.interpolation")

_TILE_UNKNOWNS = 1 << 20  # a larger LMI takes more time and memory, so it gets smaller tiles


def measured_by(request: Request) -> "LinearRate":
    method, old_format = request.method, request.old_format
    if old_format and analyses_for(method, request.analysis, request.history) == ["interpolation"]:
        family = interpolation.family(method.system, request.history // method.period, old_format)
    else:
        family = family_of(method, request.analysis, request.history)
    is_old, meaning = old_format == 1, f"{request.conclusion} {UNLESS_CERTIFIED}"
    return LinearRate(family, request.solver, request.tolerance, is_old, method.period, meaning)


@dataclass(frozen=True)
class LinearRate:
    family: Family
    solver: str
    tolerance: float
    is_old: bool = False  # for a store of format 1, which has no status `empty`
    period: int = 1  # how many of the method's steps the family takes for one
    meaning: str = LINEAR_RATE.meaning

    @property
    def description(self) -> Description:
        parts = tuple(Part(field.name, field.shape) for field in self.family.fields)
        parts += (Part(PERIOD_RATE, ()),) if self.period > 1 else ()
        return replace(LINEAR_RATE, meaning=self.meaning, parts=parts)

    @property
    def cost(self) -> Cost:
        family, backend = self.family, SOLVERS[self.solver]
        least, most = backend.tile_cells
        cells = least, min(most, _TILE_UNKNOWNS // family.unknowns)
        return Cost(backend.seconds(family), cells, backend.lanes)

    def compute(self, axes: Axes) -> Measurements:
        points = Points.of(self.family.parameters, axes)
        rates, whole = certify_steps(self.family, points, self.solver, self.tolerance, self.period)
        if self.is_old:
            rates.status[rates.status == Status.empty] = Status.no_certificate
        return Measurements(
            rates.status,
            {name: getattr(rates, name) for name in LINEAR_RATE.names},
            {field.name: field.take(rates.certificates) for field in self.family.fields}
            | ({PERIOD_RATE: whole} if self.period > 1 else {}),
        )

    def inconsistencies(self, stored: Measurements) -> Faults:
        rho, is_certified = stored.columns["rho"], stored.status == CERTIFIED
        return {
            f"its rate is below {name}": is_certified & (rho < stored.columns[name])
            for name in ("rho_quadratic", "rho_lower")
        }

    def check(self, axes: Axes, stored: Measurements) -> Faults:
        points, rho = Points.of(self.family.parameters, axes), stored.columns["rho"]
        whole = stored.parts[PERIOD_RATE] if self.period > 1 else rho
        proved = prove_all(self.family, points, whole, self.family.assemble(stored.parts))
        proved &= self.period == 1 or covers(rho, whole, self.period)
        faults = {"its certificate does not prove its rate": ~proved}
        if self.is_old:
            faults["no function meets the constraints, so its rate says nothing"] = self.is_empty(
                axes
            )
        return faults

    def check_statuses(self, axes: Axes, status: NDArray[np.int8]) -> Faults:
        family, faults = self.family, {}

        def fails(points: Points) -> NDArray[np.bool_]:
            return diverges(family, points, rate_on_quadratics(family, points))

        for code, holds, reason in (
            (Status.diverges, fails, "no quadratic of the class shows that it diverges"),
            (
                Status.empty,
                lambda points: is_empty(family, points, self.solver),
                "it is not shown that no function meets the constraints",
            ),
        ):
            faults[reason] = status == code
            if len(cells := np.flatnonzero(faults[reason])):
                faults[reason][cells] = ~holds(Points.of(family.parameters, axes)[cells])
        return faults

    def is_empty(self, axes: Axes) -> NDArray[np.bool_]:
        return is_empty(self.family, Points.of(self.family.parameters, axes), self.solver)
