"""`--method paper`: the relaxation of Fazlyab, Morari and Preciado, section III.

ρ², the parameters and the certificate are all indeterminates. The paper's a = 1 leaves the optimum
at infinity, so here the traces of the certificate's blocks sum to one. The value is only the
solver's word, so it is an estimate, and the parameters are certified afterwards.
"""

from collections.abc import Callable, Sequence
from itertools import combinations
from math import comb, sqrt
from typing import Any, TypeAlias

import numpy as np
from sympy.polys.matrices import DomainMatrix

from sweep.errors import InputError
from sweep.synthesis import branching
from sweep.synthesis.boxes import DesignProblem, Outcome, Report, Settings
from sweep.synthesis.conditions import (
    Polynomial,
    degree_of,
    duality_of,
    expanded,
    instabilities,
    ring_of,
    symbols_on,
)
from sweep.synthesis.deadlines import Deadline
from sweep.synthesis.search import polish
from sweep.synthesis.sos import minimise

Matrix: TypeAlias = Sequence[Sequence[Polynomial]]

MOST_COEFFICIENTS = 10_000
_LEAST_SECONDS = 0.1  # SCS takes a limit of 0 for none
_MOST_FOR_CLARABEL = 400  # its factorisations are dense in each Gram matrix, and SCS's are not


def _symmetric_functions(matrix: Matrix) -> list[Polynomial]:
    """Of the eigenvalues: the trace first and the determinant last."""
    domain = matrix[0][0].ring.to_domain()
    square = DomainMatrix([list(row) for row in matrix], (len(matrix),) * 2, domain)
    return [c * (-1) ** k for k, c in enumerate(square.charpoly())][1:]


def _trace_and_determinant(matrix: Matrix) -> list[Matrix]:
    """These imply that a matrix is semidefinite only up to order two."""
    functions = _symmetric_functions(matrix)
    return [[[g]] for g in functions[:1] + functions[1:][-1:]]


def _minors(matrix: Matrix) -> list[Matrix]:
    rows = range(len(matrix))
    return [
        [[_symmetric_functions([[matrix[i][j] for j in kept] for i in kept])[-1]]]
        for size in rows
        for kept in combinations(rows, size + 1)
    ]


_SCALARIZE: dict[str, Callable[[Matrix], list[Matrix]]] = {
    "trace_det": _trace_and_determinant,
    "minors": _minors,
    "charpoly": lambda matrix: [[[g]] for g in _symmetric_functions(matrix)],
    "matrix": lambda matrix: [matrix],
}


def check(problem: DesignProblem, settings: Settings) -> None:
    _problem(problem, settings)
    instabilities(problem, problem.box, 0)


def design(
    problem: DesignProblem, settings: Settings, deadline: Deadline, report: Report
) -> Outcome:
    ring, constraints, order = _problem(problem, settings)
    free = len(problem.free)
    small = comb(ring.ngens + 2 * order, ring.ngens) <= _MOST_FOR_CLARABEL
    solver = settings.solver or ("clarabel" if small else "scs")
    seconds = settings.time_limit and max(deadline.until_hurry(), _LEAST_SECONDS)
    found = minimise(ring.gens[free], constraints, order, solver, seconds)
    stopped, estimate = deadline.hurry(), None
    if found is not None and np.isfinite(found.point).all():
        estimate = None if stopped else sqrt(min(max(found.value, 0), 1))
        start = problem.box.at(found.point[:free])
        report(Outcome(start, estimate=estimate, programs=1, stopped=True))
        rate, point = polish(problem, start, problem.box.widths / 8, deadline.over)
        if rate < 1:
            return Outcome(point, estimate=estimate, programs=1, stopped=stopped or deadline.over())
    # The relaxation's failure proves nothing, so the other method is asked if the box is empty.
    other = branching.design(problem, Settings(gap=settings.gap), deadline, lambda _: None)
    proof = other.proof if other.point is None else None
    return Outcome(
        None, proof, estimate, 1 + other.programs, stopped or other.stopped, other.checked
    )


def _problem(problem: DesignProblem, settings: Settings) -> tuple[Any, list[Matrix], int]:
    """The ring of the parameters, ρ² and all unknowns but one; the constraints; and the order."""
    family, free = problem.family, len(problem.free)
    ring, duality = ring_of(free + family.unknowns), duality_of(family)
    _check_size(ring, settings.order or 2)
    square, *x = ring.gens[free:]
    first, *others = (duality.unknown_of[row] for b in duality.w_blocks for row in np.diag(b))
    x.insert(first, ring.zero)
    x[first] = 1 - sum(x[j] for j in others)

    constant, slope = expanded(family.pencil, symbols_on(problem, problem.box, ring))
    rows = [
        sum((constant[row, j] + slope[row, j] * square) * x[j] for j in range(family.unknowns))
        for row in range(family.rows)
    ]
    scalarize = _SCALARIZE[settings.scalarization or "matrix"]
    constraints: list[Matrix] = [[[1 - t**2]] for t in ring.gens]
    constraints.append([[square * (1 - square)]])
    for block in family.layout():
        constraints += map(_normalised, scalarize([[rows[row] for row in line] for line in block]))

    least = (max(degree_of(g for row in matrix for g in row) for matrix in constraints) + 1) // 2
    order = settings.order or max(least, 3)
    if order < least:
        raise InputError(
            f"order is {order}, but these constraints need at least {least}. Raise it, or choose "
            'the scalarization "matrix", which has the lowest degree.'
        )
    _check_size(ring, order)
    return ring, constraints, order


def _normalised(matrix: Matrix) -> Matrix:
    largest = max(g.max_norm() for row in matrix for g in row) or 1
    return [[g.quo_ground(largest) for g in row] for row in matrix]


def _check_size(ring: Any, order: int) -> None:
    if (count := comb(ring.ngens + 2 * order, ring.ngens)) > MOST_COEFFICIENTS:
        raise InputError(
            f"the paper's relaxation of order {order} in {ring.ngens} variables has {count:,} "
            f"coefficients, over the limit of {MOST_COEFFICIENTS:,}. Use a lower order, the "
            'scalarization "matrix", fewer free parameters, or the method "sos".'
        )
