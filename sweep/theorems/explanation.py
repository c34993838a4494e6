"""A theorem and its proof, with the Lyapunov function and the multipliers as formulas."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import count
from typing import Any

from sympy import Add, Rational, Symbol, factor

from sweep import names
from sweep.analyses import theorem_text
from sweep.analyses.derivations.labels import Label, Name
from sweep.analyses.derivations.writing import Writer
from sweep.analyses.paragraphs import Code, Line, Paragraph, Words
from sweep.language.algebra.printing import Style
from sweep.language.algebra.scalars import Scalar
from sweep.language.syntax.formulas import STEP
from sweep.theorems.decays import BEST, OF_AGGREGATE, OFFSET
from sweep.theorems.derivations import NamedFunction, NamedInequality, Naming
from sweep.theorems.questions import DecayQuestion, Question, RateQuestion
from sweep.theorems.rates import WEIGHT
from sweep.theorems.ratios import Polynomial, Ratio, T
from sweep.theorems.search import Decay, Piece, Proved
from sweep.theorems.wording import bound_text, claim_of, number_text, parameters_of, scope_of

_MEASURE, _DECAY = Words("measure"), Words("decay")
_CHECKED = (
    "It has been checked exactly, for every value at once, that no inequality has a negative "
    "multiplier $λᵢ$, and that each $S$ is a quadratic form that is never negative, plus a "
    "constant that is not."
)


def paragraphs(question: Question, proved: Proved) -> list[Paragraph]:
    if isinstance(question, DecayQuestion):
        assert proved.decay
        proof = list(_of_decay(question, proved.decay))
    else:
        assert isinstance(question, RateQuestion)
        proof = list(_of_rate(question, proved))
    return [*(each._replace(is_theorem=True) for each in _theorem(question, proved)), *proof]


def _theorem(question: Question, proved: Proved) -> Iterator[Paragraph]:
    system, goal, claim = question.request.system, question.request.goal, claim_of(question)
    given = parameters_of(question) | dict(system.derived)
    if "L" not in question.grid.axes:
        given = ({"m": "1/kappa"} if "m" in system.symbols else {}) | {"L": "1"} | given
    lines: list[Line] = [(Symbol(name), " = ", Code(text)) for name, text in given.items()]
    yield from theorem_text.setting(system, Paragraph("with these values, which are exact", lines))
    if goal and claim.start:
        yield theorem_text.start_of_run(goal, "It starts from a point ")
    yield Paragraph(theorem_text.DEVIATIONS if system.constraints else "")
    yield theorem_text.step_assumptions(system)
    yield from theorem_text.conventions(claim.assumptions)
    scope = scope_of(question, proved)
    pieces = re.split("([≤≥])", f"For every {scope}, let " if scope else "Let ")
    opening = (f"${each}$" if i % 2 else Words(each) for i, each in enumerate(pieces))
    named = (
        ("the bound be ", Code(bound_text(proved)))
        if proved.decay
        else ("$ρ$ be ", Code(proved.text))
    )
    yield Paragraph((*opening, *named, ". ", Words(claim.conclusion.removesuffix(".")), "."))


class _Formulas:
    """Functions of t, in the variable itself if t is a rational function of that."""

    def __init__(self, question: Question, name: str, chart: Ratio | None) -> None:
        taken = [
            *question.grid.formulas,
            *question.request.system.states,
            *question.definitions.schedule,
        ]
        letters = ("t", "s", "tau", *(f"t{i}" for i in range(len(taken))))
        self.letter, self._inverse = Symbol(next(k for k in letters if not names.find(k, taken))), T
        self.is_plain = chart is None or chart.degree <= 1
        if chart is not None and chart.degree == 1:
            top, bottom = chart.numerator, chart.denominator
            self.letter, self._inverse = (
                Symbol(name),
                (T * bottom[0] - top[0]) / (top[1] - T * bottom[1]),
            )

    def __call__(self, value: Ratio) -> Scalar:
        return _expression(value(self._inverse), self.letter)


def _expression(value: Ratio, letter: Scalar) -> Scalar:
    def polynomial(p: Polynomial) -> Scalar:
        return Add(*(Rational(int(c.p), int(c.q)) * letter**i for i, c in enumerate(p.coeffs())))

    return factor(polynomial(value.numerator) / polynomial(value.denominator))


@dataclass(frozen=True)
class _Sum:
    """Of values and inner products, each with its coefficient."""

    writer: Writer
    terms: Mapping[tuple[Name, ...], Scalar]

    def written(self, style: Style) -> str:
        def product(key: tuple[Name, ...]) -> str:
            vectors: list[Any] = list(map(self.writer.vector, key))
            parts = [each.written(style) for each in vectors]
            if len(parts) < 2:
                return "".join(parts)
            opening, closing = map(style.signs, ("‖", "‖²") if key[0] == key[1] else "⟨⟩")
            return opening + ", ".join(dict.fromkeys(parts)) + closing

        return style.sum((c, product(key)) for key, c in self.terms.items())


class _ProofWriter:
    def __init__(self, question: Question) -> None:
        self._writer, self._numbers = Writer(question.request.system), count(1)
        self._average = ", on average" if question.request.system.is_random else ""

    def legend(self, inequalities: list[NamedInequality]) -> Paragraph:
        labels = (label for each in inequalities for label in each.facts)
        return self._writer.legend(each for each in labels if not each.rule.startswith(BEST))

    def function(
        self, letter: str, terms: Mapping[tuple[Name, ...], Scalar], *more: object
    ) -> Line:
        return (
            f"{letter}[0] = ",
            _Sum(self._writer, {k: c for k, c in terms.items() if c != 0}),
            *more,
        )

    def identity(
        self, words: str, left: Line, inequality: NamedInequality, shown: _Formulas
    ) -> Paragraph:
        lines: list[Line] = []
        for label, weight in inequality.facts.items():
            name, matrix = f"λ{next(self._numbers)}", [list(map(shown, row)) for row in weight]
            named = self._label(label)
            lines += (
                [(name, *named), (f"{name} = ", matrix)]
                if matrix[1:]
                else [(f"{name} = ", matrix[0][0], *named)]
            )
        facts = ("Σ λᵢ ", Words("fact"), " + ") if lines else ()
        return Paragraph(f"{words}{self._average}", [(*left, " = ", *facts, "S"), *lines])

    def _label(self, label: Label) -> Line:
        if label.rule.startswith(BEST):
            return Words(" for "), _MEASURE, f"({label.step}) − B ≥ 0"
        return self._writer.label(label)


def _of_rate(question: RateQuestion, proved: Proved) -> Iterator[Paragraph]:
    writer, parts = _ProofWriter(question), []
    for piece in proved.pieces:
        naming = Naming(piece.certificate, question.lead)
        functions = list(map(naming.function, piece.proof.functions))
        parts.append(
            (piece, functions, list(map(naming.inequality, piece.proof.statement.obligations)))
        )
    yield writer.legend([each for *_, named in parts for each in named])
    for part in parts:
        yield from _of_piece(question, writer, *part)
    yield Paragraph(_CHECKED)
    if any(len(each.proof.functions) > 1 for each in proved.pieces):
        yield Paragraph(
            "So $V$ is at most a multiple of $ρ^(2k)$. Since $r$ is below the factor of $V$, so is "
            "$W$, and with it the measure."
        )
    else:
        yield Paragraph("So $V$ is at most a multiple of $ρ^(2k)$, and with it the measure.")


def _of_piece(
    question: RateQuestion,
    writer: _ProofWriter,
    piece: Piece,
    functions: list[NamedFunction],
    named: list[NamedInequality],
) -> Iterator[Paragraph]:
    proof, period, name = piece.proof, question.system.period, question.variable or ""
    shown = _Formulas(question, name, proof.chart)
    if proof.chart is not None:
        ends = [
            Words("−inf" if i == 0 else "inf") if end is None else Code(number_text(end))
            for i, end in enumerate(piece[:2])
        ]
        line: Line = (
            (Symbol(name), " = ", ends[0])
            if proof.chart.degree <= 0
            else (ends[0], " < ", Symbol(name), " < ", ends[1])
        )
        chart = (
            []
            if shown.is_plain
            else [(Symbol(name), " = ", shown(proof.chart), ",  ", shown.letter, " > 0")]
        )
        yield Paragraph("Consider", [line, *chart])
    lines = [
        writer.function(letter, {key: shown(c) for key, c in each.terms.items()})
        for letter, each in zip("VW", functions, strict=False)
    ]
    lines.append(("a = ", shown(piece.certificate.functions[WEIGHT])))
    lines += [("r = ", shown(each)) for each in proof.factors[1:]]
    yield Paragraph(
        "Take these, where $a$ is positive, and let $V[k]$ be the same $k$ steps later", lines
    )
    lefts: list[Line] = [(f"ρ^{2 * period} V[0] − V[{period}]",)]
    lefts += [(f"r W[0] + V[0] − W[{period}]",) for _ in functions[1:]]
    lefts.append((f"{'VW'[len(functions) - 1]}[0] − a ", _MEASURE, f"({question.lead * period})"))
    for left, each in zip(lefts, named, strict=True):
        yield writer.identity("From any states", left, each, shown)


def _of_decay(question: DecayQuestion, decay: Decay) -> Iterator[Paragraph]:
    (proof, certificate), setting = decay, question.setting
    writer, naming, first, period = (
        _ProofWriter(question),
        Naming(certificate),
        proof.shape.first,
        setting.period,
    )
    letter = Symbol(setting.recurrence or STEP)
    shown = _Formulas(question, letter.name, setting.clock_in(proof.clock))

    def in_clock(value: Ratio) -> Scalar:
        return _expression(value(setting.clock_in(T)), letter)

    terms = {key: in_clock(c) for key, c in naming.function(proof.function).terms.items()}
    terms[()] = in_clock(certificate.functions[OFFSET])
    named = {each.name: naming.inequality(each) for each in proof.statement.obligations}
    yield writer.legend(list(named.values()))
    steps = f"{first}, {first + period}, {first + 2 * period}"
    yield Paragraph(f"Count the steps from step $k$, which is any of {steps} and so on.")
    if setting.recurrence:
        yield Paragraph(
            (Words("Let "), letter, f" be the value of the recurrence {first} steps before that.")
        )
    if not shown.is_plain:
        yield Paragraph(
            "It can be written as",
            [(letter, " = ", shown(setting.clock_in(proof.clock)), ",  ", shown.letter, " ≥ 0")],
        )
    if proof.least_gain:
        rising = _expression(setting.clock_in(T), letter)
        yield Paragraph(
            (
                "In each period ", rising, " gains at least ", shown(proof.least_gain),
                ". That bounds $N$, and the decay is taken at this bound, where it is no larger.",
            )
        )  # fmt: skip
    more: Line = ()
    if setting.aggregate != "last":
        summed = f"the sum of the measure up to step {proof.shape.history}"
        meaning = "the best value of the measure" if setting.aggregate == "best" else summed
        yield Paragraph(f"Let $B$ be {meaning}.")
        more = " + (", in_clock(certificate.functions[OF_AGGREGATE]), ") B"
    yield Paragraph(
        "Take the Lyapunov function below, and let $V[1]$ be the same a step later, and so on",
        [writer.function("V", terms, *more)],
    )
    constant, measured = (
        shown(Ratio(decay.constant)),
        _MEASURE if setting.aggregate == "last" else Words(setting.aggregate),
    )
    for name, each in named.items():
        kind, _, number = name.partition(" ")
        room: Line = (
            *([] if constant == 1 else [constant, " "]),
            _DECAY,
            f"({number}) − ",
            measured,
            f"({number})",
        )
        words, left = {
            "decrease": ("From any states", (f"V[0] − V[{period}]",)),
            "measure": (
                "From any states",
                ("V[0] + (", shown(proof.weights.get(name, T)), ") (", *room, ")"),
            ),
            "start": ("From the start, counting from step 0", (f"−V[{first}]",)),
            "early": ("From the start, counting from step 0", room),
        }[kind]
        yield writer.identity(words, left, each, shown)
    yield Paragraph(_CHECKED)
    yield Paragraph("So $V$ is never positive, and the bound follows for every $N$.")
