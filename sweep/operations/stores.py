"""Describe and open a store."""

from __future__ import annotations

from os import PathLike
from typing import TYPE_CHECKING

import numpy as np
from zarr.storage import LocalStore

from sweep.plan.planner import store_path
from sweep.results import Info
from sweep.store.reading import Store
from sweep.store.summary import Summary

if TYPE_CHECKING:
    import xarray


def open_store(path: str | PathLike[str]) -> Store:
    return Store(store_path(path))


def as_dataset(store: Store) -> xarray.Dataset:
    import xarray

    dataset: xarray.Dataset = xarray.open_zarr(LocalStore(store.path, read_only=True))
    return dataset


def describe(store: Store, summary: Summary) -> Info:
    import xarray

    certified = np.isfinite(summary.rho)
    best = {
        name: ("kappa", np.where(certified, store.read_cells(name, summary.cell), np.nan))
        for name in store.axes[1:]
    }
    return Info(
        store=store.path,
        dimensions=dict(zip(store.dims, store.tiling.shape, strict=True)),
        cells=store.tiling.cells,
        tiles=len(store.tiling),
        finished_tiles=summary.finished_tiles,
        counts=summary.counts,
        best=xarray.Dataset({**best, "rho": ("kappa", summary.rho)}, {"kappa": summary.kappa}),
        config=store.config,
        format_version=store.attributes["format_version"],
        versions=store.attributes["versions"],
    )
