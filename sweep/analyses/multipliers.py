"""The S-procedure: a form is never negative if it stays semidefinite with some facts taken off."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from sweep.analyses.symbolic import Inequality, Workbook, diagonal
from sweep.facts.inequalities import Fact
from sweep.facts.runs import Run, value_name
from sweep.language.expressions import Constraint, Form, Matrix
from sweep.language.scalars import Scalar, exact

Weighted: TypeAlias = Sequence[tuple[Fact, Matrix]]


@dataclass(frozen=True)
class Remainder:
    """What is left of a form, with no function values in it, and the weights that were used."""

    form: Form
    weighted: Weighted
    free: Sequence[Scalar]  # on what is zero

    @property
    def unknown_weights(self) -> list[Scalar]:
        return weights_of(pair for pair in self.weighted if not pair[0].cancels)


def remainder_of(
    form: Form, facts: Sequence[Fact], zeros: Sequence[Form], run: Run, book: Workbook
) -> Remainder:
    """The weight of a fact that `cancels` a value is no unknown, but a sum of the others."""
    terms, zeros, used = [form], list(zeros), []
    for fact in facts:
        if (stated := fact.at(run, 0)).equality:
            zeros.append(stated.matrix[0][0])
        elif not fact.cancels:
            used.append((fact, weight := book.symmetric_unknown(len(stated.matrix))))
            terms.append(-weighted(weight, stated))
    free = [book.unknown() for _ in zeros]
    form = Form.total([*terms, *(zero * -w for zero, w in zip(zeros, free, strict=True))])

    # The last first, since cancelling a later value changes the weight on one of step 0.
    cancelling = [(fact.cancels, fact) for fact in facts if fact.cancels]
    for (step, call), fact in sorted(cancelling, key=lambda pair: -pair[0][0]):
        weight = ((form.coefficients.get((value_name(call, step),), exact(0)),),)
        used.append((fact, weight))
        form -= weighted(weight, fact.at(run, 0))
    return Remainder(form, used, free)


def weighted(weight: Matrix, constraint: Constraint) -> Form:
    forms = (form for row in constraint.matrix for form in row)
    pairs = zip(np.array(weight, dtype=object).flat, forms, strict=True)
    return Form.total(form * w for w, form in pairs)


def weights_of(pairs: Iterable[tuple[Fact, Matrix]]) -> list[Scalar]:
    """Each matrix by its lower triangle."""
    return [w for _, matrix in pairs for i, row in enumerate(matrix) for w in row[: i + 1]]


def signs(pairs: Weighted, scale: Scalar) -> list[Inequality]:
    """That no weight is negative."""
    return [Inequality(weight, diagonal([scale] * len(weight))) for _, weight in pairs]
