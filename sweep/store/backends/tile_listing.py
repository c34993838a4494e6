"""Which tiles a remote store has, from listings: one request tells of a thousand files."""

from __future__ import annotations

import time
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from sweep.store.backends.folders import Folder

_PER_LISTING = 50_000  # files, which bounds the memory
_FRESH_SECONDS = 5.0


@dataclass(frozen=True)
class TileListing:
    begun: NDArray[np.bool_]  # the tile has a status
    whole: NDArray[np.bool_]  # and none of its chunks is missing or empty
    taken: float

    @classmethod
    def take(cls, folder: Folder, arrays: tuple[str, ...], counts: tuple[int, ...]) -> TileListing:
        # The status is listed first, as it is written last.
        begun, whole = _list(folder, "status", counts)
        for name in arrays if whole.any() else ():
            if name != "status":
                whole &= _list(folder, name, counts)[1]
        return cls(begun, whole, time.monotonic())

    def says_pending(self, tile: int) -> bool | None:
        """None if the tile may have been written since."""
        if self.begun[tile]:
            return False
        return True if time.monotonic() < self.taken + _FRESH_SECONDS else None


def _list(
    folder: Folder, array: str, counts: tuple[int, ...]
) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """For each tile, whether its chunk exists, and whether that holds anything."""
    exists, filled = np.zeros(counts, dtype=bool), np.zeros(counts, dtype=bool)
    depth = 0
    while depth < len(counts) - 1 and prod(counts[depth:]) > _PER_LISTING:
        depth += 1
    for start in product(*map(range, counts[:depth])):
        for part, size in folder.sizes_below("/".join([array, "c", *map(str, start)])):
            indices = part.removeprefix(array).split("/")[2:]
            if len(indices) >= len(counts) and all(map(str.isdecimal, indices)):
                place = tuple(map(int, indices[: len(counts)]))
                if all(at < count for at, count in zip(place, counts, strict=True)):
                    exists[place], filled[place] = True, size > 0
    return exists.ravel(), filled.ravel()
