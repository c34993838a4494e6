"""A folder behind an fsspec URL. Credentials come from the environment of each process."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from math import inf
from typing import Any
from uuid import uuid4

import fsspec
from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper
from zarr.abc.store import Store as ZarrStore
from zarr.storage import FsspecStore

from sweep.errors import InputError, SweepError
from sweep.plan.paths import Url, without_secrets
from sweep.store import layout


class Unreachable(SweepError):
    """The server failed or refused. That says nothing about the state of the store."""


class RemoteFolder:
    def __init__(self, url: Url) -> None:
        self.url = url
        self.listing_pays = url.protocol not in ("http", "https")  # those may list nothing
        self._views: dict[bool, ZarrStore] = {}
        with self._failure_is_reported():
            self.files, self.root = _connect(url)

    def __reduce__(self) -> tuple[Any, ...]:
        return RemoteFolder, (self.url,)  # a pickled file system would carry its credentials

    def for_zarr(self, *, read_only: bool = False) -> ZarrStore:
        if read_only not in self._views:  # a view takes milliseconds to make
            self._views[read_only] = _ZarrView(self, read_only)
        return self._views[read_only]

    def read(self, part: str) -> bytes:
        with self._failure_is_reported():
            return bytes(self.files.cat_file(f"{self.root}/{part}"))

    def write(self, part: str, data: bytes) -> None:
        path = f"{self.root}/{part}"
        with self._failure_is_reported(absence_too=True):
            if self.files.async_impl:  # object storage, which has no folders and no half objects
                self.files.pipe_file(path, data)
            else:
                partial = f"{path}.{uuid4().hex}{layout.PARTIAL}"
                self.files.makedirs(path.rpartition("/")[0], exist_ok=True)
                self.files.pipe_file(partial, data)
                self.files.mv(partial, path)

    def size(self, part: str) -> int | None:
        with suppress(FileNotFoundError), self._failure_is_reported():
            size = self.files.size(f"{self.root}/{part}")
            return len(self.read(part)) if size is None else int(size)
        return None

    def sizes_below(self, part: str) -> Iterator[tuple[str, int]]:
        with suppress(FileNotFoundError), self._failure_is_reported():
            for path, facts in self.files.find(f"{self.root}/{part}", detail=True).items():
                yield path.removeprefix(f"{self.root}/"), facts["size"]

    def entries(self) -> list[str] | None:
        with suppress(FileNotFoundError), self._failure_is_reported():
            if self.files.isfile(self.root):
                return None
            paths = self.files.ls(self.root, detail=False)
            # Consoles mark an empty folder by an object of its own name.
            return [name for path in paths if (name := path.removeprefix(self.root).strip("/"))]
        return []

    def remove(self, part: str) -> None:
        with suppress(FileNotFoundError), self._failure_is_reported():
            self.files.rm_file(f"{self.root}/{part}")

    def remove_tree(self, part: str) -> None:
        # File by file, since fsspec's recursive removal would read [, * and ? as patterns.
        for path, _ in self.sizes_below(part):
            self.remove(path)

    def remove_partial_files(self) -> None:
        for path, _ in () if self.files.async_impl else self.sizes_below(""):
            if path.endswith(layout.PARTIAL):
                self.remove(path)

    def can_be_written(self) -> bool:
        beside, probe = RemoteFolder(self.url.parent), f".{self.url.name}.{uuid4().hex}.probe"
        beside.write(probe, b"")
        beside.remove(probe)
        return True

    def free_bytes(self) -> float:
        return inf

    @contextmanager
    def _failure_is_reported(self, *, absence_too: bool = False) -> Iterator[None]:
        try:
            yield
        except SweepError:
            raise
        except ImportError as error:
            raise InputError(f"{self.url} needs a package that is missing: {error}.") from None
        except Exception as error:  # each back end has exceptions of its own
            if isinstance(error, FileNotFoundError) and not absence_too:
                raise
            reason = without_secrets(" ".join(str(error).split()) or type(error).__name__)
            raise Unreachable(
                f"cannot use {self.url}: {reason.rstrip('.')}. "
                "Check the address, the network and your credentials."
            ) from None


@lru_cache(maxsize=16)
def _connect(url: Url) -> tuple[Any, str]:
    files, root = fsspec.url_to_fs(str(url), skip_instance_cache=True)
    files.dircache.use_listings_cache = False  # other processes write here too
    return files, root.rstrip("/")


class _ZarrView(FsspecStore):
    """Chunks go through the folder, so that a failing server is never taken for damage."""

    def __init__(self, folder: RemoteFolder, read_only: bool) -> None:
        files = AsyncFileSystemWrapper(folder.files, asynchronous=True, skip_instance_cache=True)
        super().__init__(files, read_only=read_only, path=folder.root)
        self._folder = folder

    def __reduce__(self) -> tuple[Any, ...]:
        return _ZarrView, (self._folder, self.read_only)

    def with_read_only(self, read_only: bool = False) -> FsspecStore:
        return _ZarrView(self._folder, read_only)

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        if byte_range is not None:
            return await super().get(key, prototype, byte_range)
        with suppress(FileNotFoundError):
            return prototype.buffer.from_bytes(await asyncio.to_thread(self._folder.read, key))
        return None

    async def set(self, key: str, value: Any, byte_range: Any = None) -> None:
        self._check_writable()
        await asyncio.to_thread(self._folder.write, key, value.to_bytes())
