"""IBM Spectrum LSF."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from math import ceil
from pathlib import Path

from sweep.execution.batch.schedulers import base
from sweep.execution.batch.schedulers.base import JobId, JobState, QueueEntry, option
from sweep.execution.batch.schedulers.commands import Reply, call
from sweep.execution.batch.scripts import Ticket
from sweep.names import clock
from sweep.plan.cluster import Cluster

_STATES = {
    "PEND": JobState.WAITING,
    "WAIT": JobState.WAITING,
    "PSUSP": JobState.HELD,
    "ZOMBI": JobState.ENDING,
    "DONE": JobState.OVER,
    "EXIT": JobState.OVER,
}
_FORMATS = ("LSB_BJOBS_FORMAT", "LSB_BJOBS_PENDREASON_LEVEL")
# Otherwise LSF tries for ever, at its limit of pending jobs or in an outage. The pauses are ours.
_ONE_TRY = {"LSB_NTRIES": "1"}
_NOTHING = ("No unfinished job", "No job found", "is not found")


class Lsf(base.BatchScheduler):
    name, title, submitter, canceller = "lsf", "LSF", "bsub", "bkill"
    id_line = r"Job <(\d+)> is submitted to .*"

    def script(self, cluster: Cluster, ticket: Ticket) -> str:
        own = [
            f"-J {ticket.label}",
            option("-q", cluster.queue),
            f"-n {cluster.cores}",
            '-R "span[hosts=1]"' if cluster.cores > 1 else None,
            f"-M {ceil(cluster.memory / _unit_of_limits())}" if cluster.memory else None,
            f"-W {clock(60 * ceil(cluster.walltime / 60)).removesuffix(':00')}",
            "-o /dev/null",
            option("-P", cluster.account),
        ]
        return base.shell_script("#BSUB", own, cluster, ticket)

    def submit(self, cluster: Cluster, label: str, script: Path) -> Reply:
        # bsub reads directives from its input only, and with BSUB_QUIET it gives no id.
        unset = "BSUB_QUIET", "BSUB_STDERR"
        return call(["bsub", "-J", label], script.read_bytes(), unset, variables=_ONE_TRY)

    def entries(self, label: str, server: str) -> list[QueueEntry]:
        text = call(["bjobs", "-w", "-J", label], unset=_FORMATS, variables=_ONE_TRY).listing(
            *_NOTHING
        )
        rows = re.findall(rf"^(\d+) +\S+ +([A-Z]+) .*{label}", text, re.MULTILINE)
        reasons = {}
        if any(code in ("PEND", "PSUSP") for _, code in rows):
            text = call(
                ["bjobs", "-w", "-p", "-J", label], unset=_FORMATS, variables=_ONE_TRY
            ).output
            reasons = dict(re.findall(r"^(\d+) .*\n +(.*?);? *$", text, re.MULTILINE))
        return [
            QueueEntry(JobId(int(job)), _STATES.get(code, JobState.RUNNING), reasons.get(job, ""))
            for job, code in rows
        ]

    def cancel(self, command: Sequence[str]) -> bool:
        return call(command, variables=_ONE_TRY).succeeded

    def cancel_by_name_command(self, label: str, server: str) -> list[str]:
        return ["bkill", "-J", label, "0"]  # without the 0, only the last job of that name


def _unit_of_limits() -> int:
    """In bytes. Each site sets it in lsf.conf. Powers of 1000 err on the side of enough memory."""
    folder = os.environ.get("LSF_ENVDIR") or os.environ.get("LSF_CONFDIR") or "/etc"
    units = ["K"]
    with suppress(OSError):
        text = Path(folder, "lsf.conf").read_text(errors="replace").upper()
        units += re.findall(r"^\s*LSF_UNIT_FOR_LIMITS\s*=\s*\"?([KMGTPE])", text, re.MULTILINE)
    return int(1000 ** (1 + "KMGTPE".index(units[-1])))
