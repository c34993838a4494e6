"""From what a user gives for a store to cells that can be read."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from os import PathLike
from typing import TYPE_CHECKING, TypeAlias

from sweep import names
from sweep.errors import InputError
from sweep.lazy import lazy_module
from sweep.plan.paths import store_path
from sweep.store.damage import IsCopy
from sweep.store.queries.cell_source import CellSource
from sweep.store.reading import Store

if TYPE_CHECKING:  # xarray is slow to load, and most commands do without it
    import xarray

    from sweep.store.queries import dataset_source
else:
    dataset_source = lazy_module("sweep.store.queries.dataset_source")

_log = logging.getLogger(__name__)

StoreOrDataset: TypeAlias = "str | PathLike[str] | xarray.Dataset"

# The keys of a config that say what a cell's result is about.
STATEMENT = ("algorithm", "functions", "measure", "initial", "aggregate", "start", "schedule")


def open_store(path: str | PathLike[str]) -> Store:
    return Store(store_path(path))


def open_together(given: StoreOrDataset | Sequence[StoreOrDataset]) -> CellSource:
    """The first, with any others as its annexes. They must state the same problem."""
    if isinstance(given, str) or not isinstance(given, Sequence):
        return open_source(given)
    if not given:
        raise InputError("there is no store to query. Name at least one.")
    first, *others = map(open_source, given)
    for other in others:
        if found := _differences(first, other):
            raise InputError(
                f"{first.title} and {other.title} do not state the same problem: they differ in "
                f"{names.join(found)}. Query each alone, or draw both with `sweep plot`."
            )
        first.annexes += (other, *other.annexes)
    return first


def _differences(one: CellSource, other: CellSource) -> list[str]:
    found = [k for k in (*STATEMENT, "analysis") if one.config.get(k) != other.config.get(k)]
    if not found and one.problem_axes != other.problem_axes:
        found.append(f"whether they have {names.join({*one.problem_axes} ^ {*other.problem_axes})}")
    if not found:
        # Format 1 has no status `empty`, but it is read with today's statuses.
        shapes = ((each.description.names, each.description.status_names) for each in (one, other))
        found += ["what their releases store"] if next(shapes) != next(shapes) else []
    return found


def open_source(given: StoreOrDataset) -> CellSource:
    """A store, a copy that xarray made of one, or a dataset."""
    if isinstance(given, str | PathLike):
        try:
            store = open_store(given)
        except IsCopy:
            return dataset_source.open_copy(store_path(given))
        if not store.root_is_whole:
            _log.warning(
                "note: the root of %s was erased or damaged, so its second copy is read. "
                "`sweep verify --repair` restores it.",
                store.path,
            )
        return store
    if not hasattr(given, "data_vars"):
        raise InputError(
            "this is neither a store's path nor a dataset that knows its store. "
            "Take one from sweep.open."
        )
    return dataset_source.DatasetSource(given)
