"""What a bound after N steps says, and its certificate written out."""

from __future__ import annotations

import re
from itertools import chain, count

import numpy as np

from sweep.analyses.horizon.step_table import StepTable
from sweep.analyses.horizon.unrolling import Unrolled
from sweep.analyses.paragraphs import (
    OURS,
    Line,
    Paragraph,
    Words,
    conclusion,
    remainder_shown,
    rounded,
)
from sweep.language.algebra.blocks import indicators
from sweep.language.algebra.expressions import Vector, basis_vector
from sweep.language.algebra.scalars import symbol
from sweep.proofs.family import Floats
from sweep.proofs.gram_program import Certificate, Instance

_MOST_SHOWN = 12  # rows of the remainder


def paragraphs(unrolled: Unrolled, instance: Instance, certificate: Certificate) -> list[Paragraph]:
    program, step_table = instance.program, unrolled.run.step_table
    groups: dict[tuple[str, str], list[tuple[str, float]]] = {}
    for fact, weight in zip(certificate.facts.tolist(), certificate.weights.tolist(), strict=True):
        template, place = unrolled.labels[fact]
        groups.setdefault((template.title, template.formula), []).append((place, weight))
    numbers, facts = count(1), []
    for (title, formula), uses in groups.items():
        lines: list[Line] = [_typeset(formula, step_table)] if formula else []
        lines += [(f"λ{next(numbers)} = ", weight, Words(f" for {at}")) for at, weight in uses]
        facts.append(Paragraph(("Fact (", Words(title), ")"), lines))
    shown: list[Line] = []
    if program.order <= _MOST_SHOWN:
        shown = [("s = ", [_basis(unrolled)]), ("S ≈ ", rounded(remainder(instance, certificate)))]
    return [
        Paragraph(
            "A sample is a point with its gradient and its value, measured from the minimiser. "
            "Normalise the samples by this change of variables",
            [
                _typeset(each.legend, step_table)
                for each in step_table.functions.values()
                if each.legend
            ],
        ),
        Paragraph(
            "A fact is a quantity that the assumptions keep from being negative. Of the "
            f"{program.facts:,} facts about the run, the proof uses {len(certificate.facts):,}. "
            "Each is listed with its multiplier, and with the step or the samples that it is "
            "about. The multipliers are rounded."
        ),
        *facts,
        Paragraph(
            f"Let $s$ hold the start and each answer of an oracle, {program.order} vectors in all. "
            "In the weighted sum the function values cancel, which leaves",
            [(Words("measure"), " + Σ λᵢ ", Words("fact"), " ≤ ", Words("bound"), " − sᵀ S s")],
        ),
        remainder_shown(shown),
        conclusion(
            "that $S ⪰ 0$ and that no inequality has a negative multiplier",
            "the measure is at most the bound",
        ),
    ]


def remainder(instance: Instance, certificate: Certificate) -> Floats:
    """S, in floating point."""
    program, table = instance.program, instance.table
    vectors = np.zeros((len(program.vectors.start) - 1, program.order))
    vectors[program.basis] = np.eye(program.order)
    for i, vector in enumerate(vectors):
        for coefficient, earlier, _ in program.vectors.terms(i):
            vector += table[coefficient] * vectors[earlier]
    used, S = vectors[program.used], np.zeros((program.order, program.order))
    for fact, weight in zip(*certificate, strict=True):
        for coefficient, left, right in program.products.terms(fact):
            S -= weight * table[coefficient] * np.outer(used[left], used[right])
    return (S + S.T) / 2


def _basis(unrolled: Unrolled) -> list[Vector]:
    run = unrolled.run
    known = {run.x0.number: "x0", **{row.number: name for name, row in run.fixed.items()}}
    for scope in run.scopes:
        known |= {row.number: f"{name}[{scope.step}]" for name, row in scope.new.items()}
    for sample in chain.from_iterable(run.samples.values()):
        known[sample.w.number] = f"{OURS}w[{sample.label.replace('[', ',').rstrip(']')}]"
    names = [known.get(row, f"{OURS}s{i}") for i, row in enumerate(run.basis, 1)]
    blocks = indicators(len(run.step_table.coefficients.indicators))
    return [basis_vector(name) * block for block in blocks for name in names]


def _typeset(formula: str, step_table: StepTable) -> Line:
    """A step table has its formulas as text, since it travels to workers that have no sympy."""

    def named(name: str) -> object:
        if name in (*step_table.coefficients.parameters, "m", "L"):
            return symbol(name)
        return basis_vector((OURS if re.fullmatch(r"[suvywφ](\[[ij]\])?", name) else "") + name)

    pieces = re.split(r"([^\W\d²]\w*(?:\[\w\])?)", formula)
    return [named(piece) if i % 2 else piece for i, piece in enumerate(pieces)]
