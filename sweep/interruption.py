"""Stop a computation from outside: from another thread, from another process, or by Ctrl-C.

Work runs while `heeding` some flags. Its Python loops call `heed`. A compiled kernel cannot be
interrupted, so it is given the `switch`, looks at that in each iteration, and returns early.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, field
from threading import Thread, current_thread, main_thread
from typing import Generic, TypeAlias, TypeVar
from uuid import uuid4

import numpy as np
from numpy.typing import NDArray

Result = TypeVar("Result")
Switch: TypeAlias = NDArray[np.int64]  # one number, which turns from 0 to 1

_WAKE_EVERY = 0.1
_WIND_DOWN = 0.3  # seconds that abandoned work gets to end by itself


class Stopped(Exception):
    """The work was called off."""


@dataclass(frozen=True)
class Flag:
    """It travels with a task, and is true in each process where it has been raised."""

    name: str = field(default_factory=lambda: uuid4().hex)

    def __call__(self) -> bool:
        return self in _raised

    def hoist(self) -> None:
        """It takes no lock, so a signal's handler may call it."""
        _raised.add(self)
        for scope in list(_scopes):
            if self in scope.flags:
                scope.switch[0] = 1


@dataclass(frozen=True, eq=False)
class _Scope:
    flags: tuple[Flag, ...] = ()
    switch: Switch = field(default_factory=lambda: np.zeros(1, dtype=np.int64))


_raised: set[Flag] = set()
_scopes: set[_Scope] = set()
_UNWATCHED = _Scope()
_current = ContextVar("scope", default=_UNWATCHED)


@contextmanager
def heeding(flag: Flag) -> Iterator[None]:
    """In this thread, beside the flags that it heeds already."""
    _scopes.add(scope := _Scope((*_current.get().flags, flag)))
    if any(each() for each in scope.flags):
        scope.switch[0] = 1
    token = _current.set(scope)
    try:
        yield
    finally:
        _current.reset(token)
        _scopes.discard(scope)


def switch() -> Switch:
    """For a kernel. Call `heed` when it returns, since its results may then be unfinished."""
    return _current.get().switch


def heed() -> None:
    if switch()[0]:
        raise Stopped


class Errand(Generic[Result]):
    """Work in a thread of its own, which its caller may call off and need not wait for."""

    def __init__(self, work: Callable[[], Result]) -> None:
        self._flag, self._future = Flag(), Future[Result]()
        Thread(target=copy_context().run, args=(self._run, work), daemon=True).start()

    def ends_within(self, seconds: float) -> bool:
        return bool(wait([self._future], seconds).done)

    def result(self) -> Result:
        return self._future.result()

    def call_off(self) -> None:
        if not self._future.done():
            self._flag.hoist()
            self.ends_within(_WIND_DOWN)

    def _run(self, work: Callable[[], Result]) -> None:
        try:
            with heeding(self._flag):
                result = work()
        except BaseException as error:
            self._future.set_exception(error)
        else:
            self._future.set_result(result)


def interruptibly(work: Callable[[], Result]) -> Result:
    """Python handles signals only in its main thread, and not while that is inside a kernel."""
    if current_thread() is not main_thread():
        return work()
    errand = Errand(work)
    try:
        while not errand.ends_within(_WAKE_EVERY):  # the signal may reach another thread
            pass
        return errand.result()
    finally:
        errand.call_off()
