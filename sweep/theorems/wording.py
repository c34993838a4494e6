"""The outcome of a search as a result, with the sentence that says what is proved."""

import ast
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from math import inf, isfinite, nextafter
from pathlib import Path
from typing import Any

from sweep.facts.claims import Claim
from sweep.language.syntax.formulas import STEP, Formula
from sweep.results.theorems import Theorem
from sweep.theorems.counterexamples import Counterexample
from sweep.theorems.questions import DecayQuestion, Question, RateQuestion
from sweep.theorems.ratios import Rational
from sweep.theorems.search import Outcome, Proved
from sweep.theorems.values import rational


def theorem_of(
    question: Question,
    outcome: Outcome,
    text: str | None,
    explanation: str | None,
    saved_proof: Path | None,
) -> Theorem:
    proved, found = outcome.proved, outcome.counterexample
    constant = proved.decay.constant if proved and proved.decay else None
    claim = claim_of(question)
    if proved:
        status, meaning = "proved", statement_of(question, proved)
    elif found:
        status, meaning = "refuted", _refutation(question, found)
    else:
        status, meaning = "undecided", "Neither a proof nor a checked counterexample was found."
    return Theorem(
        algorithm=question.request.method.name,
        kind="rate" if isinstance(question, RateQuestion) else "decay",
        status=status,
        formula=proved.text if proved else text,
        is_guessed=text is None,
        constant=None if constant is None else _rounded_up(constant),
        exact_constant=None if constant is None else str(constant),
        variable=question.variable,
        range=range_of(question, proved),
        parameters=parameters_of(question),
        counterexample=found._asdict() if found else None,
        tried=tuple(outcome.tried),
        is_out_of_time=outcome.is_out_of_time,
        meaning=meaning,
        claim=claim.to_plain(),
        assumptions=claim.assumptions,
        explanation=explanation,
        saved_proof=saved_proof,
    )


def claim_of(question: Question) -> Claim:
    rounded = dict(question.definitions.rounded).items()
    said = (f"{_typed(text)} is read as {number_text(value)}." for text, value in rounded)
    claim = question.request.claim
    return replace(claim, assumptions=(*claim.assumptions, *said))


def statement_of(question: Question, proved: Proved) -> str:
    conclusion, scope = question.request.claim.conclusion, scope_of(question, proved)
    if proved.decay is None:
        return f"{f'For every {scope}, let' if scope else 'Let'} ρ = {proved.text}. {conclusion}"
    return f"For every {scope}, let the bound be {bound_text(proved)}. {conclusion}"


def range_of(question: Question, proved: Proved | None) -> dict[str, Any] | None:
    if isinstance(question, DecayQuestion):
        return {"low": 1, "high": None, "includes_low": True, "includes_high": False}
    assert isinstance(question, RateQuestion)
    if question.variable is None:
        return None
    found: dict[str, Any] = {}
    for name, end in zip(("low", "high"), question.exact_ends, strict=True):
        is_asked = question.has_ends and end is not None
        found[name] = None if end is None else float(end)
        found[f"includes_{name}"] = is_asked and (
            not proved or any(p.covers(end) for p in proved.pieces)
        )
    return found


def scope_of(question: Question, proved: Proved | None) -> str:
    """Such as "kappa > 1", to follow "for every"."""
    if (ends := range_of(question, proved)) is None:
        return ""
    name = question.variable
    low, high = (
        None if ends[k] is None else number_text(rational(ends[k])) for k in ("low", "high")
    )
    below, above = ("≤" if ends[f"includes_{k}"] else "<" for k in ("low", "high"))
    if high is None:
        return f"{name}" if low is None else f"{name} {'≥' if below == '≤' else '>'} {low}"
    return (
        f"{name} {above} {high}"
        if low is None
        else f"{name} with {low} {below} {name} {above} {high}"
    )


def parameters_of(question: Question) -> dict[str, str]:
    return dict(_parameters(question))


def _parameters(question: Question) -> Iterator[tuple[str, str]]:
    request, formulas = question.request, question.definitions.formulas
    is_labelled = "m" not in request.system.symbols and "kappa" not in question.fixed
    left_out = {question.variable, *request.system.derived, *(["kappa"] if is_labelled else [])}
    for name in (name for name in question.grid.axes if name in formulas and name not in left_out):
        yield name, _formula_text(formulas[name])
    yield from (
        (name, number_text(rational(value))) for name, value in question.grid.set_constants.items()
    )
    for name, entry in request.settings.get("schedule", {}).items():
        if name != STEP:
            yield name, _entry_text(entry)


def _entry_text(entry: Any) -> str:
    if isinstance(entry, Mapping):
        return f"{{ first = {_entry_text(entry['first'])}, next = {_entry_text(entry['next'])} }}"
    if isinstance(entry, list | tuple):
        return f"[{', '.join(map(_entry_text, entry))}]"
    return _typed(entry) if isinstance(entry, str) else number_text(rational(entry))


def _formula_text(formula: Formula) -> str:
    return _entry_text(formula.written)


def _typed(text: str) -> str:
    return re.sub(r" ([*/^]) ", r"\1", text.replace("**", "^"))


def number_text(number: Rational) -> str:
    """Exactly: as a decimal if that is as good, and else as a fraction."""
    decimal = repr(float(number)).removesuffix(".0")
    return decimal if Fraction(decimal) == Fraction(int(number.p), int(number.q)) else str(number)


def bound_text(proved: Proved) -> str:
    """As a formula that a user could type."""
    assert proved.decay
    tree, text, constant = proved.formula.tree, proved.text.strip(), proved.decay.constant
    if constant == 1:
        return text
    factor = number_text(constant)
    factor = f"({factor})" if "/" in factor else factor
    is_product = not (isinstance(tree, ast.BinOp) and isinstance(tree.op, ast.Add | ast.Sub))
    if is_product and re.match(r"1\s*/", text):
        return factor + text[1:]
    return f"{factor}*{text}" if is_product else f"{factor}*({text})"


def _rounded_up(number: Rational) -> float:
    """So that its decimal is no less."""
    near = float(number)
    return (
        near
        if Fraction(repr(near)) >= Fraction(int(number.p), int(number.q))
        else nextafter(near, inf)
    )


def _refutation(question: Question, found: Counterexample) -> str:
    name = question.variable or ""
    where = f"At {name} = {found.parameters[name]:.12g}" if name in found.parameters else "Here"
    if not isfinite(found.attained):
        return f"{where} the measure is as large as one likes, on {found.witness}."
    what = "rate" if isinstance(question, RateQuestion) else "measure"
    return (
        f"{where} the claim is {found.claimed:.9g}, but on {found.witness} the {what} is at least "
        f"{found.attained * (1 - 1e-8):.9g}."
    )
