"""Decide a claim: look for a counterexample, and then for a proof, from the cheapest shape up."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import product
from math import inf
from time import monotonic
from typing import NamedTuple

from sweep import names
from sweep.errors import InputError
from sweep.interruption import Errand
from sweep.language.syntax.formulas import Formula
from sweep.solvers.blas import one_blas_thread
from sweep.theorems import guesses
from sweep.theorems.charts import between, ends_of, with_roots
from sweep.theorems.counterexamples import Bounds, Counterexample, against_rate
from sweep.theorems.decays import DecayProof, DecayShape, decay_proof
from sweep.theorems.faces import TooLarge
from sweep.theorems.obligations import CONSTANT, Certificate
from sweep.theorems.programs import Degrees, Program
from sweep.theorems.questions import DecayQuestion, RateQuestion
from sweep.theorems.rates import RateProof, RateShape, rate_proof
from sweep.theorems.ratios import Ratio, Rational, odd_part
from sweep.theorems.values import ChangesSign, NotCovered, TooEarly

_LOOK_EVERY = 0.05
_SLACK = 0.02  # by which a range may grow, so that a root is rational at its ends
_MOST_PIECES = 6
_LATEST_FIRST = 8
_IMPROVEMENTS = 2  # further attempts at a lower constant, once there is a proof
_CHEAP = 450  # the size of a program, up to which such an attempt takes a few seconds
_WORTH = 1.001  # the least factor that such an attempt should gain

_RATE_SHAPES = (
    RateShape(0, sees_iterate=True),
    RateShape(1),
    RateShape(1, has_two=True),
    RateShape(1, sees_iterate=True),
    RateShape(2),
    RateShape(2, has_two=True),
)
_RATE_DEGREES = 1, 2, 3, 4, 6, 9
# The history, the steps that are bounded apart, and the degrees beyond the least that V can have.
_DECAY_ATTEMPTS = (
    (0, 1, Degrees(0)),
    (0, 1, Degrees(1)),
    (1, 0, Degrees(1)),
    (0, 4, Degrees(1)),
    (0, 1, Degrees(2, 1, divides=True)),
    (0, 8, Degrees(1, 1, divides=True)),
    (1, 4, Degrees(1, 1, divides=True)),
    (2, 1, Degrees(1)),
)


class Piece(NamedTuple):
    """A rate between two ends, which are left out unless they are equal. None is no end."""

    low: Rational | None
    high: Rational | None
    proof: RateProof
    certificate: Certificate

    def covers(self, value: Rational) -> bool:
        """Its chart may reach a little beyond its ends."""
        assert self.proof.chart is not None
        low, high = ends_of(self.proof.chart)
        is_inside = (low is None or low < value) and (high is None or value < high)
        return bool(is_inside or low == value == high)


class Decay(NamedTuple):
    proof: DecayProof
    certificate: Certificate

    @property
    def constant(self) -> Rational:
        return self.certificate.functions[CONSTANT].number


@dataclass(frozen=True)
class Proved:
    text: str
    formula: Formula
    pieces: tuple[Piece, ...] = ()  # of a rate
    decay: Decay | None = None


@dataclass
class Outcome:
    """What is known so far. A search that is called off leaves it as it is."""

    proved: Proved | None = None
    counterexample: Counterexample | None = None
    tried: list[str] = field(default_factory=list)
    is_out_of_time: bool = False
    is_tidy: bool = False  # a proof is to be read, so it should use few facts


def decide(
    question: RateQuestion | DecayQuestion,
    text: str | None,
    constant: Rational | None,
    until: float,
    *,
    is_tidy: bool = False,
) -> Outcome:
    """`until` is a time of `monotonic`. Without a formula, it guesses."""
    outcome = Outcome(is_tidy=is_tidy)
    with one_blas_thread():
        if isinstance(question, RateQuestion):
            errand = Errand(lambda: _decide_rate(question, text, outcome))
        else:
            errand = Errand(lambda: _decide_decay(question, text, constant, outcome))
        try:
            while not errand.ends_within(_LOOK_EVERY):
                if monotonic() > until:
                    return replace(outcome, tried=list(outcome.tried), is_out_of_time=True)
            errand.result()
        finally:
            errand.call_off()
    return outcome


def _refusal(error: NotCovered, command: str) -> InputError:
    return InputError(
        f"{error} A theorem needs formulas that are rational in its variable, or have a square "
        f"root such as sqrt(kappa), and that are valid throughout. For one point, use "
        f"`sweep {command}`."
    )


def _decide_rate(question: RateQuestion, text: str | None, outcome: Outcome) -> None:
    if text is not None:
        formula = question.formula(text)
        outcome.counterexample = against_rate(question, formula)
        if outcome.counterexample is None:
            outcome.tried.append("No counterexample was found on a sample of the range.")
            try:
                _RateSearch(question, text, formula, outcome).run()
            except NotCovered as error:
                raise _refusal(error, "rate") from None
        return
    try:
        _RateSearch(question, "1", question.formula("1"), outcome).spans()
    except NotCovered as error:
        raise _refusal(error, "rate") from None
    count = 0
    for count, guess in enumerate(guesses.rates(question), 1):
        outcome.tried.append(f"Guess {count} was made from computed rates.")
        if against_rate(question, formula := question.formula(guess)) is None:
            with suppress(NotCovered):
                _RateSearch(question, guess, formula, outcome).run()
        if outcome.proved:
            return
    if not count:
        outcome.tried.append("No simple formula fits the computed rates. Give one with --rate.")


class _Splits(Exception):
    """A formula changes its branch at these values of the variable."""


class _RateSearch:
    def __init__(
        self, question: RateQuestion, text: str, formula: Formula, outcome: Outcome
    ) -> None:
        self._question, self._text, self._formula, self._outcome = question, text, formula, outcome

    def run(self) -> None:
        pieces = []
        spans = self.spans()
        joints = [(high, high, Ratio(high)) for _, high, _ in spans[:-1]]
        for low, high, chart in (*spans, *joints):
            if (found := self._proof(chart)) is None:
                return
            pieces.append(Piece(low, high, *found))
        self._outcome.proved = Proved(self._text, self._formula, tuple(pieces))
        for end in self._question.exact_ends if self._question.has_ends else ():
            if end is None or any(each.covers(end) for each in pieces):
                continue
            with suppress(NotCovered):
                if found := self._proof(Ratio(end)):
                    pieces.append(Piece(end, end, *found))
                    self._outcome.proved = Proved(self._text, self._formula, tuple(pieces))

    def spans(self) -> list[tuple[Rational | None, Rational | None, Ratio | None]]:
        """The parts of the range in which each formula is one ratio, with their charts."""
        if self._question.variable is None:
            self._stated(None, _RATE_SHAPES[0])
            return [(None, None, None)]
        low, high = self._question.exact_ends
        waiting = (
            [(low, high)]
            if (low, high) != (None, None)
            else [(None, Ratio(0).number), (Ratio(0).number, None)]
        )
        found: list[tuple[Rational | None, Rational | None, Ratio | None]] = []
        while waiting:
            low, high = waiting.pop(0)
            try:
                found.append((low, high, with_roots(between(low, high), self._usable, _SLACK)))
            except _Splits as splits:
                error, *cuts = splits.args
                cuts = [c for c in cuts if (low is None or low < c) and (high is None or c < high)]
                if not cuts or len(found) + len(waiting) >= _MOST_PIECES:
                    raise NotCovered(
                        f"{str(error)[:-1]}, at an irrational value or too often."
                    ) from None
                waiting[:0] = [(low, cuts[0]), (cuts[0], high)]
        return found

    def _usable(self, chart: Ratio) -> Ratio:
        try:
            self._stated(chart, _RATE_SHAPES[0])
        except ChangesSign as error:
            roots = odd_part(error.difference.numerator).roots()
            raise _Splits(error, *(chart(root).number for root, _ in roots if root > 0)) from None
        return chart

    def _stated(self, chart: Ratio | None, shape: RateShape) -> RateProof:
        question = self._question
        return rate_proof(question.system, question.definitions, self._formula.tree, chart, shape)

    def _proof(self, chart: Ratio | None) -> tuple[RateProof, Certificate] | None:
        def solved(
            at: Ratio | None, shape: RateShape, degree: int
        ) -> tuple[RateProof, Certificate] | None:
            with suppress(TooLarge, NotCovered if shape.has_two else TooLarge):
                proof = self._stated(at, shape)
                if certificate := Program(
                    proof.statement, Degrees(degree), is_tidy=self._outcome.is_tidy and at is chart
                ).solve():
                    return proof, certificate
            return None

        if chart is None or chart.degree <= 0:
            return next(filter(None, (solved(chart, shape, 0) for shape in _RATE_SHAPES)), None)

        @cache
        def is_enough(shape: RateShape) -> bool:
            """At two single points, which is far cheaper to see."""
            lacking = next((at for t in (1, 3) if not solved(at := chart(t), shape, 0)), None)
            if lacking is not None:
                where = f"{self._question.variable} = {float(lacking.number):.6g}"
                self._outcome.tried.append(f"{_rate_words(shape)}: none was found even at {where}.")
            return lacking is None

        for shape, degree in sorted(product(_RATE_SHAPES, _RATE_DEGREES), key=_work):
            if is_enough(shape):
                if found := solved(chart, shape, degree):
                    return found
                self._outcome.tried.append(f"{_rate_words(shape)}, of degree {degree}.")
        return None


def _work(attempt: tuple[RateShape, int]) -> float:
    shape, degree = attempt
    return (2 + shape.history + shape.sees_iterate / 2 + shape.has_two / 2) ** 2 * (degree + 3)


def _rate_words(shape: RateShape) -> str:
    functions = "Two Lyapunov functions" if shape.has_two else "A Lyapunov function"
    return f"{functions} with history {shape.history}" + (
        " and the iterate's gradient" if shape.sees_iterate else ""
    )


def _decide_decay(
    question: DecayQuestion, text: str | None, constant: Rational | None, outcome: Outcome
) -> None:
    formula, bounds = question.formula("1" if text is None else text), Bounds(question)
    try:
        _earliest(question, formula, DecayShape(0, 1))
    except NotCovered as error:
        raise _refusal(error, "bound") from None
    outcome.counterexample = bounds.counterexample(formula, constant)
    if outcome.counterexample:
        return
    if point := bounds.unbounded:
        outcome.tried.append(f"The facts give no bound at all for N = {point.values['N']:.0f}.")
    elif text is not None:
        _search_decay(question, text, constant, bounds, outcome)
    else:
        count = 0
        for count, guess in enumerate(guesses.decays(bounds.worst), 1):
            outcome.tried.append(f"Guess {count} was made from computed bounds.")
            with suppress(NotCovered):
                _search_decay(question, guess, None, bounds, outcome)
            if outcome.proved:
                return
        if not count:
            outcome.tried.append(
                "No simple formula fits the computed bounds. Give one with --decay."
            )


def _search_decay(
    question: DecayQuestion, text: str, constant: Rational | None, bounds: Bounds, outcome: Outcome
) -> None:
    formula = question.formula(text)
    ratios = bounds.ratios(formula)
    least, shown = (
        max(ratios.values(), default=0),
        [N for N in ratios if N in (1, 4, 12, max(ratios))],
    )
    if shown:
        values = names.join([f"{ratios[N]:.6g} at N = {N}" for N in shown])
        outcome.tried.append(f"By the analysis horizon, the constant must be at least {values}.")
    if constant is not None and least > float(constant) * (1 + 1e-6):
        return
    is_sharp = len(ratios) > 2 and min(ratios.values()) * _WORTH > least  # a proof should reach it
    best, further = inf, 0
    for proof, degrees in _decay_attempts(question, formula):
        if outcome.proved and not is_sharp and (further == _IMPROVEMENTS or degrees.spare):
            return
        if outcome.proved and not is_sharp and Program(proof.statement, degrees).size > _CHEAP:
            return
        further, shape = further + bool(outcome.proved), proof.shape
        found = _certificate(proof, degrees, constant, best / _WORTH, outcome.is_tidy)
        outcome.tried.append(
            f"A Lyapunov function with history {shape.history}, of degree {degrees.functions}, "
            f"from step {shape.first}."
        )
        if found and float((decay := Decay(proof, found)).constant) < best:
            best, outcome.proved = float(decay.constant), Proved(text, formula, decay=decay)
        if outcome.proved and (constant is not None or best <= least * _WORTH):
            return


def _certificate(
    proof: DecayProof, degrees: Degrees, constant: Rational | None, below: float, is_tidy: bool
) -> Certificate | None:
    statement = proof.statement
    with suppress(TooLarge):
        if proof.shape.first > 1:  # the first steps are then most of the work, so they come last
            general = [each for each in statement.obligations if each.run.is_from_any_states]
            if not Program(replace(statement, obligations=general), degrees).may_be_solved:
                return None
        program = Program(statement, degrees, is_tidy=is_tidy)
        if constant is None:
            return program.minimise(CONSTANT, below)
        return program.solve({CONSTANT: constant})
    return None


def _decay_attempts(
    question: DecayQuestion, formula: Formula
) -> Iterator[tuple[DecayProof, Degrees]]:
    setting, done = question.setting, set()
    lifts = (1, 0, 2) if setting.has_constants and setting.aggregate != "mean" else (0,)
    for (history, first, more), lift in product(_DECAY_ATTEMPTS, lifts):
        try:
            proof = _earliest(question, formula, DecayShape(history, first, lift))
        except NotCovered:
            continue
        degrees = replace(more, functions=proof.degree + more.functions)
        if (proof.shape, degrees) not in done:
            done.add((proof.shape, degrees))
            yield proof, degrees


def _earliest(question: DecayQuestion, formula: Formula, shape: DecayShape) -> DecayProof:
    """From this step or a later one, or else an earlier one, where a recurrence is rational."""
    errors = []
    latest = 2 if question.setting.recurrence else _LATEST_FIRST
    for first in sorted(range(latest + 1), key=lambda k: (k < shape.first, abs(k - shape.first))):
        try:
            return decay_proof(question.setting, formula, shape._replace(first=first))
        except NotCovered as error:
            errors.append(error)
    raise next((each for each in errors if not isinstance(each, TooEarly)), errors[0])
