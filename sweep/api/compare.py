import time
from dataclasses import replace

import distributed
import numpy as np

from sweep.analyses.family import Family, Floats, Points
from sweep.analyses.transfer import Transfer
from sweep.api import PathText
from sweep.api.bound_comparisons import compare_bounds
from sweep.api.design import design_all
from sweep.errors import InputError, SweepError
from sweep.execution.worker_source import WorkerSource
from sweep.plan.design_requests import check_comparable, settings_for
from sweep.plan.planner import Plan
from sweep.plan.tunings import tunings_at
from sweep.quantities.linear_rate import LinearRate
from sweep.quantities.true_rate import TrueRate
from sweep.results.designs import Comparison, ComparisonRow, Design, Search, Tuning
from sweep.solvers.rates import SOLVERS, certify
from sweep.solvers.spirals.rates import bracket
from sweep.store.archives import refuse_archive
from sweep.store.damage import Damage
from sweep.store.design_group import problems_of, read_designs, write_designs
from sweep.store.locks import locked
from sweep.store.opening import open_store
from sweep.store.plans import plan_of
from sweep.store.reading import Store
from sweep.store.restoring import restore_root
from sweep.store.summary import Summary, summarise
from sweep.synthesis.boxes import RateProblem
from sweep.synthesis.designer import fault_of, method_for
from sweep.synthesis.outcomes import Settings

_SAMPLE_SECONDS = 10.0


def compare(
    store: PathText,
    *,
    gap: float = 1e-5,
    time_limit: float | None = None,
    workers: int | None = None,
    scheduler: PathText | None = None,
    client: distributed.Client | None = None,
    progress: bool = True,
) -> Comparison:
    """Design over a store's own box, and set the designs beside its best cells.

    For a rate, the designs and their proofs are kept in the store.

    Parameters
    ----------
    store : str or path
        A store's folder or URL.
    gap, time_limit
        As for `design`.
    workers, scheduler, client, progress
        As for `run`.

    Returns
    -------
    Comparison
        For each kappa and each N: the best cell, the design, and the method's named tunings.

    Raises
    ------
    InputError
        If that is no store, or its cells at one kappa are not the grid of a box.
    SweepError
        If another run is writing to it, or a cell contradicts a proved bound.

    Examples
    --------
    With the store of the example in `run`:

    >>> row = sweep.compare("gradient.zarr", progress=False).rows[1]
    >>> row.kappa, round(row.search.rho, 4), round(row.design.rho, 4)
    (10.0, 0.85, 0.8182)
    """
    opened, settings = open_store(store), settings_for(gap=gap, time_limit=time_limit)
    place = WorkerSource.chosen(workers, scheduler, client)
    refuse_archive(opened.path)
    try:
        plan = plan_of(opened)
        check_comparable(plan.request, plan.grid)
    except InputError as error:
        raise InputError(f"{opened.path}: {error}") from None
    with locked(opened.path):
        if not opened.root_is_whole:
            restore_root(opened.path, opened.attributes)
        opened = Store(opened.path)
        return compare_in(opened, summarise(opened), settings, place, progress, resume=False)


def compare_in(
    store: Store,
    summary: Summary,
    settings: Settings,
    place: WorkerSource,
    progress: bool,
    *,
    resume: bool,
) -> Comparison:
    """The caller holds the store's lock. With `resume`, finished designs are not made again."""
    plan = plan_of(store)
    if plan.request.goal:
        return compare_bounds(store, plan, summary, settings, place, progress)
    family = family_to_design(plan)
    problems = problems_of(store, family)
    settings = replace(settings, method=method_for(problems[0], settings))
    stored = _sound_designs(store, problems)
    designs = {i: each for i, each in stored.items() if resume and not each.ended_by}
    wanted = [i for i in range(len(problems)) if i not in designs]
    made = design_all([problems[i] for i in wanted], settings, place, progress) if wanted else []
    for i, design in zip(wanted, made, strict=True):
        keep = design.ended_by and i in stored and _width(stored[i]) < _width(design)
        designs[i] = replace(stored[i], ended_by=design.ended_by) if keep else design

    kappas = summary.problems["kappa"].tolist()
    columns = _searches(store, family, summary), _tunings(store, family, summary)
    rows = tuple(
        ComparisonRow(kappa=kappa, search=search, design=designs[i], tunings=tunings)
        for i, (kappa, search, tunings) in enumerate(zip(kappas, *columns, strict=True))
    )
    for row in rows:
        _check_consistent(store, row)
    if wanted:
        write_designs(store, [row.design for row in rows])
    return Comparison(
        store=store.address,
        algorithm=plan.request.method.name,
        analysis=plan.request.analysis,
        pending=summary.counts["pending"],
        rows=rows,
    )


def family_to_design(plan: Plan) -> Family | Transfer:
    if isinstance(plan.quantity, TrueRate):
        return plan.quantity.transfer
    if not isinstance(plan.quantity, LinearRate):
        raise InputError(f"a sweep by {plan.request.analysis} cannot be compared with designs.")
    return plan.quantity.family


def _sound_designs(store: Store, problems: list[RateProblem]) -> dict[int, Design]:
    try:
        pairs = enumerate(zip(problems, read_designs(store, proofs=True), strict=False))
    except Damage:
        return {}
    return {i: design for i, (problem, design) in pairs if not fault_of(problem, design)}


def _width(design: Design) -> float:
    return (design.rho or 1) - (design.rho_bound or 0)


def _check_consistent(store: Store, row: ComparisonRow) -> None:
    rho, bound = row.search.rho, row.design.rho_bound
    if rho is not None and bound is not None and rho < bound:
        raise SweepError(
            f"contradiction in {store.path}: the cell {row.search.parameters} claims rho = {rho}, "
            f"but it is proved that nothing in the box is certified below {bound}. Run `sweep "
            "verify`. If the store passes, that is a fault in ratesweep: report it."
        )


def _searches(store: Store, family: Family | Transfer, summary: Summary) -> list[Search]:
    cells = store.tiling.cells // len(summary)
    seconds = cells * _seconds_per_cell(store, family)
    best = store.parameters_at(summary.cell)
    return [
        Search(
            parameters={name: float(at[i]) for name, at in best.items()} if rho < 1 else None,
            rho=rho if rho < 1 else None,
            cells=cells,
            seconds=seconds,
        )
        for i, rho in enumerate(summary.best.tolist())
    ]


def _seconds_per_cell(store: Store, family: Family | Transfer) -> float:
    """A store records no times, so that equal plans give equal bytes. A sample is solved again."""
    solver, tolerance = store.config["solver"], store.config["tolerance"]
    cost = plan_of(store).quantity.cost
    count = min(cost.tile_cells[0] // 4, cost.cells_within(_SAMPLE_SECONDS))
    cells = np.random.default_rng(0).integers(store.tiling.cells, size=count)
    points = Points.of(family.parameters, store.parameters_at(cells))
    if isinstance(family, Transfer):
        bracket(family, points[[0]], solver, tolerance, settles=True)
    else:
        SOLVERS[solver].warm_up(family)
    start = time.perf_counter()
    _rates(family, points, solver, tolerance, retry=False)
    return (time.perf_counter() - start) / count


def _rates(
    family: Family | Transfer, points: Points, solver: str, tolerance: float, *, retry: bool
) -> Floats:
    if isinstance(family, Transfer):
        return bracket(family, points, solver, tolerance, settles=True).rho
    return certify(family, points, solver, tolerance, retry=retry).rho


def _tunings(store: Store, family: Family | Transfer, summary: Summary) -> list[tuple[Tuning, ...]]:
    rows: list[tuple[Tuning, ...]] = [()] * len(summary)
    for name, values in tunings_at(store.config, store.parameters_at(summary.cell)).items():
        points = Points.of(family.parameters, values)
        for i, rho in enumerate(_rates(family, points, "native", 1e-6, retry=True).tolist()):
            parameters = {key: float(at[i]) for key, at in values.items()}
            rows[i] += (Tuning(name=name, parameters=parameters, rho=rho if rho < 1 else None),)
    return rows
