"""Where tasks run: on local workers, batch jobs, a running cluster, or in this process."""

import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from os import PathLike
from threading import Event, Thread
from typing import TYPE_CHECKING, Any

from sweep import names
from sweep.errors import InputError
from sweep.execution import clusters, forking
from sweep.execution.connections import SchedulerAddress, address_for
from sweep.execution.dask_internals import usable_cores
from sweep.execution.driver import ClusterError, Demand, Driver
from sweep.execution.supervisor import Supervisor
from sweep.interruption import interruptibly
from sweep.lazy import lazy_module
from sweep.plan.axes import whole_number
from sweep.plan.cluster import Cluster, read_cluster
from sweep.solvers.compiling import cache

if TYPE_CHECKING:  # most runs have no use for batch schedulers
    from sweep.execution.batch import client as batch
else:
    batch = lazy_module("sweep.execution.batch.client")


_ASKED = 8  # workers
_PATIENCE = 0.25  # seconds; a later answer serves the next call


class Activity:
    """Gives a line for the user once a worker is seen compiling. It never waits for a stuck one."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._line: str | None = None
        self._asking = Thread()

    def __call__(self) -> str | None:
        if self._line is None and not self._asking.is_alive():
            self._asking = Thread(target=self._ask, daemon=True)
            self._asking.start()
            self._asking.join(_PATIENCE)
        return self._line

    def _ask(self) -> None:
        with suppress(Exception):  # the driver reports a cluster that fails
            workers = list(islice(self._client.nthreads(), _ASKED))
            lines = self._client.run(cache.activity, workers=workers, on_error="ignore")
            self._line = next(filter(None, lines.values()), None)


@dataclass(frozen=True)
class Runner:
    driver: Driver | None = None  # without one, this process does the work

    def __call__(
        self,
        task: Callable[[Any], Any],
        items: Iterable[Any],
        counted: Callable[[int], None],
        reach: Callable[[], None] | None = None,
    ) -> Iterator[tuple[Any, Any]]:
        """Each item with its outcome, as they finish. `counted` is told the number of threads.

        Workers that this process did not start must first get through `reach` without an error.
        """
        if self.driver is None:
            return ((item, interruptibly(partial(task, item))) for item in items)
        return self.driver.distribute(task, items, counted, reach)

    def activity(self) -> Callable[[], str | None]:
        """What to ask for a line that says why the first task is slow, if there is one."""
        return (lambda: None) if self.driver is None else Activity(self.driver.client)

    def on_every_worker(self, function: Callable[[], None]) -> None:
        if self.driver is not None:
            self.driver.client.run(function)


@dataclass(frozen=True)
class WorkerSource:
    workers: int = 0
    address: SchedulerAddress | None = None
    client: Any = None
    cluster: Cluster | None = None
    quiet: bool = False
    demand: Demand = field(default_factory=Demand)
    stop: Event = field(default_factory=Event)  # once it is set, runners raise Stopped
    supervisor: Supervisor | None = None
    jobs_of_client: Cluster | None = None  # as in the service

    @property
    def jobs(self) -> Cluster | None:
        """The batch jobs that the workers run in, if that is known."""
        return self.cluster or self.jobs_of_client

    @classmethod
    def chosen(
        cls,
        workers: int | None,
        scheduler: str | PathLike[str] | None,
        client: Any,
        cluster: str | PathLike[str] | Mapping[str, Any] | None = None,
        otherwise: Cluster | None = None,
    ) -> "WorkerSource":
        choices = {"workers": workers, "scheduler": scheduler, "client": client, "cluster": cluster}
        if len(given := [name for name, value in choices.items() if value is not None]) > 1:
            raise InputError(f"{names.join(given)} each say where the work runs. Give only one.")
        if client is not None:
            clusters.check_client(client)
            return cls(client=client)
        if scheduler is not None:
            return cls(address=address_for(str(scheduler)))
        if cluster is not None:
            return cls(cluster=read_cluster(cluster))
        if workers is None and otherwise is not None:
            return cls(cluster=otherwise)
        most = usable_cores() if workers is None else whole_number(workers)
        if most is None:
            raise InputError(f"workers is {names.quote(workers)}. Give a whole number from 1 up.")
        return cls(workers=most)

    @contextmanager
    def prepared(self) -> Iterator["WorkerSource"]:
        """The same, but its first local workers are forked from this process as it is now."""
        with ExitStack() as stack:
            supervisor = None
            if self.workers and forking.is_safe():
                with suppress(OSError):  # Dask then has its own try, and says what is wrong
                    supervisor = stack.enter_context(closing(Supervisor()))
            yield replace(self, supervisor=supervisor)

    def joined_to(self, runner: Runner) -> "WorkerSource":
        """For more work while `runner` is open, on its workers."""
        assert runner.driver
        return replace(self, workers=0, address=None, cluster=None, client=runner.driver.client)

    @contextmanager
    def open(self, tasks: int) -> Iterator[Runner]:
        """Dask workers, of which no more are started than there are `tasks`."""
        with ExitStack() as stack:
            need = stack.enter_context(self.demand.of(tasks))
            if self.client is not None:
                client = self.client
            elif self.address is not None:
                client = stack.enter_context(clusters.joined_client(self.address))
            elif self.cluster is not None:
                jobs = batch.batch_client(self.cluster, tasks, self.demand, self._say)
                client = stack.enter_context(jobs)
            elif self.supervisor is not None and self.supervisor.is_free:
                count = min(self.workers, tasks)
                forked = clusters.forked_client(count, self.supervisor, self._lose_workers)
                client = stack.enter_context(forked)
            else:
                client = stack.enter_context(clusters.own_client(min(self.workers, tasks)))
            yield Runner(Driver(client, need, self.stop, checked=not self.workers))

    @contextmanager
    def open_if_useful(self, tasks: int) -> Iterator[Runner]:
        """The same, except that this process stands in for a lone worker, or for all if it must."""
        most = min(self.workers or tasks, tasks)
        is_alone = bool(self.workers) and not clusters.can_start_workers()
        if is_alone or ((self.workers or self.cluster) and most <= 1):
            yield Runner()
        else:
            with self.open(tasks) as runner:
                yield runner

    def _lose_workers(self, reason: str) -> None:
        self.demand.fail(ClusterError(f"no worker is left: {reason.rstrip('.')}."))

    def _say(self, line: str) -> None:
        if not self.quiet:
            with suppress(OSError):  # the terminal may have closed
                print(line, file=sys.stderr, flush=True)
