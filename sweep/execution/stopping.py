"""Let Ctrl-C ask running tasks to finish early, in place of ending them."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from threading import Thread, current_thread, main_thread
from uuid import uuid4

_raised: set[str] = set()


@dataclass(frozen=True)
class Flag:
    """It travels with a task, and is true in each process where it has been raised."""

    name: str = field(default_factory=lambda: uuid4().hex)

    def __call__(self) -> bool:
        return self.name in _raised

    def hoist(self) -> None:
        _raised.add(self.name)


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
