"""Lay out a new store, and write finished tiles into it."""

from __future__ import annotations

import json
import os
import shutil
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import zarr
from zarr.codecs import ZstdCodec
from zarr.storage import LocalStore

from sweep.analyses.family import Family
from sweep.errors import SweepError
from sweep.plan.tiles import Tiling, shape_of
from sweep.solvers.rates import Rates
from sweep.store import layout
from sweep.store.reading import Store

if TYPE_CHECKING:
    from sweep.plan.planner import Plan


def lay_out(plan: Plan) -> None:
    """Make `plan.store` an empty store of this plan. The caller has the right to clear it.

    A kill at any moment leaves a folder that the next run recognises. The root's metadata comes
    first and marks it as ours, and the consolidated metadata comes last and marks it as laid out.
    """
    path = plan.store
    path.mkdir(parents=True, exist_ok=True)
    header = {"zarr_format": 3, "node_type": "group", "attributes": layout.attributes(plan)}
    _write_root(path, header)
    for entry in path.iterdir():
        if entry.is_dir() and not entry.is_symlink():
            shutil.rmtree(entry)
        elif entry.name != layout.METADATA:
            entry.unlink()

    root = zarr.open_group(LocalStore(path), mode="r+")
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
    header = json.loads((store.path / layout.METADATA).read_bytes())
    listed = header["consolidated_metadata"]["metadata"]
    for path in [path for path in listed if path.split("/")[0] == name]:
        del listed[path]
    _write_root(store.path, header)
    if (store.path / name).exists():
        shutil.rmtree(store.path / name)
    if variables:
        root = zarr.open_group(LocalStore(store.path), mode="r+", use_consolidated=False)
        for variable, values in variables:
            _create(root, variable)[...] = values
        _consolidate(root)


def write_tile(store: Store, tile: int, family: Family, rates: Rates) -> None:
    status = zarr.open_array(LocalStore(store.path, read_only=True), path="status", mode="r")
    if status.attrs.get("plan_digest") != store.digest:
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
        _writable(store, name)[region] = value.reshape(shape_of(region) + value.shape[1:])


def mark_complete(path: Path, complete: bool) -> None:
    """Record whether every tile has been written, which tells a lost tile from a pending one."""
    root = json.loads((path / layout.METADATA).read_bytes())
    if root["attributes"].get(layout.COMPLETE) != int(complete):
        root["attributes"][layout.COMPLETE] = int(complete)
        _write_root(path, root)


def discard_tiles(store: Store, tiles: Iterable[int]) -> None:
    """Make tiles pending again. The status goes first, so no reader meets half a tile."""
    mark_complete(store.path, False)
    for tile in tiles:
        for name in store.tiled[::-1]:
            (store.path / store.chunk_name(name, tile)).unlink(missing_ok=True)


def restore_coordinate(store: Store, plan: Plan, name: str, chunk: int) -> None:
    (store.path / store.chunk_name(name, chunk)).unlink(missing_ok=True)
    region = store.chunks_of(name).region(chunk)
    _writable(store, name)[region] = plan.grid.values(name, region)


def remove_partial_files(path: Path) -> None:
    """Delete what killed writers left half written."""
    for folder, _, files in os.walk(path):
        for name in files:
            if name.endswith(layout.PARTIAL):
                Path(folder, name).unlink(missing_ok=True)


def _write_root(path: Path, root: dict[str, Any]) -> None:
    partial = path / f"zarr.0{layout.PARTIAL}"
    partial.write_text(json.dumps(root, indent=2))
    partial.replace(path / layout.METADATA)


def _create(root: zarr.Group, variable: layout.Variable) -> Any:
    return root.create_array(
        variable.path,
        shape=variable.shape,
        chunks=variable.chunks,
        dtype=variable.dtype,
        fill_value=variable.fill,
        dimension_names=variable.dims,
        attributes=dict(variable.attributes),
        compressors=ZstdCodec(level=1, checksum=True),
        config={"write_empty_chunks": True},
    )


def _consolidate(root: zarr.Group) -> None:
    with warnings.catch_warnings():
        # Zarr warns that this is not in its specification yet. Xarray warns if it is absent.
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(root.store)


def _writable(store: Store, name: str) -> Any:
    # Even a chunk of nothing but NaN is written, so that a missing one always means a loss.
    place = zarr.storage.StorePath(LocalStore(store.path), name)
    array = zarr.AsyncArray(store.arrays[name].metadata, place, config={"write_empty_chunks": True})
    return zarr.Array(array)
