"""The long-run mean of a measure under noise that lasts, beside the rate without that noise."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from sweep.analyses.evidence import Paragraph
from sweep.errors import InputError
from sweep.lazy import lazy_module
from sweep.quantities.bound_description import RATE_WITHOUT_NOISE
from sweep.quantities.costs import Cost
from sweep.quantities.description import CERTIFIED, Description, Part
from sweep.quantities.linear_rate import LinearRate
from sweep.quantities.protocol import Axes, Faults, Measurements
from sweep.quantities.requests import Request
from sweep.quantities.sums import SumBound, with_kappa

if TYPE_CHECKING:  # they need sympy, which workers do not load
    from sweep.analyses.sums import objections, theorems
else:
    objections = lazy_module("sweep.analyses.sums.objections")
    theorems = lazy_module("sweep.analyses.sums.theorems")

_OF_RATE = "rho_"  # begins the names of the parts of its proof


def measured_by(request: Request) -> "NoiseFloor":
    assert request.goal
    if objection := objections.to_noise_floor(request.goal):
        raise InputError(f"{objection}.")
    system = replace(request.method, measure=request.settings["measure"]).system
    quiet = theorems.rate_without_noise(system, request.history, request.old_format)
    rate = LinearRate(quiet, request.solver, request.tolerance) if quiet else None
    return NoiseFloor(SumBound.of(request), rate)


@dataclass(frozen=True)
class NoiseFloor:
    """A cell has a rate only if it has a bound, and then it may have none."""

    floor: SumBound
    rate: LinearRate | None

    @property
    def description(self) -> Description:
        own = self.floor.description
        parts = (Part(_OF_RATE + each.name, each.shape) for each in self._rate_parts)
        return replace(own, columns=(*own.columns, RATE_WITHOUT_NOISE), parts=(*own.parts, *parts))

    @property
    def _rate_parts(self) -> tuple[Part, ...]:
        return self.rate.description.parts if self.rate else ()

    @property
    def cost(self) -> Cost:
        own, of_rate = self.floor.cost, self.rate.cost.seconds if self.rate else 0
        least, most = own.tile_cells
        return replace(own, seconds=own.seconds + of_rate, tile_cells=(least // 2, most // 2))

    def compute(self, axes: Axes) -> Measurements:
        found = self.floor.compute(axes)
        count, cells = len(found.status), np.flatnonzero(found.status == CERTIFIED)
        rho = np.full(count, np.nan)
        parts = {_OF_RATE + p.name: np.full((count, *p.shape), np.nan) for p in self._rate_parts}
        if self.rate and len(cells):
            rates = self.rate.compute({name: at[cells] for name, at in with_kappa(axes).items()})
            rho[cells] = rates.columns["rho"]
            for name, values in rates.parts.items():
                parts[_OF_RATE + name][cells] = values
        return Measurements(found.status, {**found.columns, "rho": rho}, {**found.parts, **parts})

    def inconsistencies(self, stored: Measurements) -> Faults:
        stray = ~np.isnan(stored.columns["rho"]) & ((stored.status != CERTIFIED) | (not self.rate))
        return self.floor.inconsistencies(stored) | {"it has a rate with no proof": stray}

    def check(self, axes: Axes, stored: Measurements) -> Faults:
        faults = self.floor.check(axes, stored)
        if self.rate:
            parts = {each.name: stored.parts[_OF_RATE + each.name] for each in self._rate_parts}
            of_rates = self.rate.check(with_kappa(axes), replace(stored, parts=parts))
            faults |= {why: at & ~np.isnan(stored.columns["rho"]) for why, at in of_rates.items()}
        return faults

    def check_statuses(self, axes: Axes, status: NDArray[np.int8]) -> Faults:
        return self.floor.check_statuses(axes, status)

    def explain(self, axes: Axes, measured: Measurements) -> list[Paragraph]:
        return self.floor.explain(axes, measured)
