"""Open a store and read parts of it. Nothing here changes a file."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from functools import cached_property
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray

from sweep.analyses.descriptions import CERTIFIED, LINEAR_RATE, Description, Part
from sweep.errors import InputError
from sweep.plan.axes import CASE
from sweep.plan.paths import Location, address_of
from sweep.plan.tiles import Tiling, shape_of
from sweep.proofs.family import Floats
from sweep.store.backends.folders import folder_at
from sweep.store.backends.tile_listing import TileListing
from sweep.store.damage import REPAIR, START_AGAIN, Damage, IsCopy, refuse_reshaped
from sweep.store.format import chunks, layout
from sweep.store.format.headers import metadata_on_disk, read_header, read_json, readable_folder
from sweep.store.queries.cell_source import CellSource

_AXES_KEPT = 32  # chunks of coordinates
_AXES_KEPT_VALUES = 1 << 16  # in one of them
_AXES_KEPT_SECONDS = 60.0


class Store(CellSource):
    def __init__(self, path: Location) -> None:
        self.folder = readable_folder(path)
        header = read_header(path, self.folder)
        if header is None:
            state = "is not a ratesweep store" if _exists(path) else "does not exist"
            raise InputError(f"{path} {state}. Give the folder that `sweep run` wrote.")
        if header.is_copy:
            raise IsCopy(path)
        if not header.attributes:
            raise InputError(
                f"{path} has lost the attributes that say which sweep it is, as after "
                'to_zarr(mode="a") or a crash. Its cells are intact. Restore them with '
                "`sweep verify --repair --config CONFIG`, giving the config that made it."
            )
        if not header.laid_out:
            raise InputError(f"{path} is not set up yet. Wait for `sweep run`, or run it again.")
        if header.is_moving:
            self.folder = readable_folder(path / layout.WIDER)
        self.path, self.title, self.name = path, str(path), path.name
        self.attributes, self.root_is_whole = header.attributes, header.root_is_whole
        with self._damage_is_reported(layout.METADATA, START_AGAIN):
            self.arrays = self._open_arrays()
            self.metadata = self._read_metadata()
            status = self.arrays["status"]
            self.dims = self.dims_of("status")
            self.tiling = Tiling(status.shape, status.chunks)
            self.description = self._read_description()
            tiled = {name: self.arrays[name] for name in self.tiled}
            refuse_reshaped(path, self.config, tiled, self.dims_of)
            self.digest: str = status.attrs["plan_digest"]
        self._forget()
        if f"{layout.REFINED}/status" in self.arrays:
            with self._damage_is_reported(layout.REFINED, START_AGAIN):
                self.annexes = (RefinedCells(self),)

    def _forget(self) -> None:
        self._listing: TileListing | None = None
        self._questions = 0  # about single tiles, since the last listing
        self._axes: dict[tuple[str, int], NDArray[Any]] = {}
        self._axes_since = time.monotonic()

    def _open_arrays(self) -> dict[str, Any]:
        place = self.folder.for_zarr(read_only=True)
        if self.root_is_whole:
            members = zarr.open_group(place, mode="r", zarr_format=3).members(max_depth=None)
            return {name: each for name, each in sorted(members) if isinstance(each, zarr.Array)}
        return {
            path: zarr.open_array(place, path=path, mode="r", zarr_format=3)
            for path, document in metadata_on_disk(self.folder).items()
            if document["node_type"] == "array"
        }

    def _read_metadata(self) -> dict[str, Any]:
        """The zarr.json of each array."""
        root = read_json(self.folder, layout.METADATA) if self.root_is_whole else {}
        listed = root.get("consolidated_metadata", {}).get("metadata", {})
        return {
            path: listed.get(path) or read_json(self.folder, f"{path}/{layout.METADATA}")
            for path in self.arrays
        }

    def _read_description(self) -> Description:
        if self.format_version > 1:
            return Description.from_plain(self.attributes["quantity"])
        prefix, cell = f"{layout.CERTIFICATES}/", len(self.dims)
        parts = (
            Part(path.removeprefix(prefix), array.shape[cell:])
            for path, array in self.arrays.items()
            if path.startswith(prefix)
        )
        return replace(LINEAR_RATE, parts=tuple(parts))

    @property
    def format_version(self) -> int:
        return int(self.attributes["format_version"])

    @property
    def address(self) -> Path | str:
        """The store's place, as results give it to users."""
        return address_of(self.path)

    @property
    def refined(self) -> "RefinedCells | None":
        return next((each for each in self.annexes[:1] if isinstance(each, RefinedCells)), None)

    def holder_of(self, tile: int) -> tuple["Store", int]:
        """With its own number for it. The tiles of refined cells are numbered after the grid's."""
        if self.refined and tile >= len(self.tiling):
            return self.refined, tile - len(self.tiling)
        return self, tile

    def alone(self) -> "Store":
        """Without its refined cells."""
        alone = copy(self)
        alone.annexes = ()
        return alone

    @property
    def additions(self) -> list[str]:
        """The arrays that a user has put beside ours."""
        ours = {*self.coordinates, *self.tiled}
        return [path for path in self.arrays if "/" not in path and path not in ours]

    @cached_property
    def tiled(self) -> tuple[str, ...]:
        """The arrays that have one chunk for each tile. The status comes last."""
        return tuple(self.results)

    def lack_of_certificates(self) -> str | None:
        if self.certificate_parts:
            return None
        if self.config["certificates"]:
            return f"{self.path} has lost its certificates. {START_AGAIN}"
        return (
            f"{self.path} was computed with certificates = false, so it holds none. "
            "Run it again with certificates = true."
        )

    def dims_of(self, axis: str) -> tuple[str, ...]:
        return tuple(self.metadata[axis].get("dimension_names") or ())

    def chunks_of(self, name: str) -> Tiling:
        return Tiling(self.arrays[name].shape, self.arrays[name].chunks)

    def chunk_name(self, name: str, chunk: int) -> str:
        return layout.chunk_name(name, self.chunks_of(name), chunk)

    def tile(self, number: int) -> "StoredTile":
        return StoredTile(self, number)

    def is_pending(self, tile: int) -> bool:
        if self._listing and (pending := self._listing.says_pending(tile)) is not None:
            return pending
        self._questions += 1
        if self.folder.listing_pays and self._questions > 4 + len(self.tiling) // 500:
            # By now the questions have cost about as much as a listing does.
            self._listing, self._questions = self._take_listing(), 0
        return self.folder.size(self.chunk_name("status", tile)) is None

    def lost_chunks(self, tile: int) -> Iterator[Damage]:
        """The tile's files that are missing or empty. Its status comes first."""
        for name in () if self._listing and self._listing.whole[tile] else self.tiled[::-1]:
            if (damage := self._loss(name, tile)) and not self._was_dropped(name, tile, damage):
                yield damage

    def is_finished(self, tile: int) -> bool:
        """Whether the tile's status is on disk, and nothing written before it has been lost."""
        return not any(self.lost_chunks(tile))

    def finished(self) -> NDArray[np.bool_]:
        tiles = len(self.tiling)
        if self.folder.listing_pays:
            return self._take_listing().whole
        if self.folder.size("status/c") is None:
            return np.zeros(tiles, dtype=bool)
        return np.fromiter(map(self.is_finished, range(tiles)), dtype=bool, count=tiles)

    def read_chunk(self, name: str, chunk: int) -> NDArray[Any]:
        part, array = self.chunk_name(name, chunk), self.arrays[name]
        region = self.chunks_of(name).region(chunk)
        with self._damage_is_reported(part):
            try:
                data = self.folder.read(part)
            except (FileNotFoundError, NotADirectoryError):  # zarr would give the fill value
                if self._was_dropped(name, chunk, damage := Damage(self.path, part, "missing")):
                    return np.full(shape_of(region), np.nan)
                raise damage from None
            if not data:
                raise Damage(self.path, part, "damaged")
            if chunks.is_plain(array, self.metadata[name]):
                return chunks.decode(array, self.metadata[name], data, region)
            return np.asarray(array[region])

    def read_axis(self, axis: str, selection: tuple[Any, ...] = ()) -> Floats:
        if all(isinstance(part, slice) for part in selection) and (
            selection or not self.dims_of(axis)
        ):
            tiling = self.chunks_of(axis)
            chunk = tiling.tile_at([part.start for part in selection])
            pairs = list(zip(selection, tiling.region(chunk), strict=True))
            if all(part.stop <= whole.stop for part, whole in pairs):  # as for every tile
                inside = (slice(part.start - at.start, part.stop - at.start) for part, at in pairs)
                return self._finite(axis, self._axis_chunk(axis, chunk)[tuple(inside)])
        with self._damage_is_reported(axis):
            array = self.arrays[axis]
            return self._finite(axis, array.oindex[selection] if selection else array[...])

    def axis_at(self, axis: str, places: tuple[NDArray[np.intp], ...]) -> Floats:
        with self._damage_is_reported(axis):
            return self._finite(axis, self.arrays[axis].vindex[places])

    def _axis_chunk(self, axis: str, chunk: int) -> NDArray[Any]:
        """Many tiles share one. A server is not asked again for a while, but a repair is seen."""
        if not self.folder.listing_pays or prod(self.arrays[axis].chunks) > _AXES_KEPT_VALUES:
            return self.read_chunk(axis, chunk)
        if len(self._axes) > _AXES_KEPT or time.monotonic() - self._axes_since > _AXES_KEPT_SECONDS:
            self._axes, self._axes_since = {}, time.monotonic()
        if (values := self._axes.get((axis, chunk))) is None:
            values = self._axes[axis, chunk] = self.read_chunk(axis, chunk)
        return values

    def _finite(self, name: str, values: Any) -> Floats:
        if not np.isfinite(values).all():  # a lost chunk reads as NaN
            raise Damage(self.path, name, "damaged")
        return np.asarray(values)

    def _loss(self, name: str, chunk: int) -> Damage | None:
        size = self.folder.size(part := self.chunk_name(name, chunk))
        return None if size else Damage(self.path, part, "missing" if size is None else "damaged")

    def _was_dropped(self, name: str, tile: int, damage: Damage) -> bool:
        """When xarray adds a variable it may write ours again, less their chunks of all NaN."""
        if name != self.description.minimised or damage.state != "missing":
            return False
        if not self.additions or self._loss("status", tile):
            return False
        return not (self.read_chunk("status", tile) == CERTIFIED).any()

    def _take_listing(self) -> TileListing:
        return TileListing.take(self.folder, self.tiled, self.tiling.counts)

    @contextmanager
    def _damage_is_reported(self, part: str, remedy: str = REPAIR) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except (RuntimeError, ValueError, KeyError, TypeError, MemoryError) as error:
            raise Damage(self.path, part, "damaged", remedy) from error


class RefinedCells(Store):
    """A store's group `refined`: a list of finished cells, which reads as a store of cases does."""

    is_refinement = True

    def __init__(self, store: Store) -> None:
        prefix = f"{layout.REFINED}/"
        self.arrays, self.metadata = (
            {path.removeprefix(prefix): each[path] for path in each if path.startswith(prefix)}
            for each in (store.arrays, store.metadata)
        )
        self.folder, self.path, self.digest = store.folder, store.path, store.digest
        self.title, self.name = store.title, store.name
        self.attributes, self.description = store.attributes, store.description
        self.dims, self.tiling = (CASE,), self.chunks_of("status")
        self._forget()

    @cached_property
    def tiled(self) -> tuple[str, ...]:
        return (*self.axes, *self.results)

    def chunk_name(self, name: str, chunk: int) -> str:
        return f"{layout.REFINED}/{super().chunk_name(name, chunk)}"

    def is_pending(self, tile: int) -> bool:
        return False

    def read_axis(self, axis: str, selection: tuple[Any, ...] = ()) -> Floats:
        if axis == CASE:
            return np.asarray(np.arange(self.tiling.cells)[selection])
        return super().read_axis(axis, selection)


class StoredTile:
    """One tile's results as they stand at first sight, even if a run finishes it meanwhile."""

    def __init__(self, store: Store, number: int) -> None:
        self._store, self._number = store, number
        self.is_pending = store.is_pending(number)
        if not self.is_pending and (damage := next(store.lost_chunks(number), None)):
            raise damage
        self._read: dict[str, NDArray[Any]] = {}

    def __getitem__(self, path: str) -> NDArray[Any]:
        if self.is_pending:
            array = self._store.arrays[path]
            shape = shape_of(self._store.chunks_of(path).region(self._number))
            return np.broadcast_to(np.asarray(array.fill_value, array.dtype), shape)
        if path not in self._read:
            self._read[path] = self._store.read_chunk(path, self._number)
        return self._read[path]


def _exists(path: Location) -> bool:
    return path.exists() if isinstance(path, Path) else folder_at(path).entries() != []
