"""The files of a store, wherever they are kept. A `part` is a path below the folder."""

import errno
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import suppress
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING, Protocol
from uuid import uuid4

from zarr.abc.store import Store as ZarrStore
from zarr.storage import LocalStore

from sweep.lazy import lazy_module
from sweep.plan.paths import Location, Url
from sweep.store.format import layout
from sweep.store.locking.guards import check_right_to_write

if TYPE_CHECKING:
    from sweep.store.backends import remote, s3
else:
    remote = lazy_module("sweep.store.backends.remote")
    s3 = lazy_module("sweep.store.backends.s3")


class Folder(Protocol):
    """A part that is absent raises FileNotFoundError when it is read."""

    listing_pays: bool  # one listing costs far less than a question about each file

    def for_zarr(self, *, read_only: bool = False) -> ZarrStore: ...

    def read(self, part: str) -> bytes: ...

    def write(self, part: str, data: bytes) -> None:
        """The file appears whole or not at all."""

    def copy_all(self, pairs: Iterable[tuple[str, str]]) -> None:
        """Give each first part the second as a further name, as cheaply as can be, in any order."""

    def size(self, part: str) -> int | None: ...

    def sizes_below(self, part: str) -> Iterator[tuple[str, int]]: ...

    def entries(self) -> list[str] | None:
        """The names directly in the folder, or None if it is a file."""

    def remove(self, part: str) -> None:
        """A file, if it is there."""

    def remove_all(self, parts: Iterable[str]) -> None: ...

    def remove_tree(self, part: str) -> None: ...

    def remove_partial_files(self) -> None:
        """Delete what killed writers left half written."""

    def can_be_written(self) -> bool: ...

    def free_bytes(self) -> float: ...

    def free_files(self) -> float:
        """How many more files and folders there may be."""


def folder_at(place: Location) -> Folder:
    return LocalFolder(place) if isinstance(place, Path) else remote_folder_at(place)


def remote_folder_at(url: Url) -> "remote.RemoteFolder":
    return s3.S3Folder(url) if url.protocol in ("s3", "s3a") else remote.RemoteFolder(url)


class LocalFolder:
    listing_pays = False

    def __init__(self, path: Path) -> None:
        self._path = path

    def for_zarr(self, *, read_only: bool = False) -> ZarrStore:
        return LocalStore(self._path, read_only=read_only)

    def read(self, part: str) -> bytes:
        return (self._path / part).read_bytes()

    def write(self, part: str, data: bytes) -> None:
        check_right_to_write()
        path = self._path / part
        path.parent.mkdir(parents=True, exist_ok=True)
        # Two workers may write one chunk. The root has one writer, and a name that `claim` knows.
        mark = 0 if part == layout.METADATA else uuid4().hex
        partial = path.with_suffix(f".{mark}{layout.PARTIAL}")
        # A crash of the machine may cost a chunk, which is computed again, but not the metadata.
        durable = path.suffix == ".json"
        with partial.open("wb") as file:
            file.write(data)
            if durable:
                file.flush()
                _sync(file.fileno())
        partial.replace(path)
        if durable:
            _sync_folder(path.parent)

    def copy_all(self, pairs: Iterable[tuple[str, str]]) -> None:
        # A link will do, since we replace files and never write into one.
        for source, target in pairs:
            if (self._path / source).is_dir():  # as a listing has them
                continue
            self.remove(target)
            (path := self._path / target).parent.mkdir(parents=True, exist_ok=True)
            try:
                os.link(self._path / source, path)
            except OSError:  # not every file system has links
                self.write(target, self.read(source))

    def size(self, part: str) -> int | None:
        try:
            return (self._path / part).stat().st_size
        except (FileNotFoundError, NotADirectoryError):
            return None

    def sizes_below(self, part: str) -> Iterator[tuple[str, int]]:
        for path in (self._path / part).rglob("*"):
            yield path.relative_to(self._path).as_posix(), path.lstat().st_size

    def entries(self) -> list[str] | None:
        if self._path.is_dir():
            return os.listdir(self._path)
        return None if self._path.exists() else []

    def remove(self, part: str) -> None:
        check_right_to_write()
        (self._path / part).unlink(missing_ok=True)

    def remove_all(self, parts: Iterable[str]) -> None:
        for part in parts:
            self.remove(part)

    def remove_tree(self, part: str) -> None:
        check_right_to_write()
        path = self._path / part
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            self.remove(part)

    def remove_partial_files(self) -> None:
        for folder, _, files in os.walk(self._path):
            for name in files:
                if name.endswith(layout.PARTIAL):
                    check_right_to_write()
                    Path(folder, name).unlink(missing_ok=True)

    def can_be_written(self) -> bool:
        return os.access(self._path / "status", os.W_OK)

    def free_bytes(self) -> float:
        return shutil.disk_usage(self._nearest()).free

    def free_files(self) -> float:
        disk = os.statvfs(self._nearest()) if hasattr(os, "statvfs") else None
        return disk.f_favail if disk and disk.f_files > 0 else inf  # some have no such limit

    def _nearest(self) -> Path:
        return next(path for path in (self._path, *self._path.parents) if path.exists())


def _sync(descriptor: int) -> None:
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP):  # it cannot, here
            raise


def _sync_folder(path: Path) -> None:
    """So that a rename lasts. Windows cannot open a folder."""
    with suppress(PermissionError):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            _sync(descriptor)
        finally:
            os.close(descriptor)
