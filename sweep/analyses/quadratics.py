"""The rate on quadratics: the spectral radius of the closed loop, a floor under any sound rate.

The family holds the characteristic polynomial w^n + c[0] w^(n−1) + … in w = z − 1, for sample
curvatures. The shift keeps slow rates accurate, and makes the root z = 1 of a zero step exact.
"""

import numpy as np

from sweep.analyses.family import Family, Floats, Points

# A radius this close to 1 is 1 up to the rounding of the parameters themselves.
_ROUNDING = 2e-15


def rate_on_quadratics(family: Family, points: Points) -> Floats:
    with np.errstate(all="ignore"):
        radius: Floats = np.max([_radius(c) for c in family.characteristic(points.values)], axis=0)
    radius[np.isnan(radius)] = np.inf  # only an overflow gives NaN
    radius[np.abs(radius - 1) < _ROUNDING] = 1
    return radius


def worst_curvature(family: Family, point: Points) -> float:
    """The sample from m to L at which the closed loop is slowest."""
    with np.errstate(all="ignore"):
        radii = [_radius(c)[0] for c in family.characteristic(point.values)]
    m, L = point.values[-2:, 0]
    return float(np.linspace(m, L, len(radii))[np.argmax(radii)])


def _radius(c: Floats) -> Floats:
    """The largest |1 + w| over the roots, for coefficients c[k, cell]."""
    order, cells = c.shape
    if order == 1:
        return np.asarray(np.abs(1 - c[0]))
    if order == 2:
        half = c[0] / 2
        discriminant: Floats = half * half - c[1]
        far: Floats = -half - np.copysign(np.sqrt(discriminant), half)
        near = np.where(far == 0, 0, c[1] / far)  # by Vieta, which does not cancel
        real: Floats = np.maximum(np.abs(1 + far), np.abs(1 + near))
        complex_pair: Floats = np.sqrt((1 - half) ** 2 - discriminant)
        return np.where(discriminant >= 0, real, complex_pair)
    finite = np.isfinite(c).all(axis=0)
    companion = np.tile(np.eye(order, k=-1), (cells, 1, 1))
    companion[finite, 0] = -c.T[finite]
    return np.where(finite, np.abs(1 + np.linalg.eigvals(companion)).max(axis=1), np.inf)
