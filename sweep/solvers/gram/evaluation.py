"""A program's vectors and facts in doubles, and their sizes. These functions are compiled."""

from math import sqrt

import numpy as np

from sweep.proofs.family import Floats
from sweep.proofs.gram_program import Indices, Sums
from sweep.solvers.compiling.lanes import quick_or, strict
from sweep.solvers.gram.dense import add, dot, with_padding
from sweep.solvers.gram.path_following import Facts, Iterate, products_in
from sweep.solvers.gram.products import Terms, applied

_SLOPES = np.array([0.0, 0.3, 0.7, 1.0])
_FALL = 0.05  # the most that a guess may fall from one basis vector to the next


@strict
def unrolled(vectors: Sums, seeds: Indices, table: Floats) -> Floats:
    """[vector, seed]: each vector's coefficients, if each of the `seeds` has a unit added."""
    V = np.zeros((len(vectors.start) - 1, len(seeds)))
    for j in range(len(seeds)):
        V[seeds[j], j] = 1.0
    for row in range(len(V)):
        for t in range(vectors.start[row], vectors.start[row + 1]):
            add(V[row], table[vectors.coefficient[t]], V[vectors.left[t]])
    return V


def prepare(vectors: Sums, basis: Indices, guesses: Sums, table: Floats, sizes: Floats) -> Floats:
    """The vectors. `sizes` gets each basis vector's largest norm in a few runs on quadratics."""
    run = np.zeros(len(vectors.start) - 1)
    for slope in _SLOPES:
        j = 0
        for row in range(len(run)):
            run[row] = 0.0
            for t in range(vectors.start[row], vectors.start[row + 1]):
                run[row] += table[vectors.coefficient[t]] * run[vectors.left[t]]
            if j < len(basis) and basis[j] == row:
                size = 1.0
                for t in range(guesses.start[j], guesses.start[j + 1]):
                    size = table[guesses.coefficient[t]] * run[guesses.left[t]]
                run[row] = size * (slope if j else 1.0)
                sizes[j] = max(sizes[j], abs(size))
                j += 1
    for j in range(1, len(sizes)):
        sizes[j] = max(sizes[j], _FALL * sizes[j - 1])
    return unrolled(vectors, basis, table)


def _sizes_at_once(terms: Terms, gram: Floats, facts: Facts, F: Floats, scales: Floats) -> None:
    norms = np.sqrt(abs(gram.diagonal()))
    sizes = abs(terms.coefficient) * norms[terms.left] * norms[terms.right]
    scales[:] = abs(facts.b) + np.bincount(terms.owner, sizes, len(scales)) + abs(F) @ abs(facts.E)


@quick_or(_sizes_at_once)
def _sizes(terms: Terms, gram: Floats, facts: Facts, F: Floats, scales: Floats) -> None:
    for k in range(len(gram)):
        gram[k, k] = sqrt(abs(gram[k, k]))
    for i in range(len(scales)):
        total = abs(facts.b[i])
        for t in range(terms.start[i], terms.start[i + 1]):
            a, b = np.uint64(terms.left[t]), np.uint64(terms.right[t])
            total += abs(terms.coefficient[t]) * gram[a, a] * gram[b, b]
        scales[i] = total
    for k in range(len(F)):
        for i in range(len(scales)):
            scales[i] += abs(facts.E[k, i] * F[k])


@strict
def appraise(facts: Facts, G: Floats, F: Floats, scales: Floats) -> Floats:
    """Each fact's value at (G, F). `scales` gets what it would be if nothing in it cancelled."""
    products, slacks = products_in(facts), np.empty(len(scales))
    applied(products, with_padding(G), slacks, slacks)
    add(slacks, 1.0, facts.b)
    for k in range(len(F)):
        add(slacks, F[k], facts.E[k])
    _sizes(products.terms, products.gram, facts, F, scales)
    return slacks


def begin(facts: Facts, sizes: Floats, at: Iterate, grain: Floats) -> float:
    """Fill `at`, which is zero, with a centred start of these sizes. Gives the objective's size."""
    E, scales = facts.E, np.zeros(len(facts.b))
    for j in range(len(sizes)):
        at.G[j, j] = sizes[j] ** 2
    # A value is as large as the smallest fact that has it. The objective's come from the others.
    # The measure's own facts do not count for those, as their other terms may be as small as m.
    is_measure = np.zeros(len(scales), dtype=np.bool_)
    for k in range(len(E)):
        for i in range(len(scales)):
            is_measure[i] |= facts.c[k] > 0 and E[k, i] != 0
    for is_objective in (False, True):
        appraise(facts, at.G, grain, scales)
        for k in range(len(E)):
            if (facts.c[k] > 0) == is_objective:
                least = np.inf
                for i in range(len(scales)):
                    if E[k, i] and scales[i] and is_measure[i] == is_objective:
                        least = min(least, scales[i] / abs(E[k, i]))
                grain[k] = least if least < np.inf else 0.0 if is_objective else 1.0
    size = dot(facts.c, grain)
    appraise(facts, at.G, grain, scales)
    for j in range(len(sizes)):
        at.S[j, j] = size / at.G[j, j]
    for i in range(len(scales)):
        if not facts.is_equality[i]:
            at.s[i] = scales[i] if scales[i] else size
            at.weights[i] = size / at.s[i]
    for k in range(len(E)):
        grain[k] = 1e-14 * size / grain[k]
    return size
