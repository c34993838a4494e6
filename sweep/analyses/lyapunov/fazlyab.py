"""Theorem 1 of Fazlyab, Morari and Preciado (2018), with the weight `a` on f left free.

A certificate (a, λ, P) proves that a (f(x) − f*) + ξᵀPξ shrinks by ρ² at each step, on average if
the gradient is noisy. Vectors are deviations from the fixed point.
"""

from collections.abc import Mapping
from fractions import Fraction
from functools import lru_cache
from math import sqrt
from typing import Any

import numpy as np

from sweep.analyses.lmi.closed_loop import loop_of
from sweep.analyses.paragraphs import (
    OURS,
    CertifiedRate,
    Opening,
    Paragraph,
    conclusion,
    remainder_shown,
    rounded,
)
from sweep.analyses.theorem_text import theorem_on_rate
from sweep.analyses.workbook import Inequality, Workbook, rho2
from sweep.facts.inequalities import stamp
from sweep.language.algebra.expressions import (
    Form,
    Matrix,
    Vector,
    basis_vector,
    inner,
    quadratic,
    square,
)
from sweep.language.algebra.scalars import Scalar, exact
from sweep.language.classes.declarations import DEFAULT_CLASS
from sweep.language.tracing.system import System
from sweep.proofs.family import Family


def objection(system: System, history: int) -> str | None:
    (name, declaration), *others = system.declarations.items()
    if others or any(call.step is not None for call in system.calls):
        return f"Theorem 1 covers gradients of one function, and {system.name} has a prox or a sum"
    if declaration.classes != (DEFAULT_CLASS,):
        return f"Theorem 1 covers the class {DEFAULT_CLASS}, and {name} has another"
    if system.blocks > 1:
        return f"Theorem 1 treats all coordinates alike, and {system.name} has blocks"
    if len(system.calls) > 1:
        return f"Theorem 1 covers one gradient a step, and {system.name} takes {len(system.calls)}"
    if system.constraints or len(system.inputs) > 1 + len(system.noises):
        return f"Theorem 1 has no place for the constraints or disturbances of {system.name}"
    if not system.named_measure:
        return f"Theorem 1 has a measure of its own, and cannot take that of {system.name}"
    return None


@lru_cache(maxsize=64)
def family(system: System) -> Family:
    book, (kind,) = Workbook(system), system.classes.values()
    m, L, basis = kind.least, kind.most, _basis(system)
    *state, g = map(basis_vector, basis)
    a, multiplier, P = book.unknown(), book.unknown(), book.symmetric_unknown(len(state))
    M = _increase(system, a, multiplier, P, rho2)

    # Typical squared sizes of states and gradient, so that no solver minds the units of L.
    sizes = Form.total(map(square, state)) + m * L * square(g)
    return book.family(
        {"a": a, "lambda": multiplier, "P": P},
        [
            Inequality((-M).matrix(basis), scale=sizes.matrix(basis)),
            Inequality(P, scale=((m + L) * sizes).matrix(system.states), definite=True),
            Inequality(((a,),), scale=((m * (m + L),),), definite=True),
            Inequality(((multiplier,),), scale=((m * (m + L),),)),
        ],
        loop_of(system, book),
    )


def _basis(system: System) -> tuple[str, ...]:
    return *system.states, system.calls[0].gradient


def _increase(system: System, a: Scalar, multiplier: Scalar, P: Matrix, rho2: Scalar) -> Form:
    """M, which bounds the growth of the Lyapunov function beyond the factor ρ²."""
    (kind,), (known, state_ahead) = system.classes.values(), system.open_loop
    *state, g = (known[name] for name in _basis(system))
    ahead = system.iterate.at(dict(zip(system.states, state_ahead, strict=True)))
    descent, to_iterate, to_optimum, sector = _inequalities(
        kind.least, kind.most, system.iterate, known[system.calls[0].point], ahead, g
    )
    lyapunov = quadratic(P, state_ahead) - rho2 * quadratic(P, state)  # M0
    values = descent + rho2 * to_iterate + (1 - rho2) * to_optimum
    M: Form = lyapunov + a * values + multiplier * sector
    for noise in system.noises:  # on average only its square is left, with a weight of 0 or more
        M += square(g) * (noise.variance * M.coefficients.get((noise.name, noise.name), 0))
    return M


def _inequalities(m: Any, L: Any, x: Vector, y: Vector, ahead: Vector, g: Vector) -> list[Form]:
    return [
        inner(g, ahead - y) + L / 2 * square(ahead - y),  # N1: f(x+) - f(y), by smoothness
        inner(g, y - x) - m / 2 * square(y - x),  # N2: f(y) - f(x), by strong convexity
        inner(g, y) - m / 2 * square(y),  # N3: f(y) - f*, by strong convexity
        inner(g, y) - (m * L * square(y) + square(g)) / (m + L),  # N4: never negative
    ]


def explain(system: System, rate: CertifiedRate) -> list[Paragraph]:
    (kind,), (call,), certificate = system.classes.values(), system.calls, rate.certificate
    is_state = list(system.iterate.coefficients.values()) == [1]
    iterate = next(iter(system.iterate.coefficients)) if is_state else f"{OURS}x"
    x, ahead = basis_vector(stamp(iterate, 0)), basis_vector(stamp(iterate, 1))
    known = {name: basis_vector(stamp(name, 0)) for name in system.open_loop[0]}
    y, f = known[call.point], basis_vector(call.function)
    N = _inequalities(kind.least, kind.most, x, y, ahead, known[call.gradient])
    mean = "𝔼 " if system.noises else ""
    bound = "ξ[k+1]ᵀ P ξ[k+1] − ρ² ξ[k]ᵀ P ξ[k] + Σ λᵢ Nᵢ"
    bound = f"𝔼 ({bound}) ≤" if mean else f"{bound} ="

    a, multiplier = exact(certificate["a"]), exact(certificate["lambda"])
    P = tuple(tuple(map(exact, row)) for row in certificate["P"])
    remainder = -_increase(system, a, multiplier, P, exact(rate.rho) ** 2)
    S = np.vectorize(rate.number)(np.array(remainder.matrix(_basis(system)), dtype=object))
    return [
        *theorem_on_rate(system, rate, square(system.iterate)),
        Paragraph(
            "Take the Lyapunov function",
            [
                ("V[k] = a ", f, "(", x, ") + ξ[k]ᵀ P ξ[k]"),
                () if is_state else (x, " = ", system.iterate.at(known)),
                *((f"{name} = ", certificate[name]) for name in ("a", "P")),
            ],
        ),
        Paragraph(
            "Smoothness and strong convexity give",
            [
                (f, "(", ahead, ") − ", f, "(", y, ") ≤ N1 = ", N[0]),
                (f, "(", y, ") − ", f, "(", x, ") ≤ N2 = ", N[1]),
                (f, "(", y, ") ≤ N3 = ", N[2]),
                ("0 ≤ N4 = ", N[3]),
            ],
        ),
        Paragraph(
            "Give them the multipliers",
            [
                ("λ1 = a,  λ2 = a ρ²,  λ3 = a (1 − ρ²)",),
                ("λ4 = ", certificate["lambda"]),
            ],
        ),
        Paragraph(
            "By the recurrence" + (" and the bound on the noise" if mean else ""),
            [
                (f"{mean}V[k+1] − ρ² V[k] ≤ {bound} −s[k]ᵀ S s[k]",),
                ("s[k] = ", [[known[name] for name in _basis(system)]]),
            ],
        ),
        remainder_shown([("S ≈ ", rounded(S))]),
        conclusion(
            "that $S ⪰ 0$ and $P ⪰ 0$, that $a ≥ 0$ and $λ4 ≥ 0$, and that $a > 0$ or $P ≻ 0$",
            f"$V$ shrinks by $ρ²$ at each step{', on average' if mean else ''}, and it is at least "
            "a multiple of the squared distance",
        ),
    ]


def distance_bound(system: System, rate: CertifiedRate, opening: Opening) -> float:
    certificate: Mapping[str, Any] = rate.certificate
    (kind,), a, P = system.classes.values(), certificate["a"], np.array(certificate["P"])
    states = np.array([opening.steps[0][name][0] for name in system.states])
    start = a * opening.gap + np.einsum("ij,id,jd", P, states, states)
    # The least that the Lyapunov function can be with |x| = 1, in rationals since it cancels.
    E = np.array([Fraction(rate.number(e)) for e in system.iterate.row(system.states)])
    form = np.vectorize(Fraction, otypes=[object])(P)
    form += np.outer(E, E) * Fraction(a * rate.number(kind.least) / 2)
    bordered = np.block([[form, E[:, None]], [E, 0]])
    for i in range(len(P)):
        if bordered[i, i]:
            bordered = bordered - np.outer(bordered[i], bordered[i]) / bordered[i, i]
    return sqrt(start * float(-bordered[-1, -1]))
