"""Keep a second writer out of a store: by the system's lock if there is one, or else by a lease."""

import errno
import hashlib
import socket
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from platformdirs import user_cache_path

from sweep.errors import InputError, SweepError
from sweep.plan.paths import Location, Url
from sweep.store.locking.leases import FolderRecord, LeaseRecord, ObjectRecord, Taken, leased

if sys.platform != "win32":
    import fcntl

# Lustre without its flock option gives the first, and NFS without its lock daemon the second.
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL)


@contextmanager
def locked(store: Location) -> Iterator[None]:
    """No lock outlasts its holder for long, however that ends."""
    with ExitStack() as stack:
        try:
            if isinstance(store, Url):
                record = ObjectRecord(store.parent / f".{store.name}.lock")
                stack.enter_context(_leased(record, store, store))
            else:
                with unwritable_is_refused(store):
                    path = store.resolve()
                    stack.enter_context(file_locked(path.with_name(f".{path.name}.lock"), store))
        except Taken:
            raise SweepError(
                f"another run is writing to {store}. Wait for it, or use another store."
            ) from None
        yield


@contextmanager
def file_locked(path: Path, guarded: Path, *, timeout: float = 0, **options: Any) -> Iterator[None]:
    """Raises Taken if another process holds it. The options are FileLock's."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if _has_locks(path.parent):
        lock = _system_locked(path, timeout=timeout, **options)
    else:
        lock = _leased(FolderRecord(path.with_suffix(".lease")), str(path), guarded)
    with lock:
        yield


@contextmanager
def unwritable_is_refused(store: Location) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"cannot write to {store}: {error.strerror}. Use a store in another place."
        ) from None


def _has_locks(folder: Path) -> bool:
    """Where there are none, filelock would use a marker that outlasts a killed holder."""
    if sys.platform != "win32":
        try:
            with tempfile.TemporaryFile(dir=folder) as probe:
                fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno not in _NO_LOCKS
    return True


@contextmanager
def _system_locked(path: Path, **options: Any) -> Iterator[None]:
    lock = FileLock(path, **options)
    try:
        lock.acquire()
    except Timeout:
        raise Taken from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def _leased(record: LeaseRecord, name: str, guarded: Location) -> Iterator[None]:
    """A lock in this machine's cache folder proves at once that its earlier holder is dead."""
    with ExitStack() as stack:
        machine = None
        with suppress(OSError, RuntimeError, KeyError):  # there is no cache folder to write to
            local = user_cache_path("ratesweep") / "locks" / _digest(name)
            if local.is_absolute():
                local.parent.mkdir(parents=True, exist_ok=True)
                if _has_locks(local.parent):
                    stack.enter_context(_system_locked(local, timeout=0))
                    machine = _digest(f"{socket.gethostname()} {local}")
        stack.enter_context(leased(record, machine, str(guarded)))
        yield


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:32]
