"""The jobs of one name in a scheduler's queue. No other job is ever cancelled."""

import json
import logging
import re
import secrets
import shlex
import sys
import time
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from math import inf
from pathlib import Path
from subprocess import DEVNULL, Popen
from tempfile import TemporaryDirectory
from threading import Thread
from typing import Any

from sweep.execution.batch import waits
from sweep.execution.batch.schedulers.base import BatchScheduler, JobId, JobState, QueueEntry
from sweep.execution.batch.schedulers.catalogue import BY_NAME
from sweep.execution.batch.schedulers.commands import NoAnswer
from sweep.execution.connections import write_private
from sweep.interruption import Errand

_log = logging.getLogger(__name__)

_LEDGER = "jobs.json"
_LETTERS = "0123456789abcdefghijklmnopqrstuvwxyz"
_LABEL = re.compile(r"sweep[0-9a-z]{5}")  # some listings show only ten letters of a name

Listing = dict[JobId, QueueEntry]


def new_label() -> str:
    return f"sweep{''.join(secrets.choice(_LETTERS) for _ in range(5))}"


class NamedJobs:
    """A file in `folder` keeps the name, for as long as such jobs may be in the queue."""

    def __init__(self, scheduler: BatchScheduler, label: str, folder: Path) -> None:
        self.scheduler, self.label = scheduler, label
        self._ledger = folder / _LEDGER
        self._servers: set[str] = set()
        self._asked = inf  # when `clear` gave the command that it is waiting for

    def expect_on(self, servers: Iterable[str]) -> None:
        if (known := self._servers.union(servers)) != self._servers:
            self._servers = known
            facts = {"format_version": 1, "scheduler": self.scheduler.name, "label": self.label}
            write_private(self._ledger, json.dumps(facts | {"servers": sorted(known)}))

    def listing(self) -> Listing | None:
        """None if the scheduler cannot say."""
        try:
            lists = [self.scheduler.entries(self.label, each) for each in sorted(self._servers)]
        except NoAnswer:
            return None
        return {entry.id: entry for entries in lists for entry in entries}

    def cancel(self, listing: Listing, but: Collection[int] = ()) -> None:
        """The listing must be new, as ids are reused.

        Jobs are spared by their number alone, since one server may be listed under two names.
        """
        for command in self.cancel_commands(listing, but):
            self.scheduler.cancel(command)

    def clear_unless(self, is_hurried: Callable[[], bool], looks: int) -> None:
        """As `clear`. In a hurry, a slow command is left to a process that outlives this one."""
        errand = Errand(lambda: self.clear(looks))
        while not errand.ends_within(waits.TICK):
            if is_hurried() and time.monotonic() - self._asked > waits.HURRIED:
                errand.call_off()
                arguments = [self.scheduler.name, self.label, *self._servers]
                quiet: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), DEVNULL)
                command = [sys.executable, "-P", "-m", __name__, *arguments]
                Thread(
                    target=Popen(command, start_new_session=True, **quiet).wait, daemon=True
                ).start()
                _log.warning(
                    "%s is slow to answer. The jobs named %s are cancelled in the background.",
                    *(self.scheduler.title, self.label),
                )
                return
        errand.result()

    def clear(self, looks: int = 1) -> None:
        """Cancel them all, and wait a little for them to leave. It takes `looks` at the least."""
        deadline, pace = time.monotonic() + waits.DRAINED, waits.Backoff(*waits.DRAIN)
        tried, cancelled = False, False
        while True:
            self._asked = time.monotonic()
            listing, looks = self.listing(), looks - 1
            if listing is None:
                cancelled = cancelled or self._cancel_by_name()
                gone = cancelled
            else:
                gone = all(entry.state is JobState.OVER for entry in listing.values())
            if (gone and looks <= 0) or (tried and time.monotonic() >= deadline):
                break
            tried = True
            self.cancel(listing or {})
            self._asked = inf
            pace.pause()
            time.sleep(min(pace.remaining, max(0.0, deadline - time.monotonic())))
        if listing is None and not cancelled:
            _log.warning("Jobs may still be in the queue. Cancel those named %s.", self.label)
        elif commands := self.cancel_commands(listing or {}):
            remedy = "; ".join(map(shlex.join, commands))
            _log.warning("Some jobs may still be in the queue. If they stay, run: %s", remedy)
        else:
            with suppress(OSError):  # another service may have taken the folder over
                if self.label in self._ledger.read_text(errors="replace"):
                    self._ledger.unlink()

    def cancel_commands(self, listing: Listing, but: Collection[int] = ()) -> list[list[str]]:
        by_server: dict[str, list[JobId]] = {}
        for job, entry in listing.items():
            if job.number not in but and entry.state not in (JobState.ENDING, JobState.OVER):
                by_server.setdefault(job.server, []).append(job)
        return [self.scheduler.cancel_command(ids) for ids in by_server.values()]

    def _cancel_by_name(self) -> bool:
        commands = [self.scheduler.cancel_by_name_command(self.label, s) for s in self._servers]
        outcomes = [bool(command and self.scheduler.cancel(command)) for command in commands]
        return all(outcomes)


def cancel_leftovers(folder: Path) -> None:
    """The jobs of a pool that was killed."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        ledger = json.loads((folder / _LEDGER).read_bytes())
        if _LABEL.fullmatch(ledger["label"]):  # part of a name would match other jobs
            jobs = NamedJobs(BY_NAME[ledger["scheduler"]], ledger["label"], folder)
            jobs.expect_on(map(str, ledger.get("servers", [""])))
            jobs.clear()


def _clear_by_name(scheduler: str, label: str, *servers: str) -> None:
    with TemporaryDirectory() as folder:
        jobs = NamedJobs(BY_NAME[scheduler], label, Path(folder))
        jobs.expect_on(servers)
        jobs.clear(looks=3)


if __name__ == "__main__":
    _clear_by_name(*sys.argv[1:])
