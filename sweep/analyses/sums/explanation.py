"""A sum's certificate, written out as a proof."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from sweep.analyses.lmi.explanation import LyapunovWriter
from sweep.analyses.paragraphs import Line, Paragraph, Words, conclusion, rounded
from sweep.analyses.sums.theorems import Obligation, Proof
from sweep.facts.inequalities import stamp
from sweep.language.algebra.expressions import Matrix, basis_vector
from sweep.language.algebra.scalars import exact
from sweep.proofs.family import Floats


def paragraphs(
    proof: Proof, point: Floats, bound: float, certificate: Mapping[str, Any]
) -> list[Paragraph]:
    number, (decrease, *start) = _numbers(proof, point, bound, certificate), proof.requirements
    writer = LyapunovWriter(proof.system, number, is_exact=False)
    fall: Line = "V[k] − V[k+1] − a ", Words("measure"), "" if start else " + s"
    opening: Line = "s ", Words("initial"), " − V[k]"
    now = {name: basis_vector(stamp(name, 0)) for name in proof.system.open_loop[0]}
    further: list[Line] = [
        (now[call.point], " = ", call.anchor.at(now))
        for call in proof.system.calls[len(proof.goal.system.calls) :]
    ]
    ((s, a),) = rounded(number(((proof.s, proof.a),)))
    total = "the sum of the measure is at most $V[0]/a$, which is at most the bound"
    if not start:
        total = "the mean of the measure is at most the bound plus $V[0]/(a N)$"
    return [
        Paragraph("The measure needs further calls, at these points", further),
        *writer.lyapunov_function(
            "Every number below is rounded. Take the Lyapunov function",
            decrease.run,
            proof.history,
            proof.Q,
            proof.in_lyapunov,
        ),
        Paragraph(
            "Take also two weights, whose ratio $s/a$ is the bound", [("s ≈ ", s, ",  a ≈ ", a)]
        ),
        *_identity(writer, "With the measure taken after step $k$", fall, decrease, "JμS"),
        *(
            paragraph
            for each in start
            for paragraph in _identity(writer, "At the start, where $k$ is 0", opening, each, "CνP")
        ),
        conclusion(
            "that these matrices are positive semidefinite, that $a$ is positive, and that no "
            "inequality has a negative multiplier",
            f"$V$ is never negative{writer.average}. Add up the identity for a step over the first "
            f"$N$ steps: {total}",
        ),
    ]


def _numbers(
    proof: Proof, point: Floats, bound: float, certificate: Mapping[str, Any]
) -> Callable[[Matrix], Any]:
    known = {
        unknown: value
        for name, unknowns in proof.certificate.items()
        for unknown, value in zip(unknowns, certificate.get(name, ()), strict=True)
    }
    known[proof.a] = known[proof.s] / bound
    values = np.vstack([point, np.array([*known.values()])[:, None]])
    solved = np.frompyfunc(lambda c: exact(c).xreplace(proof.face.solved), 1, 1)

    def number(matrix: Matrix) -> Any:
        circuit = proof.book.circuit(solved(np.array([matrix], dtype=object)), [*known])
        return circuit(values)[0, ..., 0]

    return number


def _identity(
    writer: LyapunovWriter, words: str, left: Line, part: Obligation, letters: str
) -> list[Paragraph]:
    """`letters` name its inequalities, their multipliers and the matrix that remains."""
    (fact, weight, matrix), (run, basis, remainder) = list(letters), part
    right = f" ≥ Σ {weight}ᵢ {fact}ᵢ + ξᵀ {matrix} ξ"
    zeros = ", and up to terms that are zero or have mean zero" if remainder.free else ""
    return [
        Paragraph(
            f"{words}{zeros}, the recurrence gives",
            [
                (*left, right),
                ("ξ = ", [list(map(basis_vector, basis))]),
                *writer.matrices(matrix, remainder.form.matrix(basis)),
            ],
        ),
        Paragraph(
            "with these inequalities", list(writer.facts(fact, weight, remainder.weighted, run))
        ),
    ]
