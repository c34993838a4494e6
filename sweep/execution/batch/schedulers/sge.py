"""Grid Engine."""

import re
from dataclasses import replace
from math import ceil
from pathlib import Path
from xml.etree import ElementTree

from sweep.execution.batch.schedulers import base
from sweep.execution.batch.schedulers.base import JobId, JobState, QueueEntry, option
from sweep.execution.batch.schedulers.commands import NoAnswer, Reply, call, user
from sweep.execution.batch.scripts import Ticket
from sweep.names import clock
from sweep.plan.cluster import Cluster

# By the first of these letters that a job's state has.
_STATES = {
    "d": JobState.ENDING,
    "E": JobState.FAILED,
    "hqw": JobState.HELD,
    "hRq": JobState.HELD,
    "q": JobState.WAITING,
}
# Only a limit of a queue's configuration lasts. A cluster that grows on demand may just lack nodes.
_FIXED_LIMIT = re.compile(r"because of cluster queue|offers only [ghq]f:")
_SAYS_LITTLE = re.compile(r"hard queue list|cannot run in PE")


class GridEngine(base.BatchScheduler):
    name, title, submitter, canceller = "sge", "SGE", "qsub", "qdel"
    # The longer form is for a site's wrapper that does not pass -terse on.
    id_line = r"(?:Your job )?(\d+)(?: \(.*\) has been submitted)?"

    def script(self, cluster: Cluster, ticket: Ticket) -> str:
        per_slot = ceil(base.megabytes(cluster) / cluster.cores)
        has_environment = any(line.startswith("-pe") for line in base.directives_of(cluster))
        own = [
            f"-N {ticket.label}",
            option("-q", cluster.queue),
            option("-P", cluster.account),
            f"-l mem_free={per_slot}M" if cluster.memory else None,
            f"-l h_rt={clock(cluster.walltime)}",
            "-cwd",
            "-j y",
            "-S /bin/bash",
            "-o /dev/null",
            f"-pe smp {cluster.cores}" if cluster.cores > 1 and not has_environment else None,
        ]
        return base.shell_script("#$", own, cluster, ticket)

    def submit(self, cluster: Cluster, label: str, script: Path) -> Reply:
        # -b and -sync undo what a .sge_request file may say.
        return call(["qsub", "-terse", "-N", label, "-b", "n", "-sync", "n", str(script)])

    def entries(self, label: str, server: str) -> list[QueueEntry]:
        # -s undoes what a .sge_qstat file may say.
        text = call(["qstat", "-xml", "-u", user(), "-s", "prs"]).listing()
        try:
            root = ElementTree.fromstring(text[text.index("<job_info") : text.rindex(">") + 1])
        except (ValueError, ElementTree.ParseError):
            raise NoAnswer("qstat printed no list of jobs") from None
        entries = [
            QueueEntry(JobId(int(job.findtext("JB_job_number", "0"))), _state(job))
            for job in root.iter("job_list")
            if label in job.findtext("JB_name", "")
        ]
        # A reason costs a command. The jobs ask for the same, so one of each state speaks for all.
        samples = {entry.state: entry for entry in reversed(entries)}
        explained = {state: _explained(entry) for state, entry in samples.items()}
        return [replace(explained[entry.state], id=entry.id) for entry in entries]

    def cancel_by_name_command(self, label: str, server: str) -> list[str]:
        return ["qdel", label]


def _state(job: ElementTree.Element) -> JobState:
    code = job.findtext("state", "")
    return next((state for mark, state in _STATES.items() if mark in code), JobState.RUNNING)


def _explained(entry: QueueEntry) -> QueueEntry:
    if entry.state is JobState.WAITING:
        return _verified(entry)
    if entry.state not in (JobState.FAILED, JobState.HELD):
        return entry
    facts = call(["qstat", "-j", str(entry.id)]).output
    if entry.state is JobState.FAILED:
        found = re.search(r"^error reason\s*\d*:\s*(.*)", facts, re.MULTILINE)
        return replace(entry, reason=found[1] if found else "it is in the error state")
    if re.search(r"^jid_predecessor_list:", facts, re.MULTILINE):
        return replace(entry, state=JobState.WAITING, reason="it depends on another job")
    return replace(entry, reason="held")


def _verified(entry: QueueEntry) -> QueueEntry:
    """With -w v, qalter changes nothing, and says whether the job would fit an empty cluster."""
    answer = call(["qalter", "-w", "v", str(entry.id)])
    said = f"{answer.output}\n{answer.errors}"
    if "no suitable queues" not in said:
        return entry
    causes = re.findall(r"^Job \d+ (.*cannot run.*)", said, re.MULTILINE)
    limits = [cause for cause in causes if _FIXED_LIMIT.search(cause)]
    others = [cause for cause in causes if cause not in limits and not _SAYS_LITTLE.search(cause)]
    state = JobState.BARRED if limits and not others else JobState.WAITING
    return QueueEntry(entry.id, state, [*others, *limits, *causes, "no suitable queues"][0])
