import logging
from collections.abc import Mapping
from math import inf
from numbers import Real
from os import PathLike
from pathlib import Path
from time import monotonic
from typing import Any

from sweep import names
from sweep.errors import InputError
from sweep.plan.axes import finite_number
from sweep.plan.points import Given
from sweep.rendering import explanations, proof_folders
from sweep.results.theorems import Theorem
from sweep.theorems import explanation, proof_files
from sweep.theorems.questions import Question, question_given
from sweep.theorems.ratios import Rational
from sweep.theorems.search import Outcome, Proved, decide
from sweep.theorems.values import rational
from sweep.theorems.wording import theorem_of

_log = logging.getLogger(__name__)


def prove(
    algorithm: Given,
    *,
    rate: str | float | None = None,
    decay: str | None = None,
    constant: str | float | None = None,
    measure: str | None = None,
    initial: str | None = None,
    aggregate: str | None = None,
    start: Mapping[str, str | float] | None = None,
    schedule: Mapping[str, Any] | None = None,
    functions: Mapping[str, Any] | None = None,
    tuning: str | None = None,
    time_limit: float = 120,
    explain: bool | str = False,
    save_proof: str | PathLike[str] | None = None,
    **parameters: Any,
) -> Theorem:
    """Prove a bound for every N, or a rate for every kappa or over a range of one parameter.

    With neither `rate` nor `decay`, it guesses a formula and then proves that. It is a rate if a
    range is given or kappa is left open, and else a decay.

    Parameters
    ----------
    algorithm : str, path, dict or Algorithm
        A built-in name, a config that defines a method, or a decorated function.
    rate : str, optional
        A formula in the variable, such as "1 - 1/sqrt(kappa)", that is to be a linear rate.
    decay : str, optional
        A formula in N, such as "1/(N + 2)^2". The measure is to be at most a constant times this.
    constant : float or str, optional
        That constant. By default it is made as small as the search can.
    measure, initial, aggregate, start, schedule, functions
        As for `bound`. A rate takes no `initial`, `aggregate` or `start`.
    tuning : str, optional
        Named formulas for the parameters that are left out.
    time_limit : float
        In seconds. When they pass, the result is what has been proved by then.
    explain : bool or str
        "text" or "latex" writes the proof out in the result's `explanation`.
    save_proof : str or path, optional
        A folder for the proof, with a checker that needs only Python.
    **parameters
        Each is a number, a formula or a schedule. For a rate, one may be a range: a pair such as
        ``(0, 1.8)`` or text such as "1:inf". With neither that nor `kappa`, it is kappa > 1.

    Returns
    -------
    Theorem
        Its `status` is "proved", "refuted" or "undecided".

    Raises
    ------
    InputError
        If the method or a formula is bad, or is of a kind that no theorem here covers.

    Examples
    --------
    >>> convex = {"f": "smooth_convex"}
    >>> sweep.prove("gradient", functions=convex, h=1, decay="1/(2*N + 1)").constant
    0.5
    >>> sweep.prove("gradient", tuning="optimal").formula
    '(kappa - 1)/(kappa + 1)'
    >>> sweep.prove("gradient", kappa=10, h=(0, 2), rate="1 - h/10").status
    'refuted'
    """
    began, form = monotonic(), explanations.form_given(explain)
    if not (isinstance(time_limit, Real) and 0 < time_limit < inf):
        raise InputError(f"time limit is {names.quote(time_limit)}. Give a number of seconds.")
    if rate is not None and decay is not None:
        raise InputError("a theorem is on a rate or on a decay. Keep one.")
    if constant is not None and decay is None:
        raise InputError("a constant is that of a decay. Give the decay too, or leave it out.")
    kind, given = ("rate", rate) if decay is None else ("decay", decay)
    text = None if given is None else str(given)
    question = question_given(
        algorithm,
        parameters,
        None if text is None else kind,
        tuning,
        functions=functions,
        measure=measure,
        initial=initial,
        aggregate=aggregate,
        start=start,
        schedule=schedule,
    )
    folder = proof_folders.folder_given(save_proof)
    if folder and (why := proof_files.not_covered(question)):
        raise InputError(f"{why}. Leave out --save-proof: --explain still writes its proof out.")
    outcome = decide(
        question, text, _constant_given(constant), began + time_limit, is_tidy=bool(form or folder)
    )
    written = _explained(question, outcome.proved, form) if form and outcome.proved else None
    return theorem_of(
        question, outcome, text, written, folder and _saved(question, outcome, folder)
    )


def _explained(question: Question, proved: Proved, form: str) -> str:
    paragraphs = explanation.paragraphs(question, proved)
    return explanations.render(paragraphs, form == "latex", question.request.system)


def _saved(question: Question, outcome: Outcome, folder: Path) -> Path | None:
    proved = outcome.proved
    if proved and not proof_files.lack_of_file(question):
        kind = "decay_theorem" if proved.decay else "rate_theorem"
        text, latex = (
            proof_files.proof_text(question, proved),
            _explained(question, proved, "latex"),
        )
        return proof_folders.write_folder(folder, kind, text, latex)
    why = proof_files.lack_of_file(question) if proved else "nothing is proved"
    stale = (
        f" {folder} still holds an earlier one." if (folder / proof_folders.PROOF).exists() else ""
    )
    _log.warning("note: no proof is saved, as %s.%s", why, stale)
    return None


def _constant_given(given: str | float | None) -> Rational | None:
    if given is None:
        return None
    try:
        number = finite_number(given)
    except InputError as error:
        raise InputError(f"the constant {error}") from None
    if number <= 0:
        raise InputError(f"the constant is {number:g}, but it must be positive.")
    return rational(number)
