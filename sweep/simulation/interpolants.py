"""The function of F(m, L) that passes through some samples.

Write a gradient as u = m·y + (L − m)·w and a value as m|y|²/2 + (L − m)·φ. Each sample then gives
the *piece* v -> <w, v> − χ, where χ = <w, y> − φ − |w|²/2. The greatest of the pieces is convex,
and its Moreau envelope is a 1-smooth convex φ through all the samples, if any is.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from sweep.errors import InputError
from sweep.proofs.family import Floats
from sweep.results.worst_cases import WorstFunction

# From v, a penalty and a size: the (w, χ) with the greatest <w, v> − χ − penalty·|w|²/2, where the
# samples are first divided by that size. The minimiser is one of them, with w = 0 and χ = 0.
Pieces: TypeAlias = Callable[[Floats, float, float], tuple[Floats, float]]

_ROUNDING = 4e-16
_MOST_PIECES = 2000


@dataclass(frozen=True)
class Interpolant:
    m: float
    L: float
    dimension: int
    pieces: Pieces

    def function(self) -> WorstFunction:
        return WorstFunction(
            dimension=self.dimension,
            value=lambda y: self._each(self._value, y)[()],
            gradient=lambda y: self._each(self._gradient, y),
            prox=lambda step, z: self._each(lambda point: self._prox(step, point), z),
        )

    def _each(self, function: Callable[[Floats], Any], points: ArrayLike) -> Floats:
        points = np.asarray(points, dtype=np.float64)
        if points.shape[-1:] != (self.dimension,):
            raise InputError(
                f"the point has the shape {points.shape}. Give {self.dimension} coordinates."
            )
        return np.asarray(np.apply_along_axis(function, -1, points))

    def _value(self, y: Floats) -> float:
        return float(self.m * (y @ y) / 2 + (self.L - self.m) * self._envelope(y, 1.0)[1])

    def _gradient(self, y: Floats) -> Floats:
        return self.m * y + (self.L - self.m) * self._envelope(y, 1.0)[0]

    def _prox(self, step: float, z: Floats) -> Floats:
        anchor, reach = z / (1 + step * self.m), (1 + step * self.L) / (1 + step * self.m)
        return anchor + (1 - reach) * self._envelope(anchor, reach)[0]

    def _envelope(self, y: Floats, reach: float) -> tuple[Floats, float]:
        """The gradient and the value at y of the pieces' Moreau envelope with this parameter.

        Goldfarb and Idnani's method finds the mean of pieces with the greatest
        <w, y> − χ − reach·|w|²/2. The pieces with weight are equal at v = y − reach·w throughout.
        """
        size = float(abs(y).max())
        if not 0 < size < np.inf:
            return y * size, size
        y = y / size
        slope, offset = self.pieces(y, reach, size)
        slopes, offsets, weights = slope[None], np.array([offset]), np.ones(1)
        for _ in range(_MOST_PIECES):
            v = y - reach * weights @ slopes
            slope, offset = self.pieces(v, 0.0, size)
            gain = slope @ v - offset - (slopes @ v - offsets).max()
            if not gain > _ROUNDING * (abs(slope) @ abs(y) + offset):
                break
            slopes, offsets = np.vstack([slopes, slope]), np.append(offsets, offset)
            weights, kept = _admitted(slopes, np.append(weights, 0), gain / reach)
            slopes, offsets = slopes[kept], offsets[kept]
        w = weights @ slopes
        return w * size, float(w @ y - weights @ offsets - reach * (w @ w) / 2) * size * size


def _admitted(slopes: Floats, weights: Floats, gain: float) -> tuple[Floats, list[int]]:
    """Move weight to the last piece until it is level with the others. Some may drop out."""
    kept = list(range(len(slopes)))
    while len(kept) > 1:
        first, *middle, last = slopes[kept]
        spans = np.reshape(middle, (-1, len(first))) - first
        shares = np.linalg.lstsq(spans.T, last - first, rcond=None)[0]
        direction = np.concatenate([[shares.sum() - 1], -shares, [1]])
        curvature = float(np.sum((direction @ slopes[kept]) ** 2))
        room = np.full(len(kept), np.inf)
        np.divide(weights, -direction, out=room, where=direction < 0)
        if gain <= curvature * room.min() and curvature > 0:
            return np.maximum(weights + direction * (gain / curvature), 0), kept
        weights, gain = weights + direction * room.min(), gain - curvature * room.min()
        weights = np.maximum(np.delete(weights, room.argmin()), 0)
        del kept[room.argmin()]
    return np.ones(1), kept
