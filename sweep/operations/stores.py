"""Open a store and describe it."""

from __future__ import annotations

from os import PathLike
from typing import TYPE_CHECKING

import numpy as np

from sweep.plan.paths import store_path
from sweep.results.sweeps import Info
from sweep.store.reading import Store
from sweep.store.summary import Summary

if TYPE_CHECKING:  # most readers have no use for the planner, which is slow to load
    from sweep.plan.planner import Plan


def open_store(path: str | PathLike[str]) -> Store:
    return Store(store_path(path))


def plan_of(store: Store) -> Plan:
    """The plan that the store's own config gives. Nothing in that is run as code."""
    from sweep.plan.planner import make_plan

    return make_plan(store.config, store.path)


def describe(store: Store, summary: Summary) -> Info:
    import xarray

    certified = np.isfinite(summary.rho)
    best = {
        name: ("kappa", np.where(certified, values, np.nan))
        for name, values in store.parameters_at(summary.cell).items()
        if name != "kappa"
    }
    return Info(
        store=store.address,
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
