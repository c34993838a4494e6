"""A Dask client: on a scheduler in this process, or on one that the user names."""

import logging
import multiprocessing
import os
import signal
import socket
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from multiprocessing import resource_tracker
from typing import Any

import dask.config
import psutil
from distributed import Client, LocalCluster, Security

from sweep import garbage_collection, names
from sweep.errors import InputError, SweepError
from sweep.execution.blas import environment_of_workers
from sweep.execution.connections import SchedulerAddress
from sweep.execution.dask_internals import keep_no_history
from sweep.execution.supervisor import MAP_BYTES, TRIM_BYTES, Order, Supervisor
from sweep.solvers.compiling import cache

LOOPBACK = "127.0.0.1"
CONNECT_SECONDS = 10

# Dask would keep the last thousand messages of every connection, each with many tasks in it.
_NO_MESSAGE_LOG = {"distributed.admin.low-level-log-length": 0}
SETTINGS = {
    **_NO_MESSAGE_LOG,
    # Dask's HTTP ports cannot be closed and ask for no key, so they are given nothing to serve.
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    # A death is charged to every tile that the worker held. The driver then tries each on its own.
    "distributed.scheduler.allowed-failures": 4,
    # A busy machine may take long to restart a local worker, and Dask would then give it up.
    "distributed.deploy.lost-worker-timeout": "10m",
    "distributed.worker.profile.enabled": False,
    # Dask's default makes every large array a fresh mapping, with a page fault for each page.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": TRIM_BYTES,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": MAP_BYTES,
}
# Without Dask's proxy and API, which would let anyone who can see the page do more than look.
_DASHBOARD_ROUTES = ["distributed.http.scheduler.info", "distributed.http.statics"]


def host_on(interface: str | None) -> str:
    """This machine's address on a network interface, and loopback if none is named."""
    if interface is None:
        return LOOPBACK
    hosts = {
        name: address.address
        for name, addresses in psutil.net_if_addrs().items()
        for address in reversed(addresses)
        if address.family == socket.AF_INET
    }
    if interface not in hosts:
        raise InputError(
            f"this machine has no address on the interface {names.quote(interface)}. "
            f"Choose {names.join(hosts, 'or')}."
        )
    return str(hosts[interface])


@contextmanager
def own_client(
    workers: int, host: str = LOOPBACK, security: Any = None, dashboard: int | None = None
) -> Iterator[Any]:
    """Connections need TLS keys, by default new ones. The `dashboard` stays on loopback."""
    if workers and not can_start_workers():
        raise InputError(
            "this process is daemonic, as those of multiprocessing.Pool are, so Python does not "
            "let it start workers. A sweep uses every core by itself, so run your sweeps one "
            "after another. Or use concurrent.futures.ProcessPoolExecutor, or give a running "
            "cluster as scheduler."
        )
    routes = {"distributed.scheduler.http.routes": [] if dashboard is None else _dashboard_routes()}
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(SETTINGS | routes))
        stack.enter_context(_main_script_hidden())
        stack.callback(_restore_environment, dict(os.environ))
        if workers:  # Dask would let the user's variables outrank its own
            stack.enter_context(environment_of_workers())
        try:
            with _children_ignore_ctrl_c():
                cluster = LocalCluster(
                    n_workers=workers,
                    threads_per_worker=1,
                    host=host,
                    security=security or Security.temporary(),
                    dashboard_address=None,
                    scheduler_kwargs={
                        "dashboard": dashboard is not None,
                        "dashboard_address": f"{LOOPBACK}:{dashboard or 0}",
                    },
                    memory_limit=0,
                    preload=[garbage_collection.__name__],
                    silence_logs=logging.CRITICAL,
                )
                stack.enter_context(cluster)
        except (OSError, RuntimeError) as error:
            raise SweepError(f"Dask did not start on this machine: {error}") from error
        keep_no_history(cluster.scheduler)
        client = stack.enter_context(Client(cluster, set_as_default=False))
        client.forward_logging(cache.log.name)  # to be said once, and not by every worker
        yield client


@contextmanager
def forked_client(
    workers: int, supervisor: Supervisor, failed: Callable[[str], None]
) -> Iterator[Any]:
    """As `own_client`, with workers that `supervisor` forks."""
    security = Security.temporary()
    options = {"nthreads": 1, "host": LOOPBACK, "security": security, "memory_limit": 0}
    options |= {"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
    with own_client(0, security=security) as client, ExitStack() as stack:
        order = Order(workers, client.scheduler.address, options, SETTINGS)
        try:
            stack.enter_context(supervisor.workers(order, failed))
        except OSError as error:
            raise SweepError(f"Dask did not start on this machine: {error}") from error
        yield client


@contextmanager
def joined_client(scheduler: SchedulerAddress) -> Iterator[Any]:
    try:
        with dask.config.set(_NO_MESSAGE_LOG):
            client = Client(
                scheduler.address,
                security=scheduler.security(),
                timeout=CONNECT_SECONDS,
                set_as_default=False,
            )
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        keys = "" if scheduler.state else ", and that Dask's configuration has its TLS keys if any"
        raise SweepError(
            f"cannot join the Dask scheduler at {scheduler.address} ({error}). "
            f"See that it is running{keys}."
        ) from error
    # Dask logs a traceback when it loses the scheduler, and the driver says that in one line.
    with _dask_silenced(), client:
        yield client


def check_client(client: Any) -> None:
    """Refuse a caller's `client` that the driver cannot work with."""
    if not all(hasattr(client, method) for method in ("map", "nthreads", "run")):
        raise InputError(
            f"client is of type {type(client).__name__}, and not a Dask Client. Give "
            "distributed.Client(cluster) as client, or the scheduler's address as scheduler."
        )
    if getattr(client, "asynchronous", False):
        raise InputError(
            "the Dask client is asynchronous, and ratesweep would block its event loop. Make the "
            "client without asynchronous=True, or await it and then make the call in a thread, "
            "as in `await asyncio.to_thread(sweep.run, config, client=client)`."
        )
    if getattr(client, "status", None) in ("closing", "closed"):
        raise InputError("the Dask client is closed. Give one that is running.")


def can_start_workers() -> bool:
    return not multiprocessing.current_process().daemon


def _dashboard_routes() -> list[str]:
    """Those that this release of Dask has."""
    routes = []
    for module in _DASHBOARD_ROUTES:
        with suppress(ImportError):
            routes += [module] if find_spec(module) else []
    return routes


@contextmanager
def _dask_silenced() -> Iterator[None]:
    with ExitStack() as stack:
        for handler in logging.getLogger("distributed").handlers:
            if isinstance(handler, logging.StreamHandler):
                stack.callback(handler.setLevel, handler.level)
                handler.setLevel(logging.CRITICAL)
        yield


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
    for name in ("PYTHONHASHSEED", *dask.config.get("distributed.nanny.pre-spawn-environ", {})):
        os.environ.pop(name, None)
        if name in before:
            os.environ[name] = before[name]
