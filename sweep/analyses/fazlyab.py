"""Theorem 1 of Fazlyab, Morari and Preciado (2018), with the weight `a` on f left free.

A certificate (a, λ, P) proves that a (f(x) − f*) + ξᵀPξ shrinks by ρ² at each step. Vectors are
deviations from the fixed point.
"""

from collections.abc import Mapping
from fractions import Fraction
from math import sqrt
from typing import Any

import numpy as np

from sweep.algorithms.expressions import Form, basis_vector, combine, inner, quadratic, square
from sweep.algorithms.language import System
from sweep.analyses.family import Family, Floats
from sweep.analyses.symbolic import (
    Inequality,
    L,
    build_family,
    has_fixed_point,
    m,
    rho2,
    symmetric_unknown,
    unknown,
)
from sweep.errors import InputError


def family(system: System) -> Family:
    if (calls := len(system.gradients)) != 1:
        raise InputError(f"Theorem 1 covers one gradient a step, and {system.name} takes {calls}.")
    if not has_fixed_point(system):
        raise InputError(f"{system.name} does not stay at the minimiser, so it has no rate.")

    basis = (*system.states, *system.gradients)
    *state, g = map(basis_vector, basis)
    state_ahead = [combine(A + B, [*state, g]) for A, B in zip(system.A, system.B, strict=True)]
    y = combine(system.C[0], state)
    x = combine(system.E, state)
    ahead = combine(system.E, state_ahead)

    a, multiplier, P = unknown(), unknown(), symmetric_unknown(len(state))

    lyapunov = quadratic(P, state_ahead) - rho2 * quadratic(P, state)  # M0
    descent = inner(g, ahead - y) + L / 2 * square(ahead - y)  # N1: f(x+) - f(y), by smoothness
    to_iterate = inner(g, y - x) - m / 2 * square(y - x)  # N2: f(y) - f(x), by strong convexity
    to_optimum = inner(g, y) - m / 2 * square(y)  # N3: f(y) - f*, by strong convexity
    sector = inner(g, y) - (m * L * square(y) + square(g)) / (m + L)  # N4: never negative
    values = descent + rho2 * to_iterate + (1 - rho2) * to_optimum
    M = lyapunov + a * values + multiplier * sector

    # Typical squared sizes of states and gradient, so that no solver minds the units of L.
    sizes = sum(map(square, state), Form({})) + m * L * square(g)
    return build_family(
        system,
        certificate={"a": a, "lambda": multiplier, "P": P},
        inequalities=[
            Inequality((-M).matrix(basis), scale=sizes.matrix(basis)),
            Inequality(P, scale=((m + L) * sizes).matrix(system.states), definite=True),
            Inequality(((a,),), scale=((m * (m + L),),), definite=True),
            Inequality(((multiplier,),), scale=((m * (m + L),),)),
        ],
    )


def distance_bound(
    system: System, certificate: Mapping[str, Any], m: float, states: Floats, gap: float
) -> float:
    """C such that |x − x*| ≤ C ρ^k, k steps on from `states` [state, coordinate] and f − f*."""
    a, P = certificate["a"], np.array(certificate["P"])
    start = a * gap + np.einsum("ij,id,jd", P, states, states)
    # The least that the Lyapunov function can be with |x| = 1, in rationals since it cancels.
    least = np.vectorize(Fraction, otypes=[object])(P)
    iterate = system.E.index(1)
    for other in range(len(P)):
        if other != iterate and least[other, other]:
            least = least - np.outer(least[other], least[other]) / least[other, other]
    return sqrt(start / (a * m / 2 + float(least[iterate, iterate])))
