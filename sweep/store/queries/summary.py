"""Counts by status, the best cell for each problem, and the front of a trade-off.

A *problem* is one value of each axis that is not tuned, such as kappa.
"""

from dataclasses import dataclass
from functools import partial
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.analyses.descriptions import CERTIFIED, PENDING, Description
from sweep.proofs.family import Floats
from sweep.store.queries.cell_source import ABSENT, CellSource
from sweep.store.queries.cells import Block, scan
from sweep.store.queries.selection import Indices, Selection

_NO_CELL = np.iinfo(np.int8).max  # a rank behind that of every status


@dataclass(frozen=True)
class Summary:
    """Of a selection. The arrays run along the problems that have a cell in it, ascending."""

    finished_tiles: int
    counts: dict[str, int]  # over the whole box, whatever the filters
    problems: dict[str, Floats]
    best: Floats  # the least value of the minimised column, or NaN
    status: NDArray[np.int8]  # where nothing is certified, the most hopeful that occurs
    cell: Indices  # the flat index of a cell with that value and status

    def __len__(self) -> int:
        return len(self.cell)


def summarise(
    source: CellSource, selection: Selection | None = None, column: str | None = None
) -> Summary:
    """`column` takes the place of the minimised one. Each certified cell must have it."""
    selection, description = selection or Selection.everything(source), source.description
    along = [source.dims.index(dim) for dim in source.problem_dims]
    shape = tuple(selection.shape[i] for i in along)
    rank, best = np.full(shape, _NO_CELL, np.int8), np.full(shape, np.inf)
    cell, codes = np.zeros(shape, dtype=np.intp), list(description.status_names)
    counts, finished = np.zeros(len(codes), dtype=np.int64), 0

    read = partial(_of_block, column or description.minimised, along, _ranks(description))
    for place, (is_finished, its_counts, its_rank, least, flat) in scan(source, selection, read):
        here: Any = (*(place[i] for i in along), ...)
        finished += is_finished
        counts += its_counts
        better = (its_rank < rank[here]) | (least < best[here])
        cell[here] = np.where(better, flat, cell[here])
        rank[here], best[here] = np.minimum(its_rank, rank[here]), np.minimum(least, best[here])

    # An axis given by a formula can take one value at several places.
    present = np.flatnonzero(rank != _NO_CELL)
    rank, best, cell = rank.ravel()[present], best.ravel()[present], cell.ravel()[present]
    problems = {name: _on(source, selection, name).ravel()[present] for name in source.problem_axes}
    order = np.lexsort((best, rank, *reversed(problems.values())))
    is_first = np.arange(len(order)) == 0
    for values in problems.values():
        is_first[1:] |= np.diff(values[order]) != 0
    kept = order[is_first]
    code_of = {status.rank: status.code for status in description.statuses}
    status = np.array([code_of[each] for each in rank[kept].tolist()], dtype=np.int8)
    return Summary(
        finished,
        dict(zip(description.status_names.values(), counts.tolist(), strict=True)),
        {name: values[kept] for name, values in problems.items()},
        np.where(status == CERTIFIED, best[kept], np.nan),
        status,
        cell[kept],
    )


def _ranks(description: Description) -> NDArray[np.int8]:
    """By status code, which may be negative as an index may."""
    ranks = np.full(256, _NO_CELL, np.int8)
    for status in description.statuses:
        ranks[status.code] = status.rank
    ranks[ABSENT] = _NO_CELL
    return ranks


def _on(source: CellSource, selection: Selection, axis: str) -> Floats:
    """An axis at each selected place along the dimensions that set the problem."""
    own, dims = source.dims_of(axis), source.problem_dims
    values = source.read_axis(axis, tuple(selection.indices[dim] for dim in own))
    spread = np.expand_dims(values, tuple(i for i, dim in enumerate(dims) if dim not in own))
    return np.broadcast_to(spread, [len(selection.indices[dim]) for dim in dims])


def _of_block(
    column: str, along: list[int], ranks: NDArray[np.int8], block: Block
) -> tuple[bool, list[int], NDArray[np.int8], Floats, Indices]:
    """Whether it is finished, its count of each status, and its winners."""
    codes = block.source.description.status_names
    if block.tile.is_pending:
        counts = [prod(block.shape) * (code == PENDING) for code in codes]
    else:
        counts = [int(np.count_nonzero(block["status"] == code)) for code in codes]
    return not block.tile.is_pending, counts, *_winners(block, column, along, ranks)


def _winners(
    block: Block, column: str, along: list[int], ranks: NDArray[np.int8]
) -> tuple[NDArray[np.int8], Floats, Indices]:
    """For each problem in a block: the least rank, the least value, and that cell's flat index."""
    source = block.source
    order = along + [i for i in range(len(block.shape)) if i not in along]
    shape = tuple(1 if block.is_blank and i not in along else block.shape[i] for i in order)
    places = shape[: len(along)]

    def by_problem(values: NDArray[Any]) -> NDArray[Any]:
        return np.transpose(values, order)[tuple(map(slice, shape))].reshape(prod(places), -1)

    status = by_problem(block.status)
    scores = np.where(status == CERTIFIED, by_problem(block[column]), np.inf)
    rows, chosen = np.arange(len(scores)), scores.argmin(axis=1)
    if (lacking := status[rows, chosen] != CERTIFIED).any():
        chosen[lacking] = ranks[status[lacking]].argmin(axis=1)
    flat = np.zeros(1, dtype=np.intp)
    if shape:
        inside = np.unravel_index(rows * scores.shape[1] + chosen, shape)
        whole = [block.indices[i][inside[order.index(i)]] for i in range(len(shape))]
        flat = np.asarray(np.ravel_multi_index(whole, source.tiling.shape))
    found = ranks[status[rows, chosen]], scores[rows, chosen], flat
    return found[0].reshape(places), found[1].reshape(places), found[2].reshape(places)


def front_of(source: CellSource, selection: Selection) -> Floats:
    """[rate and bound, cell], from the fastest cell to that with the least bound."""
    description = source.description
    assert description.traded_rate
    read = partial(_front_of_block, (description.traded_rate.name, description.minimised))
    front = np.empty((2, 0))
    for _, part in scan(source, selection, read):
        front = _unbeaten(np.hstack([front, part]))
    return front


def _front_of_block(columns: tuple[str, str], block: Block) -> Floats:
    certified = block.status == CERTIFIED
    return _unbeaten(np.array([block[name][certified] for name in columns]))


def _unbeaten(pairs: Floats) -> Floats:
    pairs = pairs[:, np.isfinite(pairs).all(axis=0)]
    pairs = pairs[:, np.lexsort(pairs[::-1])]
    least_before = np.minimum.accumulate(np.concatenate([[np.inf], pairs[1]]))[:-1]
    return pairs[:, pairs[1] < least_before]
