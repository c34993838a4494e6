"""Keep a second writer out of a store."""

import hashlib
import json
import logging
import socket
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path
from threading import Event, Thread
from uuid import uuid4

from filelock import FileLock, Timeout
from platformdirs import user_cache_path

from sweep.errors import InputError, SweepError
from sweep.plan.paths import Location, Url
from sweep.store.folders import folder_at

_log = logging.getLogger(__name__)

_RENEW_SECONDS = 4.0
_STALE_SECONDS = 4 * _RENEW_SECONDS


def locked(store: Location) -> AbstractContextManager[None]:
    """No lock outlasts its holder for long, however that ends."""
    if isinstance(store, Url):
        return _leased(store)
    path = store.resolve()
    return _file_locked(path.with_name(f".{path.name}.lock"), store)


@contextmanager
def unwritable_is_refused(store: Location) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"cannot write to {store}: {error.strerror}. Use a store in another place."
        ) from None


@contextmanager
def _file_locked(path: Path, store: Location) -> Iterator[None]:
    with unwritable_is_refused(store):
        path.parent.mkdir(parents=True, exist_ok=True)
        lock = FileLock(path, blocking=False)
        try:
            lock.acquire()
        except Timeout:
            raise _taken(store) from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def _leased(store: Url) -> Iterator[None]:
    """Object storage has no locks. The holder keeps rewriting a file, and others watch that file.

    No clocks are compared. A file lock on this machine proves its earlier lease dead at once.
    """
    beside, name = folder_at(store.parent), f".{store.name}.lock"
    local = user_cache_path("ratesweep") / "locks" / _digest(store)
    ended, run = Event(), uuid4().hex

    def lease() -> dict[str, object]:
        with suppress(FileNotFoundError, ValueError, TypeError):
            return dict(json.loads(beside.read(name)))
        return {}

    def renew() -> None:
        ours = {"format_version": 1, "machine": machine, "run": run, "renewal": uuid4().hex}
        beside.write(name, json.dumps(ours).encode())

    def keep() -> None:
        while not ended.wait(_RENEW_SECONDS):
            with suppress(SweepError):
                renew()

    with ExitStack() as stack:
        machine = run
        with suppress(InputError):  # there is no cache folder to write to
            stack.enter_context(_file_locked(local, store))
            machine = _digest(f"{socket.gethostname()} {local}")
        if (found := lease()) and found.get("machine") != machine:
            _log.warning("%s is locked from another machine. Seeing if that run is alive.", store)
            deadline = time.monotonic() + _STALE_SECONDS
            while (now := lease()) == found and time.monotonic() < deadline:
                time.sleep(1)
            if now and now != found:
                raise _taken(store)
        renew()
        if lease().get("run") != run:
            raise _taken(store)
        keeper = Thread(target=keep, daemon=True)
        keeper.start()
        try:
            yield
        finally:
            ended.set()
            keeper.join()
            with suppress(SweepError):
                beside.remove(name)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:32]


def _taken(store: Location) -> SweepError:
    return SweepError(f"another run is writing to {store}. Wait for it, or use another store.")
