"""One design, from its problem to its result. Nothing is reported that has not passed a check."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import Protocol, cast

import numpy as np

from sweep.analyses.family import Points
from sweep.errors import InputError, SweepError
from sweep.results.designs import Design
from sweep.solvers.exact import ExactLMI
from sweep.solvers.rates import SOLVERS, Status
from sweep.synthesis.boxes import DesignProblem, RateProblem, TrueRateProblem
from sweep.synthesis.conditions import duality_of
from sweep.synthesis.deadlines import Deadline, Send, latest_by, timed
from sweep.synthesis.outcomes import (
    BRANCH_AND_BOUND,
    DEFAULT_GAP,
    METHODS,
    Outcome,
    Report,
    Settings,
    Stop,
)
from sweep.synthesis.polish import rates_at
from sweep.synthesis.proofs import proves
from sweep.synthesis.steps import Open, bound_of, from_plain, to_plain
from sweep.synthesis.true_rates import designer as true_rates

_LARGEST_END = 1e12
_UNCERTIFIED = "its certificate does not prove its rate"
_UNPROVED = "its proof does not prove its bound"


class _Method(Protocol):
    def check(self, problem: DesignProblem, settings: Settings) -> None:
        """Refuse what this method cannot do, before any solving."""

    def design(
        self, problem: DesignProblem, settings: Settings, deadline: Deadline, report: Report
    ) -> Outcome:
        """`report` is told of each gain, in case the method is not left to end."""


def method_for(problem: RateProblem, settings: Settings) -> str:
    """The method that will design this problem, which it has accepted."""
    if max(map(abs, (*problem.box.low, *problem.box.high))) > _LARGEST_END:
        raise InputError(f"the box reaches beyond the limit of ±{_LARGEST_END:g}. Make it smaller.")
    if isinstance(problem, TrueRateProblem):
        return true_rates.method_for(problem, settings)
    if settings.method == BRANCH_AND_BOUND:
        raise InputError(f'the method "{BRANCH_AND_BOUND}" needs the analysis "two_sided".')
    name = settings.method or "sos"
    if (settings.method, settings.order, settings.solver) != (None, None, None):
        _method(name).check(problem, settings)
        return name
    with suppress(InputError):
        if len(duality_of(problem.family).z_blocks) == 1:  # with more, programs are slow and loose
            _method(name).check(problem, settings)
            return name
    return "search"


def not_begun(problem: RateProblem) -> Design:
    fixed = {name: None if name in problem.free else value for name, value in problem.low.items()}
    return Design(parameters=fixed, status=Status.pending.name, ended_by="interrupt")


def design(problem: RateProblem, settings: Settings, interrupted: Stop) -> Design:
    if interrupted():
        return not_begun(problem)
    # Loading and compiling come first, since the time limit should not pay for them.
    if isinstance(problem, TrueRateProblem):
        problem.scores(np.empty((len(problem.free), 0)), settings.gap)
    else:
        _method(settings.method or "sos")
        SOLVERS["native"].warm_up(problem.family)

    def find(deadline: Deadline) -> Design:
        if isinstance(problem, TrueRateProblem):  # its steps are all short, so it stops itself
            return true_rates.design(problem, settings, deadline, not_begun(problem))
        return _by_lmi(problem, settings, deadline)

    return timed(find, settings.time_limit, interrupted)


def _by_lmi(problem: DesignProblem, settings: Settings, deadline: Deadline) -> Design:
    method = _method(settings.method or "sos")

    def checked(outcome: Outcome) -> Design:
        with np.errstate(all="ignore"):
            return _checked(problem, settings, outcome)

    def work(deadline: Deadline, send: Send[Design]) -> Design:
        with np.errstate(all="ignore"):
            found = method.design(
                problem, settings, deadline, lambda outcome: send(partial(checked, outcome))
            )
        return checked(found)

    proof = [Open()] if (settings.method or "sos") == "sos" else None
    return latest_by(deadline, work, partial(checked, Outcome(None, proof, stopped=True)))


def _checked(problem: DesignProblem, settings: Settings, outcome: Outcome) -> Design:
    bound = None if outcome.proof is None else bound_of(outcome.proof)
    nothing = bound is not None and bound >= 1 - min(settings.gap, DEFAULT_GAP)
    result = replace(
        not_begun(problem),
        status=(Status.no_certificate if nothing else Status.unresolved).name,
        rho_bound=bound,
        rho_estimate=outcome.estimate,
        proof=None if outcome.proof is None else to_plain(outcome.proof),
        ended_by="time_limit" if outcome.stopped else None,
        programs=outcome.programs,
    )
    if outcome.point is not None and (rates := rates_at(problem, outcome.point)).rho[0] < 1:
        result = replace(
            result,
            parameters=problem.parameters(outcome.point),
            status=Status.certified.name,
            rho=float(rates.rho[0]),
            certificate=problem.family.named(rates.certificates[0]),
        )
    # The leaves of a proof were checked as they were found. To do it again could outlast a limit.
    fault = _fault_of_rate(problem, result)
    if bound is not None and not proves(problem, outcome.proof or (), bound, outcome.checked):
        fault = _UNPROVED
    if fault:
        raise SweepError(f"a design failed, as {fault}. That is a fault in ratesweep: report it.")
    return result


def fault_of(problem: RateProblem, found: Design) -> str | None:
    """Why a design does not stand up in exact arithmetic, or None if it does."""
    if (found.rho is not None) != (found.status == Status.certified.name):
        return "its status does not fit its rate"
    if found.status == Status.no_certificate.name and (found.rho_bound or 0) < 1 - DEFAULT_GAP:
        return "its status does not fit its bound"
    if fault := _fault_of_rate(problem, found):
        return fault
    if found.rho_bound is not None:
        if isinstance(problem, TrueRateProblem):
            return None if true_rates.proves_bound(problem, found) else _UNPROVED
        try:
            proof = from_plain(found.proof or ())
        except (KeyError, TypeError, ValueError, OverflowError):
            proof = ()
        if not proves(problem, proof, found.rho_bound):
            return _UNPROVED
    return None


def _fault_of_rate(problem: RateProblem, found: Design) -> str | None:
    if found.rho is None:
        return None
    point = {k: np.nan if value is None else value for k, value in found.parameters.items()}
    if not all(problem.low[k] <= point.get(k, np.nan) <= problem.high[k] for k in problem.low):
        return "its parameters are outside the box"
    if isinstance(problem, TrueRateProblem):
        return None if true_rates.proves_rate(problem, found) else _UNCERTIFIED
    lmi = ExactLMI(problem.family, Points.of(problem.family.parameters, point).exact(0))
    with suppress(KeyError, TypeError, ValueError):
        if lmi.proves(found.rho, problem.family.assemble(found.certificate or {})):
            return None
    return _UNCERTIFIED


def _method(name: str) -> _Method:
    # Imported here because cvxpy is slow to load, and checking a design does without it.
    return cast(_Method, import_module(f"sweep.synthesis.{METHODS[name]}"))
