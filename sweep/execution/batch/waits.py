"""How often a batch scheduler is asked, and how long it is waited for. All times are seconds."""

import time

TICK = 0.25  # between looks at the Dask scheduler, which is in this process
POLL = (2.0, 60.0)  # between listings of the queue: after a change, and at the slowest
LOG = (0.5, 60.0)  # between looks at the log of a job that runs without workers
RETRY = (2.0, 120.0)  # between submissions that fail
DRAIN = (0.5, 8.0)  # between listings, while cancelled jobs leave the queue
DRAINED = 15.0  # for all of them to leave
COMMAND = 120.0  # for one of the scheduler's commands
PROMPT = 1.0  # for a command, before other work goes on beside it
HURRIED = 3.0  # for a command after Ctrl-C, before another process takes over the cancelling
OUTAGE = 900.0  # for a scheduler that takes no job at all
UNLISTED = 60.0  # for a new job to be listed, since some sites cache their listings
BARRED = 5.0  # before believing that a job can never start
HELD = 60.0  # for someone to release a job that is held
IDLE = 10.0  # before a job that is not needed is given back
SILENT = 60.0  # without a worker, before a job that once had some is replaced
PAUSE = 30.0  # after a job died at its start, while other jobs work
REMIND = 60.0


class Backoff:
    """A pause that doubles each time that it is taken."""

    def __init__(self, shortest: float, longest: float) -> None:
        self._shortest, self._longest = shortest, longest
        self._pause, self._due = shortest, 0.0

    @property
    def remaining(self) -> float:
        return max(0.0, self._due - time.monotonic())

    def pause(self) -> None:
        self._due = time.monotonic() + self._pause
        self._pause = min(2 * self._pause, self._longest)

    def hasten(self) -> None:
        """Begin again with the shortest pause, and cut the present one down to that."""
        self._pause = self._shortest
        self._due = min(self._due, time.monotonic() + self._shortest)
