import time

from sweep.api import PathText
from sweep.rendering.jobs import Board
from sweep.results.sweeps import Jobs
from sweep.service.rpc import ask_service

_WATCH_EVERY = 0.5  # seconds


def status(
    job: str | None = None, *, scheduler: PathText, watch: bool = False, progress: bool = True
) -> Jobs:
    """Ask the service how its sweeps stand.

    Parameters
    ----------
    job : str, optional
        The id of one sweep. By default all are listed.
    scheduler : str or path
        The file scheduler.json in the state folder of a service. See `serve`.
    watch : bool
        Wait until they have ended.
    progress : bool
        Show them on stderr while waiting.

    Returns
    -------
    Jobs

    Raises
    ------
    InputError
        If the service has no such sweep.
    SweepError
        If no service answers.

    Examples
    --------
    With a service on the folder "sweeps":

    >>> config = {"algorithm": "gradient", "analysis": "fazlyab", "axes": {"kappa": 10, "h": 1}}
    >>> job = sweep.submit(config, scheduler="sweeps/scheduler.json")
    >>> sweep.status(job.id, scheduler="sweeps/scheduler.json", watch=True).jobs[0].state
    'done'
    """
    with Board(watch and progress) as board:
        while True:
            found = Jobs(
                jobs=ask_service(scheduler, "status", job=None if job is None else str(job))
            )
            if not (watch and any(each.is_active for each in found.jobs)):
                return found
            board.show(found)
            time.sleep(_WATCH_EVERY)
