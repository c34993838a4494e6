from collections.abc import Mapping
from math import isnan
from typing import Any

import numpy as np

from sweep import names
from sweep.analyses.family import Floats
from sweep.analyses.statements import bound_theorem
from sweep.interruption import interruptibly
from sweep.plan.bound_point import BoundPoint
from sweep.plan.methods import Given
from sweep.quantities.description import CERTIFIED
from sweep.quantities.horizon import HorizonBound
from sweep.quantities.protocol import Explained, Measurements
from sweep.rendering import explanations
from sweep.results.bounds import Bound


def bound(
    algorithm: Given,
    *,
    analysis: str | None = None,
    measure: str | None = None,
    initial: str | None = None,
    aggregate: str | None = None,
    start: Mapping[str, str | float] | None = None,
    schedule: Mapping[str, Any] | None = None,
    functions: Mapping[str, Any] | None = None,
    tuning: str | None = None,
    history: int | None = None,
    solver: str = "native",
    tolerance: float = 1e-6,
    explain: bool | str = False,
    **parameters: Any,
) -> Bound:
    """Certify how far from the optimum a method can be, at one point.

    Parameters
    ----------
    algorithm : str, path, dict or Algorithm
        A built-in name, a config that defines a method, or a decorated function. A config also
        gives the defaults of the next seven arguments. Its axes are not looked at.
    analysis : str, optional
        By default "horizon", the bound after `N` steps. "sublinear" bounds the sum of the measure
        over all steps, and "noise_floor" its long-run mean under `noise`.
    measure : str, optional
        What is bounded: "function_gap", one of the squares "distance", "gradient_norm" and
        "residual", or a quadratic expression. By default the method's own, or "function_gap".
    initial : str, optional
        What is at most 1 at the start, given in the same way, or "none". By default "distance".
    aggregate : {"last", "best", "mean"}, optional
        At which steps the measure counts.
    start : mapping, optional
        The states that do not start at rest, each as 0, "free" or text such as "x".
    schedule : mapping, optional
        A table [schedule]: for each name a formula in the step k, a recurrence or a list.
    functions : mapping, optional
        A table [functions], for other classes, as in ``{"f": "smooth_convex"}``.
    tuning : str, optional
        Named formulas for the parameters that are left out.
    history : int, optional
        For an analysis with a Lyapunov function: how many further steps that sees.
    solver : str
        "native", or "scs" or "clarabel", which go through cvxpy and are far slower.
    tolerance : float
        How far the bound may lie above the best one, relatively.
    explain : bool or str
        "text" or "latex" writes the proof out in the result's `explanation`.
    **parameters
        `N`, the method's parameters, and `kappa` or `m` and `L` where a class has them. Each is a
        number or a formula. A list, or a formula in k, is a schedule.

    Returns
    -------
    Bound
        Its `bound` is proved, or is None if its `status` is not "certified".

    Raises
    ------
    InputError
        If the method, a value or the schedule is bad, or N is over its limit.

    Examples
    --------
    >>> convex = {"f": "smooth_convex"}
    >>> round(1 / sweep.bound("gradient", functions=convex, N=10, h=1).bound, 3)
    42.0
    >>> round(sweep.bound("gradient", functions=convex, N=2, h=[1.414214, 1.876768]).bound, 5)
    0.06595
    >>> sweep.bound("subgradient", N=3, measure="distance", initial="function_gap").status
    'unbounded'
    """
    if explain and explain is not True:
        explain = names.choose(explain, ("text", "latex"), "form of explanation")
    point = BoundPoint.given(
        algorithm,
        parameters,
        analysis=analysis,
        tuning=tuning,
        solver=solver,
        tolerance=tolerance,
        history=history,
        functions=functions,
        measure=measure,
        initial=initial,
        aggregate=aggregate,
        start=start,
        schedule=schedule,
    )
    return bound_at(point, explain)


def bound_at(
    point: BoundPoint, explain: bool | str = False, measured: Measurements | None = None
) -> Bound:
    """`measured` is its cell, if that has been computed already."""
    request, quantity, axes = point.request, point.quantity, point.axes
    assert request.goal
    assert request.claim
    measured = measured or interruptibly(lambda: quantity.compute(axes))
    description = quantity.description
    status = description.status_named(description.status_names[int(measured.status[0])])
    columns = {name: float(values[0]) for name, values in measured.columns.items()}
    known: dict[str, Any] = {name: None if isnan(v) else v for name, v in columns.items()}
    steps = (
        quantity.scheduled(axes, int(axes["N"][0])) if isinstance(quantity, HorizonBound) else {}
    )
    schedule = {name: tuple(values[:, 0].tolist()) for name, values in steps.items()}
    certificate = explanation = None
    if status.code == CERTIFIED:
        certificate = {name: _unpadded(values[0]) for name, values in measured.parts.items()}
        if explain and isinstance(quantity, Explained):
            values = {name: float(each[0]) for name, each in axes.items()}
            stated = bound_theorem(request.goal, values, schedule, request.claim, columns["bound"])
            paragraphs = [*stated, *quantity.explain(axes, measured)]
            explanation = explanations.render(paragraphs, explain == "latex", request.goal.system)
    return Bound(
        algorithm=request.method.name,
        analysis=request.analysis,
        parameters=point.parameters,
        schedule={k: v for k, v in schedule.items() if k in request.method.parameters},
        measure=request.settings["measure"],
        initial=request.settings.get("initial"),
        aggregate=request.settings.get("aggregate"),
        status=status.name,
        meaning=status.message or description.meaning,
        claim=request.claim.to_plain(),
        assumptions=request.claim.assumptions,
        certificate=certificate,
        explanation=explanation,
        **known,
    )


def _unpadded(part: Floats) -> Any:
    return (part[~np.isnan(part)] if part.ndim == 1 else part).tolist()
