"""Lay out a new store, and write finished tiles into it."""

from __future__ import annotations

import json
import warnings
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import zarr

from sweep.analyses.family import Family
from sweep.errors import SweepError
from sweep.plan.paths import Location
from sweep.plan.tiles import Tiling, shape_of
from sweep.solvers.rates import Rates
from sweep.store import chunks, layout
from sweep.store.folders import Folder, folder_at
from sweep.store.reading import Store

if TYPE_CHECKING:
    from sweep.plan.planner import Plan


def lay_out(plan: Plan) -> None:
    """Make `plan.store` an empty store of this plan. The caller has the right to clear it.

    A kill at any moment leaves a folder that the next run recognises. The root's metadata comes
    first and marks it as ours, and the consolidated metadata comes last and marks it as laid out.
    """
    folder = folder_at(plan.store)
    header = {"zarr_format": 3, "node_type": "group", "attributes": layout.attributes(plan)}
    _write_root(folder, header)
    for entry in folder.entries() or ():
        if entry != layout.METADATA:
            folder.remove_tree(entry)

    root = zarr.open_group(folder.for_zarr(), mode="r+", zarr_format=3)
    for variable in layout.results(plan):
        _create(root, variable)
    for variable in layout.coordinates(plan):
        array = _create(root, variable)
        for region in Tiling(variable.shape, variable.chunks):
            array[region] = plan.grid.values(variable.path, region)
    _consolidate(root)


def replace_group(
    store: Store, name: str, variables: Sequence[tuple[layout.Variable, Any]]
) -> None:
    """Readers go by the root's list of arrays, which names a group only while it is whole."""
    header = json.loads(store.folder.read(layout.METADATA))
    listed = header["consolidated_metadata"]["metadata"]
    for path in [path for path in listed if path.split("/")[0] == name]:
        del listed[path]
    _write_root(store.folder, header)
    store.folder.remove_tree(name)
    if variables:
        root = zarr.open_group(store.folder.for_zarr(), mode="r+", use_consolidated=False)
        for variable, values in variables:
            _create(root, variable)[...] = values
        _consolidate(root)


def write_tile(store: Store, tile: int, family: Family, rates: Rates) -> None:
    status = json.loads(store.folder.read(f"status/{layout.METADATA}"))
    if status["attributes"].get("plan_digest") != store.digest:
        # A cluster's workers can outlive a killed run, and so its lock.
        raise SweepError(f"{store.path} was replaced by another sweep while this one ran.")

    region = store.tiling.region(tile)
    values = {name: getattr(rates, name) for name in layout.RATES}
    if store.config["certificates"]:
        for part in family.fields:
            values[f"{layout.CERTIFICATES}/{part.name}"] = part.take(rates.certificates)
    # Written last: a tile counts as done only once its status is on disk.
    values["status"] = rates.status
    for name, value in values.items():
        _write_chunk(store, name, tile, value.reshape(shape_of(region) + value.shape[1:]))


def mark_complete(path: Location, complete: bool) -> None:
    """Record whether every tile has been written, which tells a lost tile from a pending one."""
    folder = folder_at(path)
    root = json.loads(folder.read(layout.METADATA))
    if root["attributes"].get(layout.COMPLETE) != int(complete):
        root["attributes"][layout.COMPLETE] = int(complete)
        _write_root(folder, root)


def discard_tiles(store: Store, tiles: Iterable[int]) -> None:
    """Make tiles pending again. The status goes first, so no reader meets half a tile."""
    mark_complete(store.path, False)
    for tile in tiles:
        for name in store.tiled[::-1]:
            store.folder.remove(store.chunk_name(name, tile))


def restore_coordinate(store: Store, plan: Plan, name: str, chunk: int) -> None:
    _write_chunk(store, name, chunk, plan.grid.values(name, store.chunks_of(name).region(chunk)))


def _write_root(folder: Folder, root: dict[str, Any]) -> None:
    folder.write(layout.METADATA, json.dumps(root, indent=2).encode())


def _create(root: zarr.Group, variable: layout.Variable) -> Any:
    return root.create_array(
        variable.path,
        shape=variable.shape,
        chunks=variable.chunks,
        dtype=variable.dtype,
        fill_value=variable.fill,
        dimension_names=variable.dims,
        attributes=dict(variable.attributes),
        compressors=chunks.COMPRESSOR,
        config={"write_empty_chunks": True},
    )


def _consolidate(root: zarr.Group) -> None:
    with warnings.catch_warnings():
        # Zarr warns that this is not in its specification yet. Xarray warns if it is absent.
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(root.store)


def _write_chunk(store: Store, name: str, chunk: int, values: Any) -> None:
    """Even one of nothing but NaN is written, so that a missing one always means a loss."""
    if not chunks.is_plain(array := store.arrays[name]):
        raise SweepError(f"another tool has recoded {store.path}. Compute it with --overwrite.")
    store.folder.write(store.chunk_name(name, chunk), chunks.encode(array, values))
