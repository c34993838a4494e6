import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sweep.analyses import registry
from sweep.api import PathText
from sweep.plan import proof_files
from sweep.plan.points import Given, analysis_stated, points_given
from sweep.plan.wishes import options_apart, wishes_given
from sweep.rendering import explanations, proof_folders
from sweep.results.points import Bound

_log = logging.getLogger(__name__)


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
    save_proof: PathText | None = None,
    digits: int | None = None,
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
    save_proof : str or path, optional
        A folder for the proof, with a checker that needs only Python.
    digits : int, optional
        Round the bound up to so many digits, for a proof with short numbers.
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
    form = explanations.form_given(explain)
    texts = measure, initial, start, schedule, functions
    parameters, asked = options_apart(
        algorithm, parameters, texts, save_proof=save_proof, digits=digits
    )
    folder, wishes = proof_folders.folder_given(asked["save_proof"]), wishes_given(asked["digits"])
    (point,) = points_given(
        algorithm,
        parameters,
        [registry.for_bound(analysis, analysis_stated(algorithm))],
        tuning,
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
    point, request = replace(point, wishes=wishes), point.request
    proof_folders.refuse_uncovered(request, folder)
    if folder and point.column("rho") is not None:
        _log.warning("note: the proof is of the floor alone. `sweep verify` checks rho in a store.")
    return Bound(
        algorithm=request.method.name,
        analysis=request.analysis.name,
        parameters=point.parameters,
        schedule=point.schedule,
        measure=request.settings["measure"],
        initial=request.settings.get("initial"),
        aggregate=request.settings.get("aggregate"),
        status=point.status.name,
        bound=proof_files.result_of(point),
        bound_lower=point.column("bound_lower"),
        rho=point.column("rho"),
        meaning=point.status.message or point.quantity.description.meaning,
        claim=request.claim.to_plain(),
        assumptions=request.claim.assumptions,
        certificate=proof_files.certificate_of(point),
        explanation=explanations.of_point(point, form),
        saved_proof=folder and proof_folders.save_proof(point, folder),
    )
