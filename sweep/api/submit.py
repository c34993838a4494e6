import logging
from collections.abc import Mapping
from typing import Any

from sweep.api import PathText
from sweep.plan.planner import make_plan
from sweep.results.sweeps import Submission
from sweep.service.rpc import ask_service, table_of

_log = logging.getLogger(__name__)


def submit(
    config: PathText | Mapping[str, Any],
    *,
    scheduler: PathText,
    store: PathText | None = None,
    overwrite: bool = False,
    extend: bool = False,
) -> Submission:
    """Check a config and hand it to the service, without waiting for the sweep.

    The same sweep for the same store keeps its id, and no tile of it is computed twice.

    Parameters
    ----------
    config : str, path or dict
        As for `run`.
    scheduler : str or path
        The file scheduler.json in the state folder of a service. See `serve`.
    store : str or path, optional
        A folder or a URL to write to, in place of the config's own.
    overwrite : bool
        Replace the store if it is there.
    extend : bool
        As for `run`.

    Returns
    -------
    Submission
        The sweep's id, for `status` and `cancel`.

    Raises
    ------
    InputError
        If the config is bad, or the store holds another sweep.
    SweepError
        If no service answers.

    Examples
    --------
    With a service on the folder "sweeps":

    >>> config = {"algorithm": "gradient", "analysis": "fazlyab", "axes": {"kappa": 10, "h": 1}}
    >>> first = sweep.submit(config, scheduler="sweeps/scheduler.json")
    >>> sweep.submit(config, scheduler="sweeps/scheduler.json").id == first.id
    True
    """
    plan = make_plan(config, store)
    table = table_of(plan.resolved(), plan.tile_is_free, plan.compare)
    flags = {"overwrite": overwrite} | ({"extend": True} if extend else {})  # for older services
    (job,) = ask_service(scheduler, "submit", store=str(plan.store), config=table, **flags)
    if plan.cluster:
        _log.warning("note: the service uses its own workers, and not those of [cluster].")
    return Submission(id=job.id, store=job.store)
