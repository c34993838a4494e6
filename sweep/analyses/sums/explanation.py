"""A sum's certificate, written out as a proof."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sweep.analyses.evidence import Line, Paragraph, Words, rounded
from sweep.analyses.family import Floats, Points
from sweep.analyses.interpolation import changes_of_variables, fact_lines, matrix_lines
from sweep.analyses.multipliers import Weighted
from sweep.analyses.sums.theorems import Proof, Requirement, proof_of
from sweep.facts.inequalities import stamp
from sweep.facts.runs import Run
from sweep.language.expressions import Matrix, basis_vector
from sweep.language.goals import goal_of
from sweep.language.scalars import exact
from sweep.language.tables import method_from


def paragraphs(
    config: Mapping[str, Any], point: Points, bound: float, certificate: Mapping[str, Floats]
) -> list[Paragraph]:
    """`config` has a method, and the keys of its analysis."""
    method = method_from(config["algorithm"], config["functions"])
    goal = goal_of(method, config["measure"], config.get("initial"), start=config.get("start"))
    proof = proof_of(config["analysis"], goal, config["history"], config["zeros"])
    writer, (decrease, *start) = _Writer(proof, point, bound, certificate), proof.requirements
    has_noise = bool(proof.system.noises or proof.system.additive_noises)
    average, measure = " on average" * has_noise, Words("measure")
    fall: Line = "V[k] − V[k+1] − a ", measure, " + s" * (not start)
    now = {name: basis_vector(stamp(name, 0)) for name in proof.system.open_loop[0]}
    further: list[Line] = [
        (now[call.point], " = ", call.anchor.at(now))
        for call in proof.system.calls[len(goal.system.calls) :]
    ]
    return [
        Paragraph("The measure needs further calls, at these points", further),
        *changes_of_variables(proof.system, decrease.run),
        Paragraph(
            "Every number below is rounded. Take the Lyapunov function",
            [
                ("V[k] = z[k]ᵀ Q z[k] + Σ λᵢ Iᵢ",),
                ("z[k] = ", [list(map(basis_vector, decrease.run.basis(config["history"])))]),
                *writer.matrices("Q", proof.Q),
            ],
        ),
        Paragraph(
            f"The assumptions give these inequalities{average}, each beside its multiplier",
            writer.listed("I", "λ", proof.in_lyapunov, decrease.run),
        ),
        Paragraph(
            "Take also two weights, whose ratio $s/a$ is the bound",
            [("s ≈ ", *writer.short(proof.s), ",  a ≈ ", *writer.short(proof.a))],
        ),
        *writer.identity("With the measure taken after step $k$", fall, decrease, "JμS"),
        *(
            paragraph
            for each in start
            for paragraph in writer.identity(
                "At the start, where $k$ is 0", ("s ", Words("initial"), " − V[k]"), each, "CνP"
            )
        ),
        Paragraph(
            "It has been checked, with every rounding error accounted for, that these matrices are "
            "positive semidefinite, that $a$ is positive, and that no inequality has a negative "
            f"multiplier. So $V$ is never negative{average}. Add up the identity for a step over "
            + (
                "the first $N$ steps: the sum of the measure is at most $V[0]/a$, which is at most "
                "the bound."
                if start
                else "the first $N$ steps: the mean of the measure is at most the bound plus "
                "$V[0]/(a N)$."
            )
        ),
    ]


class _Writer:
    def __init__(
        self, proof: Proof, point: Points, bound: float, certificate: Mapping[str, Floats]
    ) -> None:
        self._proof = proof
        self._known = {
            unknown: value
            for name, unknowns in proof.certificate.items()
            for unknown, value in zip(unknowns, certificate.get(name, ()), strict=True)
        }
        self._known[proof.a] = self._known[proof.s] / bound
        self._values = np.vstack([point.values, np.array([*self._known.values()])[:, None]])

    def number(self, scalars: Any) -> Any:
        solved = np.frompyfunc(lambda c: exact(c).xreplace(self._proof.face.solved), 1, 1)
        circuit = self._proof.book.circuit(
            solved(np.array([scalars], dtype=object)), [*self._known]
        )
        return circuit(self._values)[0, ..., 0]

    def matrices(self, letter: str, matrix: Matrix) -> list[Line]:
        system = self._proof.system
        return matrix_lines(letter, "≈", matrix, system, lambda M: rounded(self.number(M)))

    def short(self, scalar: Any) -> list[float]:
        return rounded(self.number(((scalar,),)))[0]

    def listed(self, letter: str, multiplier: str, pairs: Weighted, run: Run) -> list[Line]:
        named = run.in_names()
        stated = ((rounded(self.number(weight)), fact.at(named, 0)) for fact, weight in pairs)
        return fact_lines(letter, multiplier, "≈", (pair for pair in stated if np.any(pair[0])))

    def identity(self, words: str, left: Line, part: Requirement, letters: str) -> list[Paragraph]:
        """`letters` name its inequalities, their multipliers and the matrix that remains."""
        (fact, weight, matrix), (run, basis, remainder) = list(letters), part
        right = f" ≥ Σ {weight}ᵢ {fact}ᵢ + ξᵀ {matrix} ξ"
        zeros = ", and up to terms that are zero or have mean zero" * bool(remainder.free)
        return [
            Paragraph(
                f"{words}{zeros}, the recurrence gives",
                [
                    (*left, right),
                    ("ξ = ", [list(map(basis_vector, basis))]),
                    *self.matrices(matrix, remainder.form.matrix(basis)),
                ],
            ),
            Paragraph(
                "with these inequalities", self.listed(fact, weight, remainder.weighted, run)
            ),
        ]
