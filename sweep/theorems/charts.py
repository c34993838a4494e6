"""Write a variable as a rational function of t > 0, in which its square roots are rational too.

With κ = (1 + t)², √κ is 1 + t. The root of a quadratic is a point of a conic, and so has such a
form if the conic has one rational point. Where an end of the range would then be irrational, the
range is made a little larger.
"""

from collections.abc import Callable, Iterator
from math import sqrt
from typing import TypeVar

from sweep.theorems.ratios import (
    Ratio,
    Rational,
    T,
    odd_part,
    rational_root,
    simplest_between,
)
from sweep.theorems.values import NeedsRoot

Result = TypeVar("Result")

_MOST_ROOTS = 3


def between(low: Rational | None, high: Rational | None) -> Ratio:
    """It rises from low to high. One of them may be None, for no end."""
    if low is None:
        return Ratio([-1, high], [0, 1])
    return Ratio([low, 1]) if high is None else Ratio([low, high], [1, 1])


def with_roots(chart: Ratio, work: Callable[[Ratio], Result], slack: float) -> Result:
    """The work, in a chart that covers this one. An end may move by `slack`, relatively."""
    for _ in range(_MOST_ROOTS):
        try:
            return work(chart)
        except NeedsRoot as lack:
            changes = (
                t for share in (1, 1e-2, 1e-4) for t in _changes(lack.radicand, slack * share)
            )
            found = next((new for t in changes if _covers(new := chart(t), chart)), None)
            if found is None:
                raise
            chart = found
    return work(chart)


def ends_of(chart: Ratio) -> tuple[Rational | None, Rational | None]:
    """Its limits at 0 and at infinity, or None where it has none."""
    return chart(1 / T).at_infinity, chart.at_infinity


def _covers(new: Ratio, old: Ratio) -> bool:
    if not new.is_finite(at_zero=False):
        return False
    rises = 1 if old.derivative(1).number > 0 else -1
    for end, outwards in ((1 / T, -rises), (T, rises)):
        beyond, limit = new(end) * outwards, (old(end) * outwards).at_infinity
        if beyond.at_infinity is None:
            if limit is not None or beyond.numerator.leading_coefficient() < 0:
                return False
        elif limit is None or beyond.at_infinity < limit:
            return False
    return True


def _changes(radicand: Ratio, slack: float) -> Iterator[Ratio]:
    """The old t, as functions of a new one in which the radicand is a square."""
    p = (
        odd_part(radicand.numerator * radicand.denominator)
        * radicand.numerator.leading_coefficient()
    )
    if p.degree() == 1:
        yield (between(_root(p[0], -slack), None) ** 2 - p[0]) / p[1]
    if p.degree() != 2:
        return
    if len(roots := sorted(root for root, _ in p.roots())) == 2:
        far, near = roots  # s² = p[2]·(t − near)/(t − far)
        s = between(_root(p[2] * near / far, -slack), _root(p[2], slack))
        yield (s**2 * far - p[2] * near) / (s**2 - p[2])
    for (c, b, a), turn in ((p.coeffs(), T), (p.coeffs()[::-1], 1 / T)):
        if slope := rational_root(a):
            s = between(_root(c, -slack), None)  # s = √p + slope·t
            yield turn(((s**2 - c) / (2 * s * slope + b))(turn))


def _root(number: Rational, slack: float) -> Rational:
    """If it is irrational, a simple fraction on the side of the slack."""
    if (root := rational_root(number)) is not None:
        return root
    return simplest_between(*sorted(sqrt(float(number)) * (1 + slack * e) for e in (1e-6, 1)))
