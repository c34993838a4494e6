"""The problems that suit a method: each lies in the classes of its functions."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sweep.language.algebra.scalars import Number, symbol
from sweep.language.tracing.system import System
from sweep.proofs.family import Floats
from sweep.proofs.quadratics import edge_of
from sweep.simulation import matrices, members, plane, regression
from sweep.simulation.problems import Problem, Term
from sweep.simulation.regression import DIMENSION, with_slopes

_PENALTY = 0.1  # the weight on |x|₁, in units of L
_WIDTH = 1.0  # of a box


def problems_for(
    system: System,
    regions: Floats,
    worst: Sequence[complex],
    number: Number,
    generator: np.random.Generator,
) -> tuple[list[Problem], Floats]:
    """With a point to start from. `system` has numbers for coefficients."""
    (name, kind), *others = system.classes.items()
    (m, L, _), unit = regions[0], number(symbol("L"))
    explicit = all(call.step is None for call in system.calls)
    is_plain = system.blocks == 1 and not kind.linearity
    if (
        explicit
        and is_plain
        and m > 0
        and not (others or kind.is_operator or system.noises or system.stated_constraints)
    ):
        # From this start the piecewise function can trap a method.
        start = generator.uniform([3.1, 1.5], [3.4, 3]) * [1, generator.choice([-1, 1])]
        if system.searches:  # only from here does steepest descent zigzag at its worst
            start[1] = start[0] * m / L
        chosen = (
            plane.quadratic(m, L, worst[0].real),
            plane.piecewise(m, L),
            plane.logistic(m, L, generator),
        )
        return [each.problem(name) for each in chosen], start

    start = generator.normal(size=DIMENSION)
    needs_matrix = matrices.needed_for(system)
    if system.noises and not (kind.is_operator or system.stated_constraints):
        variances = [noise.variance for noise in system.noises]
        rows = regression.design_matrix(m, L, generator)
        if kind.by_block:
            rows = matrices.rows_by_block(m, list(map(number, kind.by_block)), generator)
        return regression.sampled(name, rows, variances, generator), start

    problems = [Problem("quadratic", matrices.worst_members(system, number, worst))]
    if system.stated_constraints or system.noises:  # nothing else is known to meet them
        return problems, start

    terms, solution = {}, regression.sparse_solution(generator)
    for (name, kind), region in zip(system.classes.items(), regions, strict=False):
        if name in needs_matrix:
            terms[name] = matrices.random_member(kind, number, generator)
        elif kind.is_indicator:
            terms[name] = _in_deviations(_PENALTY * unit * solution)
        elif not kind.is_single_valued:
            terms[name] = regression.elastic_penalty(
                region[0], _PENALTY * unit, solution, generator
            )
        elif kind.is_operator:
            slopes = np.ravel(edge_of(region[:, None], DIMENSION // 2, rotates=kind.rotates))
            terms[name] = with_slopes(slopes[-DIMENSION // 2 :].tolist())
        else:
            terms[name] = regression.least_squares(
                regression.design_matrix(region[0], region[1], generator)
            )
    others = [(name, kind) for name, kind in system.classes.items() if name not in needs_matrix]
    rough = [kind.is_indicator for _, kind in others if not kind.is_single_valued]
    name = "linear_system" if not rough else "box_constrained" if all(rough) else "elastic_net"
    return [*problems, Problem(name, terms)], start


def _in_deviations(normal: Floats) -> Term:
    project: Any = members.box(_WIDTH, normal).prox
    return Term(prox=lambda t, z: project(t, z + t * normal))
