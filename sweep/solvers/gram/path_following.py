"""The native solver of Gram programs: a primal-dual interior-point method, compiled by numba.

With A the facts' inner products, E their values and b their constants, the two problems are

    maximise  cᵀF   with  s = A(G) + EF + b,   G ⪰ 0,   s ≥ 0,
    minimise  bᵀλ   with  S = −A*(λ),   Eᵀλ + c = 0,   S ⪰ 0,   λ ≥ 0.

It takes Mehrotra's predictor and corrector along the HKM direction, from an infeasible start. No
fact is ever written as a matrix. Each has a few terms in the used vectors, the rows of V, so all
that the method needs of G and S⁻¹ is in VGVᵀ and VS⁻¹Vᵀ, and an entry of the Schur complement
costs the same whatever the number of steps.
"""

from typing import NamedTuple

import numpy as np

from sweep.interruption import Switch
from sweep.proofs.family import Floats
from sweep.proofs.gram_program import Indices, Mask
from sweep.solvers.compiling.lanes import quick, quick_or
from sweep.solvers.gram.dense import (
    add,
    backward,
    cholesky,
    cholesky_in_panels,
    combined,
    copy,
    dot,
    dot_of_sizes,
    flat,
    forward,
    inverse_from,
    longest_step,
    product,
    symmetric,
    transposed,
)

_ITERATIONS = 120
_PATIENCE = 5  # iterations without progress, once the end is near
_BAND = 24  # rows of the Schur complement, so that numpy works in the processor's cache


class Facts(NamedTuple):
    """Some facts of a program, in doubles. Fact i has the terms from first[i] to last[i]."""

    V: Floats
    first: Indices
    last: Indices
    left: Indices
    right: Indices
    coefficient: Floats
    E: Floats  # [value, fact]
    b: Floats
    c: Floats
    is_equality: Mask


class Iterate(NamedTuple):
    G: Floats
    F: Floats
    s: Floats
    S: Floats
    weights: Floats


def terms_of(facts: Facts) -> tuple[Indices, Indices, Indices, Floats]:
    """The fact, the two vectors and the coefficient of each term."""
    counts = facts.last - facts.first
    owners = np.repeat(np.arange(len(counts)), counts)
    terms = np.arange(len(owners)) + (facts.last - np.cumsum(counts))[owners]
    return owners, facts.left[terms], facts.right[terms], facts.coefficient[terms]


def _of_gram_at_once(facts: Facts, gram: Floats) -> Floats:
    owners, a, b, coefficients = terms_of(facts)
    terms = coefficients * (gram[a, b] + gram[b, a]) / 2
    return np.bincount(owners, terms, len(facts.b)).astype(float)


@quick_or(_of_gram_at_once)
def of_gram(facts: Facts, gram: Floats) -> Floats:
    """A(G), from VGVᵀ, which need not be symmetric."""
    result = np.zeros(len(facts.b))
    for i in range(len(result)):
        for t in range(facts.first[i], facts.last[i]):
            a, b = facts.left[t], facts.right[t]
            result[i] += facts.coefficient[t] * (gram[a, b] + gram[b, a]) / 2
    return result


def _weighted_at_once(facts: Facts, weights: Floats, Vt: Floats) -> Floats:
    (owners, a, b, coefficients), count = terms_of(facts), len(facts.V)
    halves = np.bincount(a * count + b, weights[owners] * coefficients / 2, count**2)
    W = halves.reshape(count, count)
    return symmetric(Vt @ ((W + W.T) @ facts.V))


@quick_or(_weighted_at_once)
def weighted(facts: Facts, weights: Floats, Vt: Floats) -> Floats:
    """A*(λ)"""
    W = np.zeros((len(facts.V), len(facts.V)))
    for i in range(len(weights)):
        for t in range(facts.first[i], facts.last[i]):
            half = weights[i] * facts.coefficient[t] / 2
            W[facts.left[t], facts.right[t]] += half
            W[facts.right[t], facts.left[t]] += half
    return symmetric(product(Vt, product(W, facts.V)))


def _schur_at_once(facts: Facts, gram: Floats, inverse: Floats, H: Floats) -> None:
    """A fact is a sum of a few products of a used vector p with a mixture u of them."""
    (owners, a, b, coefficients), count = terms_of(facts), len(gram)
    uses = np.bincount(np.append(owners * count + a, owners * count + b))
    swaps = uses[owners * count + b] > uses[owners * count + a]
    keys, places = np.unique(owners * count + np.where(swaps, b, a), return_inverse=True)
    (owners, p), u = np.divmod(keys, count), np.zeros((len(keys), count))
    np.add.at(u, (places, np.where(swaps, a, b)), coefficients / 2)
    (Gp, Gu), (Zp, Zu) = ((each[:, p], each @ u.T) for each in (gram, inverse))
    present, starts = np.unique(owners, return_index=True)
    ends = np.append(starts[1:], len(keys))
    H[: H.shape[1]] = 0.0
    for first in range(0, len(present), _BAND):
        last = min(first + _BAND, len(present))
        rows, end = slice(starts[first], ends[last - 1]), ends[last - 1]
        band = Gp[p[rows], :end] * (u[rows] @ Zu[:, :end])
        band += Zp[p[rows], :end] * (u[rows] @ Gu[:, :end])
        band += Gu[p[rows], :end] * (u[rows] @ Zp[:, :end])
        band += Zu[p[rows], :end] * (u[rows] @ Gp[:, :end])
        band = (present[first:last, None] == owners[rows]) @ band
        H[present[first:last, None], present[:last]] = np.add.reduceat(band, starts[:last], axis=1)


@quick_or(_schur_at_once)
def _schur(facts: Facts, gram: Floats, inverse: Floats, H: Floats) -> None:
    """H[i, j] = tr(A_i G A_j S⁻¹), for j ≤ i."""
    count = len(gram)
    slot, support = np.full(count, -1), np.zeros(count + 4, np.int64)
    for i in range(len(facts.b)):
        size = 0
        for t in range(facts.first[i], facts.last[i]):
            for a in (facts.left[t], facts.right[t]):
                if slot[a] < 0:
                    slot[a], support[size], size = size, a, size + 1
        for j in range(i + 1):
            H[i, j] = 0.0
        # Most facts speak of four vectors, so four at a time are laid side by side.
        for base in range(0, size, 4):
            T = np.zeros((count, 8))
            for t in range(facts.first[i], facts.last[i]):
                for a, b in ((facts.left[t], facts.right[t]), (facts.right[t], facts.left[t])):
                    lane = slot[a] - base
                    if 0 <= lane < 4:
                        for k in range(count):
                            T[k, lane] += facts.coefficient[t] / 4 * gram[b, k]
            for lane in range(min(4, size - base)):
                for k in range(count):
                    T[k, 4 + lane] = inverse[support[base + lane], k]
            for j in range(i + 1):
                total = 0.0
                for term in range(np.uint64(facts.first[j]), np.uint64(facts.last[j])):
                    p, q = np.uint64(facts.left[term]), np.uint64(facts.right[term])
                    both = 0.0
                    for k in range(4):
                        both += T[p, k] * T[q, 4 + k] + T[q, k] * T[p, 4 + k]
                    total += facts.coefficient[term] * both
                H[i, j] += total
        for k in range(size):
            slot[support[k]] = -1


@quick_or(lambda a, weights: a @ (a * weights))
def _weighted_square(a: Floats, weights: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * a[i] * weights[i]
    return total


@quick_or(lambda H, E, weights: np.add(H, (E.T * weights) @ E, out=H))
def _add_outer_products(H: Floats, E: Floats, weights: Floats) -> None:
    """Of the rows of E, to the lower triangle."""
    for k in range(len(E)):
        for i in range(len(H)):
            factor = weights[k] * E[k, i]
            for j in range(i + 1 if factor else 0):
                H[i, j] += factor * E[k, j]


@quick
def _factorise(facts: Facts, H: Floats, stiffness: Floats) -> Floats:
    """Factor H + EΓEᵀ in place, with Eᵀ below it, and give the factor of the complement.

    The term in Γ changes no solution. It keeps H definite where the facts' matrices are dependent.
    """
    E, count = facts.E, len(facts.b)
    softness, least = np.zeros(count), np.inf  # the inverse of the diagonal
    for i in range(count):
        if H[i, i] > 0:
            softness[i], least = 1 / H[i, i], min(least, H[i, i])
    for is_first in (True, False):
        for k in range(len(E)):
            total = _weighted_square(E[k], softness)
            stiffness[k] = 1 / total if total > 0 else 0.0
        # An equation in values alone has no diagonal entry, and takes its size from those values.
        for i in range(count if is_first else 0):
            if not H[i, i] > 0:
                total = 0.0
                for k in range(len(E)):
                    total += stiffness[k] * E[k, i] ** 2
                softness[i] = 1 / (total if total > 0 else least)
    copy(flat(H[count:]), flat(E))
    _add_outer_products(H[:count], E, stiffness)
    cholesky_in_panels(H)
    complement = product(H[count:], transposed(H[count:]))
    cholesky(complement, True)
    return complement


@quick
def _solve(
    E: Floats, H: Floats, complement: Floats, stiffness: Floats, x: Floats, y: Floats
) -> None:
    """Overwrite (x, y) with the solution of [H E; Eᵀ 0]."""
    count = len(x)
    for k in range(len(y)):
        add(x, stiffness[k] * y[k], E[k])
    forward(H, x)
    for k in range(len(y)):
        y[k] = dot(H[count + k], x) - y[k]
    forward(complement, y)
    backward(complement, y)
    for k in range(len(y)):
        add(x, -y[k], H[count + k])
    backward(H, x)


@quick
def _ratio(x: Floats, change: Floats, is_free: Mask) -> float:
    most = 1.25
    for i in range(len(x)):
        if not is_free[i] and x[i] + most * change[i] < 0:
            most = -x[i] / change[i]
    return most


@quick
def _slacks(facts: Facts, gram: Floats, F: Floats) -> Floats:
    result = of_gram(facts, gram)
    for k in range(len(F)):
        add(result, F[k], facts.E[k])
    return result


@quick
def _direction(
    facts: Facts,
    at: Iterate,
    system: tuple[Floats, Floats, Floats, Floats, Floats],
    lacks: tuple[Floats, Floats, Floats],
    aims: tuple[Floats, Floats],
    passes: int,
) -> Iterate:
    """The Newton step. Further passes solve again for what rounding left of the equations."""
    (Vt, Z, H, complement, stiffness), (primal, values, dual) = system, lacks
    count = len(primal)
    dF, weights, ds = np.zeros(len(values)), np.zeros(count), aims[1].copy()
    dS, dG = dual, symmetric(combined(aims[0], -1.0, product(product(at.G, dual), Z)))
    for _ in range(passes):
        x, y = _slacks(facts, product(product(facts.V, dG), Vt), dF), np.empty(len(values))
        for i in range(count):
            x[i] = primal[i] + ds[i] - x[i]
        for k in range(len(y)):
            y[k] = values[k] - dot(facts.E[k], weights)
        _solve(facts.E, H, complement, stiffness, x, y)
        add(weights, 1.0, x)
        add(dF, 1.0, y)
        for i in range(count):
            ds[i] -= 0.0 if facts.is_equality[i] else at.s[i] / at.weights[i] * x[i]
        more = weighted(facts, x, Vt)
        dS = combined(dS, -1.0, more)
        dG = symmetric(combined(dG, 1.0, product(product(at.G, more), Z)))
    return Iterate(dG, dF, ds, dS, weights)


def follow(
    facts: Facts, at: Iterate, best: Iterate, grain: Floats, gap: float, stop: Switch
) -> float:
    """Move `at` until its relative error is below `gap`, or no longer falls.

    `best` gets the iterate with the least error among those whose weights are a proof in floating
    point, where each value cancels to within its `grain`. The result is that error, or infinity.
    """
    V, free, (G, F, s, S, weights) = facts.V, facts.is_equality, at
    Vt, count, order = transposed(V), len(s), len(G)
    H, stiffness = np.empty((count + len(F), count)), np.empty(len(F))
    degree = order + count - np.count_nonzero(free)
    least, relative, idle = np.inf, np.inf, 0
    for iteration in range(_ITERATIONS):
        gram = product(product(V, G), Vt)
        primal, values = _slacks(facts, gram, F), np.empty(len(F))
        proof = combined(np.zeros((order, order)), -1.0, weighted(facts, weights, Vt))
        dual = combined(proof, -1.0, S)
        bound, duality = dot(facts.b, weights), dot(flat(G), flat(S)) + dot(s, weights)
        error, is_balanced = 0.0, True
        for i in range(count):
            primal[i] = s[i] - primal[i] - facts.b[i]
            error += abs(primal[i] * weights[i])
        for k in range(len(F)):
            values[k] = -facts.c[k] - dot(facts.E[k], weights)
            flow = dot_of_sizes(facts.E[k], weights)
            is_balanced &= abs(values[k]) <= 1e-9 * flow + grain[k]
        error += max(duality, abs(bound - dot(facts.c, F)))
        is_late = relative < 1e-3 or iteration > _ITERATIONS // 3
        idle = idle + 1 if is_late and not error < 0.8 * least else 0
        if is_balanced and error < least and cholesky(proof, False):
            least, relative = error, error / np.abs(bound)
            for old, new in ((flat(best.G), flat(G)), (best.F, F), (best.weights, weights)):
                copy(old, new)
        factor = combined(S, 0.0, S)
        if relative <= gap or idle > _PATIENCE or not (duality > 0 and cholesky(factor, False)):
            break

        if stop[0]:
            break
        Z = inverse_from(factor)
        _schur(facts, gram, product(product(V, Z), Vt), H)
        aim, aims = combined(G, -2.0, G), np.zeros(count)
        for i in range(count):
            if not free[i]:
                H[i, i] += s[i] / weights[i]
                aims[i] = -s[i]
        system, lacks = (
            (Vt, Z, H, _factorise(facts, H, stiffness), stiffness),
            (primal, values, dual),
        )

        is_final = False
        while True:
            passes = 2 if is_final and relative < 1e-3 else 1
            step = _direction(facts, at, system, lacks, (aim, aims), passes)
            halvings = 4 if is_final else 2
            ahead = longest_step(G, step.G, _ratio(s, step.s, free), halvings)
            behind = longest_step(S, step.S, _ratio(weights, step.weights, free), halvings)
            if is_final:
                break
            is_final, ahead, behind = True, min(ahead, 1.0), min(behind, 1.0)
            left = dot(flat(combined(G, ahead, step.G)), flat(combined(S, behind, step.S)))
            for i in range(count):
                left += (s[i] + ahead * step.s[i]) * (weights[i] + behind * step.weights[i])
            power = max(1.0, 3 * min(ahead, behind) ** 2)
            mu = min(1.0, max(left / duality, 1e-9) ** power) * duality / degree
            aim = combined(combined(aim, mu, Z), -1.0, product(product(step.G, step.S), Z))
            for i in range(count):
                aims[i] += 0.0 if free[i] else (mu - step.s[i] * step.weights[i]) / weights[i]

        share = 0.9 + 0.08 * min(ahead, behind, 1.0)
        ahead, behind = min(1.0, share * ahead), min(1.0, share * behind)
        if not max(ahead, behind) > 1e-7:
            break
        for old, new in ((flat(G), flat(step.G)), (F, step.F), (s, step.s)):
            add(old, ahead, new)
        add(flat(S), behind, flat(step.S))
        add(weights, behind, step.weights)
    return relative
