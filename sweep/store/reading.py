"""Open a store and read parts of it. Nothing here changes a file."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.storage import LocalStore

from sweep.analyses.family import Floats
from sweep.errors import InputError, SweepError
from sweep.plan.tiles import Region, Tiling
from sweep.store import layout


@dataclass(frozen=True)
class Header:
    attributes: dict[str, Any]
    laid_out: bool  # false while, or if killed while, the arrays and coordinates are being made


def read_header(path: Path) -> Header | None:
    """The root's metadata, or None if `path` is not one of our stores."""
    try:
        root = json.loads((path / layout.METADATA).read_bytes())
        attributes = root["attributes"]
        if attributes["format"] != layout.FORMAT:
            return None
        newer = attributes["format_version"] > layout.FORMAT_VERSION
    except PermissionError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    except (OSError, ValueError, KeyError, TypeError):
        return None
    if newer:
        raise InputError(
            f"{path} has format version {attributes['format_version']}, and this ratesweep reads "
            f"up to version {layout.FORMAT_VERSION}. Upgrade ratesweep."
        )
    return Header(attributes, laid_out=bool(root.get("consolidated_metadata")))


class Store:
    def __init__(self, path: Path) -> None:
        header = read_header(path)
        if header is None:
            state = "is not a ratesweep store" if path.exists() else "does not exist"
            raise InputError(f"{path} {state}. Give the folder that `sweep run` wrote.")
        if not header.laid_out:
            raise InputError(f"{path} is not set up yet. Wait for `sweep run`, or run it again.")
        self.path = path
        self.attributes = header.attributes
        with self._damage_is_reported(layout.METADATA):
            self.config: dict[str, Any] = header.attributes["config"]
            root = zarr.open_group(LocalStore(path, read_only=True), mode="r")
            self.arrays: dict[str, Any] = {
                name: member
                for name, member in sorted(root.members(max_depth=None))
                if isinstance(member, zarr.Array)
            }
            status = self.arrays["status"]
            self.digest: str = status.attrs["plan_digest"]
        self.dims = self.dims_of("status")
        self.tiling = Tiling(status.shape, status.chunks)

    @cached_property
    def axes(self) -> tuple[str, ...]:
        """kappa, then the parameters."""
        return ("kappa", *(name for name in self.config["axes"] if name != "kappa"))

    @cached_property
    def tiled(self) -> tuple[str, ...]:
        """The arrays that have one chunk for each tile."""
        parts = (name for name in self.arrays if name.startswith(f"{layout.CERTIFICATES}/"))
        return (*layout.RATES, *parts, "status")

    def dims_of(self, name: str) -> tuple[str, ...]:
        return tuple(self.arrays[name].metadata.dimension_names or ())

    def chunk_file(self, name: str, tile: int) -> Path:
        array, position = self.arrays[name], self.tiling.position(tile)
        whole = (0,) * (array.ndim - len(position))
        return self.path.joinpath(name, array.metadata.encode_chunk_key(position + whole))

    def is_finished(self, tile: int) -> bool:
        """Whether the tile's status is on disk, and nothing written before it has been lost."""
        try:
            return all(self.chunk_file(name, tile).stat().st_size for name in self.tiled[::-1])
        except FileNotFoundError:
            return False

    def finished(self) -> NDArray[np.bool_]:
        tiles = len(self.tiling)
        if not (self.path / "status" / "c").exists():
            return np.zeros(tiles, dtype=bool)
        return np.fromiter(map(self.is_finished, range(tiles)), dtype=bool, count=tiles)

    def read_tile(self, name: str, tile: int) -> NDArray[Any]:
        remedy = "Delete that file, and `sweep run` will compute its tile again."
        with self._damage_is_reported(self.chunk_file(name, tile), remedy):
            return np.asarray(self.arrays[name][self.tiling.region(tile)])

    def read(self, name: str, selection: tuple[Any, ...] = ()) -> NDArray[Any]:
        """The outer product of one slice, index or list of indices for each dimension."""
        with self._damage_is_reported(name):
            array = self.arrays[name]
            return np.asarray(array.oindex[selection] if selection else array[...])

    def read_cells(self, name: str, cells: NDArray[np.intp]) -> Floats:
        """An axis or a result at the cells with these flat indices."""
        own = self.dims_of(name)
        if not own or not len(cells):
            return np.full(len(cells), np.nan if own else self.read(name))
        index = dict(zip(self.dims, np.unravel_index(cells, self.tiling.shape), strict=True))
        with self._damage_is_reported(name):
            return np.asarray(self.arrays[name].vindex[tuple(index[dim] for dim in own)])

    def coordinate(self, name: str, region: Region) -> Floats:
        """An axis on a region, shaped to broadcast over it."""
        own = self.dims_of(name)
        values = self.read(name, tuple(region[self.dims.index(dim)] for dim in own))
        if not np.isfinite(values).all():  # a lost chunk reads as NaN
            raise self._damaged(name)
        return np.expand_dims(values, [i for i, dim in enumerate(self.dims) if dim not in own])

    def _damaged(self, part: str | Path, remedy: str = "") -> SweepError:
        remedy = remedy or "Compute the store again with `sweep run --overwrite`."
        return SweepError(f"{self.path / part} is damaged. {remedy}")

    @contextmanager
    def _damage_is_reported(self, part: str | Path, remedy: str = "") -> Iterator[None]:
        try:
            yield
        except (RuntimeError, ValueError, KeyError, TypeError) as error:
            raise self._damaged(part, remedy) from error
