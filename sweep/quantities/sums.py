"""A bound that one LMI family certifies for a sum over all steps."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sweep.analyses.evidence import Paragraph
from sweep.analyses.family import Family, Points
from sweep.language.system import NoiseRule
from sweep.language.tables import definition_of
from sweep.lazy import lazy_module
from sweep.quantities.bound_description import BOUND
from sweep.quantities.costs import Cost
from sweep.quantities.description import CERTIFIED, Description, Part
from sweep.quantities.linear_rate import LinearRate
from sweep.quantities.protocol import Axes, Faults, Measurements
from sweep.quantities.rate_description import LINEAR_RATE
from sweep.quantities.requests import Request
from sweep.solvers.bounds import certify_bounds
from sweep.solvers.exact import prove_all

if TYPE_CHECKING:  # they need sympy, which workers do not load
    from sweep.analyses.sums import explanation, theorems
else:
    explanation = lazy_module("sweep.analyses.sums.explanation")
    theorems = lazy_module("sweep.analyses.sums.theorems")

_DEGENERATE = 16  # times as long as another does such a cell take, since its LMI has no interior

_MESSAGES = {
    "no_certificate": "This analysis proves no finite bound, though the method may converge.",
    "empty": "No function meets the constraints, so a bound would say nothing.",
}
_STATUSES = tuple(
    replace(s, message=_MESSAGES.get(s.name, s.message)) for s in LINEAR_RATE.statuses
)


@dataclass(frozen=True)
class SumBound:
    family: Family
    solver: str
    tolerance: float
    claim: str
    config: Mapping[str, Any]  # from which an explanation builds the LMI again
    is_degenerate: bool = False  # in some cells, two samples are at one point

    @classmethod
    def of(cls, request: Request) -> "SumBound":
        assert request.goal
        goal = request.goal
        if request.old_format:
            goal = replace(goal, system=replace(goal.system, noise_rule=NoiseRule.ORACLES_LOOK))
        zeros = () if request.old_format else request.zeros
        proof = theorems.proof_of(request.analysis, goal, request.history, zeros)
        is_degenerate = theorems.samples_merge(proof.goal, request.zeros_in_places)
        config = {"analysis": request.analysis, "history": request.history, **request.settings}
        config |= definition_of(request.method, whole=True) | {"zeros": zeros}
        claim = request.conclusion
        return cls(proof.family(), request.solver, request.tolerance, claim, config, is_degenerate)

    @property
    def description(self) -> Description:
        parts = tuple(Part(field.name, field.shape) for field in self.family.fields)
        return replace(BOUND, meaning=self.claim, statuses=_STATUSES, parts=parts)

    @property
    def cost(self) -> Cost:
        cost = LinearRate(self.family, self.solver, self.tolerance).cost
        return replace(cost, seconds=cost.seconds * (_DEGENERATE if self.is_degenerate else 1))

    def compute(self, axes: Axes) -> Measurements:
        found = certify_bounds(self.family, self._points(axes), self.solver, self.tolerance)
        return Measurements(
            found.status,
            {name: getattr(found, name) for name in BOUND.names},
            {field.name: field.take(found.certificates) for field in self.family.fields},
        )

    def inconsistencies(self, stored: Measurements) -> Faults:
        below = stored.columns["bound"] < stored.columns["bound_lower"]
        return {"its bound is below bound_lower": below & (stored.status == CERTIFIED)}

    def check(self, axes: Axes, stored: Measurements) -> Faults:
        certificates = self.family.assemble(stored.parts)
        proved = prove_all(self.family, self._points(axes), stored.columns["bound"], certificates)
        return {"its certificate does not prove its bound": ~proved}

    def check_statuses(self, axes: Axes, status: NDArray[np.int8]) -> Faults:
        rate = LinearRate(self.family, self.solver, self.tolerance)
        return rate.check_statuses(with_kappa(axes), status)

    def explain(self, axes: Axes, measured: Measurements) -> list[Paragraph]:
        certificate = {field.name: measured.parts[field.name][0] for field in self.family.fields}
        bound = float(measured.columns["bound"][0])
        return explanation.paragraphs(self.config, self._points(axes), bound, certificate)

    def _points(self, axes: Axes) -> Points:
        return Points.of(self.family.parameters, with_kappa(axes))


def with_kappa(axes: Axes) -> Axes:
    """Where no class has a condition number, a sweep need have none, and any will do."""
    return {"kappa": np.ones_like(next(iter(axes.values()))), **axes}
