"""The true linear rate, between a certificate and a witness."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from sweep.analyses.derivations.records import Derivation
from sweep.analyses.descriptions import FROM_BELOW, TRUE_RATE, Description, Part
from sweep.analyses.linear_rate import RateAnalysis, Theorem
from sweep.analyses.protocol import Point, Request
from sweep.analyses.quantity import Axes, Cost, Faults, Measurements
from sweep.lazy import lazy_module
from sweep.proofs.family import Family, Points
from sweep.proofs.frequency_check import recheck
from sweep.proofs.transfer import SHAPES, Transfer, TrueRateProofs
from sweep.results.worst_cases import WorstCase
from sweep.simulation.runs import Trial
from sweep.solvers.frequency.rates import bracket, statuses_of
from sweep.synthesis.boxes import TrueRateProblem

if TYPE_CHECKING:  # they need sympy, which workers do not load
    from sweep.analyses.lyapunov import interpolation
    from sweep.analyses.two_sided import derivation, theorem, worst_case
    from sweep.synthesis.true_rates import designer
else:
    interpolation = lazy_module("sweep.analyses.lyapunov.interpolation")
    derivation = lazy_module("sweep.analyses.two_sided.derivation")
    theorem = lazy_module("sweep.analyses.two_sided.theorem")
    worst_case = lazy_module("sweep.analyses.two_sided.worst_case")
    designer = lazy_module("sweep.synthesis.true_rates.designer")

_ENDS = ("rho", "rho_attained", "rho_quadratic")


@dataclass(frozen=True)
class TrueRate:
    transfer: Transfer
    solver: str
    tolerance: float
    meaning: str = TRUE_RATE.meaning
    settles: bool = True  # for any witness of divergence, and does not look for the worst

    @property
    def description(self) -> Description:
        parts = tuple(Part(*each) for each in SHAPES.items())
        return replace(TRUE_RATE, meaning=self.meaning, parts=parts)

    @property
    def cost(self) -> Cost:
        return Cost(2e-3, (1 << 11, 1 << 13)) if self.solver == "native" else Cost(0.1, (4, 256))

    def compute(self, axes: Axes) -> Measurements:
        points = Points.of(self.transfer.parameters, axes)
        proofs = bracket(self.transfer, points, self.solver, self.tolerance, settles=self.settles)
        columns = {name: getattr(proofs, name) for name in _ENDS}
        return Measurements(
            statuses_of(proofs),
            columns | {"rho_lower": proofs.rho_attained},
            {name: getattr(proofs, name) for name in SHAPES},
        )

    def inconsistencies(self, stored: Measurements) -> Faults:
        rho, attained, quadratic = (stored.columns[name] for name in _ENDS)
        ends = TrueRateProofs.blank(0)._replace(rho=rho, rho_attained=attained)
        return {
            "its status does not fit its rates": statuses_of(ends) != stored.status,
            "its rate is below rho_attained": rho < attained,
            "its rho_attained is below rho_quadratic": ~(quadratic <= attained),
            "its rho_lower is not its rho_attained": stored.columns["rho_lower"] != attained,
        }

    def check(self, axes: Axes, stored: Measurements) -> Faults:
        proofs = TrueRateProofs(**{name: stored.columns[name] for name in _ENDS}, **stored.parts)
        points = Points.of(self.transfer.parameters, axes)
        upper, lower, quadratic = np.logical_not(recheck(self.transfer, points, proofs))
        return {
            "its certificate does not prove its rate": upper,
            "its quadratic does not attain rho_quadratic": quadratic,
            "its witness does not attain rho_attained": lower,
        }


class TwoSided(RateAnalysis[TrueRate]):
    name = "two_sided"
    description = TRUE_RATE
    nothing_below = "nothing in the box has a true rate"
    witness_parts = ("share", "tangents", "masses")
    has_worst_case = True

    @property
    def theorem(self) -> Theorem:
        return theorem

    def quantity(self, request: Request) -> TrueRate:
        transfer, meaning = (
            theorem.transfer(request.system),
            f"{request.claim.conclusion} {FROM_BELOW}",
        )
        return TrueRate(transfer, request.solver, request.tolerance, meaning, request.for_store)

    def derive(self, point: Point[TrueRate]) -> Derivation | None:
        return derivation.derived(point)

    def family_for_runs(self, point: Point[TrueRate]) -> Family:
        return interpolation.family(point.request.system, 0)

    def worst_trials(self, point: Point[TrueRate]) -> list[Trial]:
        return [worst_case.trial_at(point, point.quantity.transfer)]

    def worst_case(self, point: Point[TrueRate], steps: int | None) -> WorstCase:
        return worst_case.worst_case_at(point, point.quantity.transfer, steps)

    def box_prover(
        self, quantity: TrueRate, low: dict[str, float], high: dict[str, float]
    ) -> designer.TrueRateDesigner:
        return designer.TrueRateDesigner(TrueRateProblem(quantity.transfer, low, high))
