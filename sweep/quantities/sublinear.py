"""The bound on the sum of a measure over all steps, which is O(1/N) for every N."""

from typing import TYPE_CHECKING

from sweep.errors import InputError
from sweep.lazy import lazy_module
from sweep.quantities.requests import Request
from sweep.quantities.sums import SumBound

if TYPE_CHECKING:  # it needs sympy, which workers do not load
    from sweep.analyses.sums import objections
else:
    objections = lazy_module("sweep.analyses.sums.objections")


def measured_by(request: Request) -> SumBound:
    assert request.goal
    if objection := objections.to_sublinear(request.goal):
        raise InputError(f"{objection}.")
    return SumBound.of(request)
