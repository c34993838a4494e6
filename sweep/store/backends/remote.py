"""A folder behind an fsspec URL. Credentials come from the environment of each process."""

import asyncio
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from contextvars import copy_context
from functools import lru_cache, partial
from itertools import islice
from math import inf
from typing import Any, TypeVar
from uuid import uuid4

import fsspec
from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper
from zarr.abc.store import Store as ZarrStore
from zarr.storage import FsspecStore

from sweep.errors import InputError, SweepError
from sweep.plan.paths import Url, without_secrets
from sweep.store.backends.retries import Attempts, PassingFailure, failure_for, patiently
from sweep.store.format import layout
from sweep.store.locking.guards import check_right_to_write

Result = TypeVar("Result")

_COPIES_AT_ONCE = 16

_have_answered: set[str] = set()  # buckets and hosts


class RemoteFolder:
    """A method whose name ends in `_once` makes one attempt. The others wait out a busy server."""

    def __init__(self, url: Url) -> None:
        self.url = url
        self.listing_pays = url.protocol not in ("http", "https")  # those may list nothing
        self._views: dict[bool, ZarrStore] = {}
        self.files, self.root = patiently(lambda: self._translated(lambda: _connect(url)))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.url,)  # a pickled file system would carry its credentials

    def for_zarr(self, *, read_only: bool = False) -> ZarrStore:
        if read_only not in self._views:  # a view takes milliseconds to make
            self._views[read_only] = _ZarrView(self, read_only)
        return self._views[read_only]

    def read(self, part: str) -> bytes:
        return patiently(lambda: self.read_once(part))

    def read_once(self, part: str) -> bytes:
        return bytes(self._ask_once(lambda: self.files.cat_file(self._path(part))))

    def write(self, part: str, data: bytes) -> None:
        self._change(lambda: self._put(part, data))

    def copy_all(self, pairs: Iterable[tuple[str, str]]) -> None:
        waiting = iter(pairs)
        with ThreadPoolExecutor(_COPIES_AT_ONCE if self.files.async_impl else 1) as pool:
            while batch := list(islice(waiting, 4 * _COPIES_AT_ONCE)):
                # The context holds the checks of our right to write.
                copies = (partial(self._copy, *each) for each in batch)
                for copy in [pool.submit(copy_context().run, each) for each in copies]:
                    copy.result()

    def _copy(self, source: str, target: str) -> None:
        self.write(target, self.read(source))

    def size(self, part: str) -> int | None:
        with suppress(FileNotFoundError):
            size = self._ask(lambda: self.files.size(self._path(part)))
            return len(self.read(part)) if size is None else int(size)
        return None

    def sizes_below(self, part: str) -> Iterator[tuple[str, int]]:
        with suppress(FileNotFoundError):
            found = self._ask(lambda: self.files.find(self._path(part), detail=True))
            for path, facts in found.items():
                yield path.removeprefix(f"{self.root}/"), facts["size"]

    def entries(self) -> list[str] | None:
        with suppress(FileNotFoundError):
            if self._ask(lambda: self.files.info(self.root))["type"] == "file":
                return None
            paths = self._ask(lambda: self.files.ls(self.root, detail=False))
            # Consoles mark an empty folder by an object of its own name.
            return [name for path in paths if (name := path.removeprefix(self.root).strip("/"))]
        return []

    def remove(self, part: str) -> None:
        self._change(lambda: self._delete(part))

    def remove_once(self, part: str) -> None:
        self._ask_once(lambda: self._delete(part))

    def remove_all(self, parts: Iterable[str]) -> None:
        for part in parts:
            self.remove(part)

    def remove_tree(self, part: str) -> None:
        # By name, since fsspec's recursive removal would read [, * and ? as patterns.
        self.remove_all(path for path, _ in self.sizes_below(part))

    def remove_partial_files(self) -> None:
        if not self.files.async_impl:
            self.remove_all(p for p, _ in self.sizes_below("") if p.endswith(layout.PARTIAL))

    def can_be_written(self) -> bool:
        beside, probe = type(self)(self.url.parent), f".{self.url.name}.{uuid4().hex}.probe"
        beside.write(probe, b"")
        beside.remove(probe)
        return True

    def free_bytes(self) -> float:
        return inf

    def free_files(self) -> float:
        return inf

    def read_with_version_once(self, part: str) -> tuple[bytes, str]:
        return self.read_once(part), ""

    def replace_once(self, part: str, version: str | None, data: bytes) -> bool:
        """Write only over that version, or for None where there is no file. Gives whether it did.

        fsspec has no general way to state that condition, so here it is not enforced.
        """
        self._ask_once(lambda: self._put(part, data), may_be_absent=False)
        return True

    def _path(self, part: str) -> str:
        return f"{self.root}/{part}"

    def _put(self, part: str, data: bytes) -> None:
        path = self._path(part)
        if self.files.async_impl:  # object storage, which has no folders and no half objects
            self.files.pipe_file(path, data)
        else:
            draft = f"{path}.{uuid4().hex}{layout.PARTIAL}"
            self.files.makedirs(path.rpartition("/")[0], exist_ok=True)
            self.files.pipe_file(draft, data)
            self.files.mv(draft, path)

    def _delete(self, part: str) -> None:
        with suppress(FileNotFoundError):
            self.files.rm_file(self._path(part))

    def _change(self, request: Callable[[], Result]) -> Result:
        def attempt() -> Result:
            check_right_to_write()
            return self._ask_once(request, may_be_absent=False)

        return patiently(attempt)

    def _ask(self, request: Callable[[], Result]) -> Result:
        return patiently(partial(self._ask_once, request))

    def _ask_once(self, request: Callable[[], Result], *, may_be_absent: bool = True) -> Result:
        try:
            answer = self._translated(request, may_be_absent)
        except FileNotFoundError:
            _have_answered.add(self._server)
            raise
        _have_answered.add(self._server)
        return answer

    @property
    def _server(self) -> str:
        return "/".join(self.url.split("/")[:3])

    def _translated(self, request: Callable[[], Result], may_be_absent: bool = False) -> Result:
        try:
            return request()
        except SweepError:
            raise
        except ImportError as error:
            raise InputError(f"{self.url} needs a package that is missing: {error}.") from None
        except Exception as error:  # each back end has exceptions of its own
            if isinstance(error, FileNotFoundError) and may_be_absent:
                raise
            words = " ".join(str(getattr(error, "strerror", None) or error).split())
            reason = without_secrets(words or type(error).__name__).rstrip(".")
            what = f"cannot use {self.url}: {reason}"
            raise failure_for(error, what, self._server in _have_answered) from None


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
        attempts = Attempts()
        while True:
            try:
                data = await asyncio.to_thread(self._folder.read_once, key)
            except FileNotFoundError:
                return None
            except PassingFailure as failure:
                # Not in the thread, which Python would wait for after Ctrl-C.
                await asyncio.sleep(attempts.pause_after(failure))
            else:
                return prototype.buffer.from_bytes(data)

    async def set(self, key: str, value: Any, byte_range: Any = None) -> None:
        self._check_writable()
        await asyncio.to_thread(self._folder.write, key, value.to_bytes())
