"""One thread of linear algebra for a solver, whatever the environment asks for.

Its matrices are too small to gain from more, and the last digits of a result depend on the threads.
"""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from threading import Lock

from threadpoolctl import threadpool_limits

_limits, _lock, _users = ExitStack(), Lock(), 0


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The process's own setting returns when the last such block ends."""
    global _users
    if os.environ.get("OPENBLAS_NUM_THREADS") == os.environ.get("MKL_NUM_THREADS") == "1":
        yield
        return
    with _lock:
        if not _users:
            import_module("scipy.linalg")  # it has a BLAS of its own, which a task may load
            _limits.enter_context(threadpool_limits(1))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limits.close()
