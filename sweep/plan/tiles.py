"""Cover a box of cells with equal tiles, numbered in C order and never listed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Region: TypeAlias = tuple[slice, ...]


@dataclass(frozen=True)
class Tiling:
    shape: tuple[int, ...]
    tile: tuple[int, ...]

    @classmethod
    def fit(cls, shape: tuple[int, ...], cells: int) -> "Tiling":
        """Tiles of at most `cells`: whole in the last dimensions, and split evenly in one."""
        tile: list[int] = []
        for size in reversed(shape):
            extent = _ceil_div(size, _ceil_div(size, cells))
            tile.insert(0, extent)
            cells = cells // size if extent == size else 1
        return cls(shape, tuple(tile))

    @property
    def counts(self) -> tuple[int, ...]:
        """How many tiles lie along each dimension."""
        return tuple(map(_ceil_div, self.shape, self.tile))

    @property
    def cells(self) -> int:
        return prod(self.shape)

    def __len__(self) -> int:
        return prod(self.counts)

    def __iter__(self) -> Iterator[Region]:
        return map(self.region, range(len(self)))

    def position(self, index: int) -> tuple[int, ...]:
        return tuple(map(int, np.unravel_index(index, self.counts)))

    def region(self, index: int) -> Region:
        return tuple(
            slice(at * extent, min((at + 1) * extent, size))
            for at, extent, size in zip(self.position(index), self.tile, self.shape, strict=True)
        )

    def tile_at(self, cell: Sequence[int]) -> int:
        """The tile that holds the cell with one index for each dimension."""
        index = 0
        for at, extent, count in zip(cell, self.tile, self.counts, strict=True):
            index = index * count + int(at) // extent
        return index

    def group(self, cells: NDArray[np.intp]) -> Iterator[tuple[int, Any, tuple[Any, ...]]]:
        """For each tile with any of these flat indices: which of them, and where inside it."""
        if not self.shape:
            yield 0, slice(None), ()
            return
        places = np.array(np.unravel_index(cells, self.shape))
        positions, offsets = np.divmod(places, np.array(self.tile)[:, None])
        tiles = np.ravel_multi_index(tuple(positions), self.counts)
        order = np.argsort(tiles, kind="stable")
        for which in np.split(order, np.flatnonzero(np.diff(tiles[order])) + 1):
            if len(which):
                yield int(tiles[which[0]]), which, tuple(offsets[:, which])

    def cells_in(self, index: int) -> int:
        return prod(shape_of(self.region(index)))


def shape_of(region: Region) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in region)


def _ceil_div(a: int, b: int) -> int:
    return -(-a // b)
