"""Open a store and describe it."""

from os import PathLike

import numpy as np

from sweep.plan.paths import store_path
from sweep.results import Info
from sweep.store.reading import Store
from sweep.store.summary import Summary


def open_store(path: str | PathLike[str]) -> Store:
    return Store(store_path(path))


def describe(store: Store, summary: Summary) -> Info:
    import xarray

    certified = np.isfinite(summary.rho)
    best = {
        name: ("kappa", np.where(certified, values, np.nan))
        for name, values in store.parameters_at(summary.cell).items()
        if name != "kappa"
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
