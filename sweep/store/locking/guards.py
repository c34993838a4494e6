"""Checks that come before each change to a store, so that a writer who has lost it stops.

A writer may be paused, or wait for a server, for any length of time. So a check made once at the
start is not enough, and folders repeat it before every attempt to write or remove a file.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from math import inf

_checks: ContextVar[tuple[Callable[[], None], ...]] = ContextVar("checks", default=())


@contextmanager
def guarded_by(check: Callable[[], None]) -> Iterator[None]:
    """For this thread. `check` raises an error if the thread may write no more."""
    token = _checks.set((*_checks.get(), check))
    try:
        yield
    finally:
        _checks.reset(token)


def check_right_to_write() -> None:
    for check in _checks.get():
        check()


class Freshness:
    """How long ago something was last seen to be true."""

    def __init__(self) -> None:
        self._seen = (-inf, -inf)

    @property
    def age(self) -> float:
        # The monotonic clock stands still while a machine sleeps, and the other may be set back.
        return max(time.monotonic() - self._seen[0], time.time() - self._seen[1])

    @contextmanager
    def renewed(self) -> Iterator[None]:
        """If the block succeeds, the age counts from its start."""
        began = time.monotonic(), time.time()
        yield
        self._seen = began
