"""Submit jobs, through a scheduler's outages and within its limits."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from sweep.errors import InputError
from sweep.execution.batch import waits
from sweep.execution.batch.job import BatchJob
from sweep.execution.batch.named_jobs import Listing, NamedJobs
from sweep.execution.batch.schedulers.base import JobId, Refusal
from sweep.execution.batch.schedulers.commands import Reply
from sweep.execution.batch.scripts import Ticket
from sweep.execution.connections import write_private
from sweep.execution.driver import ClusterError
from sweep.interruption import Errand
from sweep.plan.cluster import Cluster
from sweep.plan.paths import without_secrets

_ATTEMPTS = 3  # for a failure that is not known to pass


class Submitter:
    def __init__(
        self,
        cluster: Cluster,
        queue: NamedJobs,
        address: str,
        folder: Path,
        say: Callable[[str], None],
    ) -> None:
        self._cluster, self._queue, self._say = cluster, queue, say
        self._address, self._folder = address, folder
        self.begun = 0  # submissions
        self._pending: Errand[tuple[Ticket, Reply, JobId | None, Listing]] | None = None
        self._ids: set[JobId] = set()  # all that were ever given to a job
        self._pace = waits.Backoff(*waits.RETRY)
        self._failures, self._failing_since = 0, 0.0
        self._refusal, self._complaint = Refusal.UNKNOWN, ""
        self._said: dict[Refusal, float] = {}
        self.has_doubted = False  # whether a job of unknown id may yet appear

    @property
    def is_ready(self) -> bool:
        return not (self._pace.remaining or self._pending)

    @property
    def is_busy(self) -> bool:
        return self._pending is not None

    @property
    def trouble(self) -> str | None:
        """Why jobs are not being taken, if they are not."""
        if not self._failures:
            return None
        title, program = self._queue.scheduler.title, self._queue.scheduler.submitter
        what = {
            Refusal.LIMIT: f"{title} takes no more of your jobs for now",
            Refusal.OUTAGE: f"{title} does not answer",
        }.get(self._refusal, f"{program} refused the job")
        return f"{what}: {self._complaint}."

    def begin(self) -> None:
        """A submission, which may take minutes. `collect` gives its outcome."""
        label = self._queue.label
        self.begun += 1
        ticket = Ticket(self._address, self._folder, label, f"{label}-job{self.begun}")
        self._pending = Errand(partial(self._send, ticket))

    def collect(self, seconds: float = 0) -> BatchJob | None:
        """None if no job was made by then. A job without an id may or may not have been."""
        if not (self._pending and self._pending.ends_within(seconds)):
            return None
        errand, self._pending = self._pending, None
        return self._job_from(*errand.result())

    def abandon(self) -> None:
        if self._pending and not self._pending.ends_within(waits.PROMPT):
            self._pending.call_off()
            self.has_doubted = True
        self._pending = None

    def knows(self, job: JobId) -> bool:
        return job in self._ids

    def _send(self, ticket: Ticket) -> tuple[Ticket, Reply, JobId | None, Listing]:
        scheduler, script = self._queue.scheduler, self._folder / f"{ticket.name}.sh"
        write_private(script, scheduler.script(self._cluster, ticket))
        try:
            answer = scheduler.submit(self._cluster, ticket.label, script)
        finally:
            script.unlink()  # its set-up lines may hold credentials
        given = scheduler.id_in(answer.output, self._cluster) if answer.succeeded else None
        if answer.succeeded and (not given or given in self._ids):
            return ticket, answer, None, self._queue.listing() or {}
        return ticket, answer, given, {}

    def _job_from(
        self, ticket: Ticket, answer: Reply, given: JobId | None, listing: Listing
    ) -> BatchJob | None:
        job, scheduler = BatchJob(ticket, None), self._queue.scheduler
        if given:
            self._queue.expect_on([given.server])
            self._accept(job, given)
        elif new := self._new_ids(listing):
            self._accept(job, new[-1])
        if job.id:
            return job
        self._note_failure(scheduler.refusal(answer.complaint), answer.complaint)
        if self._refusal in (Refusal.REQUEST, Refusal.LIMIT) and not answer.succeeded:
            return None
        self.has_doubted = True
        return job

    def identify(self, jobs: list[BatchJob], listing: Listing) -> None:
        """Give the ids that are new under our name to the jobs whose own were lost or misread."""
        new = self._new_ids(listing)
        unlisted = [job for job in jobs if not job.listed and job.id not in listing]
        unlisted.sort(key=lambda job: job.id is not None)
        for job, found in zip(unlisted, new, strict=False):
            self._accept(job, found)
        self._ids.update(new)  # the rest came too late, and are about to be cancelled

    def check(self) -> None:
        """For a pool that has no job. Raises an error once it is of no use to try again."""
        if not (trouble := self.trouble):
            return
        remedy = "Check the keys of [cluster]; --dry-run prints the script."
        if self._refusal is Refusal.REQUEST and not self._ids:
            raise InputError(f"{trouble} {remedy}")
        if self._refusal in (Refusal.REQUEST, Refusal.UNKNOWN):
            if self._failures >= _ATTEMPTS:
                raise ClusterError(f"{trouble} {remedy}")
        elif (lasted := time.monotonic() - self._failing_since) > waits.OUTAGE:
            raise ClusterError(f"{trouble} That has lasted {lasted / 60:.0f} minutes.")

    def note_room(self) -> None:
        """One of our jobs has left the queue, so a limit may admit another."""
        if self._refusal is Refusal.LIMIT:
            self._pace.hasten()

    def note_other_jobs(self) -> None:
        """Our patience lasts from the moment that no job of ours is left."""
        self._failing_since = time.monotonic()

    def start_afresh(self) -> None:
        self._failures, self._pace = 0, waits.Backoff(*waits.RETRY)

    def _new_ids(self, listing: Listing) -> list[JobId]:
        return sorted(listing.keys() - self._ids, key=lambda each: each.number)

    def _accept(self, job: BatchJob, found: JobId) -> None:
        job.id = found
        self._ids.add(found)
        self.start_afresh()

    def _note_failure(self, refusal: Refusal, complaint: str) -> None:
        now = time.monotonic()
        if not self._failures or refusal is not self._refusal:
            self._failures, self._failing_since = 0, self._failing_since if self._failures else now
        self._failures += 1
        self._refusal, self._complaint = refusal, without_secrets(complaint)
        self._pace.pause()
        is_final = refusal is Refusal.REQUEST and not self._ids
        if not is_final and now >= self._said.get(refusal, now):
            self._say(f"{self.trouble} Trying again later.")
            self._said[refusal] = now + waits.OUTAGE / 3
