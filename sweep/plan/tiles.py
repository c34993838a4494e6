"""Cover a box of cells with equal tiles, numbered in C order and never listed."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import prod
from typing import TypeAlias

import numpy as np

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

    def cells_in(self, index: int) -> int:
        return prod(shape_of(self.region(index)))


def shape_of(region: Region) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in region)


def _ceil_div(a: int, b: int) -> int:
    return -(-a // b)
