"""One thread of linear algebra for each worker, whatever the environment asks for.

Workers are as many as the cores already, and the last digits of a result depend on the threads.
"""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from threading import Lock

from threadpoolctl import threadpool_limits

_LIBRARIES = "OMP_NUM", "MKL_NUM", "OPENBLAS_NUM", "BLIS_NUM", "VECLIB_MAXIMUM"
ONE_THREAD = {f"{library}_THREADS": "1" for library in _LIBRARIES}

_limits, _lock, _users = ExitStack(), Lock(), 0


@contextmanager
def environment_of_workers() -> Iterator[None]:
    """For this process, if it has yet to load numpy, and for those that it starts."""
    before = {name: os.environ[name] for name in ONE_THREAD if name in os.environ}
    os.environ.update(ONE_THREAD)
    try:
        yield
    finally:
        for name in ONE_THREAD:
            os.environ.pop(name, None)
        os.environ.update(before)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """On a worker that someone else started. Its own setting returns after our last task."""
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
