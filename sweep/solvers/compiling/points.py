"""One point is solved without the compiler, so that a first answer need not wait for it.

The choice never depends on what the cache holds, so neither does an answer.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from sweep.solvers.blas import one_blas_thread

_is_one_of_many = ContextVar("is_one_of_many", default=False)
_is_uncompiled = ContextVar("is_uncompiled", default=False)


def is_lone(cells: int) -> bool:
    """Whether a batch of so many cells is one point, with no others to come."""
    return cells == 1 and not _is_one_of_many.get()


@contextmanager
def many_points(are_many: bool = True) -> Iterator[None]:
    """For a search or a sweep, which gains from the kernels even if its points come one by one."""
    token = _is_one_of_many.set(are_many)
    try:
        yield
    finally:
        _is_one_of_many.reset(token)


@contextmanager
def uncompiled() -> Iterator[None]:
    """Make numpy work as a kernel does: on one thread, and with no word of an overflow."""
    token = _is_uncompiled.set(True)
    try:
        with one_blas_thread(), np.errstate(all="ignore"):
            yield
    finally:
        _is_uncompiled.reset(token)


def is_uncompiled() -> bool:
    return _is_uncompiled.get()
