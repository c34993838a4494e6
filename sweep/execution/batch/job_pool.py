"""Keep as many batch jobs in the queue as there is work for, and leave none behind."""

import os
import time
from collections import Counter, deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from math import ceil, inf
from pathlib import Path
from threading import Event, Thread
from typing import NamedTuple, Self

from sweep.errors import SweepError
from sweep.execution.batch import waits
from sweep.execution.batch.job import BatchJob
from sweep.execution.batch.named_jobs import Listing, NamedJobs, cancel_leftovers, new_label
from sweep.execution.batch.schedulers.base import JobState
from sweep.execution.batch.schedulers.catalogue import scheduler_for
from sweep.execution.batch.submission import Submitter
from sweep.execution.driver import PER_THREAD, ClusterError, Demand
from sweep.interruption import Errand
from sweep.names import clock
from sweep.plan.cluster import Cluster

__all__ = ["JobPool", "cancel_leftovers"]

_ROUNDS = 3  # of jobs that die at their start, before giving up
_LOGS_KEPT = 50


class _Poll(NamedTuple):
    jobs: list[BatchJob]  # when it began
    submissions: int | None  # that had been begun by then, or None if one was under way
    listing: Errand[Listing | None]


class JobPool:
    """A thread does all the work, so that no signal can come between sbatch and our records.
    It does not wait for a slow command, which goes on as an errand.

    `look` gives the scheduler's number of tasks, and the number that each worker has, by its name.
    """

    def __init__(
        self,
        cluster: Cluster,
        address: str,
        folder: Path,
        look: Callable[[], tuple[int, Mapping[str, int]]],
        demand: Demand,
        say: Callable[[str], None],
    ) -> None:
        self._cluster, self._folder = cluster, folder
        self._look, self._demand, self._say = look, demand, say
        self._queue = NamedJobs(scheduler_for(cluster), new_label(), folder)
        self._title = self._queue.scheduler.title
        self._submitter = Submitter(cluster, self._queue, address, folder, say)
        self._jobs: dict[str, BatchJob] = {}
        self._present: set[str] = set()  # the jobs that have workers
        self._polls = waits.Backoff(*waits.POLL)
        self._polling: _Poll | None = None
        self._cancelling: Errand[None] | None = None
        self._untidy = False  # whether the queue may hold jobs that were given back
        self._old_logs: deque[Path] = deque()
        self._setbacks, self._last_setback = 0, -inf
        self._last_loss, self._is_hurried = -inf, False
        self._said, self._reasons_said = -inf, set[str]()
        self._begun, self._ending, self._ended = Event(), Event(), Event()
        self._failure: Exception | None = None

    def __enter__(self) -> Self:
        """The first job is in the queue on return, if one is wanted."""
        self._queue.expect_on(self._queue.scheduler.servers(self._cluster))
        Thread(target=self._run, name="job pool", daemon=True).start()
        try:
            self._begun.wait()
            if self._failure:
                raise self._failure
        except BaseException as error:
            self.__exit__(type(error))
            raise
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._is_hurried = kind is KeyboardInterrupt
        self._ending.set()
        while not self._ended.is_set():
            try:
                self._ended.wait()
            except KeyboardInterrupt:  # to leave at once would strand the jobs
                self._is_hurried = True

    def _run(self) -> None:
        try:
            while not self._ending.is_set():
                try:
                    self._tick()
                except Exception as error:
                    self._give_up(error)
                if self._taken_jobs() or not (self._submitter.trouble or self._submitter.is_busy):
                    self._begun.set()
                self._ending.wait(waits.TICK)
        finally:
            self._begun.set()
            try:
                self._submitter.abandon()
                if self._polling:
                    self._polling.listing.call_off()
                if self._cancelling:
                    self._cancelling.call_off()
                looks = 3 if self._submitter.has_doubted else 1
                self._queue.clear_unless(lambda: self._is_hurried, looks)
            finally:
                self._ended.set()

    def _tick(self) -> None:
        tasks, workers = self._look()
        self._note_workers(workers)
        self._admit(self._submitter.collect())
        self._poll()
        absent = [job for name, job in self._jobs.items() if name not in self._present]
        ended = [job for job in absent if job.has_ended()]
        self._release(ended)
        for job in ended:
            if job.seen is None:
                self._note_death(job)
            elif job.tasks:
                self._note_loss(job)
        self._refuse_to_wait_in_vain()
        self._resize(max(tasks, self._demand.tasks))
        self._report()

    def _taken_jobs(self) -> list[BatchJob]:
        return [job for job in self._jobs.values() if not job.is_in_doubt]

    def _note_workers(self, workers: Mapping[str, int]) -> None:
        loads = Counter[str]()
        for worker, load in workers.items():
            loads[worker if worker in self._jobs else worker.rpartition("-")[0]] += load
        present = loads.keys() & self._jobs.keys()
        if self._present - present:
            self._polls.hasten()
        self._present = present
        for name in present:
            if self._jobs[name].seen is None:
                self._setbacks = 0
            self._jobs[name].note_workers(loads[name])

    def _poll(self) -> None:
        """One listing of the queue and one of the logs, however many jobs there are."""
        submitter = self._submitter
        if not self._polling and (self._jobs or self._untidy) and not self._polls.remaining:
            begun = None if submitter.is_busy else submitter.begun
            self._polling = _Poll(list(self._jobs.values()), begun, Errand(self._queue.listing))
            self._polling.listing.ends_within(waits.PROMPT)
        if self._polling and self._polling.listing.ends_within(0):
            poll, self._polling = self._polling, None
            self._polls.pause()
            self._note_listing(
                poll.jobs, poll.listing.result(), poll.submissions == submitter.begun
            )

    def _note_listing(self, jobs: list[BatchJob], listing: Listing | None, is_whole: bool) -> None:
        """Unless it `is_whole`, an unknown id may be that of a submission made meanwhile."""
        if listing is not None:
            if is_whole:
                self._submitter.identify(jobs, listing)
            listing = {job: entry for job, entry in listing.items() if self._submitter.knows(job)}
            for job in jobs:
                job.note_entry(listing.get(job.id) if job.id else None)
        with suppress(OSError):
            logs = set(os.listdir(self._folder))
            for job in jobs:
                # Slurm puts a job back in the queue when its node fails, and its log stays.
                if job.ticket.log.name in logs and (listing is None or not job.listed):
                    job.note_log()
        for job in jobs:
            overdue = time.monotonic() - job.submitted > waits.UNLISTED
            if job.is_in_doubt and ((listing is not None and is_whole) or overdue):
                self._jobs.pop(job.ticket.name, None)  # the submission did fail
        if listing is not None:
            kept = {job.id.number for job in self._jobs.values() if job.id}
            has_spare = bool(self._queue.cancel_commands(listing, kept))
            self._untidy = has_spare or not is_whole
            if has_spare and (not self._cancelling or self._cancelling.ends_within(0)):
                self._cancelling = Errand(partial(self._queue.cancel, listing, kept))
                self._cancelling.ends_within(waits.PROMPT)

    def _note_loss(self, job: BatchJob) -> None:
        """Jobs that ran together count once, and not while an older one may yet finish a tile."""
        others = (self._jobs[name] for name in self._present)
        if job.submitted <= self._last_loss or any(e.submitted <= job.submitted for e in others):
            return
        self._last_loss, walltime = time.monotonic(), clock(self._cluster.walltime)
        self._demand.note_loss(
            ClusterError(
                f"one {self._title} job after another has ended without finishing a tile. A tile "
                f"may take longer than their wall time of {walltime}. Raise walltime in [cluster], "
                "or start again with a lower `tile` and --overwrite."
            )
        )

    def _note_death(self, job: BatchJob) -> None:
        # Jobs that were submitted together count once, or one bad node would end the run.
        if job.submitted <= self._last_setback:
            return
        self._say(f"{self._title} job {job.id or job.ticket.name} ended before its workers joined.")
        now = time.monotonic()
        self._setbacks, self._last_setback = self._setbacks + 1, now
        # A job that has outlasted the others by a while may be on a sound node.
        hope = any(not each.is_queued and now - each.submitted > 5 for each in self._jobs.values())
        if self._setbacks >= _ROUNDS and not self._present and (not hope or self._setbacks > 10):
            story = f"the {self._title} jobs end before their workers join. {job.evidence()}"
            if not self._cluster.interface:
                story += "[cluster] names no interface, so only jobs on this machine can connect."
            raise ClusterError(story)

    def _refuse_to_wait_in_vain(self) -> None:
        jobs = self._taken_jobs()
        if jobs and not self._present and all(j.is_stuck(self._cluster.node_timeout) for j in jobs):
            job = jobs[0]
            what, remedy = "can never start", "Change the keys of [cluster] to fit the site"
            if job.state is JobState.HELD:
                what, remedy = "is held, and nobody has released it", "See who holds your jobs"
            elif job.state is JobState.OVERSIZE:
                what = f"has fitted no node for {clock(self._cluster.node_timeout)}"
                remedy += ", or raise node_timeout to wait for more nodes"
            reason = f" ({job.reason.rstrip('.')})" if job.reason else ""
            raise ClusterError(f"{self._title} job {job.id} {what}{reason}. {remedy}.")

    def _resize(self, tasks: int) -> None:
        least, most = self._cluster.jobs
        wanted = min(max(ceil(tasks / (PER_THREAD * self._cluster.cores)), least), most)
        now = time.monotonic()
        if self._failure and not tasks:
            return  # until there is work to try again for
        self._failure = None
        spare = [job for job in self._jobs.values() if job.is_queued][::-1]
        spare += [job for job in self._jobs.values() if job.seen and now - job.busy > waits.IDLE]
        self._release(spare[: max(0, len(self._jobs) - wanted)])

        if not wanted:
            self._submitter.start_afresh()
        pause = waits.PAUSE if self._present else self._setbacks
        if not self._setbacks or now - self._last_setback >= pause:
            self._grow(wanted)
        if self._taken_jobs():
            self._submitter.note_other_jobs()
        elif not (self._jobs or self._submitter.is_busy):
            self._submitter.check()

    def _grow(self, wanted: int) -> None:
        """For a second at most, so that the jobs that are there already stay watched."""
        deadline = time.monotonic() + 1
        if any(job.is_in_doubt for job in self._jobs.values()):
            return  # another try might make one job too many
        while len(self._jobs) < wanted and self._submitter.is_ready and not self._ending.is_set():
            self._submitter.begin()
            self._admit(job := self._submitter.collect(waits.PROMPT))
            if not job or job.is_in_doubt or time.monotonic() > deadline:
                return

    def _admit(self, job: BatchJob | None) -> None:
        if job:
            self._polls.hasten()
            if not self._jobs:  # or the last pause, long over, would ask for a poll at once
                self._polls.pause()
            self._jobs[job.ticket.name] = job

    def _release(self, jobs: list[BatchJob]) -> None:
        """The next poll cancels them, when it has seen that they are ours."""
        for job in jobs:
            self._old_logs.append(self._jobs.pop(job.ticket.name).ticket.log)
            self._present.discard(job.ticket.name)
            self._untidy = True
            self._polls.hasten()
            self._submitter.note_room()
        while len(self._old_logs) > _LOGS_KEPT + self._cluster.jobs[1]:
            self._old_logs.popleft().unlink(missing_ok=True)

    def _report(self) -> None:
        now, jobs = time.monotonic(), self._taken_jobs()
        queued = [job for job in jobs if job.is_queued]
        if not queued or (self._present and now - queued[0].submitted <= waits.IDLE):
            self._demand.note = None if jobs else self._submitter.trouble
            return
        ids = ", ".join([str(job.id) for job in queued[:5]] + (["..."] if len(queued) > 5 else []))
        count = "1 job is" if len(queued) == 1 else f"{len(queued):,} jobs are"
        note = f"{count} waiting in the {self._title} queue ({ids})."
        if reasons := sorted({job.reason.rstrip(".") for job in queued} - {""})[:3]:
            note += f" {self._title} says: {'; '.join(reasons)}."
        is_news = not self._demand.note or not self._reasons_said.issuperset(reasons)
        if is_news or now - self._said > waits.REMIND:
            self._say(note)
            self._said, self._reasons_said = now, self._reasons_said.union(reasons)
        self._demand.note = note

    def _give_up(self, error: Exception) -> None:
        if not isinstance(error, SweepError):
            error = ClusterError(f"the {self._title} jobs cannot be managed: {error}.")
        self._submitter.abandon()
        self._untidy = True
        with suppress(OSError):
            self._release(list(self._jobs.values()))
        self._failure, self._setbacks, self._demand.note = error, 0, None
        self._submitter.start_afresh()
        if self._begun.is_set() and not self._demand.needs:
            self._say(f"No workers until the next sweep comes: {error}")
        self._demand.fail(error)
        self._begun.set()
        self._ending.wait(2)  # those who waited leave meanwhile
