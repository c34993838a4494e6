"""A private Slurm and a private S3 server, both on loopback."""

import getpass
import os
import shutil
import socket
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path

import pytest

from support import PATIENCE, wait_until

SECRET = "dummy-secret-of-the-tests"

_SLURM_CONF = """\
ClusterName=tests
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={controller}
SlurmdPort={node}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthType=auth/munge
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
ReturnToService=2
KillWait=2
NodeName={host} NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
PartitionName=work Nodes={host} Default=YES State=UP
PartitionName=closed Nodes={host} State=DOWN
"""


def _require(found, what):
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is not installed")


def _free_ports(count):
    with ExitStack() as stack:
        sockets = [stack.enter_context(socket.socket()) for _ in range(count)]
        for each in sockets:
            each.bind(("127.0.0.1", 0))
        return [each.getsockname()[1] for each in sockets]


@contextmanager
def _daemon(command, log, ready, **options):
    with (
        open(log, "w") as output,
        subprocess.Popen(command, stdout=output, stderr=output, **options) as process,
    ):
        try:
            wait_until(lambda: process.poll() is not None or ready())
            assert process.poll() is None, Path(log).read_text()
            yield process
        finally:
            process.terminate()
            with suppress(subprocess.TimeoutExpired):
                process.wait(10)
            process.kill()


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def slurm_says(*command, env=None):
    return subprocess.run(
        command, capture_output=True, text=True, timeout=PATIENCE, env=env, check=True
    ).stdout.split()


@contextmanager
def slurm_cluster():
    """One node of four cores. Gives the environment by which Slurm's commands find it."""
    path = os.pathsep.join([os.environ["PATH"], "/usr/sbin"])
    programs = {name: shutil.which(name, path=path) for name in ("munged", "slurmctld", "slurmd")}
    _require(all(programs.values()) and shutil.which("sbatch"), "Slurm or munge")
    with ExitStack() as stack:
        folder = Path(
            stack.enter_context(tempfile.TemporaryDirectory())
        )  # a socket's path is short
        (folder / "munge.key").write_bytes(os.urandom(128))
        (folder / "munge.key").chmod(0o600)
        controller, node = _free_ports(2)
        host, user = socket.gethostname().partition(".")[0], getpass.getuser()
        (folder / "slurm.conf").write_text(
            _SLURM_CONF.format(
                host=host, user=user, folder=folder, controller=controller, node=node
            )
        )
        for name in ("state", "spool"):
            (folder / name).mkdir()
        settings = {"SLURM_CONF": str(folder / "slurm.conf")}
        env = os.environ | settings

        files = {"socket": "socket", "key-file": "key", "pid-file": "pid", "seed-file": "seed"}
        options = [f"--{option}={folder}/munge.{end}" for option, end in files.items()]
        daemons = {
            "munged": (["--foreground", "--force", *options], (folder / "munge.socket").exists),
            "slurmctld": (["-D"], lambda: _listens(controller)),
            "slurmd": (["-D"], lambda: "idle" in slurm_says("sinfo", "-ho", "%t", env=env)),
        }
        for name, (arguments, ready) in daemons.items():
            command = [programs[name], *arguments]
            stack.enter_context(_daemon(command, folder / f"{name}.log", ready, env=env))
        yield settings


@contextmanager
def s3_server(folder):
    """Gives the environment by which clients find it, with none of the user's own credentials."""
    _require(find_spec("moto") and find_spec("flask"), "moto's server")
    (port,) = _free_ports(1)
    settings = {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_ACCESS_KEY_ID": "dummy-id",
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "NO_PROXY": "127.0.0.1",
        "no_proxy": "127.0.0.1",
    }
    command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
    with _daemon(command, folder / "s3.log", lambda: _listens(port), env=os.environ | settings):
        yield settings
