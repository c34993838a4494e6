"""The rate on quadratics: the spectral radius of the closed loop, a floor under any sound rate.

The family holds the loop less the identity. That keeps slow rates accurate, and makes the root
z = 1 of a zero step exact. Any sample of slopes gives a floor.
"""

from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.analyses.family import Family, Floats, Loop, Points

Slopes = Sequence[NDArray[Any]]  # [function][cell], real or complex

# A radius this close to 1 is 1 up to the rounding of the parameters themselves.
_ROUNDING = 2e-15


def rate_on_quadratics(family: Family, points: Points) -> Floats:
    """In mean square, where there is noise. Zero if no sample meets the method's constraints."""
    with np.errstate(all="ignore"):
        samples = _samples(family.loop, points.values)
        radius: Floats = reduce(np.maximum, (_rate(family.loop, points.values, q) for q in samples))
    radius[np.isnan(radius)] = np.inf  # only an overflow gives NaN
    radius[np.abs(radius - 1) < _ROUNDING] = 1
    return np.maximum(radius, 0)


def worst_slopes(family: Family, point: Points) -> list[complex] | None:
    """The sample at which the closed loop is slowest, if any meets the constraints."""
    with np.errstate(all="ignore"):
        samples = list(_samples(family.loop, point.values))
        rates = [_rate(family.loop, point.values, q)[0] for q in samples]
    return None if max(rates) < 0 else [complex(q[0]) for q in samples[int(np.argmax(rates))]]


@np.errstate(all="ignore")
def edge_of(region: Floats, count: int, rotates: bool) -> list[NDArray[Any]]:
    """Slopes on the edge of a class's region, where the radius is largest."""
    least, most, cocoercivity = region
    greatest = np.minimum(most, 1 / cocoercivity) if cocoercivity.any() else most
    count = max(count, 5) if rotates else count
    real = [
        least,
        *(least + (greatest - least) * i / (count - 1) for i in range(1, count - 1)),
        greatest,
    ]
    if not rotates:
        return real
    disc = (
        np.where(cocoercivity > 0, np.minimum(most**2, a / cocoercivity), most**2) for a in real
    )
    heights = [np.sqrt(np.maximum(square - a * a, 0)) for a, square in zip(real, disc, strict=True)]
    side = [least, least + 0.5j * heights[0]]
    return side + [a + 1j * b for a, b in zip(real, heights, strict=True)]


def _samples(loop: Loop, values: Floats) -> Iterator[Slopes]:
    rotates = (each and not loop.conditions for each in loop.rotates)
    edges = map(edge_of, loop.regions(values), [loop.samples] * len(loop.rotates), rotates)
    return product(*edges)


def _rate(loop: Loop, values: Floats, slopes: Slopes) -> Floats:
    """−1 where these slopes do not count."""
    sizes = np.sqrt(loop.variances(values))
    rate = _radius(loop.matrix([*values, *slopes, *0 * sizes]))
    # The worst noise multiplies each gradient by 1 ± its size, at random.
    draws = [[*values, *slopes, *signed] for signed in product(*((-size, size) for size in sizes))]
    if len(sizes):
        moves = (np.moveaxis(loop.matrix(draw), -1, 0) for draw in draws)
        squares = np.mean(list(map(_on_squares, moves)), axis=0)
        # Without noise that matrix can have a triple root, which rounding would move by 1e-5.
        rate = np.where(sizes.any(axis=0), np.sqrt(_radius(np.moveaxis(squares, 0, -1))), rate)
    for condition, draw in product(loop.conditions, draws):
        eigenvalues = np.linalg.eigvalsh(np.nan_to_num(np.moveaxis(condition(draw), -1, 0)))
        rate[eigenvalues[:, 0] < -1e-14 * abs(eigenvalues).max(axis=1)] = -1
    if not loop.sees_flat:
        rate[np.all(np.equal(slopes, 0), axis=0)] = -1
    return rate


def _on_squares(move: NDArray[Any]) -> NDArray[Any]:
    """The map X -> A X A*, less the identity, from A − I as [cell, i, j]."""
    cells, order, _ = move.shape
    one = np.broadcast_to(np.eye(order), move.shape)
    pairs = (move, one), (one, move.conj()), (move, move.conj())
    total = sum(a[:, :, None, :, None] * b[:, None, :, None, :] for a, b in pairs)
    return np.reshape(total, (cells, order**2, order**2))


def _radius(move: NDArray[Any]) -> Floats:
    """The largest |1 + w| over the eigenvalues w of move[i, j, cell]."""
    if len(move) == 1:
        return np.asarray(np.abs(1 + move[0, 0]))
    if len(move) == 2 and np.isrealobj(move):
        (a, b), (c, d) = move
        half, determinant = (a + d) / 2, a * d - b * c
        discriminant: Floats = half * half - determinant
        far: Floats = half + np.copysign(np.sqrt(discriminant), half)
        near = np.where(far == 0, 0, determinant / far)  # by Vieta, which does not cancel
        real: Floats = np.maximum(np.abs(1 + far), np.abs(1 + near))
        complex_pair: Floats = np.sqrt((1 + half) ** 2 - discriminant)
        return np.where(discriminant >= 0, real, complex_pair)
    finite = np.isfinite(move).all(axis=(0, 1))
    eigenvalues = np.linalg.eigvals(np.moveaxis(np.where(finite, move, 0), -1, 0))
    return np.where(finite, np.abs(1 + eigenvalues).max(axis=1), np.inf)
