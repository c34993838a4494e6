"""Members of each class with their minimiser at the origin, and a given (sub)gradient there.

Unlike those of a linear rate, these oracles give the gradients themselves, not their deviations. A
`height` is that above the tangent at the origin.
"""

from dataclasses import replace

import numpy as np

from sweep.proofs.family import Floats
from sweep.simulation.problems import Term

_NEAR = 1e-9  # as far as rounding may leave a point outside a set


def huber(axes: Floats, least: float, curvatures: Floats, steepest: float) -> Term:
    """least·|y|²/2 and a regression loss along `axes`, whose slopes are cut off at `steepest`.

    With no cut-off it is least squares.
    """
    extra = curvatures - least

    def cut(s: Floats) -> Floats:
        return np.clip(extra * s, -steepest, steepest)

    def prox(t: float, z: Floats) -> Floats:
        s = z @ axes
        return np.asarray((s - t * cut(s / (1 + t * curvatures))) / (1 + t * least) @ axes.T)

    def height(y: Floats) -> Floats:
        s = y @ axes
        loss = cut(s) * (s - cut(s) / np.where(extra > 0, 2 * extra, 1))
        return np.asarray((loss + least * s**2 / 2).sum(axis=-1))

    return Term(lambda y: least * y + cut(y @ axes) @ axes.T, prox, height)


def tilted(term: Term, slope: Floats) -> Term:
    gradient, prox = term.gradient, term.prox
    assert gradient is not None
    assert prox is not None
    return replace(
        term, gradient=lambda y: gradient(y) + slope, prox=lambda t, z: prox(t, z - t * slope)
    )


def absolute_values(least: float, weight: float, slope: Floats) -> Term:
    """least·|y|²/2 + weight·|y|₁, where no entry of `slope` is above that weight."""
    return Term(
        lambda y: least * y + np.where(y == 0, slope, weight * np.sign(y)),
        lambda t, z: (z - np.clip(z, -t * weight, t * weight)) / (1 + t * least),
        lambda y: (least * y**2 / 2 + weight * abs(y) - slope * y).sum(axis=-1),
    )


def box(width: float, slope: Floats) -> Term:
    """A cube that has `slope` as a normal at the origin."""
    high = width * (1 - np.sign(slope)) / 2
    low = high - width

    def height(y: Floats) -> Floats:
        is_inside = (abs(y - np.clip(y, low, high)) <= _NEAR * width).all(axis=-1)
        return np.where(is_inside, -(y @ slope), np.inf)

    return Term(
        lambda y: 0 * y,
        lambda _, z: np.clip(z, low, high),
        height,
        lambda u: np.where(u > 0, high, low),
    )
