"""The kernel: whole bisections for a batch of cells, LANES of them side by side.

Every array of the workspace has the lane as its innermost dimension (lanes.py), and all lanes take
an iteration of the projective method together (projective.py). Then each lane that has a verdict
moves its own bracket, and one that has finished takes its next cell at once.

A lane works through a *run* of consecutive cells, and starts each from those before it
(continuation.py). No number passes between runs, so the same batch always gives the same bits.
"""

from math import isnan
from typing import NamedTuple

import numpy as np

from sweep.interruption import Switch
from sweep.proofs.family import Floats
from sweep.solvers import bisection
from sweep.solvers.compiling.lanes import LANES, call, jit
from sweep.solvers.lmi.native import continuation
from sweep.solvers.lmi.native.check import evaluate
from sweep.solvers.lmi.native.continuation import Trend
from sweep.solvers.lmi.native.program import Indices, Program, Workspace
from sweep.solvers.lmi.native.projective import UNDECIDED, iterate, patience, start_afresh

_LONGEST_RUN = 4096
_IDLE = _UNGUIDED = -1


class Batch(NamedTuple):
    values: Floats  # [symbol, cell]
    lower: Floats
    upper: Floats
    certificates: Floats  # [cell, unknown]
    tolerance: float
    stop: Switch


class Searches(NamedTuple):
    """Where each lane's bisection stands, beside the ends that the batch holds."""

    cell: Indices
    end: Indices  # of its run
    probes: Indices  # since the cell's predicted one, or _UNGUIDED
    floor: Floats  # the cell's lower end at the start
    doubts: Floats  # [lane, lowest and highest]
    trends: Floats  # [lane, field of a Trend]
    passes: Indices  # one number: the iterations that all lanes have taken together

    @classmethod
    def idle(cls) -> "Searches":
        cell, end, probes = np.full((3, LANES), _IDLE, dtype=np.int64)
        numbers = np.zeros(LANES), np.zeros((LANES, 2)), np.zeros((LANES, len(Trend._fields)))
        return cls(cell, end, probes, *numbers, np.zeros(1, np.int64))


def bisect(
    program: Program, work: Workspace, searches: Searches, batch: Batch, unrolled: int
) -> None:
    """`unrolled` is what `call` takes for an iteration on `work`, or 0. See unrolling.py."""
    cells = len(batch.lower)
    started = finished = 0
    while finished < cells and not batch.stop[0]:
        changed = False
        for lane in range(LANES):
            if searches.cell[lane] == _IDLE and started < cells:
                # Runs shorten towards the end, so that the lanes finish together.
                length = max(1, min(_LONGEST_RUN, (cells - started) // (2 * LANES)))
                searches.cell[lane], searches.end[lane] = started, started + length
                _keep(searches, lane, continuation.no_trend())
                work.age[0, lane] = -1.0
                started += length
            if work.age[0, lane] < 0:
                _admit(program, work, searches, batch, lane)
                changed = True
        if unrolled:
            call(unrolled)
        else:
            _iterate(program, work, changed)
        work.age[0] += 1.0
        searches.passes[0] += 1

        for lane in range(LANES):
            verdict = int(work.outcome[0, lane])
            most = patience(work.probe[0, lane], program.is_bound)
            if verdict == UNDECIDED and work.age[0, lane] >= most:
                verdict = bisection.DOUBTFUL
            if verdict != UNDECIDED and searches.cell[lane] != _IDLE:
                finished += _record(program, work, searches, batch, lane, verdict)


@jit
def _iterate(program: Program, work: Workspace, has_new_cells: bool) -> None:
    if has_new_cells:
        evaluate(program, work)
    asked = 0.0
    for lane in range(LANES):
        asked += work.afresh[0, lane]
    if asked:
        start_afresh(program, work)
    iterate(program, work)


@jit
def _admit(program: Program, work: Workspace, searches: Searches, batch: Batch, lane: int) -> None:
    cell, trend = searches.cell[lane], _trend(searches, lane)
    for symbol in range(len(batch.values)):
        work.registers[symbol, lane] = batch.values[symbol, cell]
    if trend.cells >= 2 and not continuation.is_in_line(batch.values, cell):
        trend = continuation.no_trend()
        _keep(searches, lane, trend)
    bracket, usual = bisection.begin(batch.lower[cell], batch.upper[cell], batch.tolerance)
    probe = continuation.first_probe(trend, usual, batch.tolerance)
    searches.floor[lane] = bracket.lower
    searches.probes[lane] = _UNGUIDED if isnan(probe) else 0
    work.afresh[0, lane] = 1.0 if isnan(probe) else 0.0
    _aim(program, work, searches, lane, bracket, usual if isnan(probe) else probe, batch.tolerance)


@jit
def _record(
    program: Program, work: Workspace, searches: Searches, batch: Batch, lane: int, verdict: int
) -> bool:
    """Act on a verdict. Gives whether the lane's cell is finished."""
    cell, probe = searches.cell[lane], work.probe[0, lane]
    bracket = bisection.Bracket(
        batch.lower[cell], batch.upper[cell], searches.doubts[lane, 0], searches.doubts[lane, 1]
    )
    if verdict == bisection.CERTIFIED:
        for j in range(program.unknowns):
            batch.certificates[cell, j] = work.x[j, lane]
    elif verdict == bisection.DOUBTFUL:
        work.afresh[0, lane] = 1.0
        if searches.probes[lane] != _UNGUIDED:  # the other cell's metric may be to blame
            searches.probes[lane] = _UNGUIDED
            _aim(program, work, searches, lane, bracket, probe, batch.tolerance)
            return False

    bracket, probe = bisection.advance(bracket, probe, verdict, batch.tolerance, program.is_bound)
    batch.lower[cell], batch.upper[cell] = bracket.lower, bracket.upper
    if searches.probes[lane] != _UNGUIDED:
        probe = continuation.next_probe(
            bracket, verdict, searches.probes[lane], probe, batch.tolerance
        )
        searches.probes[lane] += 1
    if not isnan(probe):
        _aim(program, work, searches, lane, bracket, probe, batch.tolerance)
        return False

    trend = _trend(searches, lane)
    _keep(
        searches, lane, continuation.follow(trend, searches.floor[lane], bracket, batch.tolerance)
    )
    is_last = cell + 1 == searches.end[lane]
    searches.cell[lane] = _IDLE if is_last else cell + 1
    work.age[0, lane] = 0.0 if is_last else -1.0
    return True


@jit
def _aim(
    program: Program,
    work: Workspace,
    searches: Searches,
    lane: int,
    bracket: bisection.Bracket,
    probe: float,
    tolerance: float,
) -> None:
    if not program.is_bound:  # a bound is stored as its probe's exponential, which is never short
        probe = bisection.shortened(probe, bracket, tolerance)
    searches.doubts[lane, 0], searches.doubts[lane, 1] = bracket.lowest_doubt, bracket.highest_doubt
    work.age[0, lane] = 0.0
    work.probe[0, lane] = probe
    work.level[0, lane] = bisection.level_at(probe, program.is_bound)


@jit
def _trend(searches: Searches, lane: int) -> Trend:
    t = searches.trends
    return Trend(t[lane, 0], t[lane, 1], t[lane, 2], t[lane, 3], t[lane, 4], t[lane, 5])


@jit
def _keep(searches: Searches, lane: int, trend: Trend) -> None:
    for field in range(len(trend)):
        searches.trends[lane, field] = trend[field]
