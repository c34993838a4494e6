"""What is known of one batch job, from its workers, the scheduler's listings and its log."""

import re
import time
from contextlib import suppress
from dataclasses import dataclass, field
from math import inf

from sweep.execution.batch import waits
from sweep.execution.batch.schedulers.base import JobId, JobState, QueueEntry
from sweep.execution.batch.scripts import LAST_WORDS, Ticket
from sweep.plan.paths import without_secrets

_LOG_LINES = 15
_LOG_BYTES = 1 << 16
_SLOW_START = re.compile(r"start timed out|failure-to-start-.*TimeoutError")  # in Dask's words
_QUEUED = (JobState.WAITING, JobState.HELD, JobState.BARRED, JobState.OVERSIZE)


@dataclass(eq=False)
class BatchJob:
    ticket: Ticket
    id: JobId | None  # None if the submission failed in a way that may have made a job
    submitted: float = field(default_factory=time.monotonic)
    busy: float = field(default_factory=time.monotonic)  # when it last had a task
    seen: float | None = None  # when it last had a worker
    tasks: int = 0  # that its workers then had
    listed: bool = False  # whether the scheduler has ever shown this id under our name
    state: JobState = JobState.WAITING
    reason: str = ""
    _in_state: tuple[float, float] = (0.0, 0.0)  # the first and the last listing that showed it
    _log_pace: waits.Backoff = field(default_factory=lambda: waits.Backoff(*waits.LOG))

    @property
    def is_queued(self) -> bool:
        return self.seen is None and self.state in _QUEUED

    @property
    def is_in_doubt(self) -> bool:
        return self.id is None and self.is_queued

    def is_stuck(self, node_timeout: float) -> bool:
        """Whether it has been unable to start for long enough to give it up."""
        first, last = self._in_state
        patience = {
            JobState.HELD: waits.HELD,
            JobState.BARRED: waits.BARRED,
            JobState.OVERSIZE: node_timeout,
        }
        return last - first >= patience.get(self.state, inf)

    def note_workers(self, tasks: int) -> None:
        now = time.monotonic()
        self.busy = now if tasks or self.seen is None else self.busy
        self.seen, self.tasks = now, tasks
        self._log_pace.hasten()

    def note_entry(self, entry: QueueEntry | None) -> None:
        """What a listing said of it, if anything."""
        now = time.monotonic()
        if entry:
            first = self._in_state[0] if self.listed and entry.state is self.state else now
            self.id, self.listed, self._in_state = entry.id, True, (first, now)
            self.state, self.reason = entry.state, entry.reason
        elif self.listed or (now - self.submitted > waits.UNLISTED and not self.is_in_doubt):
            self.state, self.reason = JobState.OVER, ""

    def note_log(self) -> None:
        """It has a log, so it has started, even if no listing says so."""
        if self.state is JobState.WAITING:
            self.state = JobState.RUNNING

    def has_ended(self) -> bool:
        """For a job without workers. One that waits in the queue costs no look at its log."""
        if self.state in (JobState.FAILED, JobState.ENDING, JobState.OVER):
            return True
        if self.seen is not None and time.monotonic() - self.seen > waits.SILENT:
            return True
        if self.is_queued or self._log_pace.remaining:
            return False
        self._log_pace.pause()
        return any(line.endswith(LAST_WORDS) for line in self._last_lines()[-3:])

    def evidence(self) -> str:
        """Why it may have ended before its workers joined, as whole lines."""
        job = self.id or self.ticket.name
        reason = f"The scheduler's reason: {self.reason.rstrip('.')}.\n" if self.reason else ""
        if lines := [line for line in self._last_lines() if line != LAST_WORDS]:
            tail = without_secrets("".join(f"\n  {line}" for line in lines[-_LOG_LINES:]))
            slow = any(map(_SLOW_START.search, lines))
            remedy = "If the nodes are slow to start Python, raise start_timeout in [cluster].\n"
            return f"The log of job {job}, {self.ticket.log}, ends:{tail}\n{remedy * slow}"
        if self.ticket.log.exists():
            return f"Job {job} printed nothing. Check the lines of setup.\n{reason}"
        return (
            f"Job {job} left no log. It was cancelled, or its node does not see "
            f"{self.ticket.folder}, which must be on a shared file system.\n{reason}"
        )

    def _last_lines(self) -> list[str]:
        with suppress(OSError), self.ticket.log.open("rb") as log:
            log.seek(max(0, log.seek(0, 2) - _LOG_BYTES))
            return log.read().decode(errors="replace").splitlines()
        return []
