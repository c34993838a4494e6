"""Commands that run beside a test, and a sweep that is held while the test disturbs it."""

import json
import os
import signal
import subprocess
from contextlib import contextmanager, suppress
from ipaddress import ip_address
from pathlib import Path

import psutil

from gates import gate_at
from support import SMALL, SWEEP, finished_tiles, strict_json, wait_until

TILES = 24  # more than a run has in flight, with those that `under_way` lets finish
LONG = SMALL.replace("num = 21", "num = 96").replace("num = 11", "num = 301")
FINISHED = 5


@contextmanager
def started(*arguments, **options):
    """A command in a process group of its own, which ends with the block."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    line = [*SWEEP, *map(str, arguments)]
    with psutil.Popen(line, start_new_session=True, **pipes | options) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def while_it_runs(process, condition):
    wait_until(lambda: condition() or process.poll() is not None)
    assert process.poll() is None, process.stderr and process.stderr.read()


@contextmanager
def under_way(config, *options):
    """A run into s.zarr and its gate, once FINISHED tiles are done and a worker is held there."""
    with (
        gate_at("s.zarr", after=FINISHED) as gate,
        started("run", config, "--store", "s.zarr", *(options or ("--workers", "2"))) as run,
    ):
        while_it_runs(run, lambda: len(finished_tiles("s.zarr")) == FINISHED and gate.waiting())
        yield run, gate


def killed_while_growing(store):
    """Extend the SMALL sweep there and refine it, each killed once and then run again.

    Gives the extension's config, and how many cells each second run computed.
    """
    wider = Path("wider.toml")
    wider.write_text(SMALL.replace("[2, 10]", "[2, 5, 10]").replace("num = 11", "num = 21"))
    computed = []
    for gated, after, arguments in (
        (f"{store}/wider-sweep", 4, ("run", wider, "--store", store, "--extend")),
        (store, 1, ("refine", store, "--levels", 6)),
    ):
        with gate_at(gated, after=after) as gate, started(*arguments, "--workers", 1) as run:
            while_it_runs(run, gate.waiting)
            os.killpg(run.pid, signal.SIGKILL)
            run.wait()
        computed.append(strict_json(*arguments, "--workers", 2)["computed_cells"])
    return wider, computed


@contextmanager
def serving(state, *options, **settings):
    file = Path(state, "scheduler.json").absolute()

    def is_ready():
        return file.exists() and json.loads(file.read_text())["pid"] == service.pid

    with started("serve", "--state", state, *options, **settings) as service:
        while_it_runs(service, is_ready)
        yield service, file


def workers_of(run):
    """Dask spawns them, or else they are forks of a fork of the command."""
    spawned = [child for child in run.children() if "spawn_main" in " ".join(child.cmdline())]
    forks = [child for child in run.children() if child.cmdline() == run.cmdline()]
    return spawned + [worker for supervisor in forks for worker in supervisor.children()]


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def assert_on_loopback(processes, least):
    sockets = [each for process in processes for each in process.net_connections()]
    listening = [each.laddr for each in sockets if each.status == "LISTEN"]
    assert len(listening) >= least
    assert all(ip_address(address.ip).is_loopback for address in listening), listening
