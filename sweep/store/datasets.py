"""A store's cells as xarray datasets."""

from collections.abc import Sequence
from functools import partial
from typing import Any
from uuid import uuid4

import dask.array
import numpy as np
import xarray
from numpy.typing import NDArray

from sweep.errors import InputError
from sweep.store import layout
from sweep.store.cells import Rows, Tile
from sweep.store.reading import Store
from sweep.store.selection import Selection


def as_grid(store: Store, certificates: bool = False) -> xarray.Dataset:
    """As `xarray.open_zarr` gives it, except that a lost chunk is an error and not a NaN."""
    for dim in store.dims:
        store.dimension(dim)
    grid: xarray.Dataset = xarray.open_zarr(store.folder.for_zarr(read_only=True))
    for name in (*layout.RATES, "status"):
        grid[name].data = _lazy(store, name)
    for part, path in store.certificate_parts.items() if certificates else ():
        grid[layout.label_of(part, store.axes)] = store.dims_of(path), _lazy(store, path)
    grid.encoding["source"] = str(store.path)
    return grid


def as_box(store: Store, selection: Selection, certificates: bool) -> xarray.Dataset:
    """The selection's box, without the dimensions that it fixes."""
    whole = dict(zip(store.dims, store.tiling.shape, strict=True))
    return as_grid(store, certificates).isel(
        {
            dim: int(indices[0]) if dim in selection.fixed else indices
            for dim, indices in selection.indices.items()
            if dim in selection.fixed or len(indices) < whole[dim]
        }
    )


def as_table(store: Store, batches: Sequence[Rows], dim: str) -> xarray.Dataset:
    """Rows along one dimension."""
    sources = store.sources(certificates=bool(batches[0].certificate))
    columns = [rows.columns() for rows in batches]
    table = xarray.Dataset(attrs=store.attributes)
    for label, path in sources.items():
        own = () if path in store.axes else store.dims_of(path)[len(store.dims) :]
        values = np.concatenate([batch[label] for batch in columns])
        table[label] = (dim, *own), values, store.descriptions(path)
    return table.set_coords(store.axes)


def selection_of(dataset: xarray.Dataset, store: Store) -> Selection:
    """The cells of `store` that are left in a dataset taken from it."""
    indices = {}
    for dim in store.dims:
        if dim not in dataset.coords or dataset[dim].dims not in ((), (dim,)):
            raise InputError(
                f"the dataset has lost its axis {dim}. Select with .sel or .isel, without drop."
            )
        indices[dim] = np.flatnonzero(np.isin(store.dimension(dim), dataset[dim].values))
        if not len(indices[dim]):
            raise InputError(f"the dataset holds no stored value of {dim}. Select some.")
    return Selection(indices, frozenset(dim for dim in store.dims if dim not in dataset.dims))


def _lazy(store: Store, name: str) -> Any:
    array = store.arrays[name]
    if not store.dims:
        return np.array(Tile(store, 0)[name])
    return dask.array.map_blocks(
        partial(_read, store, name),
        name=f"{name}-{uuid4().hex}",
        chunks=dask.array.core.normalize_chunks(array.chunks, array.shape),
        meta=np.empty((0,) * array.ndim, array.dtype),
    )


def _read(store: Store, name: str, block_id: Sequence[int] = ()) -> NDArray[Any]:
    number = np.ravel_multi_index(block_id[: len(store.dims)], store.tiling.counts)
    return np.array(Tile(store, int(number))[name])
