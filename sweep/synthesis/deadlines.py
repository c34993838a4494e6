"""End a design on time, whatever its solver is doing.

A method looks at its `Deadline` between steps, and sends each gain as it has it. Our kernels can be
called off in the middle of a step, so for them a thread is enough. But a step of another solver
can take minutes, and nothing in a process can stop it. So on Linux, a design with such steps and a
time limit runs in a forked copy of the process, which is killed if it overstays. Elsewhere the
system's own libraries may not survive a fork, and the thread is left to finish its step.
"""

import os
import signal
import sys
import warnings
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from math import inf
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from time import monotonic
from typing import NoReturn, TypeVar

from sweep.errors import SweepError
from sweep.interruption import Errand, heed
from sweep.results.designs import Design
from sweep.synthesis.boxes import Stop

Result = TypeVar("Result")
# What is sent is only worked out and checked if it may be needed.
Send = Callable[[Callable[[], Result]], None]
Work = Callable[["Deadline", Send[Result]], Result]

_SEARCHING = 0.75  # the share of a limit that passes before a method hurries
_LEAST_HURRY = 1.1  # seconds
_GRACE = 0.4  # seconds, for the last check
_LOOK_EVERY = 0.02


class Deadline:
    """When a method should hurry, so as to have something proved, and when it must end."""

    def __init__(self, limit: float | None, interrupted: Stop) -> None:
        self.interrupted, self.is_limited, now = interrupted, bool(limit), monotonic()
        self._hurry = now + _SEARCHING * (limit or inf)
        self._end = max(now + (limit or inf), self._hurry + _LEAST_HURRY)

    def hurry(self) -> bool:
        return self.until_hurry() <= 0

    def over(self) -> bool:
        return self.until_end() <= 0

    def until_hurry(self) -> float:
        """In seconds."""
        now = self._now()
        return self._hurry - now

    def until_end(self) -> float:
        now = self._now()
        return self._end - now

    def _now(self) -> float:
        """An interruption brings both moments forward."""
        now = monotonic()
        if self.interrupted():
            self._hurry, self._end = min(self._hurry, now), min(self._end, now + _LEAST_HURRY)
        return now


def timed(find: Callable[[Deadline], Design], limit: float | None, interrupted: Stop) -> Design:
    """What `find` gives, with how long it took, and with the true cause if it ended early."""
    start = monotonic()
    found = find(Deadline(limit, interrupted))
    ended_by = "interrupt" if found.ended_by and interrupted() else found.ended_by
    return replace(found, ended_by=ended_by, seconds=monotonic() - start)


def latest_by(deadline: Deadline, work: Work[Result], otherwise: Callable[[], Result]) -> Result:
    """What `work` gives, or if it overstays the deadline, the last that it sent."""
    if deadline.is_limited and sys.platform == "linux":
        return _latest_of_a_fork(deadline, work, otherwise())
    return latest_of_a_thread(deadline, work, otherwise, lambda: deadline.until_end() <= -_GRACE)


def latest_of_a_thread(
    deadline: Deadline, work: Work[Result], otherwise: Callable[[], Result], is_late: Stop
) -> Result:
    latest = deque([otherwise], maxlen=1)
    errand = Errand(lambda: work(deadline, latest.append))
    try:
        while not is_late():
            heed()
            if errand.ends_within(_LOOK_EVERY):
                return errand.result()
    finally:
        errand.call_off()
    return latest[0]()


def _latest_of_a_fork(deadline: Deadline, work: Work[Result], otherwise: Result) -> Result:
    ours, theirs = Pipe()
    with warnings.catch_warnings():
        # The copy might wait for a lock that another thread held. It would then be killed on time.
        warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)
        try:
            child = os.fork()
        except OSError as error:
            raise SweepError(
                f"cannot start the process that a time limit needs ({error.strerror}). "
                "Free some memory, or drop the limit."
            ) from None
    if not child:
        ours.close()
        _work_and_exit(deadline, work, theirs)
    theirs.close()
    try:
        return _listen(deadline, ours, otherwise)
    finally:
        ours.close()
        with suppress(ProcessLookupError, ChildProcessError):  # if SIGCHLD is ignored
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)


def _listen(deadline: Deadline, pipe: Connection, latest: Result) -> Result:
    told = False
    while deadline.until_end() > -_GRACE:
        heed()
        if deadline.interrupted() and not told:
            with suppress(OSError):  # it has ended, and its last result waits in the pipe
                pipe.send(told := True)
        if pipe.poll(_LOOK_EVERY):
            try:
                kind, message = pipe.recv()
            except (EOFError, OSError):
                if deadline.over():
                    break
                raise SweepError(
                    "a design's process died, perhaps for lack of memory. "
                    "Use a lower order, or fix a parameter."
                ) from None
            if kind == "error":
                raise message
            latest = message
            if kind == "last":
                break
    return latest


def _work_and_exit(deadline: Deadline, work: Work[Result], pipe: Connection) -> NoReturn:
    try:
        signal.set_wakeup_fd(-1)  # which would pass our signals to the parent's event loop
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears Ctrl-C too, and says so
        for number in (signal.SIGTERM, signal.SIGALRM):
            signal.signal(number, signal.SIG_DFL)
        # If the parent is killed, the pipe tells a method that looks, and the alarm ends any other.
        signal.alarm(int(min(max(deadline.until_end(), 0) + 3, 2**31 - 1)))
        deadline.interrupted = pipe.poll
        pipe.send(("last", work(deadline, lambda result: pipe.send(("so far", result())))))
    except Exception as error:
        pipe.send(("error", error))
    finally:
        os._exit(0)  # the parent's buffers and exit handlers are not ours to run
