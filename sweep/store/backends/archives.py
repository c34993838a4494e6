"""A store in a zip file, which can be read and not written."""

import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any, NoReturn
from zipfile import BadZipFile, ZipFile, is_zipfile

import zarr
from zarr.storage import StorePath, ZipStore

from sweep.errors import InputError
from sweep.plan.paths import Location
from sweep.store.format import layout

_INSIDE_A_STORE = layout.DESIGNS, layout.REFINED, layout.WIDER  # each has a status of its own


def is_archive(place: Location) -> bool:
    return isinstance(place, Path) and place.is_file() and is_zipfile(place)


def refuse_archive(place: Location) -> None:
    """Before anything is written to a store."""
    if is_archive(place):
        raise InputError(f"{place} is a zip file, which is only read. Unzip it to change it.")


class ZipFolder:
    """The reading half of a `Folder`. The store is the archive, or the one store inside it."""

    listing_pays = False

    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            self._archive = ZipFile(path)
        except BadZipFile as error:
            raise InputError(f"{path} is a damaged zip file: {error}. Zip it again.") from None
        self._sizes = {each.filename: each.file_size for each in self._archive.infolist()}
        marker = f"status/{layout.METADATA}"
        roots = {
            name.removesuffix(marker)
            for name in self._sizes
            if f"/{name}".endswith(f"/{marker}")
            and PurePosixPath(name).parent.parent.name not in _INSIDE_A_STORE
        }
        if len(roots) > 1:
            raise InputError(f"{path} holds {len(roots)} stores. Unzip it, or zip just one.")
        self._root = roots.pop() if roots else ""

    def __reduce__(self) -> tuple[Any, ...]:
        return ZipFolder, (self._path,)

    def for_zarr(self, *, read_only: bool = True) -> Any:
        # zarr 3.1 never opens a store inside a StorePath. Opening an array opens it.
        archive = ZipStore(self._path, mode="r")
        status = zarr.open_array(archive, path=f"{self._root}status", mode="r", zarr_format=3)
        return StorePath(status.store, self._root.rstrip("/"))

    def read(self, part: str) -> bytes:
        try:
            return self._archive.read(self._root + part)
        except KeyError:
            raise FileNotFoundError(part) from None
        except (BadZipFile, zlib.error, EOFError) as error:
            raise ValueError(error) from error  # as from any other file that does not decode

    def size(self, part: str) -> int | None:
        if (size := self._sizes.get(self._root + part)) is None and part == "status/c":
            return 0 if any(self.sizes_below(part)) else None  # archives need not list folders
        return size

    def sizes_below(self, part: str) -> Iterator[tuple[str, int]]:
        for name, size in self._sizes.items():
            if name.startswith(self._root + part) and not name.endswith("/"):
                yield name.removeprefix(self._root), size

    def __getattr__(self, name: str) -> NoReturn:
        refuse_archive(self._path)
        raise AttributeError(name)
