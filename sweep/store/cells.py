"""Read selected cells one tile at a time. A pending tile is blank, and a damaged one is refused."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.analyses.family import Floats
from sweep.plan.tiles import Region, shape_of
from sweep.store import layout
from sweep.store.reading import Store
from sweep.store.selection import Indices, Selection

FILTERED_OUT = -1  # stands in for the status of a cell that fails a filter


@dataclass(frozen=True)
class Rows:
    """Cells as a table. Every array has the cell as its first dimension."""

    parameters: dict[str, Floats]
    status: NDArray[np.int8]
    rates: dict[str, Floats]
    certificate: dict[str, Floats]  # empty unless asked for

    def __len__(self) -> int:
        return len(self.status)

    def columns(self) -> dict[str, NDArray[Any]]:
        parts = {layout.label_of(k, self.parameters): v for k, v in self.certificate.items()}
        return {**self.parameters, "status": self.status, **self.rates, **parts}


class Tile:
    """One tile's results as they stand at first sight, even if a run finishes it meanwhile."""

    def __init__(self, store: Store, number: int) -> None:
        self._store, self._number = store, number
        self.pending = store.is_pending(number)
        if not self.pending and (damage := next(store.lost_chunks(number), None)):
            raise damage
        self._read: dict[str, NDArray[Any]] = {}

    def __getitem__(self, name: str) -> NDArray[Any]:
        if self.pending:
            array = self._store.arrays[name]
            shape = shape_of(self._store.chunks_of(name).region(self._number))
            return np.broadcast_to(np.asarray(array.fill_value, array.dtype), shape)
        if name not in self._read:
            self._read[name] = self._store.read_chunk(name, self._number)
        return self._read[name]


class Block:
    """The part of a selection's box that lies in one tile, at `place` in the box."""

    def __init__(self, store: Store, selection: Selection, place: Region) -> None:
        self._store, self._filters, self.place = store, selection.filters, place
        self.indices = [
            all_[part] for all_, part in zip(selection.indices.values(), place, strict=True)
        ]
        self.shape = shape_of(place)
        self._number = store.tiling.tile_at([index[0] for index in self.indices])
        self.tile = Tile(store, self._number)

    def __getitem__(self, name: str) -> NDArray[Any]:
        """A result or an axis, shaped as the block."""
        region = self._store.tiling.region(self._number)
        if name in self._store.axes:
            values = np.broadcast_to(self._store.coordinate(name, region), shape_of(region))
        else:
            values = self.tile[name]
        if self.shape == shape_of(region):
            return values
        offsets = (index - part.start for index, part in zip(self.indices, region, strict=True))
        return values[np.ix_(*offsets)]

    @cached_property
    def status(self) -> NDArray[np.int8]:
        status = self["status"]
        for name, interval in self._filters:
            values = self[name]
            passes = (interval.low <= values) & (values <= interval.high)
            status = np.where(passes, status, np.int8(FILTERED_OUT))
        return status

    def rows(self, certificates: bool) -> Rows:
        kept = self.status != FILTERED_OUT
        parts = self._store.certificate_parts if certificates else {}
        return Rows(
            {name: self[name][kept] for name in self._store.axes},
            self.status[kept],
            {name: self[name][kept] for name in layout.RATES},
            {part: self[path][kept] for part, path in parts.items()},
        )


def blocks(store: Store, selection: Selection) -> Iterator[Block]:
    runs = []
    for indices, extent in zip(selection.indices.values(), store.tiling.tile, strict=True):
        cuts = [0, *(np.flatnonzero(np.diff(indices // extent)) + 1).tolist(), len(indices)]
        runs.append(list(map(slice, cuts, cuts[1:])))
    return (Block(store, selection, place) for place in product(*runs))


def gather(store: Store, selection: Selection) -> tuple[NDArray[np.int8], Floats]:
    """The status and rho of a box that fits in memory."""
    status, rho = np.empty(selection.shape, np.int8), np.empty(selection.shape)
    for block in blocks(store, selection):
        status[block.place] = block.status
        rho[block.place] = np.where(block.status == FILTERED_OUT, np.nan, block["rho"])
    return status, rho


def rows_at(store: Store, cells: Indices, certificates: bool) -> Rows:
    """The cells with these flat indices, in that order."""
    parts = store.certificate_parts if certificates else {}
    values = {}
    for name in (*layout.RATES, "status", *parts.values()):
        array = store.arrays[name]
        values[name] = np.empty((len(cells), *array.shape[len(store.dims) :]), array.dtype)
    for number, which, offsets in store.tiling.group(cells):
        tile = Tile(store, number)
        for name, column in values.items():
            column[which] = tile[name][offsets]
    return Rows(
        store.parameters_at(cells),
        values["status"],
        {name: values[name] for name in layout.RATES},
        {part: values[path] for part, path in parts.items()},
    )
