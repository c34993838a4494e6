import logging
from collections.abc import Sequence
from dataclasses import replace
from numbers import Real

from sweep import names
from sweep.analyses.catalogue import (
    TWO_SIDED,
    WITH_HISTORY,
    analyses_for,
    analyses_named,
    analysis_named,
    family_of,
    objection_to,
    transfer_of,
)
from sweep.analyses.evidence import Paragraph
from sweep.analyses.family import Points
from sweep.analyses.linear_rates import note_lack_of_curvature
from sweep.analyses.quadratics import worst_slopes
from sweep.errors import InputError
from sweep.interruption import interruptibly
from sweep.plan.methods import Given
from sweep.plan.point import Point
from sweep.rendering import explanations
from sweep.results.points import Rate, Result
from sweep.solvers.bisection import DEFAULT_TOLERANCE
from sweep.solvers.periods import PERIOD_RATE, certify_steps
from sweep.solvers.rates import SOLVERS, Status
from sweep.solvers.spirals.rates import bracket, statuses_of

_log = logging.getLogger(__name__)


def rate(
    algorithm: Given,
    *,
    analysis: str | None = None,
    history: int | None = None,
    tuning: str | None = None,
    solver: str = "native",
    tolerance: float = 1e-6,
    explain: bool | str = False,
    **parameters: float | str | Sequence[float | str],
) -> Rate:
    """Certify the linear rate of a method at one point.

    Parameters
    ----------
    algorithm : str, path, dict or Algorithm
        A built-in name, a config that defines a method, or a decorated function.
    analysis : str, optional
        By default "fazlyab" and "interpolation" both run, where they apply. "two_sided" finds the
        true rate, between `rho_attained` and `rho`. "all" runs each of the three that applies.
    history : int, optional
        For interpolation: how many further steps the Lyapunov function sees. The default is 1.
    tuning : str, optional
        Named formulas for the parameters that are left out.
    solver : str
        "native", or "scs" or "clarabel", which go through cvxpy and are far slower.
    tolerance : float
        The widest bracket around the rate.
    explain : bool or str
        "text" or "latex" writes each proof out in its result's `explanation`.
    **parameters
        `kappa`, or `m` and `L` with steps in your own units, and the method's parameters. Each is
        a number or a formula. A list of up to 8 repeats, and the rate is then that of one step.

    Returns
    -------
    Rate
        A result for each analysis. Its `rho` is the best of them, or None if nothing is proved.

    Raises
    ------
    InputError
        If the method or a value is bad, or the analysis does not apply.

    Examples
    --------
    >>> round(sweep.rate("gradient", kappa=10, h="2/(m + L)").rho, 5)
    0.81818
    >>> sweep.rate("gradient", kappa=10, h=3).status
    'diverges'
    """
    point = Point.given(algorithm, parameters, tuning, history, with_lists=True)
    return rate_at(point, analysis, solver, tolerance, explain)


def rate_at(
    point: Point,
    analysis: str | None,
    solver: str = "native",
    tolerance: float = DEFAULT_TOLERANCE,
    explain: bool | str = False,
) -> Rate:
    solver = names.choose(solver, SOLVERS, "solver")
    if not (isinstance(tolerance, Real) and 0 < tolerance < 1):
        raise InputError(f"tolerance is {names.quote(tolerance)}. It must be between 0 and 1.")
    if explain and explain is not True:
        explain = names.choose(explain, ("text", "latex"), "form of explanation")
    analyses = analyses_for(point.method, analysis, point.history)
    results = interruptibly(lambda: [_result(point, each, solver, tolerance) for each in analyses])
    if {result.status for result in results} == {Status.no_certificate.name}:
        note_lack_of_curvature(point.method.system)
    if explain:
        results = [_explained(point, result, explain == "latex") for result in results]
    left_out = [name for name in analyses_named(analysis) if name not in analyses]
    return Rate(
        algorithm=point.method.name,
        parameters=point.parameters,
        in_mean_square=bool(point.method.system.noises),
        results=tuple(results),
        not_applicable={
            name: f"{objection_to(point.method, name, point.history)}." for name in left_out
        },
        schedule={name: tuple(each) for name, each in point.schedule.items()},
        meaning=point.claim.conclusion,
        claim=point.claim.to_plain(),
        assumptions=point.claim.assumptions,
    )


def _result(point: Point, analysis: str, solver: str, tolerance: float) -> Result:
    if analysis == TWO_SIDED:
        return _true_rate(point, solver, tolerance)
    family = family_of(point.method, analysis, point.history)
    cell = Points.of(family.parameters, point.parameters)
    rates, whole = certify_steps(family, cell, solver, tolerance, point.method.period)
    certificate = family.named(rates.certificates[0])
    certificate |= {PERIOD_RATE: float(whole[0])} if point.method.period > 1 else {}
    status = Status(rates.status[0])
    if family.loop.conditions and worst_slopes(family, cell) is None:
        _log.warning(
            "note: no quadratic that was tried meets the constraints of %s. If no function does, "
            "every rate holds, and says nothing.",
            point.method.name,
        )
    return Result(
        analysis=analysis,
        status=status.name,
        rho=float(rates.rho[0]) if status is Status.certified else None,
        rho_lower=float(rates.rho_lower[0]),
        rho_quadratic=float(rates.rho_quadratic[0]),
        certificate=certificate if status is Status.certified else None,
        history=point.history if analysis in WITH_HISTORY else None,
    )


def _true_rate(point: Point, solver: str, tolerance: float) -> Result:
    transfer = transfer_of(point.method)
    proofs = bracket(transfer, Points.of(transfer.parameters, point.parameters), solver, tolerance)
    status = Status(statuses_of(proofs)[0])
    return Result(
        analysis=TWO_SIDED,
        status=status.name,
        rho=float(proofs.rho[0]) if status is Status.certified else None,
        rho_lower=float(proofs.rho_attained[0]),
        rho_quadratic=float(proofs.rho_quadratic[0]),
        certificate=proofs.certificate(0) if status is Status.certified else None,
        rho_attained=float(proofs.rho_attained[0]),
        witness=proofs.witness(0),
    )


def _explained(point: Point, result: Result, latex: bool) -> Result:
    paragraphs = [explanations.state_space(point.method.system)]
    if (period := point.method.period) > 1:
        text = (
            f"Here one step is a period of {period} steps of the method. So the rate of one of its "
            f"own steps is that of the theorem to the power 1/{period}."
        )
        paragraphs.insert(0, Paragraph(text))
    if evidence := point.evidence(result):
        evidence = replace(evidence, own_units="m" in point.parameters)
        paragraphs += analysis_named(result.analysis).explain(point.method.system, evidence)
    return replace(result, explanation=explanations.render(paragraphs, latex, point.method.system))
