"""Lay out a new store, write finished tiles into it, and restore what it has lost."""

from __future__ import annotations

import json
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import zarr
from zarr.buffer import default_buffer_prototype
from zarr.storage import MemoryStore

from sweep.analyses.quantity import Measurements
from sweep.errors import InputError, SweepError
from sweep.plan.paths import Location
from sweep.plan.tiles import Region, Tiling, shape_of
from sweep.proofs.family import Floats
from sweep.store.backends.folders import Folder, folder_at
from sweep.store.format import chunks, layout
from sweep.store.format.headers import metadata_on_disk, read_json
from sweep.store.locking.guards import Freshness, guarded_by
from sweep.store.reading import Store

if TYPE_CHECKING:
    from sweep.plan.planner import Plan

_GROUP = {"zarr_format": 3, "node_type": "group"}
_RECHECK_SECONDS = 5.0  # between looks at whose store it is, while one tile is being written


def lay_out(
    plan: Plan, values: Callable[[str, Region], Floats] | None = None, like: Store | None = None
) -> None:
    """Make `plan.store` an empty store of this plan. The caller has the right to clear it.

    `values` takes the place of the grid's. Chunks are coded as in `like`, whose versions it keeps.

    A kill at any moment leaves a folder that the next run recognises. The root's metadata comes
    first and marks it as ours, and its list of arrays comes last and marks it as laid out.
    """
    folder, attributes = folder_at(plan.store), layout.attributes(plan)
    if like:
        attributes["versions"] = like.attributes["versions"]
    folder.remove(layout.IDENTITY)
    _write_json(folder, layout.METADATA, _GROUP | {"attributes": attributes})
    folder.remove(f"status/{layout.METADATA}")
    for entry in folder.entries() or ():
        if entry != layout.METADATA:
            folder.remove_tree(entry)

    draft = Draft()
    for variable in layout.results(plan):
        is_ours = like and chunks.is_plain(like.arrays[variable.path], like.metadata[variable.path])
        draft.create(variable, like.arrays[variable.path].compressors if like and is_ours else None)
    for variable in layout.coordinates(plan):
        array, tiling = draft.create(variable), Tiling(variable.shape, variable.chunks)
        metadata = draft.metadata_of(variable.path)
        for chunk, region in enumerate(tiling):
            data = chunks.encode(
                array, metadata, (values or plan.grid.values)(variable.path, region)
            )
            folder.write(layout.chunk_name(variable.path, tiling, chunk), data)
    write_root(folder, attributes, draft.save(folder), with_identity=layout.format_of(plan) > 1)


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
    # Zarr would take a group's own empty list, as the root has it, to say that it has no arrays.
    unlisted = {
        path: {key: value for key, value in each.items() if key != "consolidated_metadata"}
        for path, each in documents.items()
    }
    every = {**unlisted, "": _GROUP | {"attributes": attributes}}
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
    list_group(store.folder, name, {})
    store.folder.remove_tree(name)
    if variables:
        draft = Draft()
        for variable, values in variables:
            draft.create(variable)[...] = values
        list_group(store.folder, name, draft.save(store.folder))


def list_group(folder: Folder, name: str, documents: Mapping[str, Any]) -> None:
    """In the root, put this metadata in the place of all that it has for the group."""
    root = json.loads(folder.read(layout.METADATA))
    listed = root["consolidated_metadata"]["metadata"]
    others = {path: each for path, each in listed.items() if path.split("/")[0] != name}
    write_root(folder, root["attributes"], others | dict(documents))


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


class Draft:
    """Arrays that zarr makes in memory. It would not sync their metadata to a disk, and we do."""

    def __init__(self) -> None:
        self._files: dict[str, Any] = {}
        self._root = zarr.create_group(MemoryStore(self._files), zarr_format=3)

    def create(self, variable: layout.Variable, compressors: Any = None) -> Any:
        coding = chunks.coding(variable.dtype, variable.chunks)
        return self._root.create_array(
            variable.path,
            shape=variable.shape,
            chunks=variable.chunks,
            dtype=variable.dtype,
            fill_value=variable.fill,
            dimension_names=variable.dims,
            attributes=dict(variable.attributes),
            config={"write_empty_chunks": True},
            **coding | ({"compressors": compressors} if compressors else {}),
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
    attributes = layout.in_format(attributes, stated.get("format_version", 1))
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


def mark_moving(path: Location, attributes: Mapping[str, Any]) -> None:
    """From now on the store is the wider one. Other tools see no arrays, and so no mixed ones."""
    marks = {"format_version": layout.FORMAT_VERSION, layout.MOVING: 1}
    write_root(folder_at(path), {**attributes, **marks}, {})


def settle(path: Location) -> None:
    """Finish moving a wider store into place, or clear what a kill has left of one.

    One that is still being computed stays. The caller holds the lock.
    """
    folder, wider = folder_at(path), folder_at(path / layout.WIDER)
    if not (entries := wider.entries()):
        return
    ours, theirs = (
        read_json(each, layout.METADATA).get("attributes", {}) for each in (folder, wider)
    )
    if ours.get(layout.MOVING):
        for entry in sorted(set(entries) - {layout.METADATA}):
            parts = (part for part, _ in wider.sizes_below(entry))
            folder.remove_tree(entry)
            folder.copy_all((f"{layout.WIDER}/{part}", part) for part in parts)
        folder.write(layout.METADATA, wider.read(layout.METADATA))
    elif theirs and theirs.get("config") != ours.get("config"):
        return
    for part in (layout.IDENTITY, f"status/{layout.METADATA}", layout.METADATA):
        wider.remove(part)
    folder.remove_tree(layout.WIDER)
