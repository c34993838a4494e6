"""The quick check of a certificate: in doubles, with a bound on every rounding error.

It may reject a valid certificate, which then goes to the exact check. Each entry of `table` is
within its `radius` of the true coefficient. With u = 2⁻⁵³, a sum of k products is off by at most
(k + 2)u times the sum of their sizes, in any order. Nothing that could underflow is accepted.

Errors are not carried through the recurrence as intervals, which would grow exponentially under
momentum. They are weighed by the recurrence's own impulse response W. If r bounds the error made
in each row, given the rows before it, the whole error is at most |W|r. The computed Ŵ has errors
of the same kind, and the triangular recurrence in `_errors` accounts for both at once.
"""

from math import frexp, ldexp, sqrt

import numpy as np

from sweep.proofs.family import Floats
from sweep.proofs.gram_program import Indices, Sums
from sweep.solvers.compiling.lanes import strict
from sweep.solvers.gram.dense import cholesky, matrix
from sweep.solvers.gram.evaluation import unrolled
from sweep.solvers.gram.path_following import Facts, products_in
from sweep.solvers.gram.products import combined

_U = 2.0**-53
_UP = 1 + 1e-9  # covers the rounding in sums of errors, which have no signs to cancel
_TINY, _HUGE = 1e-60, 1e60


@strict
def _is_moderate(numbers: Floats) -> bool:
    result = True
    for each in numbers:
        result &= each == 0 or _TINY < abs(each) < _HUGE
    return result


@strict
def _balance(
    values: Sums, table: Floats, radius: Floats, gains: Floats, chosen: Indices, weights: Floats
) -> Floats:
    """Change the weights to cancel the values, and bound what more would cancel them exactly.

    Each value is cancelled by the heaviest fact whose other values come before it.
    """
    count = len(gains)
    is_placed, order, placed = np.zeros(count, np.bool_), np.zeros((count, 2), np.int64), 0
    for _ in range(count):
        heaviest = 0.0
        for i in range(len(chosen)):
            unplaced, term = 0, 0
            for t in range(values.start[chosen[i]], values.start[chosen[i] + 1]):
                if not is_placed[values.left[t]]:
                    unplaced, term = unplaced + 1, t
            flow = abs(weights[i] * table[values.coefficient[term]])
            if unplaced == 1 and flow > heaviest:
                heaviest, order[placed, 0], order[placed, 1] = flow, i, term
        if heaviest > 0:
            is_placed[values.left[order[placed, 1]]], placed = True, placed + 1

    changes = np.zeros(len(chosen))
    for is_bounding in (False, True):
        left, doubt = gains.copy(), np.zeros(count)
        for k in range(count):
            doubt[k] = 2 * _U * gains[k]
        for i in range(len(chosen)):
            for t in range(values.start[chosen[i]], values.start[chosen[i] + 1]):
                k, c = values.left[t], values.coefficient[t]
                left[k] += weights[i] * table[c]
                doubt[k] += abs(weights[i]) * (radius[c] + _U * abs(table[c])) + _U * abs(left[k])
        for place in range(placed - 1, -1, -1):
            i, term = order[place, 0], order[place, 1]
            k, c = values.left[term], values.coefficient[term]
            change = 0.0 if is_bounding else -left[k] / table[c]
            weights[i] += change
            if is_bounding:
                changes[i] = _UP * (abs(left[k]) + doubt[k]) / max(abs(table[c]) - radius[c], 0.0)
            for t in range(values.start[chosen[i]], values.start[chosen[i] + 1]):
                k, c = values.left[t], values.coefficient[t]
                left[k] += change * table[c]
                doubt[k] += changes[i] * (abs(table[c]) + radius[c])
    for k in range(count):
        if not is_placed[k] and (left[k] or doubt[k]):
            changes[0] = np.inf
    return changes


@strict
def _errors(vectors: Sums, table: Floats, radius: Floats, norms: Floats) -> Floats:
    """For each computed vector, a bound on its distance from the true one."""
    W = unrolled(vectors, np.arange(len(norms)), table)
    made, errors = np.zeros(len(norms)), np.zeros(len(norms))
    for row in range(len(norms)):
        terms = vectors.start[row + 1] - vectors.start[row]
        for t in range(vectors.start[row], vectors.start[row + 1]):
            c, source = vectors.coefficient[t], vectors.left[t]
            doubt = radius[c] + (terms + 2) * _U * abs(table[c])
            made[row] += _UP * doubt * (norms[source] + errors[source])
        for source in range(row + 1):
            errors[row] += _UP * abs(W[row, source]) * made[source]
        if not _is_moderate(W[row]):
            errors[row] = np.inf
    return errors


def proved_bound(
    sums: tuple[Sums, Sums, Sums],
    indices: tuple[Indices, Indices, Indices],
    numbers: tuple[Floats, Floats, Floats],
    facts: Facts,
    weights: Floats,
) -> float:
    """The bound that `weights` prove, once they are balanced in place, or else NaN.

    `facts` are the `chosen` ones, and V is `unrolled`'s, on the whole basis.
    """
    (vectors, products, values), (used, constants, chosen) = sums, indices
    table, radius, V = numbers
    changes = _balance(values, table, radius, facts.c, chosen, weights)
    S = matrix(V.shape[1], V.shape[1])
    combined(products_in(facts), weights, S)
    order, is_sound = len(S), _is_moderate(table) and _is_moderate(radius) and _is_moderate(weights)

    # Powers of two bring the diagonal near 1, with no rounding.
    scale, norms = np.zeros(order), np.zeros(len(V))
    for j in range(order):
        scale[j] = ldexp(1.0, -(frexp(S[j, j])[1] // 2))
    for row in range(len(V)):
        is_sound &= _is_moderate(V[row])
        for j in range(order):
            norms[row] += (V[row, j] * scale[j]) ** 2
        norms[row] = _UP * sqrt(norms[row])
    errors = _errors(vectors, table, radius, norms)

    # An entry of S is a sum over the facts, and then two sums over the used vectors.
    shared, most = np.zeros((len(used), len(used))), 0.0
    for i in range(len(chosen)):
        for t in range(facts.first[i], facts.last[i]):
            a, b = min(facts.left[t], facts.right[t]), max(facts.left[t], facts.right[t])
            shared[a, b] += 2
            most = max(most, shared[a, b])
    rounding = (most + 2 * len(used) + 12) * _U
    doubt = bound = size = 0.0
    for i in range(len(chosen)):
        weight, change, c = abs(weights[i]), changes[i], constants[chosen[i]]
        is_sound &= facts.is_equality[i] or weights[i] >= change
        bound += weights[i] * table[c] + change * abs(table[c]) + (weight + change) * radius[c]
        size += (weight + change) * (abs(table[c]) + radius[c])
        for t in range(facts.first[i], facts.last[i]):
            c, a, b = products.coefficient[t], used[facts.left[t]], used[facts.right[t]]
            entry = weight * abs(table[c])
            off = rounding * entry + change * abs(table[c]) + (weight + change) * radius[c]
            doubt += off * (norms[a] + errors[a]) * (norms[b] + errors[b])
            doubt += entry * (norms[a] * errors[b] + errors[a] * (norms[b] + errors[b]))

    # A Cholesky factorisation that ends is exact for a matrix within (order + 4)u·trace of its own.
    shift = _UP * doubt + 4 * order * (order + 6) * _U
    for i in range(order):
        for j in range(order):
            S[i, j] *= scale[i] * scale[j]
        S[i, i] -= shift
    if is_sound and _is_moderate(scale) and cholesky(S, norms, False):
        return bound + 1e-11 * size
    return np.nan
