"""Feed tasks to Dask, a few at a time."""

import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from distributed import KilledWorker

from sweep.errors import SweepError

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_PER_THREAD = 3  # tasks in flight, so that no worker waits for the client
_LOOK_EVERY = 2.0  # seconds between counts of the workers


class ClusterError(SweepError):
    """The workers or the scheduler failed, and not the work."""


def distribute(
    client: Any,
    task: Callable[[Item], Outcome],
    items: Iterable[Item],
    threads_counted: Callable[[int], None],
) -> Iterator[tuple[Item, Outcome]]:
    """Each item with what `task` made of it, as they finish."""
    waiting = iter(items)
    in_flight: dict[Any, Item] = {}
    ended: SimpleQueue[Any] = SimpleQueue()
    threads, next_look = 0, 0.0
    try:
        while True:
            if time.monotonic() >= next_look:
                threads = _count_threads(client)
                threads_counted(threads)
                next_look = time.monotonic() + _LOOK_EVERY
            for item in islice(waiting, max(0, _PER_THREAD * max(threads, 1) - len(in_flight))):
                future = client.submit(task, item, pure=False)
                in_flight[future] = item
                future.add_done_callback(ended.put)
            if not in_flight:
                return
            try:
                future = ended.get(timeout=_LOOK_EVERY)
            except Empty:
                continue
            yield in_flight.pop(future), _outcome(future)
    except Exception as error:
        if isinstance(error, SweepError) or client.status == "running":
            raise
        raise _lost_scheduler() from error
    finally:
        for future in in_flight:
            future.release()


def _count_threads(client: Any) -> int:
    try:
        return sum(client.nthreads().values())
    except OSError as error:
        raise _lost_scheduler() from error


def _outcome(future: Any) -> Any:
    if future.status == "finished" and future.type is type(None):
        return None  # not worth a round trip
    try:
        return future.result()  # waits if the outcome was lost with its worker and is being redone
    except CancelledError as error:
        raise _lost_scheduler() from error
    except KilledWorker as error:
        raise ClusterError("workers keep dying, perhaps for lack of memory.") from error
    except (SweepError, OSError):
        raise
    except Exception as error:
        raise ClusterError(f"a worker failed with {error!r}.") from error


def _lost_scheduler() -> SweepError:
    return ClusterError("the Dask scheduler went away or cancelled the work.")
