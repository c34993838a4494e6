"""The work of `design` where the analysis gives a bound: a search, and a proof of what it finds."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from math import inf

import numpy as np

from sweep.analyses.family import Floats
from sweep.api.bound import bound_at
from sweep.errors import InputError
from sweep.plan.bound_boxes import BoundBox
from sweep.quantities.protocol import Measurements
from sweep.results.designs import Design
from sweep.synthesis.bound_search import least
from sweep.synthesis.deadlines import Deadline, Send, latest_of_a_thread, timed
from sweep.synthesis.outcomes import Settings, Stop


def check(settings: Settings) -> None:
    if settings.method not in (None, "search") or settings.order or settings.solver:
        raise InputError("a bound is designed by a search alone. Drop method, order and solver.")


def not_begun(box: BoundBox) -> Design:
    known = _parameters(box, box.centre.parameters)
    formulas = box.centre.grid.formulas
    varying = set(box.free)
    for name, formula in formulas.items():
        varying |= {name} if formula.uses & varying else set()
    parameters = {name: None if name in varying else value for name, value in known.items()}
    return Design(parameters=parameters, status="pending", ended_by="interrupt")


def design(box: BoundBox, settings: Settings, interrupted: Stop) -> Design:
    if interrupted():
        return not_begun(box)
    _warm_up(box)  # which the time limit should not pay for

    def work(_: Deadline, send: Send[Design]) -> Design:
        record = inf

        def bounds_at(points: Floats) -> Floats:
            nonlocal record
            bounds = np.full(points.shape[1], np.nan)
            for cells, measured in box.measured_at(points):
                bounds[cells] = found = measured.columns[box.centre.quantity.description.minimised]
                if (found < record).any():
                    record, i = np.nanmin(found), np.nanargmin(found, keepdims=True)
                    send(partial(_found, box, points[:, cells[i[0]]], measured[i], "time_limit"))
            return bounds

        # The point is solved anew, just as `bound` would solve it.
        return _found(box, least(bounds_at, box.low, box.high, settings.gap), None, None)

    def find(deadline: Deadline) -> Design:
        nothing_yet = partial(_found, box, None, None, "time_limit")
        return latest_of_a_thread(
            deadline, work, nothing_yet, lambda: interrupted() or deadline.over()
        )

    return timed(find, settings.time_limit, interrupted)


def _warm_up(box: BoundBox) -> None:
    """Load or compile the kernel, on a problem of one step."""
    axes = box.centre.axes
    box.centre.quantity.compute({**axes, **dict.fromkeys(box.centre.request.sizes, np.ones(1))})


def _found(
    box: BoundBox, point: Floats | None, measured: Measurements | None, ended_by: str | None
) -> Design:
    result = replace(not_begun(box), status="unresolved", ended_by=ended_by)
    if point is None:
        return result
    try:
        found = bound_at(box.point(point), measured=measured)
    except InputError:  # the end of a range may be a step that the method cannot take, such as 0
        found = bound_at(box.point(box.inside(point)))
    if found.bound is None:
        return result
    return replace(
        result,
        parameters=_parameters(box, found.parameters),
        status=found.status,
        bound=found.bound,
        schedule=found.schedule,
        certificate=found.certificate,
    )


def _parameters(box: BoundBox, values: Mapping[str, float]) -> dict[str, float]:
    return {name: value for name, value in values.items() if name not in box.in_lists}
