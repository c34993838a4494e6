"""Local Dask workers that are forked, and so begin with the libraries that a command has loaded.

The command forks one *supervisor* while that is safe (forking.py): before it takes a lock, opens a
socket or starts a thread. The supervisor stays that way. It forks the workers once there is a
scheduler, and replaces any that ends, as Dask's nannies would. None outlives the command.
"""

import asyncio
import ctypes
import gc
import logging
import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib import import_module
from multiprocessing.connection import Connection, wait
from tempfile import TemporaryDirectory
from threading import Event, Thread
from typing import Any

import dask.config
from distributed import Worker

from sweep.solvers.compiling import cache

TRIM_BYTES, MAP_BYTES = 1 << 28, 1 << 25  # glibc's thresholds for giving memory back to the system
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3

_CANNOT_START = 3  # a worker's exit status


@dataclass(frozen=True)
class Order:
    workers: int
    scheduler: str
    options: Mapping[str, Any]  # of a Dask worker
    settings: Mapping[str, Any]  # of Dask


class Supervisor:
    """The command's end. It serves one order."""

    def __init__(self) -> None:
        self._line, theirs = multiprocessing.Pipe()
        self._dismissed = Event()
        self._has_order = False
        self._listening: Thread | None = None
        self._process = multiprocessing.get_context("fork").Process(
            target=_supervise, args=(theirs, self._line)
        )
        # A terminal sends Ctrl-C to its children too, and it is for this process to close them.
        before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            with theirs:
                gc.freeze()  # or a collection would copy every page that the processes share
                self._process.start()
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)

    @property
    def is_free(self) -> bool:
        return not self._has_order and self._process.is_alive()

    @contextmanager
    def workers(self, order: Order, failed: Callable[[str], None]) -> Iterator[None]:
        """They have all joined, or OSError says why not. `failed` is told of a later loss."""

        def listen() -> None:
            while (fault := self._hear()) is None:
                pass
            if not self._dismissed.is_set():
                failed(fault)

        try:
            self._has_order = True
            self._line.send(order)
            for _ in range(order.workers):
                if fault := self._hear():
                    raise OSError(fault)
            self._listening = Thread(target=listen, daemon=True)
            self._listening.start()
            yield
        finally:
            self.close()

    def close(self) -> None:
        """By the end of this, no worker can write any more."""
        self._dismissed.set()
        if not self._has_order:
            self._process.kill()  # it may be loading a library, and has nothing to clean up
        with suppress(OSError):
            self._line.send(None)
        self._process.join()
        if self._listening:
            self._listening.join()
        self._line.close()

    def _hear(self) -> str | None:
        """None when a worker has joined, or else what went wrong."""
        try:
            fault: str | None = self._line.recv()
        except (EOFError, OSError):
            return "the process that keeps the workers was killed"
        return fault


def _supervise(line: Connection, commands_end: Connection) -> None:
    commands_end.close()
    with suppress(AttributeError, OSError):  # other C libraries need no such advice
        library = ctypes.CDLL(None)
        library.mallopt(_M_TRIM_THRESHOLD, TRIM_BYTES)
        library.mallopt(_M_MMAP_THRESHOLD, MAP_BYTES)
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    with suppress(Exception):  # a worker that needs it says what is wrong
        import_module(cache.COMPILER)
    gc.freeze()
    with suppress(EOFError, OSError):
        if order := line.recv():
            dask.config.set(order.settings)
            with TemporaryDirectory(prefix="ratesweep-") as scratch:
                _keep_workers(order, scratch, line)


def _keep_workers(order: Order, scratch: str, line: Connection) -> None:
    """Until the command says so or ends, or a worker cannot start."""
    workers: list[Any] = []
    try:
        while True:
            while len(workers) < order.workers:
                worker = multiprocessing.get_context("fork").Process(
                    target=_work, args=(order, scratch, line), daemon=True
                )
                worker.start()
                workers.append(worker)
            if line in (ready := wait([line, *(each.sentinel for each in workers)])):
                return
            for worker in [each for each in workers if each.sentinel in ready]:
                worker.join()
                workers.remove(worker)
                if worker.exitcode == _CANNOT_START:
                    return
    finally:
        for worker in workers:
            worker.kill()
        for worker in workers:
            worker.join()


def _work(order: Order, scratch: str, line: Connection) -> None:
    async def serve() -> None:
        try:
            worker = await Worker(order.scheduler, local_directory=scratch, **order.options)
        except Exception as error:
            line.send(str(error.__cause__ or error) or repr(error))
            os._exit(_CANNOT_START)
        line.send(None)
        line.close()
        await worker.finished()
        os._exit(0)  # without waiting for a task that has begun

    Thread(target=_end_with_supervisor, daemon=True).start()
    asyncio.run(serve())


def _end_with_supervisor() -> None:
    supervisor = multiprocessing.parent_process()
    assert supervisor
    supervisor.join()
    os._exit(1)
