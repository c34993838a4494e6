"""Feed tasks to Dask, a few at a time, and tell of their progress."""

import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from itertools import islice
from queue import Empty, SimpleQueue
from threading import Event, Lock
from typing import Any, TypeVar

from dask.utils import funcname
from distributed import KilledWorker

from sweep.errors import SweepError
from sweep.execution.checks import check_workers
from sweep.execution.dask_internals import may_hold
from sweep.interruption import Errand, Flag, Stopped, heed, heeding
from sweep.solvers.blas import one_blas_thread
from sweep.store.locking.guards import check_right_to_write, guarded_by


class ProgressListener:
    """This one takes no notice."""

    def claimed(self, cells: int, tiles: int, of: int) -> None:
        """The store is laid out, and has this much already."""

    def begun(self) -> None:
        """There are workers, or none are needed."""

    def advanced(self, cells: int) -> None:
        """One more tile is on disk."""


Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

PER_THREAD = 3  # tasks in flight, so that no worker waits for the client
_LOOK_EVERY = 2.0  # seconds between counts of the workers
_LOOK_AT_FIRST = 0.5  # the same until a task has ended, so that a wait is soon explained
_WAKE_EVERY = 0.2
_SETTLE = 10.0

_TELL = 1.0  # seconds for the workers to hear that their tasks are called off
_MOST_LOSSES = 3
_ONE_SUSPECT = Lock()


class ClusterError(SweepError):
    """The workers or the scheduler failed, and not the work."""


@dataclass(eq=False)
class Need:
    tasks: int
    failure: Exception | None = None
    losses: int | None = None  # rounds of jobs that ended since its last task did, while it has any


@dataclass
class Demand:
    """Between those who have tasks, and the job pool that finds workers for them."""

    needs: set[Need] = field(default_factory=set)
    note: str | None = None  # why workers are lacking

    @property
    def tasks(self) -> int:
        return sum(need.tasks for need in list(self.needs) if not need.failure)

    @contextmanager
    def of(self, tasks: int) -> Iterator[Need]:
        self.needs.add(need := Need(tasks))
        try:
            yield need
        finally:
            self.needs.discard(need)

    def fail(self, error: Exception) -> None:
        for need in list(self.needs):
            need.failure = error

    def note_loss(self, error: Exception) -> None:
        """A job ended with tasks in hand. `error` is for work that such losses keep from any gain.

        The work that has waited longest gets the blame, as it may have held up the rest.
        """
        waiting = {need: need.losses + 1 for need in list(self.needs) if need.losses is not None}
        is_in_vain = max(waiting.values(), default=0) >= _MOST_LOSSES
        for need, losses in waiting.items():
            need.losses = 0 if is_in_vain else losses
        if is_in_vain:
            max(waiting, key=waiting.__getitem__).failure = error


@dataclass(frozen=True)
class _Stoppable:
    """A task that ends early, and writes no more, once the flag is raised on its worker."""

    task: Callable[[Any], Any]
    flag: Flag

    @property
    def __name__(self) -> str:  # by which Dask names it
        return str(funcname(self.task))

    def __call__(self, item: Any) -> Any:
        with heeding(self.flag), guarded_by(heed), one_blas_thread():
            return self.task(item)


@dataclass(frozen=True)
class Driver:
    client: Any
    need: Need
    stop: Event
    checked: bool  # the workers are not this process's children, so they may differ from it

    def distribute(
        self,
        task: Callable[[Item], Outcome],
        items: Iterable[Item],
        threads_counted: Callable[[int], None],
        reach: Callable[[], None] | None,
    ) -> Iterator[tuple[Item, Outcome]]:
        """Each item with what `task` made of it, as they finish."""
        waiting = iter(items)
        in_flight: dict[Any, Item] = {}
        ended: SimpleQueue[Any] = SimpleQueue()
        threads, next_look, pause = 0, 0.0, _LOOK_AT_FIRST
        # The first tasks pass those of other sweeps, so a small sweep is done at once.
        priority = 1
        task, self.need.losses = _Stoppable(task, flag := Flag()), 0
        try:
            if self.checked:
                self._await_a_worker(threads_counted)
                check_workers(self.client, reach)
            while True:
                self._heed()
                if time.monotonic() >= next_look:
                    threads_counted(threads := self._count_threads())
                    next_look = time.monotonic() + pause
                # A round for every thread at a time: a message costs far more than a task in it.
                room = PER_THREAD * max(threads, 1) - len(in_flight)
                if batch := list(islice(waiting, room if room >= threads else 0)):
                    futures = self.client.map(task, batch, pure=False, priority=priority)
                    in_flight.update(zip(futures, batch, strict=True))
                    for future in futures:
                        future.add_done_callback(ended.put)
                    priority = 0
                if not in_flight:
                    return
                for future in _drain(ended):
                    outcome = self._outcome(future, task, in_flight[future])
                    self.need.tasks, self.need.losses = max(0, self.need.tasks - 1), 0
                    pause = _LOOK_EVERY
                    yield in_flight.pop(future), outcome
        except Exception as error:
            if isinstance(error, SweepError | Stopped) or self.client.status == "running":
                raise
            raise _lost_scheduler() from error
        finally:
            self.need.tasks, self.need.losses = 0, None
            for future in in_flight:
                future.release()
            if in_flight and self.client.status == "running":
                Errand(lambda: self.client.run(flag.hoist, on_error="ignore")).ends_within(_TELL)
            if self.stop.is_set():
                self._settle({future.key for future in in_flight})

    def _await_a_worker(self, threads_counted: Callable[[int], None]) -> None:
        if not self._count_threads():
            threads_counted(0)
            bait = self.client.submit(int, pure=False)  # adaptive clusters grow only for tasks
            self._wait(bait)
            bait.release()

    def _wait(self, future: Any) -> None:
        while not future.done():
            self._heed()
            time.sleep(_WAKE_EVERY / 4)

    def _heed(self) -> None:
        if self.stop.is_set():
            raise Stopped
        check_right_to_write()  # the workers write for us
        if self.need.failure:
            raise self.need.failure
        if self.client.status in ("closing", "closed"):
            raise _lost_scheduler()

    def _count_threads(self) -> int:
        try:
            return sum(self.client.nthreads().values())
        except OSError as error:
            raise _lost_scheduler() from error

    def _outcome(self, future: Any, task: Callable[[Item], Outcome], item: Item) -> Any:
        with suppress(KilledWorker):
            return _result(future)
        # Dask charges a death to every task that the worker held, those of other sweeps too. A
        # task that goes first and alone can die only by its own fault.
        with _ONE_SUSPECT:
            again = self.client.map(task, [item], pure=False, priority=2)[0]
            try:
                self._wait(again)
                return _result(again)
            except KilledWorker as error:
                raise ClusterError(
                    "workers keep dying, perhaps for lack of memory or of wall time."
                ) from error
            finally:
                again.release()

    def _settle(self, keys: set[Any]) -> None:
        """A task that has begun takes a moment to stop, and may be in the middle of a write."""
        deadline = time.monotonic() + _SETTLE
        with suppress(OSError, RuntimeError, CancelledError):
            while keys and time.monotonic() < deadline:
                time.sleep(_WAKE_EVERY)
                if not may_hold(self.client, keys):
                    return


def _drain(ended: SimpleQueue[Any]) -> list[Any]:
    """All that have ended, so that their successors go to the scheduler in one message."""
    try:
        first = ended.get(timeout=_WAKE_EVERY)
    except Empty:
        return []
    return [first, *(ended.get() for _ in range(ended.qsize()))]


def _result(future: Any) -> Any:
    if future.status == "finished" and future.type is type(None):
        return None  # not worth a round trip
    try:
        return future.result()  # waits if the outcome was lost with its worker and is being redone
    except CancelledError as error:
        raise _lost_scheduler() from error
    except (SweepError, OSError, KilledWorker):
        raise
    except MemoryError as error:
        raise SweepError(
            "a worker ran out of memory. Lower `tile` in the config, and add --overwrite, or use "
            "fewer workers."
        ) from error
    except Exception as error:
        raise ClusterError(f"a worker failed with {error!r}.") from error


def _lost_scheduler() -> SweepError:
    return ClusterError("the Dask scheduler went away or cancelled the work.")
