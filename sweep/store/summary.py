"""Counts by status and the best cell for each kappa, one chunk at a time."""

from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.analyses.family import Floats
from sweep.solvers.rates import Status
from sweep.store.reading import Store


@dataclass(frozen=True)
class Summary:
    finished_tiles: int
    counts: dict[str, int]
    kappa: Floats  # ascending
    rho: Floats  # the best at each kappa, or NaN
    cell: NDArray[
        np.intp
    ]  # its flat index; where there is no best, that of some cell at this kappa


def summarise(store: Store) -> Summary:
    tiling = store.tiling
    kappa = store.read("kappa")
    along = [store.dims.index(dim) for dim in store.dims_of("kappa")]
    order = along + [i for i in range(len(store.dims)) if i not in along]
    best = np.full(kappa.shape, np.inf)
    strides = np.array([prod(tiling.shape[i + 1 :]) for i in order], dtype=np.intp)
    cell = np.asarray(np.tensordot(strides[: len(along)], np.indices(kappa.shape), 1))
    counts = np.zeros(len(Status), dtype=np.int64)

    finished = np.flatnonzero(store.finished())
    for tile in map(int, finished):
        region, status = tiling.region(tile), store.read_tile("status", tile)
        counts += [np.count_nonzero(status == int(value)) for value in Status]
        rho = np.where(status == int(Status.certified), store.read_tile("rho", tile), np.inf)
        here: Any = (*(region[i] for i in along), ...)
        # Each row holds the tile's cells that share a kappa.
        rows = rho.transpose(order).reshape(best[here].size, -1)
        winners = np.arange(len(rows)) * rows.shape[1] + rows.argmin(axis=1)
        least = rows.ravel()[winners].reshape(best[here].shape)
        inside = np.unravel_index(winners, [rho.shape[i] for i in order]) if order else ()
        flat = np.zeros(len(rows), dtype=np.intp)
        for i, offset, stride in zip(order, inside, strides, strict=True):
            flat += (region[i].start + offset) * stride
        cell[here] = np.where(least < best[here], flat.reshape(least.shape), cell[here])
        best[here] = np.minimum(least, best[here])
    counts[Status.pending] += tiling.cells - counts.sum()

    # A kappa given by a formula can take one value at several places.
    ranked = np.lexsort((best.ravel(), kappa.ravel()))
    values, first = np.unique(kappa.ravel()[ranked], return_index=True)
    rho = best.ravel()[ranked[first]]
    return Summary(
        len(finished),
        {status.name: int(counts[status]) for status in Status},
        values,
        np.where(np.isinf(rho), np.nan, rho),
        cell.ravel()[ranked[first]],
    )
