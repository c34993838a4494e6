"""What every batch scheduler is asked to do, and the terms in which it answers."""

import re
import shlex
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from math import ceil
from pathlib import Path

from sweep.execution.batch.schedulers.commands import Reply, call
from sweep.execution.batch.scripts import Ticket, shell_part
from sweep.plan.cluster import Cluster


class JobState(Enum):
    WAITING = auto()
    HELD = auto()  # until a person releases it
    BARRED = auto()  # it asks for what the site never grants
    OVERSIZE = auto()  # for the nodes that are there now, though more may come
    FAILED = auto()  # it could not be launched, and stays in the queue until it is cancelled
    RUNNING = auto()
    ENDING = auto()  # cancelling it again would do nothing
    OVER = auto()


class Refusal(Enum):
    """Why a submission failed."""

    REQUEST = auto()  # the job asks for something wrong
    LIMIT = auto()  # the user has too many jobs in the queue
    OUTAGE = auto()  # the scheduler did not answer, and may have taken the job all the same
    UNKNOWN = auto()


@dataclass(frozen=True)
class JobId:
    number: int
    server: str = ""  # the cluster or server that has the job, unless it is the default one
    suffix: str = field(default="", compare=False)  # what follows the number in commands

    def __str__(self) -> str:
        return f"{self.number}{self.suffix}"


@dataclass(frozen=True)
class QueueEntry:
    id: JobId
    state: JobState
    reason: str = ""  # in the scheduler's own words


_REFUSALS = {
    Refusal.OUTAGE: (
        r"timed? ?out|temporar|try again|unable to (contact|send|connect)|(cannot|can't|failed to|"
        r"could not) (connect|contact)|connection (refused|reset|failure)|not responding|"
        r"communication|zero bytes|standby|is down|submissions disabled|commlib|end of file|"
        r"can't find address"
    ),
    Refusal.LIMIT: (
        r"submit\w* ?(jobs?\w*)? ?limit|MaxSubmit|max(imum)?[ _](number of )?jobs|too many jobs|"
        r"jobs are allowed|would exceed .*limit|job threshold|MAX_JOBS_PER"
    ),
    Refusal.REQUEST: (
        r"invalid|unknown|unrecognized|illegal|not be satisfied|not available|no such|"
        r"does not exist|no suitable|exceeds|violates"
    ),
}


class BatchScheduler(ABC):
    name: str  # as in [cluster]
    title: str
    submitter: str
    canceller: str
    id_line: str  # matches the whole of the line in which the submitter gives a job's number

    @abstractmethod
    def script(self, cluster: Cluster, ticket: Ticket) -> str: ...

    @abstractmethod
    def submit(self, cluster: Cluster, label: str, script: Path) -> Reply:
        """The name goes on the command line, where no directive or variable can change it."""

    @abstractmethod
    def entries(self, label: str, server: str) -> list[QueueEntry]:
        """The user's jobs that have `label` in their names. Raises NoAnswer."""

    def servers(self, cluster: Cluster) -> set[str]:
        """Where jobs are expected to go."""
        return {""}

    def id_in(self, output: str, cluster: Cluster) -> JobId | None:
        """A site may print a banner too, so even this is believed only once it is listed."""
        lines = (re.fullmatch(self.id_line, line.strip()) for line in output.splitlines())
        ids = {self._id_from(found, cluster) for found in lines if found}
        return ids.pop() if len(ids) == 1 else None

    def _id_from(self, found: re.Match[str], cluster: Cluster) -> JobId:
        return JobId(int(found[1]))

    def refusal(self, complaint: str) -> Refusal:
        kinds = (kind for kind, words in _REFUSALS.items() if re.search(words, complaint, re.I))
        return next(kinds, Refusal.UNKNOWN)

    def cancel_command(self, ids: Sequence[JobId]) -> list[str]:
        """For jobs of one server."""
        return [self.canceller, *map(str, ids)]

    def cancel_by_name_command(self, label: str, server: str) -> list[str] | None:
        """For when the queue cannot be listed. None if the scheduler has no such command."""
        return None

    def cancel(self, command: Sequence[str]) -> bool:
        return call(command).succeeded


def shell_script(mark: str, own: Iterable[str | None], cluster: Cluster, ticket: Ticket) -> str:
    """A script whose directives are comments that begin with `mark`. The user's come last."""
    header = [f"{mark} {line}" for line in (*own, *directives_of(cluster)) if line]
    return "\n".join(["#!/bin/bash", "", *header, shell_part(cluster, ticket), ""])


def directives_of(cluster: Cluster) -> list[str]:
    return [re.sub(r"^#(SBATCH|PBS|BSUB|\$)\s+", "", line) for line in cluster.directives]


def option(flag: str, text: str | None) -> str | None:
    return text and f"{flag} {shlex.quote(text)}"


def megabytes(cluster: Cluster) -> int:
    return ceil((cluster.memory or 0) / (1 << 20))
