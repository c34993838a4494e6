from sweep.api import PathText
from sweep.results.sweeps import Job
from sweep.service.rpc import ask_service


def cancel(job: str, *, scheduler: PathText) -> Job:
    """Stop a submitted sweep. Its finished tiles are kept, and submitting it again resumes it.

    Parameters
    ----------
    job : str
        The id that `submit` gave.
    scheduler : str or path
        The file scheduler.json in the state folder of a service. See `serve`.

    Returns
    -------
    Job
        The sweep as it then stands. One that had ended is left as it was.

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
    >>> sweep.cancel(job.id, scheduler="sweeps/scheduler.json").is_active
    False
    """
    return ask_service(scheduler, "cancel", job=str(job))[0]
