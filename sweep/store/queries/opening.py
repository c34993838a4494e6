"""From what a user gives for a store to cells that can be read."""

from __future__ import annotations

import logging
from os import PathLike
from typing import TYPE_CHECKING, TypeAlias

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


def open_store(path: str | PathLike[str]) -> Store:
    return Store(store_path(path))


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
