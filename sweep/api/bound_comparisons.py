"""The work of `compare` for a sweep of bounds. Its designs are searches, so no store keeps them."""

import time
from math import isnan

import numpy as np

from sweep.api.design import design_bounds
from sweep.execution.worker_source import WorkerSource
from sweep.plan.bound_boxes import boxes_for
from sweep.plan.planner import Plan
from sweep.results.designs import Comparison, ComparisonRow, Search
from sweep.store.reading import Store
from sweep.store.summary import Summary
from sweep.synthesis.outcomes import Settings

_SAMPLE = 4  # cells for each row, which are solved again to estimate the cost of the sweep


def compare_bounds(
    store: Store,
    plan: Plan,
    summary: Summary,
    settings: Settings,
    place: WorkerSource,
    progress: bool,
) -> Comparison:
    config, request = store.config, plan.request
    box = {name: config["axes"][name] for name in store.axes}
    for dim in store.dims:
        values = np.sort(store.dimension(dim)).tolist()
        box[dim] = values if dim in store.problem_axes else (values[0], values[-1])
    boxes = boxes_for(config, box, solver=request.solver, tolerance=request.tolerance)
    designs = design_bounds(boxes, settings, place, progress)

    best, cells = store.parameters_at(summary.cell), store.tiling.cells // len(summary)
    rows = []
    for i, (design, bound) in enumerate(zip(designs, summary.best.tolist(), strict=True)):
        cell = {name: float(at[i]) for name, at in best.items()}
        middle = (boxes[i].low + boxes[i].high) / 2
        list(boxes[i].measured_at(middle[:, None]))  # which loads the kernel
        sample = np.linspace(middle, boxes[i].inside(boxes[i].low), _SAMPLE, endpoint=False)
        start = time.perf_counter()
        list(boxes[i].measured_at(sample.T))
        search = Search(
            parameters=None if isnan(bound) else cell,
            rho=None,
            bound=None if isnan(bound) else bound,
            cells=cells,
            seconds=cells * (time.perf_counter() - start) / _SAMPLE,
        )
        rows.append(
            ComparisonRow(kappa=cell.get("kappa"), search=search, design=design, tunings=())
        )
    return Comparison(
        store=store.address,
        algorithm=request.method.name,
        analysis=request.analysis,
        pending=summary.counts["pending"],
        rows=tuple(rows),
        measure=designs.measure,
    )
