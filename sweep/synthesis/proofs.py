"""The exact check of a proof. It trusts no solver, and reads doubles as the rationals they are."""

from collections import Counter
from collections.abc import Collection, Sequence
from itertools import product
from operator import mul
from typing import Any

import numpy as np
from sympy import QQ

from sweep.proofs.family import Floats
from sweep.synthesis.boxes import DesignProblem, Subbox
from sweep.synthesis.conditions import (
    Polynomial,
    Table,
    adjoint,
    constant_of,
    duality_of,
    instabilities,
    monomials,
    rational,
    ring_of,
    swing_of,
    table_of,
)
from sweep.synthesis.steps import Cut, Dual, Leaf, Open, Proof, Roots, Unstable


def proves(
    problem: DesignProblem,
    proof: Proof,
    bound: float,
    checked: Collection[tuple[Subbox, Leaf]] = (),
) -> bool:
    """Whether `proof` shows that nothing in the problem's box is certified below `bound`.

    `checked` has the leaves, each with its box, for which `holds` has been asked already.
    """
    boxes = [problem.box]
    for step in proof:
        if not boxes:
            return False
        box = boxes.pop()
        if isinstance(step, Cut):
            if not box.can_split(step.dim, step.at):
                return False
            boxes += reversed(box.split(step.dim, step.at))
        elif not (step.rho >= bound and ((box, step) in checked or holds(problem, box, step))):
            return False
    return not boxes


def holds(problem: DesignProblem, box: Subbox, leaf: Leaf) -> bool:
    if isinstance(leaf, Open):
        return leaf.rho == 0
    if not 0 <= leaf.rho <= 1:
        return False
    try:
        if isinstance(leaf, Unstable):
            tests = instabilities(problem, box, leaf.rho)
            return 0 <= leaf.test < len(tests) and is_dominant([[tests[leaf.test]]])
        return _dual_holds(problem, box, leaf)
    except (ValueError, OverflowError, IndexError):  # a wrong shape, or a number that is not finite
        return False


def _dual_holds(problem: DesignProblem, box: Subbox, leaf: Dual) -> bool:
    duality, ring = duality_of(problem.family), ring_of(len(problem.free))
    z = [
        entry
        for block, roots in zip(duality.z_blocks, leaf.z, strict=True)
        for entry in _sos_matrix(ring, len(block), roots)[np.tril_indices(len(block))]
    ]
    entries = (sum(map(mul, row, z), ring.zero) for row in adjoint(problem, box, leaf.rho))
    w = dict(zip((row for row, _ in duality.rows(duality.w_blocks)), entries, strict=True))
    for block, k, roots in zip(duality.w_blocks, leaf.k, leaf.w, strict=True):
        excess = -_sos_matrix(ring, len(block), roots)
        for i, j, a, b in product(range(len(block)), repeat=4):
            excess[i, j] = excess[i, j] + w[block[a, b]] * (rational(k[i, a]) * rational(k[j, b]))
        if not is_dominant(excess.tolist()):
            return False
    return True


def is_dominant(matrix: Sequence[Sequence[Polynomial]]) -> bool:
    """Whether each diagonal entry outweighs the rest of its row on all of [−1, 1]^p."""
    return all(
        constant_of(row[i]) - swing_of(row[i])
        > sum(entry.l1_norm() for j, entry in enumerate(row) if j != i)
        for i, row in enumerate(matrix)
    )


def _sos_matrix(ring: Any, order: int, roots: Roots) -> Table:
    matrix = table_of([ring.zero] * order**2, (order, order))
    for weight, root in zip([ring.one, *(1 - t**2 for t in ring.gens)], roots, strict=False):
        basis, gram, denominator = _gram(ring, order, root)
        for i, j in zip(*np.tril_indices(order), strict=True):
            sums: Counter[tuple[int, ...]] = Counter()
            for (a, b), value in np.ndenumerate(gram[i, :, j, :]):
                sums[ring.monomial_mul(basis[a], basis[b])] += value
            square = ring({monomial: QQ(value, denominator) for monomial, value in sums.items()})
            matrix[i, j] = matrix[j, i] = matrix[i, j] + weight * square
    return matrix


def _gram(ring: Any, order: int, root: Floats) -> tuple[list[tuple[int, ...]], Any, int]:
    """The basis, and R Rᵀ as integers [i, monomial, j, monomial] over one denominator."""
    size, degree = len(root) // order, 0
    while len(basis := monomials(ring.ngens, degree)) < size:
        degree += 1
    numerators, denominators = np.frompyfunc(float.as_integer_ratio, 1, 2)(root)[:2]
    common = int(np.max(denominators, initial=1))  # all are powers of two
    integers = np.asarray(numerators * (common // denominators))
    return basis, (integers @ integers.T).reshape(order, size, order, size), common**2
