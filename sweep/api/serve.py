import logging
import os
import signal
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from sweep import names
from sweep.api import PathText
from sweep.api.sweeping import execute
from sweep.errors import InputError, SweepError
from sweep.execution import clusters, connections
from sweep.execution.batch import client as batch
from sweep.execution.batch.job_pool import cancel_leftovers
from sweep.execution.stopping import handled, interrupted_by
from sweep.execution.worker_source import WorkerSource
from sweep.service import rpc
from sweep.service.queue import SweepQueue
from sweep.service.state import LOG, taken
from sweep.store.locking.guards import check_right_to_write

_log = logging.getLogger(__name__)

_DASHBOARD_PORT = 8787


def serve(
    state: PathText,
    *,
    workers: int | None = None,
    cluster: PathText | Mapping[str, Any] | None = None,
    interface: str | None = None,
    dashboard: bool | int = False,
) -> None:
    """Hold workers for submitted sweeps, until interrupted.

    It writes scheduler.json in its folder when it is ready, for `submit`, `status` and `cancel`.
    Sweeps that an earlier service left unfinished in that folder resume.

    Parameters
    ----------
    state : str or path
        A folder for its keys and its list of sweeps.
    workers : int, optional
        How many local processes compute. By default there is one for each usable core.
    cluster : str, path or dict, optional
        A [cluster] table, or a file with one, to compute in batch jobs.
    interface : str, optional
        A network to listen on. By default it listens on loopback alone.
    dashboard : bool or int
        Offer Dask's dashboard on loopback, at port 8787 or at this port.

    Raises
    ------
    InputError
        If the folder holds other files, or the cluster cannot be used from here.
    SweepError
        If a service is running on that folder already.

    Examples
    --------
    It does not return, so give it a process of its own:

    >>> import subprocess, sys
    >>> program = "import sweep; sweep.serve('queue', workers=1)"
    >>> service = subprocess.Popen([sys.executable, "-c", program])
    >>> import os, time
    >>> while service.poll() is None and not os.path.exists("queue/scheduler.json"):
    ...     time.sleep(0.1)
    >>> sweep.status(scheduler="queue/scheduler.json").jobs
    ()
    >>> service.terminate()
    >>> service.wait()
    0
    """
    place = WorkerSource.chosen(workers, None, None, cluster)
    if not (isinstance(dashboard, int) and 0 <= dashboard < 1 << 16):
        raise InputError(f"dashboard is {names.quote(dashboard)}. Give a port, such as 8787.")
    port = None if dashboard is False else _DASHBOARD_PORT if dashboard is True else dashboard
    if jobs := place.cluster:
        jobs = replace(jobs, interface=interface or jobs.interface)
        batch.require(jobs)
    host = clusters.host_on(jobs.interface if jobs else interface)

    with suppress(KeyboardInterrupt), ExitStack() as stack:
        stack.enter_context(handled(signal.SIG_IGN, signal.SIGHUP))  # the terminal has closed
        stack.enter_context(interrupted_by(signal.SIGTERM))
        ours = stack.enter_context(taken(state))
        stack.enter_context(_logged(ours.folder / LOG))
        stack.callback(_log.info, "Stopped. Unfinished sweeps resume at the next start.")
        cancel_leftovers(ours.folder)
        # New keys, so that no worker of an earlier service can come back.
        security = connections.make_keys(ours.folder)
        client = stack.enter_context(clusters.own_client(place.workers, host, security, port))
        scheduler = client.cluster.scheduler
        if jobs:
            job_pool = batch.job_pool_for(client, jobs, ours.folder, place.demand, _log.info)
            stack.enter_context(job_pool)

        shared = WorkerSource(client=client, demand=place.demand, jobs_of_client=jobs)
        queue = SweepQueue(ours, shared, execute)
        stack.callback(queue.close)
        queue.resume()
        rpc.answer_with(scheduler, queue.answer)
        page = None
        if port is not None:
            page = f"http://{clusters.LOOPBACK}:{scheduler.http_server.port}/status"
            _log.info("The dashboard is at %s", page)
        facts = {"type": "Scheduler", "address": scheduler.address, "pid": os.getpid()}
        file = stack.enter_context(ours.announced(facts | {"dashboard": page}))
        _log.info("Ready. Submit with: sweep submit CONFIG --scheduler %s", file)
        while client.status == "running":
            check_right_to_write()
            time.sleep(0.2)
        raise SweepError("the service's Dask scheduler has closed. Start the service again.")


@contextmanager
def _logged(path: Path) -> Iterator[None]:
    logger = logging.getLogger("sweep")
    with open(
        path, "a", encoding="utf-8", errors="replace", opener=connections.private_opener
    ) as file:
        handlers = [logging.StreamHandler(stream) for stream in (file, sys.stderr)]
        for handler in handlers:
            handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%Y-%m-%d %H:%M:%S"))
            logger.addHandler(handler)
        level = logger.level
        logger.setLevel(logging.INFO)
        try:
            yield
        finally:
            logger.setLevel(level)
            for handler in handlers:
                logger.removeHandler(handler)
