"""A Dask scheduler in this process, whose workers are batch jobs."""

import shutil
import signal
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from math import ceil
from pathlib import Path
from typing import Any

from platformdirs import user_state_path

from sweep.errors import InputError
from sweep.execution import clusters, connections
from sweep.execution.batch.job_pool import JobPool
from sweep.execution.batch.schedulers.catalogue import BY_NAME, scheduler_for
from sweep.execution.batch.scripts import Ticket
from sweep.execution.driver import Demand
from sweep.execution.stopping import interrupted_by
from sweep.plan.cluster import Cluster

_SET_DIRECTORY = "Set directory in [cluster] to a folder that the nodes share."


def require(cluster: Cluster) -> None:
    """Refuse a cluster that cannot be used from this machine."""
    scheduler = BY_NAME[cluster.scheduler]
    for program in (scheduler.submitter, scheduler.canceller):
        if not shutil.which(program):
            raise InputError(
                f"{program} is not on PATH, so {scheduler.title} jobs cannot be run from here. Use "
                "the cluster's login node, or compute on this machine with --workers N."
            )
    clusters.host_on(cluster.interface)


def sample_script(cluster: Cluster) -> str:
    """With placeholders for what is settled only when a run starts."""
    host = "HOST" if cluster.interface else clusters.LOOPBACK
    ticket = Ticket(f"tls://{host}:PORT", _parent(cluster) / "RUN", "sweepNAME", "sweepNAME-job1")
    return scheduler_for(cluster).script(cluster, ticket)


@contextmanager
def batch_client(
    cluster: Cluster, tasks: int, demand: Demand, say: Callable[[str], None]
) -> Iterator[Any]:
    """For one run, with no more jobs than its tasks can use."""
    require(cluster)
    needed = ceil(tasks / cluster.cores)
    cluster = replace(cluster, jobs=(min(cluster.jobs[0], needed), min(cluster.jobs[1], needed)))
    with interrupted_by(signal.SIGTERM, signal.SIGHUP), _scratch(_parent(cluster)) as folder:
        host, security = clusters.host_on(cluster.interface), connections.make_keys(folder)
        with (
            clusters.own_client(0, host, security) as client,
            job_pool_for(client, cluster, folder, demand, say),
        ):
            yield client


def job_pool_for(
    client: Any, cluster: Cluster, folder: Path, demand: Demand, say: Callable[[str], None]
) -> JobPool:
    """`client` is one from `own_client`, and `folder` holds its keys."""
    return JobPool(cluster, client.scheduler.address, folder, lambda: load_of(client), demand, say)


def load_of(client: Any) -> tuple[int, Mapping[str, int]]:
    """The number of tasks, and the number that each worker has, by its name."""

    async def look() -> tuple[int, Mapping[str, int]]:
        scheduler = client.cluster.scheduler
        loads = {str(each.name): len(each.processing) for each in scheduler.workers.values()}
        return len(scheduler.tasks), loads

    with suppress(AttributeError, TypeError):
        return client.cluster.sync(look)  # type: ignore[no-any-return]
    # The public way, should Dask's insides change. It sends every task's name in a message.
    workers, held = client.scheduler_info(n_workers=-1)["workers"], client.processing()
    loads = {str(facts["name"]): len(held.get(worker, ())) for worker, facts in workers.items()}
    return len(client.who_has()), loads


def _parent(cluster: Cluster) -> Path:
    with suppress(RuntimeError, KeyError, OSError):
        if (folder := cluster.directory or user_state_path("ratesweep")).is_absolute():
            return folder
    raise InputError(
        f"this user has no home folder for the keys and logs of jobs. {_SET_DIRECTORY}"
    )


@contextmanager
def _scratch(parent: Path) -> Iterator[Path]:
    """For keys and logs. It is removed afterwards, unless the logs may tell of a failure."""
    try:
        parent.mkdir(parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix="run-", dir=parent))
        connections.make_private(folder)
    except OSError as error:
        raise InputError(f"cannot write to {parent}: {error.strerror}. {_SET_DIRECTORY}") from None
    keep = False
    try:
        yield folder
    except Exception:
        keep = any(folder.glob("*.log"))
        raise
    finally:
        (folder / connections.KEY).unlink(missing_ok=True)
        if not keep:
            shutil.rmtree(folder, ignore_errors=True)
