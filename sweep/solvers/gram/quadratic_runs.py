"""The worst of a program's runs on quadratics, which is a value that is attained.

A method that is optimal for its class does equally badly on many functions, and a quadratic is
usually one of them. That one shows at once that a bound cannot be lowered.
"""

from math import inf

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from sweep.proofs.family import Floats
from sweep.proofs.gram_program import Instance
from sweep.solvers.gram.path_following import Facts

_SLOPES = 1.0, 0.0  # as shares of the largest
_NOISE = 1e-12  # a sum this small beside its terms is taken for zero


def worst(instance: Instance, vectors: Floats, facts: Facts) -> tuple[float, Floats, Floats]:
    """The objective, G and F. Runs in orthogonal directions add, so a linear program mixes them."""
    program = instance.program
    runs = np.array([_run(instance, vectors, slope) for slope in _SLOPES])
    columns = []
    for used in runs @ facts.V.T:
        terms = facts.coefficient * used[facts.left] * used[facts.right]
        total, size = (
            np.bincount(program.products.owners, each, program.facts)
            for each in (terms, abs(terms))
        )
        columns.append(total * (abs(total) > _NOISE * size))
    matrix, equal = np.vstack([*columns, facts.E]).T, facts.is_equality
    if not np.isfinite(matrix).all():
        return -inf, np.empty(0), np.empty(0)
    answer = linprog(
        np.r_[np.zeros(len(runs)), -facts.c],
        sparse.csr_array(-matrix[~equal]),
        facts.b[~equal],
        sparse.csr_array(matrix[equal]),
        -facts.b[equal],
        bounds=[(0, None)] * len(runs) + [(None, None)] * len(facts.c),
        options={"primal_feasibility_tolerance": 1e-10},
    )
    if answer.status:
        return -inf, np.empty(0), np.empty(0)
    slacks, scales = matrix @ answer.x + facts.b, abs(matrix) @ abs(answer.x) + abs(facts.b)
    lacks = np.where(equal, abs(slacks), -slacks)
    if (lacks > 1e-9 * np.maximum(scales, abs(answer.fun))).any():  # its own tolerance is absolute
        return -inf, np.empty(0), np.empty(0)
    shares, F = np.split(answer.x, [len(runs)])
    return -answer.fun - 1e-8 * abs(answer.fun), (runs.T * shares) @ runs, F


def _run(instance: Instance, vectors: Floats, slope: float) -> Floats:
    """The basis vectors, as numbers."""
    run: Floats = np.eye(instance.program.order)[0]
    for j in range(1, len(run)):
        for coefficient, source, _ in instance.program.guesses.terms(j):
            run[j] = slope * instance.table[coefficient] * (vectors[source] @ run)
    return run
