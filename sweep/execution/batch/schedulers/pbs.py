"""PBS Professional (or OpenPBS) and Torque. They share their commands, but not their resources."""

import re
import shutil
from pathlib import Path

from sweep.execution.batch.schedulers import base
from sweep.execution.batch.schedulers.base import JobId, JobState, QueueEntry, option
from sweep.execution.batch.schedulers.commands import Reply, call, user
from sweep.execution.batch.scripts import Ticket
from sweep.names import clock
from sweep.plan.cluster import Cluster

_STATES = {
    **dict.fromkeys("QWTM", JobState.WAITING),
    **dict.fromkeys("CFX", JobState.OVER),
    "H": JobState.HELD,
    "E": JobState.ENDING,
}


class Pbs(base.BatchScheduler):
    name, title, submitter, canceller = "pbs", "PBS", "qsub", "qdel"
    id_line = r"(\d+)(\.[\w.-]+)?"

    def resources(self, cluster: Cluster) -> str:
        memory = f":mem={base.megabytes(cluster)}MB" if cluster.memory else ""
        return f"select=1:ncpus={cluster.cores}{memory}"

    def script(self, cluster: Cluster, ticket: Ticket) -> str:
        own = [
            f"-N {ticket.label}",
            option("-q", cluster.queue),
            option("-A", cluster.account),
            f"-l {self.resources(cluster)}",
            f"-l walltime={clock(cluster.walltime)}",
            "-S /bin/bash",
            "-j oe",
            "-o /dev/null",
        ]
        return base.shell_script("#PBS", own, cluster, ticket)

    def submit(self, cluster: Cluster, label: str, script: Path) -> Reply:
        # That variable would make qsub look for directives under another mark.
        return call(["qsub", "-N", label, str(script)], unset=("PBS_DPREFIX",))

    def servers(self, cluster: Cluster) -> set[str]:
        named = re.findall(r"(?:^|\s)-q\s*(\S+)", " ".join(base.directives_of(cluster)))
        return {[cluster.queue or "", *named].pop().partition("@")[2]}

    def _id_from(self, found: re.Match[str], cluster: Cluster) -> JobId:
        (server,) = self.servers(cluster)
        return _job_id(found, server)

    def entries(self, label: str, server: str) -> list[QueueEntry]:
        # The tables of qstat cut ids and names short, and its full form is too long for all jobs.
        command = ["qselect", "-u", user(), "-N", label, *(["-q", f"@{server}"] if server else [])]
        lines = call(command).listing().splitlines()
        found = filter(None, (re.fullmatch(self.id_line, line.strip()) for line in lines))
        if not (ids := [str(_job_id(each, server)) for each in found]):
            return []
        text = call(["qstat", "-f", *ids]).listing("Unknown Job", "Job has finished")
        entries = []
        for record in text.replace("\n\t", "").split("Job Id: ")[1:]:  # a tab continues a line
            facts = dict(re.findall(r"^ +(\S+) = (.*)$", record, re.MULTILINE))
            if (head := re.match(self.id_line, record)) and label in facts.get("Job_Name", ""):
                entries.append(_entry(_job_id(head, server), facts))
        return entries


class Torque(Pbs):
    name, title = "torque", "Torque"

    def resources(self, cluster: Cluster) -> str:
        memory = f",mem={base.megabytes(cluster)}mb" if cluster.memory else ""
        return f"nodes=1:ppn={cluster.cores}{memory}"


def is_torque() -> bool:
    """PBS Professional answers "pbs_version = ...", and Torque "Version: ..."."""
    if not shutil.which("qstat"):
        return False
    answer = call(["qstat", "--version"])
    said = f"{answer.output}\n{answer.errors}"
    return "pbs_version" not in said and bool(re.search(r"^[Vv]ersion: *\d", said, re.MULTILINE))


def _job_id(found: re.Match[str], server: str) -> JobId:
    return JobId(int(found[1]), server, (found[2] or "") + (server and f"@{server}"))


def _entry(job: JobId, facts: dict[str, str]) -> QueueEntry:
    state, comment = _STATES.get(facts.get("job_state", ""), JobState.RUNNING), facts.get("comment")
    if state is JobState.HELD and facts.get("depend") and facts.get("Hold_Types") == "s":
        state = JobState.WAITING  # for another job
    elif state is JobState.HELD and "too many failed attempts" in (comment or ""):
        state = JobState.FAILED
    elif state is JobState.WAITING and (comment or "").startswith("Can Never Run"):
        state = JobState.OVERSIZE
    return QueueEntry(job, state, comment or ("held" if state is JobState.HELD else ""))
