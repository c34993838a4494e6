"""A Dask client: on a private local cluster, or on a scheduler that the user names."""

import json
import logging
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.machinery import ModuleSpec
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Any

import dask.config
import dask.system
from distributed import Client, LocalCluster, Security

from sweep.errors import InputError, SweepError

_LOOPBACK = "127.0.0.1"
_CONNECT_SECONDS = 10

_LOCAL_SETTINGS = {
    # Dask's HTTP ports cannot be closed and ask for no key, so they are given nothing to serve.
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    # A death is charged to every tile that the worker held, and tiles can safely be repeated.
    "distributed.scheduler.allowed-failures": 10,
    "distributed.worker.profile.enabled": False,
    # Dask's default makes every large array a fresh mapping, with a page fault for each page.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
}


def usable_cores() -> int:
    """The cores that this process may use, given its affinity and its cgroup's quota."""
    return int(dask.system.CPU_COUNT)


@contextmanager
def local_client(workers: int) -> Iterator[Any]:
    """Every port is on loopback, and connections need TLS keys that are made for this run alone."""
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_LOCAL_SETTINGS))
        stack.enter_context(_main_script_hidden())
        stack.callback(_restore_environment, dict(os.environ))
        try:
            with _children_ignore_ctrl_c():
                cluster = LocalCluster(
                    n_workers=workers,
                    threads_per_worker=1,
                    host=_LOOPBACK,
                    security=Security.temporary(),
                    dashboard_address=None,
                    scheduler_kwargs={"dashboard_address": f"{_LOOPBACK}:0"},
                    memory_limit=0,
                    silence_logs=logging.CRITICAL,
                )
                stack.enter_context(cluster)
        except (OSError, RuntimeError) as error:
            raise SweepError(f"the local Dask workers did not start: {error}") from error
        yield stack.enter_context(Client(cluster, set_as_default=False))


def scheduler_address(scheduler: str) -> str:
    """The address that `scheduler` is, or that it holds as a Dask scheduler file."""
    remedy = "Give an address such as tcp://host:8786, or a Dask scheduler file."
    if os.path.isfile(scheduler):
        try:
            return str(json.loads(Path(scheduler).read_bytes())["address"])
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(f"{scheduler} is not a scheduler file. {remedy}") from None
    host, _, port = scheduler.rpartition(":")
    if not (host and port.isdecimal() and int(port) < 1 << 16):
        raise InputError(f"the scheduler {scheduler} is neither an address nor a file. {remedy}")
    return scheduler


@contextmanager
def joined_client(address: str) -> Iterator[Any]:
    """TLS keys, where the scheduler asks for them, come from the user's own Dask configuration."""
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise SweepError(
            f"cannot join the Dask scheduler at {address} ({error}). See that it is running, and "
            "that Dask's configuration has its TLS keys if it needs any."
        ) from error
    with client:
        yield client


@contextmanager
def _main_script_hidden() -> Iterator[None]:
    """Keep workers from running the caller's script again, as multiprocessing would have them do.

    They need nothing from it, so `sweep.run` works without an `if __name__ == "__main__"` guard.
    """
    main = sys.modules["__main__"]
    spec, main.__spec__ = getattr(main, "__spec__", None), ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec


@contextmanager
def _children_ignore_ctrl_c() -> Iterator[None]:
    """A terminal sends Ctrl-C to the workers too, and it is for this process to close them.

    Threads started here inherit the blocked signal, and so does every worker that they start.
    """
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # starting it would unblock the signal
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _restore_environment(before: dict[str, str]) -> None:
    """Dask passes settings such as OMP_NUM_THREADS=1 to its workers through our own environment."""
    for name in ("PYTHONHASHSEED", *dask.config.get("distributed.nanny.pre-spawn-environ")):
        os.environ.pop(name, None)
        if name in before:
            os.environ[name] = before[name]
