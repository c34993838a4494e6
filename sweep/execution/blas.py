"""One thread of linear algebra for each worker, whatever the environment asks for.

Workers are as many as the cores already, and the last digits of a result depend on the threads.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager

_LIBRARIES = "OMP_NUM", "MKL_NUM", "OPENBLAS_NUM", "BLIS_NUM", "VECLIB_MAXIMUM"
ONE_THREAD = {f"{library}_THREADS": "1" for library in _LIBRARIES}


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
