"""How long a sweep will take on this machine, from a few of its cells.

A cell's counted cost can be a hundred times too high: it may diverge, follow from its neighbours or
need few facts. So some stretches of cells are solved, and their time corrects the count. Nothing
that a store holds depends on this.
"""

import time
from collections.abc import Iterator
from functools import partial

import numpy as np

from sweep.interruption import interruptibly
from sweep.plan.planner import Plan
from sweep.plan.tiles import shape_of
from sweep.proofs.family import Floats
from sweep.solvers.compiling.points import many_points

_DRAWN = 4096  # cells whose cost is counted
_BUDGET = 3.0  # seconds, after which no further stretch is begun
_STRETCHES = 32
_SHORTEST = 0.1  # seconds; in a shorter stretch, a cell has too large a share of the overhead
_DEAREST = 10.0  # counted seconds, above which a cell is tried at a smaller size
_GOLDEN = (5**0.5 - 1) / 2


def seconds_of(plan: Plan, budget: float = _BUDGET) -> float:
    """Of all its cells on one core, without start-up and writing."""
    cells = np.random.default_rng(0).integers(plan.tiling.cells, size=_DRAWN)
    cells.sort()
    counted = plan.quantity.cost.seconds_at(plan.grid.axes_at(cells))
    # Spread evenly over the cost, however few are used.
    shares = (0.5 + _GOLDEN * np.arange(_STRETCHES)) % 1
    starts = cells[np.searchsorted(np.cumsum(counted), shares * counted.sum())]
    correction = np.mean(list(_corrections(plan, starts.tolist(), budget)))
    return float(correction * counted.mean() * plan.tiling.cells)


def _corrections(plan: Plan, starts: list[int], budget: float) -> Iterator[float]:
    cost, most = plan.quantity.cost, plan.tiling.cells_in(0)
    length = min(cost.cells_within(_SHORTEST), most)
    seconds_taken = partial(_seconds_taken, plan)
    seconds_taken(_stretch(plan, starts[0], 1))  # which loads or compiles what it needs
    spent = 0.0
    for start in starts:
        taken = seconds_taken(axes := _stretch(plan, start, length))
        while taken < _SHORTEST and length < most:
            length = min(4 * length, most)
            taken = seconds_taken(axes := _stretch(plan, start, length))
        yield taken / float(cost.seconds_at(axes).sum())
        if (spent := spent + taken) > budget:
            return


def _stretch(plan: Plan, cell: int, length: int) -> dict[str, Floats]:
    """Cells of one tile, in the order in which a worker takes them."""
    tiling = plan.tiling
    if not tiling.shape:
        return _affordable(plan, plan.grid.axes_at(np.zeros(1, dtype=np.intp)))
    place = np.unravel_index(cell, tiling.shape)
    region = tiling.region(tiling.tile_at(list(map(int, place))))
    corner, shape = np.array([part.start for part in region]), shape_of(region)
    length, size = min(length, int(np.prod(shape))), int(np.prod(shape))
    first = min(int(np.ravel_multi_index(tuple(place - corner), shape)), size - length)
    places = np.array(np.unravel_index(first + np.arange(length), shape)) + corner[:, None]
    return _affordable(plan, plan.grid.axes_at(np.ravel_multi_index(tuple(places), tiling.shape)))


def _affordable(plan: Plan, axes: dict[str, Floats]) -> dict[str, Floats]:
    cost = plan.quantity.cost
    while cost.by_size and (is_dear := cost.seconds_at(axes) > _DEAREST).any():
        axes |= {n: np.where(is_dear, np.floor(0.9 * axes[n]), axes[n]) for n in plan.request.sizes}
    return axes


def _seconds_taken(plan: Plan, axes: dict[str, Floats]) -> float:
    def timed() -> float:
        began = time.thread_time()
        with many_points(plan.tiling.cells > 1):
            plan.quantity.compute(axes)
        return time.thread_time() - began

    return interruptibly(timed)
