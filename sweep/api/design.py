from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import takewhile
from types import ModuleType
from typing import TYPE_CHECKING, Any

from sweep.analyses.catalogue import TWO_SIDED, analyses_for, family_of, transfer_of
from sweep.api import PathText
from sweep.execution.stopping import flag_on_ctrl_c
from sweep.lazy import lazy_module
from sweep.plan.bound_boxes import OPTIONS, BoundBox, boxes_for
from sweep.plan.bound_point import analysis_of_bound
from sweep.plan.class_constants import with_constants_set
from sweep.plan.design_requests import corners_for, note_lists, settings_for
from sweep.plan.methods import Given, method_given
from sweep.rendering.progress import Meter
from sweep.results.designs import Design, Designs
from sweep.synthesis.boxes import RateProblem, problem_over
from sweep.synthesis.outcomes import Settings, Stop

if TYPE_CHECKING:  # Dask and scipy load only once the input has been accepted
    import distributed

    from sweep.api import bound_designs
    from sweep.execution import worker_source
    from sweep.synthesis import designer
else:
    bound_designs = lazy_module("sweep.api.bound_designs")
    worker_source = lazy_module("sweep.execution.worker_source")
    designer = lazy_module("sweep.synthesis.designer")

_PER_WORKER = 24  # designs of one parameter that repay the start of a worker
_SLOW_METHOD = 12  # as many of those as one design by any other method than "sos" is worth


def design(
    algorithm: Given,
    *,
    analysis: str | None = None,
    history: int | None = None,
    tuning: str | None = None,
    method: str | None = None,
    gap: float = 1e-5,
    order: int | None = None,
    scalarization: str | None = None,
    solver: str | None = None,
    time_limit: float | None = None,
    workers: int | None = None,
    scheduler: PathText | None = None,
    client: distributed.Client | None = None,
    progress: bool = True,
    **parameters: Any,
) -> Designs:
    """Find the best parameters in a box and, where it can, prove that none are better.

    Parameters
    ----------
    algorithm : str, path, dict or Algorithm
        As for `rate`.
    analysis : str, optional
        The analysis whose rate or bound is minimised. By default, a config's own if that gives a
        bound, and otherwise the first that applies.
    history, tuning
        As for `rate`.
    method : str, optional
        "sos", which proves a bound and is the default where it applies, "paper" or "search".
        For the analysis "two_sided" it is "branch_and_bound" that proves the bound.
    gap : float
        The widest `rho - rho_bound`. For a bound, the least relative gain that is sought. For
        "two_sided" it is reached if the proof stays within its limit on size.
    order : int, optional
        Half the degree of the relaxation.
    scalarization : str, optional
        For the method "paper": "matrix", "trace_det", "minors" or "charpoly".
    solver : str, optional
        "clarabel" or "scs", for the sum-of-squares programs.
    time_limit : float, optional
        Seconds for each kappa. When they pass, or on Ctrl-C, the best design so far is returned,
        and its `ended_by` says why.
    workers, scheduler, client, progress
        As for `run`.
    **parameters
        `kappa` as a number or a list, or `m` and `L`. A parameter is free if it is a pair
        `(low, high)`, and fixed otherwise.

        Under an analysis that gives a bound, `N` may be a list too, and a list of pairs is a
        schedule whose steps are tuned one by one. `per_step="h"` makes such a list of N from the
        pair of `h`. `functions`, `measure`, `initial`, `aggregate`, `start` and `schedule` are
        then as for `bound`.

    Returns
    -------
    Designs
        One for each kappa, and each N.

    Raises
    ------
    InputError
        If the box is bad or nothing in it is free, or the method cannot design over it.
    SweepError
        If the workers fail.

    Examples
    --------
    >>> best = sweep.design("gradient", kappa=10, h=(0, 2))
    >>> round(best.parameters["h"], 3), round(best.rho, 4), round(best.rho_bound, 4)
    (1.818, 0.8182, 0.8182)
    >>> convex = {"f": "smooth_convex"}
    >>> best = sweep.design(
    ...     "gradient", analysis="horizon", functions=convex, N=2, h=(0, 4), per_step="h"
    ... )
    >>> [round(h, 3) for h in best.schedule["h"]], round(best.bound, 5)
    ([1.414, 1.877], 0.06595)
    """
    settings = settings_for(method, gap, order, scalarization, solver, time_limit)
    note_lists({name: value for name, value in parameters.items() if name not in OPTIONS})
    if bounded := analysis_of_bound(algorithm, analysis):
        boxes = boxes_for(algorithm, parameters, analysis=bounded, tuning=tuning, history=history)
        place = worker_source.WorkerSource.chosen(workers, scheduler, client)
        return design_bounds(boxes, settings, place, progress)
    chosen, history = method_given(algorithm, history)
    chosen, parameters, _ = with_constants_set(chosen, parameters)
    corners, claim = corners_for(chosen, parameters, tuning)
    analysis = analyses_for(chosen, analysis, history)[0]
    family = transfer_of(chosen) if analysis == TWO_SIDED else family_of(chosen, analysis, history)
    problems = [problem_over(family, low, high) for low, high in corners]

    name = designer.method_for(max(problems, key=lambda problem: len(problem.free)), settings)
    place = worker_source.WorkerSource.chosen(workers, scheduler, client)
    return Designs(
        algorithm=chosen.name,
        analysis=analysis,
        method=name,
        in_mean_square=bool(chosen.system.noises),
        designs=tuple(design_all(problems, replace(settings, method=name), place, progress)),
        claim=claim.to_plain(),
        assumptions=claim.assumptions,
    )


def design_bounds(
    boxes: Sequence[BoundBox], settings: Settings, place: worker_source.WorkerSource, progress: bool
) -> Designs:
    bound_designs.check(settings)
    request, work = boxes[0].centre.request, _SLOW_METHOD * sum(len(b.free) ** 2 for b in boxes)
    found = _share_out(bound_designs, boxes, work, settings, place, progress)
    return Designs(
        algorithm=request.method.name,
        analysis=request.analysis,
        method="search",
        in_mean_square=bool(request.system and request.system.noises),
        designs=tuple(found),
        measure=request.settings["measure"],
        claim=request.claim.to_plain() if request.claim else {},
        assumptions=request.claim.assumptions if request.claim else (),
    )


def design_all(
    problems: Sequence[RateProblem],
    settings: Settings,
    place: worker_source.WorkerSource,
    progress: bool,
) -> list[Design]:
    work = sum(len(b.free) ** 2 for b in problems) * (
        1 if settings.method == "sos" else _SLOW_METHOD
    )
    return _share_out(designer, problems, work, settings, place, progress)


def _share_out(
    by: ModuleType,
    problems: Sequence[Any],
    work: int,
    settings: Settings,
    place: worker_source.WorkerSource,
    progress: bool,
) -> list[Design]:
    """`by` has `not_begun` and `design` for this kind of problem."""
    found = list(map(by.not_begun, problems))
    shown = progress and len(problems) > 1
    with (
        place.open_if_useful(min(len(problems), 1 + work // _PER_WORKER)) as run,
        flag_on_ctrl_c(run.on_every_worker) as flag,
        Meter(len(problems), "designs", shown, activity=run.activity()) as meter,
    ):
        waiting = takewhile(lambda _: not flag(), enumerate(problems))
        task = partial(_one, by.design, settings, flag)
        for (i, _), design in run(task, waiting, meter.workers_counted):
            found[i] = design
            meter.advance(0 if flag() else 1)
    return found


def _one(
    design: Callable[..., Design], settings: Settings, interrupted: Stop, task: tuple[int, Any]
) -> Design:
    return design(task[1], settings, interrupted)
