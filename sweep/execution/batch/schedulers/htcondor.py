"""HTCondor, whose script is a submit file with the shell part as one argument."""

import re
from pathlib import Path

from sweep.execution.batch.schedulers import base
from sweep.execution.batch.schedulers.base import JobId, JobState, QueueEntry
from sweep.execution.batch.schedulers.commands import Reply, call
from sweep.execution.batch.scripts import Ticket, shell_part
from sweep.plan.cluster import Cluster

_STATES = {"1": JobState.WAITING, "3": JobState.ENDING, "4": JobState.OVER, "5": JobState.FAILED}
_HELD_ON_REQUEST = ("1", "15")  # the codes of condor_hold, and of hold = true
_FIELDS = ("JobStatus", "JobBatchName", "HoldReasonCode", "HoldReason")


class HtCondor(base.BatchScheduler):
    name, title, submitter, canceller = "htcondor", "HTCondor", "condor_submit", "condor_rm"
    id_line = r"(\d+)\.\d+ - \d+\.\d+"

    def script(self, cluster: Cluster, ticket: Ticket) -> str:
        overdue = f"JobStatus == 2 && time() - EnteredCurrentStatus > {cluster.walltime}"
        own = {
            "batch_name": ticket.label,
            "RequestCpus": "MY.DaskWorkerCores",
            "RequestMemory": "floor(MY.DaskWorkerMemory / 1048576)",
            "RequestDisk": "floor(MY.DaskWorkerDisk / 1024)",
            "MY.DaskWorkerCores": cluster.cores,
            "MY.DaskWorkerMemory": cluster.memory or cluster.cores << 31,
            "MY.DaskWorkerDisk": 10**9,
            "transfer_executable": "false",
            "should_transfer_files": "NO",  # the nodes share our disk, and run our Python there
            "periodic_remove": overdue,
        }
        if cluster.queue:
            own["MY.JobFlavour"] = _literal(cluster.queue)
        if cluster.account:  # condor_submit quotes it. A final backslash would join two lines
            own["accounting_group"] = cluster.account.replace("$", "$(DOLLAR)").rstrip("\\")
        for name, _, value in (line.partition("=") for line in cluster.directives):
            own[name.strip()] = value.strip()
        # In the list of arguments, both kinds of quote are doubled.
        shell = re.sub("['\"]", r"\g<0>\g<0>", f"eval {_on_one_line(shell_part(cluster, ticket))}")
        header = [f"{name} = {value}" for name, value in own.items()]
        job = [f"Arguments = \"-c '{shell}'\"", "Executable = /bin/bash"]
        return "\n".join([*header, "", *job, "", "Queue", ""])

    def submit(self, cluster: Cluster, label: str, script: Path) -> Reply:
        return call(["condor_submit", "-terse", "-batch-name", label, str(script)])

    def entries(self, label: str, server: str) -> list[QueueEntry]:
        text = call(["condor_q", "-constraint", _named(label), "-af:j", *_FIELDS]).listing()
        entries = []
        for job, status, code, reason in re.findall(
            rf"^(\d+)\.\d+ +(\d) +{label} +(\S+) +(.*)", text, re.MULTILINE
        ):
            state = _STATES.get(status, JobState.RUNNING)
            if state is JobState.FAILED and code in _HELD_ON_REQUEST:
                state = JobState.HELD
            entries.append(QueueEntry(JobId(int(job)), state, reason if status == "5" else ""))
        return entries

    def cancel_by_name_command(self, label: str, server: str) -> list[str]:
        return ["condor_rm", "-constraint", _named(label)]


def _named(label: str) -> str:
    return f'JobBatchName == "{label}"'


def _literal(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"').replace("$", "$(DOLLAR)") + '"'


def _on_one_line(text: str) -> str:
    """Quoted for bash, with no line break and nothing that HTCondor would take for a macro."""
    return "$'" + re.sub(r"[\\'$\x00-\x1f]", lambda c: f"\\x{ord(c[0]):02x}", text) + "'"
