"""Which cells to add between those of a grid: round its best cell, or along its edges.

Each is a *walk* on a lattice, whose points are whole numbers with `UNIT` to a step of the grid. A
walk yields the points that it wants next, and is sent what they hold. It asks for no point twice.
It depends on nothing else, and finishes a level before it begins the next. So one that is run again
asks for the same points, and one with more levels asks for those first.
"""

from collections.abc import Generator, Iterator
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sweep.proofs.family import Floats

MOST_LEVELS = 24
UNIT = 1 << MOST_LEVELS
NO_STATUS = -1  # of a point that is no cell, as where a formula has no value

Points: TypeAlias = NDArray[np.int64]  # [point, dimension]


class Outcomes(NamedTuple):
    status: NDArray[np.int8]
    value: Floats  # NaN unless certified


Walk: TypeAlias = Generator[Points, Outcomes, None]

_FULL_STENCIL = 4  # dimensions, up to which a point's neighbours include every diagonal one
_LEAPS = np.array([1, 2, 4])
_PATIENCE = 2  # rounds without a gain, after which a level ends
_MOST_ROUNDS = 40  # of one level
_LEAST_LEVELS = 12  # before which leaders that agree may only lie along a parameter with no effect


class _Asked:
    def __init__(self, last: Points) -> None:
        self._last, self._seen = last, set[bytes]()

    def first_time(self, points: Points) -> Points:
        """Those in the box that were never asked for, each once."""
        points = points.reshape(-1, len(self._last))
        inside = points[((points >= 0) & (points <= self._last)).all(axis=1)]
        new = sorted(set(_keys(inside)) - self._seen)
        self._seen.update(new)
        return np.frombuffer(b"".join(new), ">i8").reshape(-1, len(self._last)).astype(np.int64)


def _keys(points: Points) -> list[bytes]:
    """They sort as the points do, so that neighbours are solved one after another."""
    rows = np.ascontiguousarray(points, ">i8").view(f"V{8 * points.shape[1]}")
    return list(rows.ravel().tolist())


def around_best(start: Points, value: float, last: Points, levels: int, least_gain: float) -> Walk:
    """From the point `start`, which has that value. `last` is the far corner of the box.

    A worst case is least along a kink, in a valley that is narrower than any lattice. The best
    point's neighbours may then all be worse, though the valley falls. So the walk keeps several
    leaders, which line up along the valley, and leaps on in the directions between them.
    """
    dimensions, asked = len(start), _Asked(last)
    count, stencil = min(4 * dimensions**2, 48), _stencil(dimensions)
    leaders, values = asked.first_time(start), np.array([value])
    trail = leaders
    for level in range(levels + 1):
        idle = 0
        for _ in range(_MOST_ROUNDS):
            neighbours = leaders[:, None] + stencil * (UNIT >> level)
            leaps = leaders[0] + _LEAPS[:, None, None] * (leaders[0] - np.vstack([leaders, trail]))
            wanted = np.concatenate([each.reshape(-1, dimensions) for each in (neighbours, leaps)])
            if not len(new := asked.first_time(np.clip(wanted, 0, last))):
                break
            found, record = (yield new).value, values[0]
            points, values = np.vstack([leaders, new]), np.concatenate([values, found])
            kept = np.argsort(values, kind="stable")[: min(count, np.isfinite(values).sum())]
            leaders, values = points[kept], values[kept]
            if values[0] < record:
                trail = np.vstack([trail[-count:], leaders[:1]])
            idle = 0 if values[0] < record - least_gain else idle + 1
            if idle == _PATIENCE:
                break
        if len(values) == count and values[-1] - values[0] <= least_gain and level > _LEAST_LEVELS:
            return  # a finer lattice would only tell apart the solver's own errors


def _stencil(dimensions: int) -> Points:
    if dimensions <= _FULL_STENCIL:
        return np.array(list(product((-1, 0, 1), repeat=dimensions)))
    along = np.eye(dimensions, dtype=np.int64)
    return np.vstack([along, -along])


def along_edges(status: NDArray[np.int8], levels: int) -> Walk:
    """`status` is that of the grid, with its values in order along each dimension.

    A *crossing* is a pair of neighbours with different statuses. Each level halves the crossings,
    and then follows the edge from each to those beside it, even between points that agree.
    """
    dimensions, last = status.ndim, (np.array(status.shape) - 1) * UNIT
    asked, known = _Asked(last), dict[bytes, int]()
    along = np.eye(dimensions, dtype=np.int64)

    def status_at(points: Points) -> Generator[Points, Outcomes, NDArray[np.int8]]:
        on_grid = (points % UNIT == 0).all(axis=1)
        if len(new := asked.first_time(points[~on_grid])):
            known.update(zip(_keys(new), (yield new).status.tolist(), strict=True))
        found = np.empty(len(points), np.int8)
        found[on_grid] = status[tuple((points[on_grid] // UNIT).T)]
        found[~on_grid] = [known[key] for key in _keys(points[~on_grid])]
        return found

    # A pair is its lower point and then the dimension along which the other lies.
    crossings = np.vstack([*_crossings_of(status)])
    for level in range(1, levels + 1):
        step, tried = UNIT >> level, _Asked(np.append(last, dimensions - 1))
        upper = crossings + np.pad(along[crossings[:, -1]] * step, ((0, 0), (0, 1)))
        pairs, found = np.vstack([crossings, upper]), [crossings[:0]]
        while len(pairs := tried.first_time(pairs)):
            ends = pairs[:, :-1] + along[pairs[:, -1]] * step
            pairs, ends = (each[(ends <= last).all(axis=1)] for each in (pairs, ends))
            here, there = (yield from status_at(np.vstack([pairs[:, :-1], ends]))).reshape(2, -1)
            found.append(pairs[_differ(here, there)])
            pairs = _beside(found[-1], step)
        crossings = np.vstack(found)


def count_crossings(status: NDArray[np.int8]) -> int:
    return sum(map(len, _crossings_of(status)))


def _differ(here: NDArray[np.int8], there: NDArray[np.int8]) -> NDArray[np.bool_]:
    return np.asarray((here != there) & (here != NO_STATUS) & (there != NO_STATUS))


def _crossings_of(status: NDArray[np.int8]) -> Iterator[Points]:
    for dim, size in enumerate(status.shape):
        here, there = (status.take(np.arange(size - 1) + shift, dim) for shift in (0, 1))
        lower = np.argwhere(_differ(here, there)) * UNIT
        yield np.pad(lower, ((0, 0), (0, 1)), constant_values=dim)


def _beside(crossings: Points, step: int) -> Points:
    """The other sides of each square that has one of these pairs as a side."""
    dimensions = crossings.shape[1] - 1
    along, sides = np.eye(dimensions + 1, dtype=np.int64) * step, [crossings[:0]]
    for across in range(dimensions):
        pairs = crossings[crossings[:, -1] != across]
        sides += [pairs + along[across], pairs - along[across]]
        for corner in (pairs, pairs + along[pairs[:, -1]]):
            turned = np.column_stack([corner[:, :-1], np.full(len(corner), across)])
            sides += [turned, turned - along[across]]
    return np.vstack(sides)
