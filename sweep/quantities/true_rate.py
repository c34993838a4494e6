"""The true linear rate, between a certificate and a witness."""

from dataclasses import dataclass, replace

import numpy as np

from sweep.analyses.catalogue import transfer_of
from sweep.analyses.family import Points
from sweep.analyses.transfer import Transfer
from sweep.quantities.costs import Cost
from sweep.quantities.description import (
    Description,
    Part,
)
from sweep.quantities.protocol import Axes, Faults, Measurements
from sweep.quantities.requests import Request
from sweep.quantities.true_rate_description import FROM_BELOW, TRUE_RATE
from sweep.solvers.spirals.proofs import SHAPES, Proofs
from sweep.solvers.spirals.rates import bracket, recheck, statuses_of

_ENDS = ("rho", "rho_attained", "rho_quadratic")


def measured_by(request: Request) -> "TrueRate":
    meaning = f"{request.conclusion} {FROM_BELOW}"
    return TrueRate(transfer_of(request.method), request.solver, request.tolerance, meaning)


@dataclass(frozen=True)
class TrueRate:
    transfer: Transfer
    solver: str
    tolerance: float
    meaning: str = TRUE_RATE.meaning

    @property
    def description(self) -> Description:
        parts = tuple(Part(*each) for each in SHAPES.items())
        return replace(TRUE_RATE, meaning=self.meaning, parts=parts)

    @property
    def cost(self) -> Cost:
        return Cost(2e-3, (1 << 11, 1 << 13)) if self.solver == "native" else Cost(0.1, (4, 256))

    def compute(self, axes: Axes) -> Measurements:
        points = Points.of(self.transfer.parameters, axes)
        proofs = bracket(self.transfer, points, self.solver, self.tolerance, settles=True)
        columns = {name: getattr(proofs, name) for name in _ENDS}
        return Measurements(
            statuses_of(proofs),
            columns | {"rho_lower": proofs.rho_attained},
            {name: getattr(proofs, name) for name in SHAPES},
        )

    def inconsistencies(self, stored: Measurements) -> Faults:
        rho, attained, quadratic = (stored.columns[name] for name in _ENDS)
        ends = Proofs.blank(0)._replace(rho=rho, rho_attained=attained)
        return {
            "its status does not fit its rates": statuses_of(ends) != stored.status,
            "its rate is below rho_attained": rho < attained,
            "its rho_attained is below rho_quadratic": ~(quadratic <= attained),
            "its rho_lower is not its rho_attained": stored.columns["rho_lower"] != attained,
        }

    def check(self, axes: Axes, stored: Measurements) -> Faults:
        proofs = Proofs(**{name: stored.columns[name] for name in _ENDS}, **stored.parts)
        points = Points.of(self.transfer.parameters, axes)
        upper, lower, quadratic = np.logical_not(recheck(self.transfer, points, proofs))
        return {
            "its certificate does not prove its rate": upper,
            "its quadratic does not attain rho_quadratic": quadratic,
            "its witness does not attain rho_attained": lower,
        }
