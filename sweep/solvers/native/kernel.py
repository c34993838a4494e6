"""The kernel: whole bisections for a batch of cells, LANES of them side by side.

Every array of the workspace has the lane as its innermost dimension (lanes.py), and all lanes take
an iteration of the projective method together (projective.py). Then each lane that has a verdict
moves its own bracket, and one that has finished takes the next cell at once. No number passes
between lanes, so a cell's bits do not depend on its neighbours or its place in the batch.
"""

from math import isnan
from typing import NamedTuple

import numpy as np

from sweep.analyses.family import Floats
from sweep.solvers import bisection
from sweep.solvers.native.check import evaluate
from sweep.solvers.native.lanes import LANES, jit
from sweep.solvers.native.linear import cholesky
from sweep.solvers.native.program import Indices, Program, Workspace
from sweep.solvers.native.projective import UNDECIDED, iterate

for _function in (bisection.target_width, bisection.begin, bisection.advance, bisection.next_probe):
    jit(_function)

_PATIENCE = 60  # iterations of one probe before it is called doubtful
_IDLE = -1


class Batch(NamedTuple):
    values: Floats  # [symbol, cell]
    lower: Floats
    upper: Floats
    certificates: Floats  # [cell, unknown]
    tolerance: float


class Searches(NamedTuple):
    """Where each lane's bisection stands, beside the ends that the batch holds."""

    cell: Indices
    iterations: Indices  # of the present probe
    doubts: Floats  # [lane, lowest and highest]

    @classmethod
    def idle(cls) -> "Searches":
        cell = np.full(LANES, _IDLE, dtype=np.int64)
        return cls(cell, np.zeros_like(cell), np.zeros((LANES, 2)))


def bisect(program: Program, work: Workspace, searches: Searches, batch: Batch) -> None:
    cells = len(batch.lower)
    started = finished = 0
    while finished < cells:
        for lane in range(LANES):
            if searches.cell[lane] == _IDLE and started < cells:
                if started % LANES == 0:
                    _prepare(program, work, batch, started)
                _admit(program, work, searches, batch, lane, started)
                started += 1

        iterate(program, work)

        for lane in range(LANES):
            verdict = int(work.outcome[0, lane])
            searches.iterations[lane] += 1
            if verdict == UNDECIDED and searches.iterations[lane] >= _PATIENCE:
                verdict = bisection.DOUBTFUL
            if verdict != UNDECIDED and searches.cell[lane] != _IDLE:
                finished += _record(program, work, searches, batch, lane, verdict)


@jit
def _prepare(program: Program, work: Workspace, batch: Batch, first: int) -> None:
    """Evaluate the family at the next LANES cells."""
    symbols, cells = batch.values.shape
    for symbol in range(symbols):
        for lane in range(min(LANES, cells - first)):
            work.registers[symbol, lane] = batch.values[symbol, first + lane]
    evaluate(program, work, work.waiting)
    cholesky(program.orders, work.waiting.coefficients, 2 * program.slots)


@jit
def _admit(
    program: Program, work: Workspace, searches: Searches, batch: Batch, lane: int, cell: int
) -> None:
    place = cell % LANES
    for entry in range(2 * program.slots + program.rows):
        work.active.coefficients[entry, lane] = work.waiting.coefficients[entry, place]
    for slot in range(program.slots):
        work.active.errors[slot, lane] = work.waiting.errors[slot, place]
    _reset_metric(program, work, lane)
    searches.cell[lane] = cell
    bracket, probe = bisection.begin(batch.lower[cell], batch.upper[cell], batch.tolerance)
    _aim(work, searches, lane, bracket, probe)


@jit
def _record(
    program: Program, work: Workspace, searches: Searches, batch: Batch, lane: int, verdict: int
) -> bool:
    """Act on a verdict. Gives whether the lane's cell is finished."""
    cell = searches.cell[lane]
    if verdict == bisection.CERTIFIED:
        for j in range(program.unknowns):
            batch.certificates[cell, j] = work.x[j, lane]
    elif verdict == bisection.DOUBTFUL:
        _reset_metric(program, work, lane)
    bracket = bisection.Bracket(
        batch.lower[cell], batch.upper[cell], searches.doubts[lane, 0], searches.doubts[lane, 1]
    )
    bracket, probe = bisection.advance(bracket, work.probe[0, lane], verdict, batch.tolerance)
    batch.lower[cell], batch.upper[cell] = bracket.lower, bracket.upper
    _aim(work, searches, lane, bracket, probe)
    if isnan(probe):
        searches.cell[lane] = _IDLE
    return isnan(probe)


@jit
def _aim(
    work: Workspace, searches: Searches, lane: int, bracket: bisection.Bracket, probe: float
) -> None:
    searches.doubts[lane, 0], searches.doubts[lane, 1] = bracket.lowest_doubt, bracket.highest_doubt
    searches.iterations[lane] = 0
    work.probe[0, lane] = probe


@jit
def _reset_metric(program: Program, work: Workspace, lane: int) -> None:
    for row in range(program.rows):
        work.factor[row, lane] = work.active.coefficients[2 * program.slots + row, lane]
