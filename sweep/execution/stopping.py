"""Signals: let Ctrl-C ask running tasks to finish early, and let others act as Ctrl-C does."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from threading import Thread, current_thread, main_thread
from typing import Any

from sweep.interruption import Flag


@contextmanager
def flag_on_ctrl_c(on_every_worker: Callable[[Callable[[], None]], object]) -> Iterator[Flag]:
    """The first Ctrl-C raises the flag, here and on the workers. A second one interrupts."""
    flag = Flag()
    before = signal.getsignal(signal.SIGINT)
    if current_thread() is not main_thread() or not callable(before):
        yield flag
        return

    def tell_workers() -> None:
        with suppress(OSError, RuntimeError):  # a worker that is gone has stopped already
            on_every_worker(flag.hoist)

    def handle(*_: object) -> None:
        signal.signal(signal.SIGINT, before)
        flag.hoist()
        Thread(target=tell_workers, daemon=True).start()

    signal.signal(signal.SIGINT, handle)
    try:
        yield flag
    finally:
        signal.signal(signal.SIGINT, before)


@contextmanager
def interrupted_by(*numbers: int) -> Iterator[None]:
    """These signals raise KeyboardInterrupt, and so clean up, where they would end the process."""
    with handled(signal.default_int_handler, *numbers):
        yield


@contextmanager
def handled(handler: Any, *numbers: int) -> Iterator[None]:
    """A signal that is ignored, as under nohup, or that has a handler is left as it is."""
    main = current_thread() is main_thread()
    taken = [number for number in numbers if main and signal.getsignal(number) == signal.SIG_DFL]
    for number in taken:
        signal.signal(number, handler)
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)
