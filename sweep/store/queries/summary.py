"""Counts by status, the best cell for each problem, and the front of a trade-off.

A *problem* is one value of each axis that is not tuned, such as kappa.
"""

from dataclasses import dataclass
from functools import partial
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweep import names
from sweep.analyses.descriptions import CERTIFIED, PENDING, Description
from sweep.proofs.family import Floats
from sweep.store.queries.cell_source import ABSENT, CellSource
from sweep.store.queries.cells import Block, scan
from sweep.store.queries.selection import Indices, Selection, values_along

NOT_TUNED = ("sigma", "batch")  # less noise always wins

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
    found = [_candidates(*each, column) for each in selection.parts(source)]
    rank, best, cell = (
        np.concatenate(each) for each in zip(*(f.winners for f in found), strict=True)
    )
    problems = {k: np.concatenate([f.problems[k] for f in found]) for k in source.problem_axes}
    # One problem may stand at several places: along cases, by a formula, or in several parts.
    order = np.lexsort((best, rank, *reversed(problems.values())))
    is_first = np.arange(len(order)) == 0
    for values in problems.values():
        is_first[1:] |= np.diff(values[order]) != 0
    kept = order[is_first]
    code_of = {status.rank: status.code for status in description.statuses}
    status = np.array([code_of[each] for each in rank[kept].tolist()], dtype=np.int8)
    counts = np.sum([each.counts for each in found], axis=0)
    return Summary(
        sum(each.finished_tiles for each in found),
        dict(zip(description.status_names.values(), counts.tolist(), strict=True)),
        {name: values[kept] for name, values in problems.items()},
        np.where(status == CERTIFIED, best[kept], np.nan),
        status,
        cell[kept],
    )


class _Candidates(NamedTuple):
    """Of one box. The arrays run along the places that set the problem and have a cell."""

    finished_tiles: int
    counts: NDArray[np.int64]
    problems: dict[str, Floats]
    winners: tuple[NDArray[np.int8], Floats, Indices]


def _candidates(
    source: CellSource, selection: Selection, first: int, column: str | None
) -> _Candidates:
    description = source.description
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

    present = np.flatnonzero(rank != _NO_CELL)
    problems = {name: _on(source, selection, name).ravel()[present] for name in source.problem_axes}
    winners = rank.ravel()[present], best.ravel()[present], first + cell.ravel()[present]
    return _Candidates(0 if source.is_refinement else finished, counts, problems, winners)


def cells_for_each(source: CellSource, summary: Summary) -> Indices:
    """How many of the source's own cells each problem has. The summary has all their problems."""
    selection, known = Selection.own(source), len(summary)
    if not summary.problems:
        return np.array([selection.cells])
    own = [_on(source, selection, name).ravel() for name in summary.problems]
    both = np.hstack([list(summary.problems.values()), own])
    problem_of = np.unique(both, axis=1, return_inverse=True)[1].ravel()[known:]
    return np.bincount(problem_of, minlength=known) * (selection.cells // len(problem_of))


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
    for part, own, _ in selection.parts(source):
        for _, unbeaten in scan(part, own, read):
            front = _unbeaten(np.hstack([front, unbeaten]))
    return front


def _front_of_block(columns: tuple[str, str], block: Block) -> Floats:
    certified = block.status == CERTIFIED
    return _unbeaten(np.array([block[name][certified] for name in columns]))


def _unbeaten(pairs: Floats) -> Floats:
    pairs = pairs[:, np.isfinite(pairs).all(axis=0)]
    pairs = pairs[:, np.lexsort(pairs[::-1])]
    least_before = np.minimum.accumulate(np.concatenate([[np.inf], pairs[1]]))[:-1]
    return pairs[:, pairs[1] < least_before]


def edges_reached(
    source: CellSource, summary: Summary, selection: Selection | None = None
) -> list[str]:
    """A sentence if some best cell has the least or the greatest value of a tuned dimension.

    One that the selection holds at a single value is not tuned.
    """
    boxes = [part for part, _ in source.parts() if not part.is_refinement]
    certified = np.flatnonzero(np.isfinite(summary.best))
    best, reached, somewhere = source.parameters_at(summary.cell[certified]), [], set[int]()
    for dim in dict.fromkeys(d for box in boxes for d in box.dims if d not in box.problem_dims):
        held = [values_along(box, Selection.own(box), dim) for box in boxes if dim in box.axes]
        is_fixed = selection is not None and dim in selection.fixed
        if not held or is_fixed or dim in NOT_TUNED or not np.ptp(values := np.concatenate(held)):
            continue
        for end in (values.min(), values.max()):
            if len(there := np.flatnonzero(best[dim] == end)):
                reached.append(f"{dim} = {end:.10g}")
                somewhere.update(there.tolist())
    if not reached:
        return []
    which = ""
    if len(summary) > 1:
        problems = names.join(summary.problems)
        which = f" for {len(somewhere):,} of the {len(summary):,} values of {problems}"
    return [
        f"the best cell is on the edge of the box{which}, at {names.join(reached)}. Better ones "
        "may lie beyond: widen the config, and use `sweep run --extend`."
    ]
