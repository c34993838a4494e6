"""The shell part of a job script, which is the same for every scheduler."""

import shlex
import sys
from dataclasses import dataclass
from pathlib import Path

from sweep.execution.batch.worker import JOB_START
from sweep.execution.blas import ONE_THREAD
from sweep.execution.clusters import LOOPBACK
from sweep.execution.connections import CERTIFICATE, KEY
from sweep.plan.cluster import Cluster

LAST_WORDS = "The job script has ended."


@dataclass(frozen=True)
class Ticket:
    """What a job must know of the run that it works for."""

    address: str
    folder: Path  # has the keys, and takes the logs
    label: str  # the name of all the run's jobs in the queue
    name: str  # this job's, which begins the names of its workers

    @property
    def log(self) -> Path:
        return self.folder / f"{self.name}.log"


def shell_part(cluster: Cluster, ticket: Ticket) -> str:
    """Everything in it is quoted, except the lines of `setup`."""
    interface = cluster.worker_interface or cluster.interface
    options = {
        "--name": ticket.name,
        "--nthreads": 1,
        "--nworkers": cluster.cores,
        "--death-timeout": cluster.start_timeout,
        "--lifetime": f"{cluster.retirement}s",
        **({"--interface": interface} if interface else {"--host": LOOPBACK}),
        "--protocol": "tls",
        "--tls-ca-file": ticket.folder / CERTIFICATE,
        "--tls-cert": ticket.folder / CERTIFICATE,
        "--tls-key": ticket.folder / KEY,
    }
    # -P keeps Python from importing anything from the working folder.
    program = [cluster.python or sys.executable, "-P", "-m", "sweep.execution.batch.worker"]
    flags = (f"{flag}={shlex.quote(str(value))}" for flag, value in options.items())
    return "\n".join(
        [
            f"exec >>{shlex.quote(str(ticket.log))} 2>&1",
            f"trap 'echo {LAST_WORDS}' EXIT",
            f"export {JOB_START}=$(date +%s)",
            *cluster.setup,
            "export " + " ".join(f"{name}={count}" for name, count in ONE_THREAD.items()),
            " ".join([shlex.join([*program, ticket.address]), *flags]),
        ]
    )
