"""Read selected cells one tile at a time. A pending tile is blank, and a damaged one is refused."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product
from math import prod
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from sweep.analyses.descriptions import PENDING
from sweep.plan.tiles import Region, Tiling, shape_of
from sweep.proofs.family import Floats
from sweep.store.format import layout
from sweep.store.queries.cell_source import ABSENT, CellSource
from sweep.store.queries.selection import Indices, Selection

Outcome = TypeVar("Outcome")

_SHARE_CELLS = 1 << 23  # that a worker reads in one task


@dataclass(frozen=True)
class Rows:
    """Cells as a table. Every array has the cell as its first dimension."""

    parameters: dict[str, Floats]
    status: NDArray[np.int8]
    values: dict[str, Floats]  # the quantity's columns
    certificate: dict[str, Floats]  # empty unless asked for

    def __len__(self) -> int:
        return len(self.status)

    def columns(self) -> dict[str, NDArray[Any]]:
        plain: dict[str, NDArray[Any]] = {**self.parameters, "status": self.status, **self.values}
        return plain | {layout.label_of(k, plain): v for k, v in self.certificate.items()}


class Block:
    """The part of a selection's box that lies in one tile, at `place` in the box."""

    def __init__(self, source: CellSource, selection: Selection, place: Region) -> None:
        self.source, self._filters, self.place = source, selection.filters, place
        self.indices = [
            all_[part] for all_, part in zip(selection.indices.values(), place, strict=True)
        ]
        self.shape = shape_of(place)
        self._number = source.tiling.tile_at([index[0] for index in self.indices])
        self.tile = source.tile(self._number)
        self.is_blank = bool(self.tile.is_pending) and not self._filters  # its cells are all alike

    def __getitem__(self, name: str) -> NDArray[Any]:
        """A result or an axis, shaped as the block."""
        region = self.source.tiling.region(self._number)
        if name in self.source.axes:
            values = np.broadcast_to(self.source.coordinate(name, region), shape_of(region))
        else:
            values = self.tile[name]
        if self.shape == shape_of(region):
            return values
        offsets = (index - part.start for index, part in zip(self.indices, region, strict=True))
        return values[np.ix_(*offsets)]

    @property
    def pending(self) -> int:
        """How many of its cells are not computed yet."""
        if self.tile.is_pending is None:
            return int(np.count_nonzero(self["status"] == PENDING))
        return prod(self.shape) * self.tile.is_pending

    @cached_property
    def status(self) -> NDArray[np.int8]:
        status = self["status"]
        for name, interval in self._filters:
            values = self[name]
            passes = (interval.low <= values) & (values <= interval.high)
            status = np.where(passes, status, np.int8(ABSENT))
        return status

    def rows(self, certificates: bool, axes: Sequence[str]) -> Rows:
        """Those of the `axes` that its source lacks are NaN."""
        source, kept = self.source, self.status != ABSENT
        parts = source.certificate_parts if certificates else {}
        lacking = np.full(np.count_nonzero(kept), np.nan)
        return Rows(
            {name: self[name][kept] if name in source.axes else lacking for name in axes},
            self.status[kept],
            {name: self[name][kept] for name in source.description.names},
            {part: self[path][kept] for part, path in parts.items()},
        )


def blocks(source: CellSource, selection: Selection) -> Iterator[Block]:
    """Of the source's own box."""
    return (Block(source, selection, place) for place in product(*_runs(source, selection)))


def every_block(source: CellSource, selection: Selection) -> Iterator[Block]:
    """With those of its annexes."""
    return (block for part, own, _ in selection.parts(source) for block in blocks(part, own))


def scan(
    source: CellSource, selection: Selection, read: Callable[[Block], Outcome]
) -> Iterator[tuple[Region, Outcome]]:
    """Each block's place and what `read` makes of it, in order. Workers do it if there are any."""
    if source.on_workers is None:
        yield from ((block.place, read(block)) for block in blocks(source, selection))
        return
    runs = _runs(source, selection)
    shares = Tiling.fit(tuple(map(len, runs)), max(1, _SHARE_CELLS // prod(source.tiling.tile)))

    def share(region: Region) -> Selection:
        along = zip(selection.indices.items(), runs, region, strict=True)
        return selection.along(
            **{dim: at[own[i][0].start : own[i][-1].stop] for (dim, at), own, i in along}
        )

    finished, turn = {}, 0
    for (number, _), outcomes in source.on_workers(
        partial(_read_share, read), enumerate(map(share, shares))
    ):
        finished[number] = outcomes
        while turn in finished:
            places = product(*(own[i] for own, i in zip(runs, shares.region(turn), strict=True)))
            yield from zip(places, finished.pop(turn), strict=True)
            turn += 1


def _read_share(
    read: Callable[[Block], Outcome], source: CellSource, share: tuple[int, Selection]
) -> list[Outcome]:
    return list(map(read, blocks(source, share[1])))


def _runs(source: CellSource, selection: Selection) -> list[list[slice]]:
    """Along each dimension, the stretches of the selection that lie in one tile."""
    runs = []
    for indices, extent in zip(selection.indices.values(), source.tiling.tile, strict=True):
        cuts = [0, *(np.flatnonzero(np.diff(indices // extent)) + 1).tolist(), len(indices)]
        runs.append(list(map(slice, cuts, cuts[1:])))
    return runs


def gather(
    source: CellSource, selection: Selection, columns: Sequence[str]
) -> tuple[NDArray[np.int8], dict[str, Floats]]:
    """The status and some columns of a box that fits in memory."""
    status = np.empty(selection.shape, np.int8)
    values = {name: np.empty(selection.shape) for name in columns}
    for place, (its_status, *parts) in scan(source, selection, partial(_status_and, columns)):
        status[place] = its_status
        for name, part in zip(columns, parts, strict=True):
            values[name][place] = part
    return status, values


def _status_and(columns: Sequence[str], block: Block) -> list[NDArray[Any]]:
    is_absent = block.status == ABSENT
    return [block.status, *(np.where(is_absent, np.nan, block[name]) for name in columns)]


def values_at(source: CellSource, cells: Indices, paths: Sequence[str]) -> dict[str, NDArray[Any]]:
    """Some arrays at the cells with these flat indices, in that order."""
    kinds = (source.results[path] for path in paths)
    values = {kind.path: np.empty((len(cells), *kind.shape), kind.dtype) for kind in kinds}
    for part, of_part, own in source.by_part(cells):
        for number, which, offsets in part.tiling.group(own):
            tile = part.tile(number)
            for path, column in values.items():
                column[of_part[which]] = tile[path][offsets]
    return values


def rows_at(source: CellSource, cells: Indices, certificates: bool) -> Rows:
    parts, names = source.certificate_parts if certificates else {}, source.description.names
    values = values_at(source, cells, (*names, "status", *parts.values()))
    return Rows(
        source.parameters_at(cells),
        values["status"],
        {name: values[name] for name in names},
        {part: values[path] for part, path in parts.items()},
    )
