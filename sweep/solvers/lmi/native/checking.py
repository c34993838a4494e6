"""The kernel's check alone, for certificates that were found in another way."""

from collections.abc import Callable
from threading import Lock

import numpy as np

from sweep.proofs.family import Family, Floats, Points
from sweep.proofs.gram_program import Mask
from sweep.solvers import bisection
from sweep.solvers.compiling.cache import compiled
from sweep.solvers.compiling.lanes import LANES
from sweep.solvers.lmi.native.check import at_level, evaluate, passes
from sweep.solvers.lmi.native.program import Program, Workspace, program_for, workspace_for

_kernel: Callable[..., None] | None = None
_loading = Lock()


def pass_quickly(family: Family, points: Points, probes: Floats, certificates: Floats) -> Mask:
    """Where they prove these rates, or the bounds at these positions. No entry may be above 1."""
    global _kernel
    program, passed = program_for(family, only_checks=True), np.zeros(len(points), dtype=bool)
    values, probes, x = map(np.ascontiguousarray, (points.values, probes, certificates))
    arguments = program, workspace_for(program), values, probes, x, passed
    with _loading:
        if _kernel is None:
            _kernel = compiled(_check_cells, *arguments)
    _kernel(*arguments)
    return passed


def _check_cells(
    program: Program, work: Workspace, values: Floats, probes: Floats, x: Floats, passed: Mask
) -> None:
    for first in range(0, len(passed), LANES):
        for lane in range(LANES):
            cell = min(first + lane, len(passed) - 1)
            for symbol in range(len(values)):
                work.registers[symbol, lane] = values[symbol, cell]
            for j in range(program.unknowns):
                work.x[j, lane] = x[cell, j]
            work.level[0, lane] = bisection.level_at(probes[cell], program.is_bound)
        evaluate(program, work)
        at_level(program, work)
        work.outcome[0] = passes(program, work)
        for lane in range(min(LANES, len(passed) - first)):
            passed[first + lane] = work.outcome[0, lane] > 0
