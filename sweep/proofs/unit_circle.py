"""Points of the unit circle as integers over ONE, and the exact test of a sum of cosines."""

from collections import Counter
from collections.abc import Sequence
from functools import cache
from itertools import pairwise
from math import comb, factorial, lcm
from operator import mul
from typing import TypeAlias

Complex: TypeAlias = tuple[int, int]

BITS = 192
ONE = 1 << BITS
DRIFT = 8  # the k-th power of a point on or in the circle is within this many times k of the truth

_DEGREE = 12  # of the Taylor polynomial on an arc
_MOST_ARCS, _DEEPEST = 500_000, 70


def times(a: Complex, b: Complex) -> Complex:
    return (a[0] * b[0] - a[1] * b[1]) >> BITS, (a[0] * b[1] + a[1] * b[0]) >> BITS


def unit_at(top: int, bottom: int) -> Complex:
    """e^(iθ), where tan(θ/2) = top/bottom."""
    norm = top * top + bottom * bottom
    return (bottom * bottom - top * top) * ONE // norm, 2 * top * bottom * ONE // norm


def powers_of(unit: Complex, exponents: Sequence[int]) -> list[Complex]:
    """The exponents ascend, from 0 or more."""
    squares, power, powers = [unit], (ONE, 0), []
    for before, exponent in pairwise([0, *exponents]):
        gap = exponent - before
        while gap >> len(squares):
            squares.append(times(squares[-1], squares[-1]))
        for bit in range(gap.bit_length()):
            power = times(power, squares[bit]) if gap >> bit & 1 else power
        powers.append(power)
    return powers


def is_positive(cosines: Counter[int]) -> bool:
    """Whether Σ c_k·cos(kθ) > 0 everywhere, by Taylor's theorem on ever smaller arcs.

    An arc is a range of tan(θ/2), from index/2^depth to the next, in one of two quarters of the
    circle. Since dθ/dt ≤ 2, it is within 2^−depth of its centre.
    """
    spare = max(max(c.bit_length() for c in cosines.values()) - BITS, 0)
    constant = (cosines[0] >> spare) - len(cosines)  # which pays for shortening the others
    lags = sorted(k for k in cosines if k)
    weights = [cosines[k] >> spare for k in lags]
    if constant > sum(map(abs, weights)):
        return True
    # Row j gives the j-th term of the series, times _DEGREE!, from the cosines or the sines.
    rows = [
        [
            (-1) ** ((j + 1) // 2) * c * k**j * (factorial(_DEGREE) // factorial(j))
            for k, c in zip(lags, weights, strict=True)
        ]
        for j in range(_DEGREE + 1)
    ]
    drifts = [DRIFT * sum(map(mul, map(abs, row), lags)) for row in rows]
    remainder = sum(map(mul, map(abs, rows[-1]), lags)) * ONE // (_DEGREE + 1) + 1
    arcs = [(False, 0, 0), (True, 0, 0)]
    for _ in range(_MOST_ARCS):
        if not arcs:
            return True
        mirrored, depth, index = arcs.pop()
        centre = 2 * index + 1, 2 << depth
        parts = list(zip(*powers_of(unit_at(*centre[:: -1 if mirrored else 1]), lags), strict=True))
        series = [sum(map(mul, row, parts[j % 2])) >> j * depth for j, row in enumerate(rows)]
        series[0] += constant * ONE * factorial(_DEGREE)
        if series[0] <= drifts[0] or depth > _DEEPEST:
            return False
        series[0] -= sum((drift >> j * depth) + 2 for j, drift in enumerate(drifts))
        series[0] -= (remainder >> (_DEGREE + 1) * depth) + 1
        if not _stays_positive(series):
            arcs += (mirrored, depth + 1, 2 * index), (mirrored, depth + 1, 2 * index + 1)
    return False


def _stays_positive(series: Sequence[int]) -> bool:
    """Whether a polynomial is shown positive on [−1, 1], by halving its Bernstein coefficients."""
    if series[0] <= 0:
        return False
    waiting = [([sum(map(mul, row, series)) for row in _to_bernstein()], 0)]
    while waiting:
        row, depth = waiting.pop()
        if min(row) > 0:
            continue
        if min(row[0], row[-1]) <= 0 or depth > _DEEPEST:
            return False
        left, right = [row[0]], [row[-1]]
        while len(row) > 1:  # rounded down, so they stay below the polynomial
            row = [(a + b) >> 1 for a, b in pairwise(row)]
            left.append(row[0])
            right.append(row[-1])
        waiting += (left, depth + 1), (right, depth + 1)
    return True


@cache
def _to_bernstein() -> list[list[int]]:
    """From powers of x, up to a positive factor. It expands (u − v)^j·(u + v)^(_DEGREE − j)."""
    span = range(_DEGREE + 1)
    common = lcm(*(comb(_DEGREE, i) for i in span))

    def entry(i: int, j: int) -> int:
        terms = ((-1) ** a * comb(j, a) * comb(_DEGREE - j, i - a) for a in range(i + 1))
        return int(sum(terms)) * (common // comb(_DEGREE, i))

    return [[entry(i, j) for j in span] for i in span]
