"""Where tasks run: on local workers, on a user's cluster, or in this process if they are brief."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from os import PathLike
from typing import Any

from sweep import names
from sweep.errors import InputError
from sweep.execution import clusters
from sweep.execution.driver import distribute
from sweep.plan.axes import whole_number


@dataclass(frozen=True)
class Runner:
    client: Any = None  # without one, this process does the work

    def __call__(
        self, task: Callable[[Any], Any], items: Iterable[Any], counted: Callable[[int], None]
    ) -> Iterator[tuple[Any, Any]]:
        """Each item with its outcome, as they finish. `counted` is told the number of threads."""
        if self.client is None:
            return ((item, task(item)) for item in items)
        return distribute(self.client, task, items, counted)

    def on_every_worker(self, function: Callable[[], None]) -> None:
        if self.client is not None:
            self.client.run(function)


@dataclass(frozen=True)
class Workplace:
    workers: int = 0
    address: str | None = None
    client: Any = None

    @classmethod
    def chosen(
        cls, workers: int | None, scheduler: str | PathLike[str] | None, client: Any
    ) -> "Workplace":
        choices = {"workers": workers, "scheduler": scheduler, "client": client}
        if len(given := [name for name, value in choices.items() if value is not None]) > 1:
            raise InputError(f"{names.join(given)} each say where the work runs. Give only one.")
        if client is not None:
            return cls(client=client)
        if scheduler is not None:
            return cls(address=clusters.scheduler_address(str(scheduler)))
        most = clusters.usable_cores() if workers is None else whole_number(workers)
        if most is None:
            raise InputError(f"workers is {names.quote(workers)}. Give a whole number from 1 up.")
        return cls(workers=most)

    @contextmanager
    def open(self, tasks: int) -> Iterator[Runner]:
        """Dask workers, of which no more are started than there are `tasks`."""
        if self.client is not None:
            source: Any = nullcontext(self.client)
        elif self.address is not None:
            source = clusters.joined_client(self.address)
        else:
            source = clusters.local_client(min(self.workers, tasks))
        with source as client:
            yield Runner(client)

    @contextmanager
    def open_if_useful(self, tasks: int) -> Iterator[Runner]:
        """The same, except that this process does the work of a lone local worker."""
        if self.workers and min(self.workers, tasks) <= 1:
            yield Runner()
        else:
            with self.open(tasks) as runner:
                yield runner
