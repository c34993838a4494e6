"""Slurm."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from sweep.execution.batch.schedulers import base
from sweep.execution.batch.schedulers.base import JobId, JobState, QueueEntry, Refusal, option
from sweep.execution.batch.schedulers.commands import Reply, call, user
from sweep.execution.batch.scripts import Ticket
from sweep.names import clock
from sweep.plan.cluster import Cluster

# These would narrow what squeue and scancel see, or send them to another cluster.
_FILTERS = ("SQUEUE_", "SCANCEL_", "SLURM_CLUSTERS")
_CLUSTERS = re.compile(r"(?:^|\s)(?:-M\s*|--clusters?[=\s]\s*)['\"]?([\w.,-]+)")
_ENTRY = re.compile(r"\s*(\d+)[^|\s]*\|(\w+)\|([^|]*)\|([^|]*)\|(.*)")
_OVER = {"BF", "CA", "CD", "DL", "F", "NF", "OOM", "PR", "TO"}
# The reasons that concern one job's request, and not the use that others make of the cluster.
# InvalidAccount is left out: without accounting, Slurm gives it for jobs that then start.
_NEVER = re.compile(
    r"\b((QOS|Assoc)Max\w+Per(Job|Node)(Limit)?|QOSMin\w+|(QOS|Account)NotAllowed|InvalidQOS|"
    r"Partition(TimeLimit|NodeLimit|MinNodes|MaxNodes|Config)|MaxMemPerLimit|BadConstraints|"
    r"DependencyNeverSatisfied|ReservationDeleted)\b"
)
# Those of them that pass when a drained node comes back, or the cluster grows.
_OF_NODES = "PartitionNodeLimit", "BadConstraints"


class Slurm(base.BatchScheduler):
    name, title, submitter, canceller = "slurm", "Slurm", "sbatch", "scancel"
    # The longer form is for a site's wrapper that does not pass --parsable on.
    id_line = r"(?:Submitted batch job )?(\d+)(?:(?:;| on cluster )([\w.-]+))?"

    def script(self, cluster: Cluster, ticket: Ticket) -> str:
        # Slurm writes why it killed a job to the job's output. It reads % and \ there as patterns.
        output = "/dev/null" if re.search(r"[%\\]", str(ticket.log)) else str(ticket.log)
        own = [
            f"-J {ticket.label}",
            option("-p", cluster.queue),
            option("-A", cluster.account),
            "-n 1",
            f"--cpus-per-task={cluster.cores}",
            f"--mem={base.megabytes(cluster)}M" if cluster.memory else None,
            f"-t {clock(cluster.walltime)}",
            option("-o", output),
            "--open-mode=append",
        ]
        return base.shell_script("#SBATCH", own, cluster, ticket)

    def submit(self, cluster: Cluster, label: str, script: Path) -> Reply:
        # A variable outranks a directive, so those go that would undo what the config says.
        keys = {"PARTITION": cluster.queue, "ACCOUNT": cluster.account, "MEM_PER": cluster.memory}
        names = ["TIMELIMIT", "OUTPUT", "ERROR", "OPEN_MODE", "ARRAY_INX", "WAIT"]
        unset = [f"SBATCH_{name}" for name in (*names, *(key for key in keys if keys[key]))]
        if _clusters_in_directives(cluster):
            unset += ["SBATCH_CLUSTERS", "SLURM_CLUSTERS"]
        command = ["sbatch", "--parsable", f"--job-name={label}", str(script)]
        return call(command, unset=tuple(unset))

    def servers(self, cluster: Cluster) -> set[str]:
        variable = os.environ.get("SLURM_CLUSTERS") or os.environ.get("SBATCH_CLUSTERS", "")
        return set((_clusters_in_directives(cluster) or variable).split(","))

    def _id_from(self, found: re.Match[str], cluster: Cluster) -> JobId:
        return JobId(int(found[1]), found[2] or "")

    def refusal(self, complaint: str) -> Refusal:
        # One sentence covers every limit of a QOS, and only the code before it tells them apart.
        return Refusal.REQUEST if _NEVER.search(complaint) else super().refusal(complaint)

    def entries(self, label: str, server: str) -> list[QueueEntry]:
        command = ["squeue", *_on(server), "--all", "--states=all", f"--user={user()}"]
        # Only the headers say which cluster a job is on.
        command += ["--format=%i|%t|%P|%r|%j", *([] if server == "all" else ["--noheader"])]
        entries = []
        for line in call(command, unset=_FILTERS).listing().splitlines():
            if line.startswith("CLUSTER: ") and server:
                server = line.removeprefix("CLUSTER: ").strip()
            elif (found := _ENTRY.fullmatch(line)) and label in found[5]:
                number, code, partitions, reason, _ = found.groups()
                state = _state(code, reason, partitions)
                reason = "" if reason == "None" else reason
                entries.append(QueueEntry(JobId(int(number), server), state, reason))
        return entries

    def cancel_command(self, ids: Sequence[JobId]) -> list[str]:
        return ["scancel", *_on(ids[0].server), *map(str, ids)]

    def cancel_by_name_command(self, label: str, server: str) -> list[str]:
        return ["scancel", *_on(server), f"--user={user()}", f"--name={label}"]

    def cancel(self, command: Sequence[str]) -> bool:
        return call(command, unset=_FILTERS).succeeded


def _on(server: str) -> list[str]:
    return [f"--clusters={server}"] if server else []


def _clusters_in_directives(cluster: Cluster) -> str:
    return ["", *_CLUSTERS.findall(" ".join(base.directives_of(cluster)))].pop()


def _state(code: str, reason: str, partitions: str) -> JobState:
    if code in _OVER:
        return JobState.OVER
    if code == "CG":
        return JobState.ENDING
    if code == "SE" or re.search("requeued.held|JobHoldMaxRequeue", reason):
        return JobState.FAILED
    if code not in ("PD", "RD", "RF", "RH", "RQ", "RV"):
        return JobState.RUNNING
    if reason.startswith("JobHeld") or code == "RH":
        return JobState.HELD
    if reason in _OF_NODES and "," not in partitions:
        return JobState.OVERSIZE
    # Of several partitions, the reason tells only of the one that was tried last.
    barred = _NEVER.fullmatch(reason) and "," not in partitions
    return JobState.BARRED if barred else JobState.WAITING
