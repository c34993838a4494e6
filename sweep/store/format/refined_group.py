"""The refined cells of a store: one list, which only grows at its end.

The root gives the list's length, and is written last. What lies beyond that length is never read,
so a kill leaves the list as it was at the last commit.
"""

import time
from dataclasses import replace
from math import inf, prod
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sweep.analyses.quantity import Axes, Measurements
from sweep.plan.axes import CASE
from sweep.plan.tiles import Tiling
from sweep.store.format import chunks, layout
from sweep.store.reading import Store
from sweep.store.writing import Draft, list_group, replace_group

_CHUNK_CELLS, _CHUNK_NUMBERS = 1 << 13, 1 << 19
_COMMIT_EVERY = 1.0  # seconds, or so many times as long as a commit takes:
_WORK_PER_COMMIT = 5


class RefinedWriter:
    """The caller holds the store's lock. What was appended is committed when the block ends."""

    def __init__(self, store: Store) -> None:
        self._store, refined = store, store.refined
        numbers = sum(prod(each.shape) for each in store.results.values())
        self._extent = max(1, min(_CHUNK_CELLS, _CHUNK_NUMBERS // numbers))
        self._committed = refined.tiling.cells if refined else 0
        # The cells from the start of the last chunk that is not full.
        self._tail: list[dict[str, NDArray[Any]]] = []
        self._due = -inf
        if refined:
            (self._extent,), last = refined.tiling.tile, len(refined.tiling) - 1
            if self._committed % self._extent:
                self._tail = [{name: refined.read_chunk(name, last) for name in refined.tiled}]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        # After Ctrl-C or a failure of the workers too, but not if the disk is what failed.
        if not (kind and issubclass(kind, OSError)):
            self.commit()

    def append(self, axes: Axes, measured: Measurements) -> None:
        parts = {path: measured.parts[part] for part, path in self._store.certificate_parts.items()}
        self._tail.append({**axes, **measured.columns, **parts, "status": measured.status})
        if time.monotonic() >= self._due:
            self.commit()

    def commit(self) -> None:
        began, extent = time.monotonic(), self._extent
        first = self._committed // extent
        count = first * extent + sum(len(each["status"]) for each in self._tail)
        if count == self._committed:
            return
        draft, rest = Draft(), {}
        for name, variable in _variables(self._store, count, extent).items():
            array, values = draft.create(variable), np.concatenate([t[name] for t in self._tail])
            tiling, metadata = (
                Tiling(variable.shape, variable.chunks),
                draft.metadata_of(variable.path),
            )
            for chunk, start in enumerate(range(0, len(values), extent), first):
                data = chunks.encode(array, metadata, values[start : start + extent])
                self._store.folder.write(layout.chunk_name(variable.path, tiling, chunk), data)
            rest[name] = values[len(values) - count % extent :].copy()
        list_group(self._store.folder, layout.REFINED, draft.save(self._store.folder))
        self._tail, self._committed = [rest], count
        now = time.monotonic()
        self._due = now + max(_COMMIT_EVERY, _WORK_PER_COMMIT * (now - began))


def cut_refined(store: Store, tile: int) -> None:
    """Drop the refined cells from this tile on. `sweep refine` computes them again."""
    refined = store.refined
    assert refined
    if not tile:
        replace_group(store, layout.REFINED, [])
        return
    (extent,), draft = refined.tiling.tile, Draft()
    for variable in _variables(store, tile * extent, extent).values():
        draft.create(variable)
    list_group(store.folder, layout.REFINED, draft.save(store.folder))
    dropped = range(tile, len(refined.tiling))
    store.folder.remove_all(refined.chunk_name(name, n) for name in refined.tiled for n in dropped)


def _variables(store: Store, count: int, extent: int) -> dict[str, layout.Variable]:
    every = {axis: layout.Variable(axis) for axis in store.axes} | store.results
    shared = {"coordinates": " ".join(store.axes)}  # by which xarray tells them from data
    return {
        name: replace(
            each,
            path=f"{layout.REFINED}/{name}",
            dims=(CASE, *each.dims),
            shape=(count, *each.shape),
            chunks=(extent, *each.chunks),
            attributes={**each.attributes, **({} if "/" in name or name in store.axes else shared)},
        )
        for name, each in every.items()
    }
