"""Counts by status and the best cell for each kappa, one chunk at a time."""

from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.analyses.family import Floats
from sweep.solvers.rates import Status
from sweep.store.cells import Block, blocks
from sweep.store.reading import Store
from sweep.store.selection import Indices, Selection

# A cell without a rate scores 1 or more, by how much hope it leaves.
_HOPES = (Status.pending, Status.unresolved, Status.no_certificate, Status.diverges)


@dataclass(frozen=True)
class Summary:
    """Of a selection. The arrays run along the values of kappa that have a cell in it."""

    finished_tiles: int
    counts: dict[str, int]  # over the whole box, whatever the filters
    kappa: Floats  # ascending
    rho: Floats  # the best, or NaN
    status: NDArray[np.int8]  # where nothing is certified, the most hopeful that occurs
    cell: Indices  # the flat index of a cell with that rho and status


def summarise(store: Store, selection: Selection | None = None) -> Summary:
    selection = selection or Selection.everything(store)
    own = store.dims_of("kappa")
    kappa = store.read_axis("kappa", tuple(selection.indices[dim] for dim in own))
    along = [store.dims.index(dim) for dim in own]
    best, cell = np.full(kappa.shape, np.inf), np.zeros(kappa.shape, dtype=np.intp)
    counts, finished = np.zeros(len(Status), dtype=np.int64), 0

    for block in blocks(store, selection):
        here: Any = (*(block.place[i] for i in along), ...)
        if block.tile.pending:
            counts[Status.pending] += prod(block.shape)
            if (best[here] <= 1).all():
                continue
        else:
            finished += 1
            counts += [np.count_nonzero(block["status"] == int(value)) for value in Status]
        least, flat = _winners(block, along, store.tiling.shape)
        cell[here] = np.where(least < best[here], flat, cell[here])
        best[here] = np.minimum(least, best[here])

    # A kappa given by a formula can take one value at several places.
    ranked = np.lexsort((best.ravel(), kappa.ravel()))
    ranked = ranked[np.isfinite(best.ravel()[ranked])]
    values, first = np.unique(kappa.ravel()[ranked], return_index=True)
    score = best.ravel()[ranked[first]]
    return Summary(
        finished,
        {status.name: int(counts[status]) for status in Status},
        values,
        np.where(score < 1, score, np.nan),
        np.array([Status.certified, *_HOPES], dtype=np.int8)[score.astype(int)],
        cell.ravel()[ranked[first]],
    )


def _winners(block: Block, along: list[int], shape: tuple[int, ...]) -> tuple[Floats, Indices]:
    """The least score and its flat index, at each place along the dimensions of kappa."""
    score = np.full(block.shape, np.inf)
    for rank, status in enumerate(_HOPES, start=1):
        score[block.status == int(status)] = rank
    np.copyto(score, block["rho"], where=block.status == int(Status.certified))
    if not shape:
        return score, np.zeros((), dtype=np.intp)

    order = along + [i for i in range(len(shape)) if i not in along]
    score = score.transpose(order)
    places = score.shape[: len(along)]
    rows = score.reshape(prod(places), -1)
    winners = np.arange(len(rows)) * rows.shape[1] + rows.argmin(axis=1)
    inside = dict(zip(order, np.unravel_index(winners, score.shape), strict=True))
    flat = np.ravel_multi_index([block.indices[i][inside[i]] for i in range(len(shape))], shape)
    return rows.ravel()[winners].reshape(places), np.reshape(flat, places)
