"""The facts of a long run, as sums of a few inner products.

No fact is ever written as a matrix. Each has a few terms in the used vectors, the rows of V, so all
that the method needs of G and S⁻¹ is in VGVᵀ and VS⁻¹Vᵀ, and an entry of the Schur complement
costs the same whatever the number of steps.
"""

from typing import NamedTuple

import numpy as np

from sweep.proofs.family import Floats
from sweep.proofs.gram_program import Indices
from sweep.solvers.compiling.lanes import LANES, fill, load, quick, quick_or, spread, store, strict
from sweep.solvers.gram.dense import add_symmetric_part, matrix, set_all, set_product, with_padding

_BAND = 8  # columns of the Schur complement, so that numpy works in the processor's cache
_BANDS = 8  # that are laid out together


class Terms(NamedTuple):
    """Fact i has those from start[i] to start[i + 1]."""

    start: Indices
    owner: Indices
    left: Indices
    right: Indices
    coefficient: Floats


class Products(NamedTuple):
    terms: Terms
    V: Floats
    Vt: Floats
    gram: Floats  # VGVᵀ, of the last G that was `applied`
    # The rest is room to work in.
    square: Floats
    tall: Floats
    small: Floats
    lanes: Floats  # [5, used vector or fact, LANES]
    slots: Indices


@strict
def products_of(
    V: Floats, first: Indices, last: Indices, left: Indices, right: Indices, coefficient: Floats
) -> Products:
    """Fact i has the terms from first[i] to last[i]."""
    start = np.zeros(len(first) + 1, np.int64)
    for i in range(len(first)):
        start[i + 1] = start[i] + last[i] - first[i]
    (used, order), wholes = V.shape, np.empty((3, start[-1]), np.int64)
    terms = Terms(start, wholes[0], wholes[1], wholes[2], np.empty(start[-1]))
    _gather(terms, first, left, right, coefficient)
    return Products(
        terms,
        with_padding(V),
        with_padding(V.T),
        matrix(used, used),
        matrix(used, used),
        matrix(used, order),
        matrix(order, order),
        np.empty((5, max(used, len(first)), LANES)),
        np.zeros((3, used), np.int64),
    )


def _gather_at_once(terms: Terms, first: Indices, *columns: Floats) -> None:
    terms.owner[:] = owner = np.repeat(np.arange(len(first)), np.diff(terms.start))
    places = np.arange(len(owner)) + (first - terms.start[:-1])[owner]
    for own, column in zip(terms[2:], columns, strict=True):
        own[:] = column[places]


@quick_or(_gather_at_once)
def _gather(terms: Terms, first: Indices, left: Indices, right: Indices, factors: Floats) -> None:
    for i in range(len(first)):
        for t in range(terms.start[i], terms.start[i + 1]):
            source = first[i] + t - terms.start[i]
            terms.owner[t], terms.coefficient[t] = i, factors[source]
            terms.left[t], terms.right[t] = left[source], right[source]


def _sums_at_once(terms: Terms, gram: Floats, out: Floats) -> None:
    entries = terms.coefficient * gram[terms.left, terms.right]
    out[:] = np.bincount(terms.owner, entries, len(out))


@quick_or(_sums_at_once)
def _sums(terms: Terms, gram: Floats, out: Floats) -> None:
    for i in range(len(terms.start) - 1):
        total = 0.0
        for t in range(np.uint64(terms.start[i]), np.uint64(terms.start[i + 1])):
            total += (
                terms.coefficient[t] * gram[np.uint64(terms.left[t]), np.uint64(terms.right[t])]
            )
        out[i] = total


@quick
def applied(facts: Products, G: Floats, s: Floats, out: Floats) -> None:
    set_product(facts.tall, facts.V, G)
    set_product(facts.gram, facts.tall, facts.Vt)
    _sums(facts.terms, facts.gram, out)


def _scatter_at_once(terms: Terms, weights: Floats, W: Floats) -> None:
    places, entries = terms.left * len(W) + terms.right, weights[terms.owner] * terms.coefficient
    W[:] = np.bincount(places, entries, W.size).reshape(W.shape)


@quick_or(_scatter_at_once)
def _scatter(terms: Terms, weights: Floats, W: Floats) -> None:
    set_all(W, 0.0)
    for t in range(len(terms.owner)):
        entry = weights[np.uint64(terms.owner[t])] * terms.coefficient[t]
        W[np.uint64(terms.left[t]), np.uint64(terms.right[t])] += entry


@quick
def combined(facts: Products, weights: Floats, S: Floats) -> None:
    _scatter(facts.terms, weights, facts.square)
    set_product(facts.tall, facts.square, facts.V)
    set_product(facts.small, facts.Vt, facts.tall)
    set_all(S, 0.0)
    add_symmetric_part(S, -1.0, facts.small)


def _schur_at_once(terms: Terms, gram: Floats, inverse: Floats, H: Floats, *_: object) -> None:
    """A fact is a sum of a few products of a used vector p with a mixture u of them."""
    (start, owners, a, b, coefficients), count = terms, len(gram)
    uses = np.bincount(np.append(owners * count + a, owners * count + b))
    swaps = uses[owners * count + b] > uses[owners * count + a]
    keys, places = np.unique(owners * count + np.where(swaps, b, a), return_inverse=True)
    (facts, p), u = np.divmod(keys, count), np.zeros((len(keys), count))
    np.add.at(u, (places, np.where(swaps, a, b)), coefficients / 2)
    ranks = np.arange(len(facts)) - np.searchsorted(facts, facts)
    Gp, Gu, Zp, Zu = gram[p], u @ gram, inverse[p], u @ inverse
    present, entries, halves = np.flatnonzero(np.diff(start)), a * count + b, coefficients / 2
    numbers, firsts = np.searchsorted(present, facts), start[present]
    own = H[:, : len(H)] if len(present) == len(H) else np.zeros((len(present),) * 2)
    for top in range(0, len(present), _BAND * _BANDS):
        rows = slice(*np.searchsorted(numbers, [top, top + _BAND * _BANDS]))
        shape = numbers[rows][-1] + 1 - top, ranks[rows].max() + 1, 4, count
        laid = np.zeros(shape)
        for k, factor in enumerate((Gp, Gu, Zp, Zu)):
            laid[numbers[rows] - top, ranks[rows], k] = factor[rows]
        left, right = (each.reshape(len(laid), -1, count) for each in (laid, laid[:, :, ::-1]))
        for first in range(0, len(laid), _BAND):
            # Twice the symmetric part of each fact's GAZ, on the used vectors.
            scaled = left[first : first + _BAND].mT @ right[first : first + _BAND]
            last = top + first + len(scaled)
            end = start[present[last - 1] + 1]
            sums = scaled.reshape(len(scaled), -1).take(entries[:end], axis=1, mode="clip")
            sums *= halves[:end]
            own[:last, top + first : last] = np.add.reduceat(sums, firsts[:last], axis=1).T
    if len(present) < len(H):
        H[np.ix_(present, present)] = own


@quick
def _lay_out(terms: Terms, first: int, base: int, room: Floats, slots: Indices) -> tuple[int, int]:
    """Give each of four facts four lanes, for the vectors that it speaks of from its `base`-th on.

    Row b of room[2] gets the coefficients of b's products with them, and that of room[3] a 1 where
    b is one of them. slots[1] lists those rows. Gives their number, and the most vectors of a fact.
    """
    start, _, left, right, coefficient = terms
    listed = most = 0
    for i in range(first, min(first + 4, len(start) - 1)):
        size = 0
        for t in range(start[i], start[i + 1]):
            for a, b in ((left[t], right[t]), (right[t], left[t])):
                if not slots[0, a]:
                    slots[0, a] = size = size + 1
                if not slots[2, b]:
                    slots[1, listed], slots[2, b], listed = b, 1, listed + 1
                    store(room[2], b, 0, fill(0.0))
                    store(room[3], b, 0, fill(0.0))
        for t in range(start[i], start[i + 1]):
            for a, b in ((left[t], right[t]), (right[t], left[t])):
                if base < slots[0, a] <= base + 4:
                    lane = np.uint64(4 * (i - first) + slots[0, a] - 1 - base)
                    room[2, np.uint64(b), lane] += coefficient[t] / 4
                    room[3, np.uint64(a), lane] = 1.0
        for t in range(start[i], start[i + 1]):
            slots[0, left[t]] = slots[0, right[t]] = 0
        most = max(most, size)
    for k in range(listed):
        slots[2, slots[1, k]] = 0
    return listed, most


@quick_or(_schur_at_once)
def _schur(
    terms: Terms, gram: Floats, inverse: Floats, H: Floats, room: Floats, slots: Indices
) -> None:
    """Most facts speak of four vectors, so four facts fill the lanes."""
    start, _, left, right, coefficient = terms
    facts, X, Y, sums = len(start) - 1, room[0], room[1], room[4]
    for first in range(0, facts, 4):
        base, most = 0, 1
        while base < most:
            listed, most = _lay_out(terms, first, base, room, slots)
            for k in range(len(gram)):
                x, y = fill(0.0), fill(0.0)
                for b in slots[1, :listed]:
                    x += spread(gram, k, b) * load(room[2], b, 0)
                    y += spread(inverse, k, b) * load(room[3], b, 0)
                store(X, k, 0, x)
                store(Y, k, 0, y)
            for j in range(np.uint64(first), np.uint64(facts)):
                total = fill(0.0)
                for t in range(np.uint64(start[j]), np.uint64(start[j + np.uint64(1)])):
                    p, q = left[t], right[t]
                    both = load(X, p, 0) * load(Y, q, 0) + load(X, q, 0) * load(Y, p, 0)
                    total += coefficient[t] * both
                store(sums, j, 0, total)
            for i in range(min(4, facts - first)):
                row, own = H[first + i], sums[:, 4 * i :]
                for j in range(np.uint64(first + i), np.uint64(facts)):
                    row[j] += (own[j, 0] + own[j, 1]) + (own[j, 2] + own[j, 3])
            base += 4


@quick
def schur(facts: Products, G: Floats, Z: Floats, ratios: Floats, H: Floats) -> None:
    """G must be the last that was `applied`."""
    set_product(facts.tall, facts.V, Z)
    set_product(facts.square, facts.tall, facts.Vt)
    _schur(facts.terms, facts.gram, facts.square, H, facts.lanes, facts.slots)
