"""What a proof must show, its certificate, and the exact check of the one against the other.

An *obligation* is a form on a run, with unknown functions of t in it, that must never be negative.
A certificate gives those functions, and a weight for each fact. What is left of the form after the
weighted facts are taken off must have no function value, and must be semidefinite for every t.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from sweep.analyses.derivations.labels import Label
from sweep.facts.inequalities import OfClass, OfStep
from sweep.facts.scheduled_runs import ScheduledRun
from sweep.language.algebra.expressions import Constraint
from sweep.theorems.ratios import ONE, ZERO, Ratio, T, is_semidefinite
from sweep.theorems.values import Coefficients, Terms

Weight: TypeAlias = Sequence[Sequence[Ratio]]  # symmetric, and mostly of order 1

UNITY = "1"  # the unknown that a certificate has scaled to 1
CONSTANT = "C"  # that of a decay


class Term(NamedTuple):
    """An unknown function at some argument, times a form."""

    unknown: str
    form: Terms
    argument: Ratio = T


class Stated(NamedTuple):
    """A fact, with exact coefficients."""

    matrix: Sequence[Sequence[Terms]]
    is_equality: bool
    about: (
        OfClass | OfStep | Label | tuple[str, str]
    )  # the last is a noise and what it is orthogonal to


@dataclass(frozen=True)
class Obligation:
    name: str
    run: ScheduledRun
    coefficients: Coefficients
    terms: Sequence[Term]
    facts: Mapping[str, Stated]  # by their labels
    scale: Ratio | None  # a factor in its form that weights may need, unless nothing depends on t

    @classmethod
    def on(
        cls,
        name: str,
        run: ScheduledRun,
        coefficients: Coefficients,
        terms: Sequence[Term],
        scale: Ratio | None,
        more: Mapping[Label, Constraint] | None = None,
    ) -> "Obligation":
        """With all the facts of a run, which must have made its readings, and `more`."""

        def stated(each: Constraint, about: OfClass | OfStep | Label) -> Stated:
            return Stated(
                [list(map(coefficients.terms, row)) for row in each.matrix], each.equality, about
            )

        facts = {fact.label: stated(fact.at(run, 0), fact.about) for fact in run.facts()}
        facts |= {str(label): stated(each, label) for label, each in (more or {}).items()}
        basis = run.basis(run.steps)
        for i, others in run.uncorrelated(run.steps):
            for pair in ((basis[i], basis[j]) for j in others):
                facts[f"the mean of {pair}"] = Stated([[{tuple(sorted(pair)): ONE}]], True, pair)
        said = {label: each for label, each in facts.items() if any(map(any_terms, each.matrix))}
        return cls(name, run, coefficients, terms, said, scale)

    @property
    def basis(self) -> list[str]:
        return self.run.basis(self.run.steps)


def any_terms(forms: Iterable[Terms]) -> bool:
    return any(len(each) for each in forms)


@dataclass(frozen=True)
class Statement:
    """Each unknown is a polynomial. One must be `positive` at every t, and it sets the scale."""

    obligations: Sequence[Obligation]
    unknowns: Sequence[str]
    positive: str
    is_closed: bool  # so that t = 0 counts
    numbers: Sequence[str] = ()  # the unknowns that are constants, and not negative


@dataclass(frozen=True)
class Certificate:
    functions: Mapping[str, Ratio]
    weights: Mapping[str, Mapping[str, Weight]] = field(default_factory=dict)  # by obligation, fact


def scaled(form: Terms, factor: Ratio | int) -> Terms:
    return {key: c * factor for key, c in form.items()} if factor else {}


def total(forms: Iterable[Terms]) -> Terms:
    found: Terms = defaultdict(lambda: ZERO)
    for form in forms:
        for key, c in form.items():
            found[key] += c
    return {key: c for key, c in found.items() if c}


def remainder(obligation: Obligation, certificate: Certificate) -> Terms:
    def parts() -> Iterator[Terms]:
        for unknown, form, argument in obligation.terms:
            yield scaled(form, certificate.functions[unknown](argument))
        for label, weight in certificate.weights[obligation.name].items():
            for forms, row in zip(obligation.facts[label].matrix, weight, strict=True):
                yield from (scaled(form, -w) for form, w in zip(forms, row, strict=True))

    return total(parts())


def matrix_of(form: Terms, basis: Sequence[str]) -> list[list[Ratio]]:
    return [
        [form.get((min(i, j), max(i, j)), ZERO) / (1 if i == j else 2) for j in basis]
        for i in basis
    ]


def proves(statement: Statement, certificate: Certificate) -> bool:
    """In exact arithmetic. A remainder is finite wherever its parts are."""
    functions, at_zero = certificate.functions, statement.is_closed
    if functions.get(UNITY, ONE) != ONE or not functions[statement.positive].is_positive(at_zero):
        return False
    if any(each.denominator != 1 for each in functions.values()):
        return False
    if not all(functions[name].is_nonnegative for name in statement.numbers):
        return False
    for obligation in statement.obligations:
        for label, weight in certificate.weights[obligation.name].items():
            if not all(each.is_finite(at_zero) for row in weight for each in row):
                return False
            if not (obligation.facts[label].is_equality or is_semidefinite(weight)):
                return False
    for obligation in statement.obligations:
        left, basis = remainder(obligation, certificate), obligation.basis
        if any(len(key) == 1 or not set(key) <= set(basis) for key in left):
            return False
        if not (left.get((), ZERO).is_nonnegative and is_semidefinite(matrix_of(left, basis))):
            return False
    return True
