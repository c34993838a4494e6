"""Lay out a new store, write finished tiles into it, and restore what it has lost."""

from __future__ import annotations

import json
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import zarr
from zarr.buffer import default_buffer_prototype
from zarr.storage import MemoryStore

from sweep.analyses.quantity import Measurements
from sweep.errors import InputError, SweepError
from sweep.plan.paths import Location
from sweep.plan.tiles import Tiling, shape_of
from sweep.store.backends.folders import Folder, folder_at
from sweep.store.format import chunks, layout
from sweep.store.format.headers import metadata_on_disk, read_json
from sweep.store.locking.guards import Freshness, guarded_by
from sweep.store.reading import Store

if TYPE_CHECKING:
    from sweep.plan.planner import Plan

_GROUP = {"zarr_format": 3, "node_type": "group"}
_RECHECK_SECONDS = 5.0  # between looks at whose store it is, while one tile is being written


def lay_out(plan: Plan) -> None:
    """Make `plan.store` an empty store of this plan. The caller has the right to clear it.

    A kill at any moment leaves a folder that the next run recognises. The root's metadata comes
    first and marks it as ours, and its list of arrays comes last and marks it as laid out.
    """
    folder, attributes = folder_at(plan.store), layout.attributes(plan)
    folder.remove(layout.IDENTITY)
    _write_json(folder, layout.METADATA, _GROUP | {"attributes": attributes})
    folder.remove(f"status/{layout.METADATA}")
    for entry in folder.entries() or ():
        if entry != layout.METADATA:
            folder.remove_tree(entry)

    draft = _Draft()
    for variable in layout.results(plan):
        draft.create(variable)
    for variable in layout.coordinates(plan):
        array, tiling = draft.create(variable), Tiling(variable.shape, variable.chunks)
        metadata = draft.metadata_of(variable.path)
        for chunk, region in enumerate(tiling):
            data = chunks.encode(array, metadata, plan.grid.values(variable.path, region))
            folder.write(layout.chunk_name(variable.path, tiling, chunk), data)
    write_root(folder, attributes, draft.save(folder), with_identity=True)


def write_root(
    folder: Folder,
    attributes: Mapping[str, Any],
    documents: Mapping[str, Any],
    *,
    with_identity: bool = False,
) -> None:
    """`documents` has the metadata of each array and group, by its path."""
    if with_identity:
        kept = {key: attributes[key] for key in layout.IDENTIFYING if key in attributes}
        _write_json(folder, layout.IDENTITY, kept)
    buffer = default_buffer_prototype().buffer.from_bytes
    every = {**documents, "": _GROUP | {"attributes": attributes}}
    files = {
        f"{path}/{layout.METADATA}".lstrip("/"): buffer(json.dumps(document).encode())
        for path, document in every.items()
    }
    with warnings.catch_warnings():
        # Zarr warns that this is not in its specification yet. Xarray warns if it is absent.
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(MemoryStore(files))
    _write_json(folder, layout.METADATA, json.loads(files[layout.METADATA].to_bytes()))


def replace_group(
    store: Store, name: str, variables: Sequence[tuple[layout.Variable, Any]]
) -> None:
    """Readers go by the root's list of arrays, which names a group only while it is whole."""
    root = json.loads(store.folder.read(layout.METADATA))
    listed = root["consolidated_metadata"]["metadata"]
    others = {path: each for path, each in listed.items() if path.split("/")[0] != name}
    write_root(store.folder, root["attributes"], others)
    store.folder.remove_tree(name)
    if variables:
        draft = _Draft()
        for variable, values in variables:
            draft.create(variable)[...] = values
        write_root(store.folder, root["attributes"], others | draft.save(store.folder))


def write_tile(store: Store, tile: int, measured: Measurements) -> None:
    freshness = Freshness()

    def check_sweep() -> None:
        """A cluster's workers can outlive a killed run, and so its lock."""
        if freshness.age >= _RECHECK_SECONDS:
            with freshness.renewed():
                status = json.loads(store.folder.read(f"status/{layout.METADATA}"))
            if status["attributes"].get("plan_digest") != store.digest:
                raise SweepError(f"{store.path} was replaced by another sweep while this one ran.")

    shape = shape_of(store.tiling.region(tile))
    parts = {path: measured.parts[part] for part, path in store.certificate_parts.items()}
    values = {**measured.columns, **parts, "status": measured.status}
    with guarded_by(check_sweep):
        for name in store.tiled:  # a tile counts as done only once the last, its status, is on disk
            _write_chunk(store, name, tile, values[name].reshape(shape + values[name].shape[1:]))


def mark_complete(path: Location, complete: bool) -> None:
    """Record whether every tile has been written, which tells a lost tile from a pending one."""
    folder = folder_at(path)
    root = json.loads(folder.read(layout.METADATA))
    if root["attributes"].get(layout.COMPLETE) != int(complete):
        root["attributes"][layout.COMPLETE] = int(complete)
        _write_json(folder, layout.METADATA, root)


def discard_tiles(store: Store, tiles: Sequence[int]) -> None:
    """Make tiles pending again. The status goes first, so no reader meets half a tile."""
    mark_complete(store.path, False)
    for name in store.tiled[::-1]:
        store.folder.remove_all(store.chunk_name(name, tile) for tile in tiles)


def restore_coordinate(store: Store, plan: Plan, name: str, chunk: int) -> None:
    _write_chunk(store, name, chunk, plan.grid.values(name, store.chunks_of(name).region(chunk)))


class _Draft:
    """Arrays that zarr makes in memory. It would not sync their metadata to a disk, and we do."""

    def __init__(self) -> None:
        self._files: dict[str, Any] = {}
        self._root = zarr.create_group(MemoryStore(self._files), zarr_format=3)

    def create(self, variable: layout.Variable) -> Any:
        return self._root.create_array(
            variable.path,
            shape=variable.shape,
            chunks=variable.chunks,
            dtype=variable.dtype,
            fill_value=variable.fill,
            dimension_names=variable.dims,
            attributes=dict(variable.attributes),
            config={"write_empty_chunks": True},
            **chunks.coding(variable.dtype, variable.chunks),
        )

    def metadata_of(self, path: str) -> dict[str, Any]:
        return dict(json.loads(self._files[f"{path}/{layout.METADATA}"].to_bytes()))

    def save(self, folder: Folder) -> dict[str, Any]:
        """All but the root. Gives the metadata of each array and group, by its path."""
        documents = {}
        for part, data in sorted(self._files.items()):
            path, _, name = part.rpartition("/")
            if path:
                folder.write(part, data.to_bytes())
            if path and name == layout.METADATA:
                documents[path] = self.metadata_of(path)
        return documents


def _write_json(folder: Folder, part: str, document: Mapping[str, Any]) -> None:
    folder.write(part, json.dumps(document, indent=2).encode())


def _write_chunk(store: Store, name: str, chunk: int, values: Any) -> None:
    """Even one of nothing but NaN is written, so that a missing one always means a loss."""
    if not chunks.is_plain(array := store.arrays[name], metadata := store.metadata[name]):
        raise SweepError(f"another tool has recoded {store.path}. Compute it with --overwrite.")
    store.folder.write(store.chunk_name(name, chunk), chunks.encode(array, metadata, values))


def attributes_from(plan: Plan) -> dict[str, Any]:
    """For a store that has lost both copies of its own. Its digest shows if the plan is its own."""
    status = read_json(folder_at(plan.store), f"status/{layout.METADATA}")
    stated, attributes = status["attributes"], layout.attributes(plan)
    if plan.tile_is_free:
        chunks = status["chunk_grid"]["configuration"]["chunk_shape"]
        attributes["config"]["tile"] = dict(zip(plan.grid.dimensions, chunks, strict=False))
    if layout.digest_of(attributes["config"]) != stated["plan_digest"]:
        raise InputError(
            f"{plan.store} has lost its attributes, and was made from another config than this. "
            "Give that one, or choose another --store, or replace it with `run --overwrite`."
        )
    attributes["format_version"] = stated.get("format_version", 1)
    if attributes["format_version"] == 1:
        del attributes["quantity"]
    if attributes["format_version"] < 3:
        del attributes["claim"]
    return attributes | {"versions": dict.fromkeys(attributes["versions"], "unknown")}


def restore_root(path: Location, attributes: Mapping[str, Any]) -> None:
    """The caller holds the lock. What a user has added stays: variables, and other attributes."""
    folder = folder_at(path)
    added = read_json(folder, layout.METADATA).get("attributes")
    added = (
        {k: v for k, v in added.items() if k not in attributes} if isinstance(added, dict) else {}
    )
    write_root(folder, {**attributes, **added}, metadata_on_disk(folder), with_identity=True)
    if Store(path).finished().all():
        mark_complete(path, True)
