"""A lock for places that have none. Its holder keeps rewriting a lease.

No two machines' clocks are compared. A rival takes over after it has seen no change for
_STALE_SECONDS, and the holder writes only within half that time of its last renewal.
"""

import errno
import json
import logging
import os
import re
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from threading import Event, Lock, Thread
from typing import Protocol
from uuid import uuid4

from sweep.errors import SweepError
from sweep.plan.paths import Url
from sweep.store.backends.folders import remote_folder_at
from sweep.store.backends.retries import patiently
from sweep.store.format import layout
from sweep.store.locking.guards import Freshness, guarded_by

_NAME = re.compile(r"(\w+)-(\w+)-\w+")


@dataclass(frozen=True)
class LeaseEntry:
    machine: str
    run: str
    renewal: str  # differs each time that the lease is written
    version: str = ""  # by which a write says which entry it replaces


class LeaseRecord(Protocol):
    """Each method makes one attempt."""

    def read(self) -> LeaseEntry | None: ...

    def replace(self, old: LeaseEntry | None, machine: str, run: str) -> bool:
        """Gives False if `old` is no longer what is there."""

    def remove(self, ours: LeaseEntry) -> None: ...


class ObjectRecord:
    """A small JSON object behind a URL."""

    def __init__(self, url: Url) -> None:
        self._folder, self._name = remote_folder_at(url.parent), url.name

    def read(self) -> LeaseEntry | None:
        try:
            data, version = self._folder.read_with_version_once(self._name)
        except FileNotFoundError:
            return None
        with suppress(ValueError, TypeError, KeyError):
            facts = json.loads(data)
            return LeaseEntry(facts["machine"], facts["run"], facts["renewal"], version)
        return LeaseEntry("", "", "", version)

    def replace(self, old: LeaseEntry | None, machine: str, run: str) -> bool:
        facts = {"format_version": 1, "machine": machine, "run": run, "renewal": uuid4().hex}
        version = old.version if old else None
        return self._folder.replace_once(self._name, version, json.dumps(facts).encode())

    def remove(self, ours: LeaseEntry) -> None:
        self._folder.remove_once(self._name)


class FolderRecord:
    """The name of the one file in a folder. A file can be renamed away from a name only once."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def read(self) -> LeaseEntry | None:
        try:
            names = sorted(os.listdir(self._path))
        except FileNotFoundError:
            return None
        for found in filter(None, map(_NAME.fullmatch, names)):
            return LeaseEntry(found[1], found[2], found[0], found[0])
        return LeaseEntry("", "", "", names[0]) if names else None

    def replace(self, old: LeaseEntry | None, machine: str, run: str) -> bool:
        name = f"{machine}-{run}-{uuid4().hex}"
        if old is None:
            return self._create(name)
        try:
            (self._path / old.version).rename(self._path / name)
        except FileNotFoundError:
            return False
        return True

    def remove(self, ours: LeaseEntry) -> None:
        (self._path / ours.version).unlink()
        self._path.rmdir()

    def _create(self, name: str) -> bool:
        """A folder can be renamed onto an empty one, but not onto one that holds a file."""
        draft = self._path.with_suffix(f".{uuid4().hex}{layout.PARTIAL}")
        draft.mkdir()
        try:
            (draft / name).touch()
            draft.rename(self._path)
        except OSError as error:
            shutil.rmtree(draft, ignore_errors=True)
            if error.errno in (errno.ENOTEMPTY, errno.EEXIST):
                return False
            raise
        return True


_log = logging.getLogger(__name__)

_RENEW_SECONDS = 4.0
_STALE_SECONDS = 4 * _RENEW_SECONDS
_ROUNDS = 3  # of reading and replacing, since a write may succeed though its answer is lost


class Taken(Exception):
    """Another process holds the lock."""


@contextmanager
def leased(record: LeaseRecord, machine: str | None, title: str) -> Iterator[None]:
    """`machine` names this one, if it is certain that no other process here holds the lease."""
    lease, ended = _Lease(record, machine, title), Event()

    def keep() -> None:
        while not ended.wait(_RENEW_SECONDS):
            with suppress(SweepError, OSError):
                lease.renew()

    lease.take()
    keeper = Thread(target=keep, name="lease", daemon=True)
    keeper.start()
    try:
        with guarded_by(lease.check):
            yield
    finally:
        ended.set()
        keeper.join()
        with suppress(SweepError, OSError):  # then it lapses
            lease.give_up()


class _Lease:
    def __init__(self, record: LeaseRecord, machine: str | None, title: str) -> None:
        self._record, self._title, self._run = record, title, uuid4().hex
        self._machine = machine or self._run
        self._freshness, self._renewing, self._is_lost = Freshness(), Lock(), False

    def take(self) -> None:
        found = patiently(self._record.read)
        if found and found.machine != self._machine:
            _log.warning("%s is locked. Seeing if the process that holds it is alive.", self._title)
            found = self._outwait(found)
        patiently(lambda: self._take_from(found))
        patiently(self.renew)  # which reads it back
        if self._is_lost:
            raise Taken

    def renew(self) -> None:
        with self._renewing, self._freshness.renewed():
            self._is_lost = self._is_lost or not self._rewrite()

    def check(self) -> None:
        if not self._is_lost and self._freshness.age > _STALE_SECONDS / 2:
            patiently(self.renew)
        if self._is_lost:
            raise SweepError(
                f"another process took over {self._title} while this one was paused or cut off, "
                "so this one has stopped. Finished tiles are kept."
            )

    def give_up(self) -> None:
        if ours := self._ours():
            self._record.remove(ours)

    def _outwait(self, found: LeaseEntry) -> LeaseEntry | None:
        """Gives the entry once it is stale, or None if its holder has removed it."""
        deadline = time.monotonic() + _STALE_SECONDS
        while time.monotonic() < deadline:
            time.sleep(_RENEW_SECONDS / 4)
            if (now := patiently(self._record.read)) is None:
                return None
            if now != found:
                raise Taken
        return found

    def _take_from(self, found: LeaseEntry | None) -> None:
        if self._record.read() == found:  # for a server that enforces no condition
            self._record.replace(found, self._machine, self._run)

    def _rewrite(self) -> bool:
        for _ in range(_ROUNDS):
            if not (ours := self._ours()):
                return False
            if self._record.replace(ours, self._machine, self._run):
                return True
        return False

    def _ours(self) -> LeaseEntry | None:
        entry = self._record.read()
        return entry if entry and entry.run == self._run else None
