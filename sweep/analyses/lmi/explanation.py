"""Write out a certificate that is a Lyapunov function, for a rate or for a sum."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep.analyses.lmi.multipliers import Weighted, in_each_block
from sweep.analyses.paragraphs import Line, Paragraph, rounded
from sweep.facts.class_facts import gradient_of, height_of, sample_of
from sweep.facts.inequalities import stamp
from sweep.facts.runs import UNIT, SymbolicRun, own_name, value_name
from sweep.language.algebra.expressions import Matrix, basis_vector
from sweep.language.tracing.system import System


@dataclass(frozen=True)
class LyapunovWriter:
    system: System
    number: Callable[[Matrix], Any]  # of a matrix in the unknowns, at the certificate
    is_exact: bool  # or else every number is rounded, and facts with no weight are left out

    @property
    def average(self) -> str:
        return " on average" if self.system.is_random else ""

    def lyapunov_function(
        self, words: str, run: SymbolicRun, history: int, Q: Matrix, facts: Weighted
    ) -> list[Paragraph]:
        return [
            *_changes_of_variables(self.system, run),
            Paragraph(
                words,
                [
                    ("V[k] = z[k]ᵀ Q z[k] + Σ λᵢ Iᵢ",),
                    ("z[k] = ", [list(map(basis_vector, run.basis(history)))]),
                    *self.matrices("Q", Q, self.is_exact),
                ],
            ),
            Paragraph(
                f"The assumptions give these inequalities{self.average}, each beside its "
                "multiplier",
                list(self.facts("I", "λ", facts, run)),
            ),
        ]

    def matrices(self, letter: str, matrix: Matrix, is_exact: bool = False) -> list[Line]:
        """One for each block."""
        blocks, sign = self.system.blocks, "=" if is_exact else "≈"
        return [
            (f"{letter}{i if blocks > 1 else ''} {sign} ", self._shown(each, is_exact))
            for i, each in enumerate(in_each_block(matrix, blocks), 1)
        ]

    def facts(
        self, letter: str, multiplier: str, pairs: Weighted, run: SymbolicRun
    ) -> Iterator[Line]:
        """Each after its multiplier. A matrix of forms is too wide, so its entries are listed."""
        named, sign = run.in_names(), "=" if self.is_exact else "≈"
        weighed = ((self._shown(weight, self.is_exact), fact) for fact, weight in pairs)
        used = (pair for pair in weighed if self.is_exact or np.any(pair[0]))
        for n, (weight, fact) in enumerate(used, 1):
            stated = fact.at(named, 0)
            if len(weight) == 1:
                yield f"{multiplier}{n} {sign} ", weight[0][0], f",  {letter}{n} = ", stated
                continue
            yield from ((f"{multiplier}{n} {sign} ", weight), (f"{letter}{n} ⪰ 0",))
            for i, row in enumerate(stated.matrix, 1):
                yield from ((f"{letter}{n}({i}, {j}) = ", f) for j, f in enumerate(row[:i], 1))

    def _shown(self, matrix: Matrix, is_exact: bool) -> list[list[float]]:
        return list(self.number(matrix).tolist()) if is_exact else rounded(self.number(matrix))


def _changes_of_variables(system: System, window: SymbolicRun) -> list[Paragraph]:
    stored = [
        (basis_vector(stamp(name, delay)), " = ", basis_vector(stamp(call.gradient, 0)))
        for name, (call, delay) in window.method.gradients.items()
    ]
    changes: list[Line] = []
    for call in window.method.system.calls:
        kind = system.classes[call.function]
        y, u, w = (basis_vector(stamp(n, 0)) for n in (call.point, call.gradient, own_name(call)))
        if call.minimised is not None:
            anchor = call.anchor.at({n: basis_vector(stamp(n, 0)) for n in window.known[0]})
            moved, w = kind.at_block_minimum(call.minimised, anchor, w)
            changes.append((y, " = ", moved))
        changes.append((u, " = ", gradient_of(kind, y, w, UNIT)))
        if kind.has_values:
            value = height_of(kind, sample_of(kind, y, w, value_name(call, 0)), UNIT)
            changes.append((basis_vector(call.function), "(", y, ") = ", value))
    by_block = (
        "A matrix such as $Q$ has a version for each block. A form in it is the sum over the "
        "blocks, each with its own matrix and its own part of every vector."
    )
    scaled = "From here on, each noise is divided by the root of the factor in its bound."
    return [
        Paragraph("Calls at stored points are kept as states", stored),
        Paragraph("Normalise each call by this change of variables", changes),
        Paragraph(scaled if system.noises else ""),
        Paragraph(by_block if system.blocks > 1 else ""),
    ]
