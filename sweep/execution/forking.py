"""Whether this process may fork its workers, which then need not load every library again.

That is safe only in a process that is ours alone, and only while it has a single thread. A command
is such a process, if the linear algebra libraries start no threads as they load.
"""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from sweep.execution.blas import environment_of_workers

_is_allowed = False


@contextmanager
def allowed() -> Iterator[None]:
    """For a command to enter before it loads numpy. Anywhere else it does nothing."""
    global _is_allowed
    if sys.platform != "linux" or "numpy" in sys.modules:
        yield
        return
    _is_allowed = True
    try:
        with environment_of_workers():
            yield
    finally:
        _is_allowed = False


def is_safe() -> bool:
    """The system is asked, since Python knows nothing of a library's own threads."""
    try:
        return _is_allowed and len(os.listdir("/proc/self/task")) == 1
    except OSError:
        return False
