"""Feed a store's unfinished tiles to Dask, a few at a time."""

import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any, Protocol

from distributed import KilledWorker

from sweep.errors import SweepError
from sweep.execution.task import Job

_PER_THREAD = 3  # tiles in flight, so that no worker waits for the client
_LOOK_EVERY = 2.0  # seconds between counts of the workers
RESUME = "Finished tiles are kept: the same command resumes."


class Watcher(Protocol):
    def tile_finished(self, tile: int) -> None: ...

    def workers_counted(self, threads: int) -> None: ...


def compute_tiles(client: Any, job: Job, tiles: Iterator[int], watcher: Watcher) -> None:
    in_flight: dict[Any, int] = {}
    ended: SimpleQueue[Any] = SimpleQueue()
    threads, next_look = 0, 0.0
    try:
        while True:
            if time.monotonic() >= next_look:
                threads = _count_threads(client)
                watcher.workers_counted(threads)
                next_look = time.monotonic() + _LOOK_EVERY
            for tile in islice(tiles, max(0, _PER_THREAD * max(threads, 1) - len(in_flight))):
                future = client.submit(job.compute_tile, tile, pure=False)
                in_flight[future] = tile
                future.add_done_callback(ended.put)
            if not in_flight:
                return
            try:
                future = ended.get(timeout=_LOOK_EVERY)
            except Empty:
                continue
            if future.status != "finished":
                _raise_failure(future)
            watcher.tile_finished(in_flight.pop(future))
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


def _raise_failure(future: Any) -> None:
    try:
        future.result()  # returns if the tile was only lost with its worker, and has been redone
    except CancelledError as error:
        raise _lost_scheduler() from error
    except KilledWorker as error:
        raise SweepError(f"workers keep dying, perhaps for lack of memory. {RESUME}") from error
    except (SweepError, OSError):
        raise
    except Exception as error:
        raise SweepError(f"a worker failed with {error!r}. {RESUME}") from error


def _lost_scheduler() -> SweepError:
    return SweepError(f"the Dask scheduler went away or cancelled the work. {RESUME}")
