"""The linear program on the pools, by the simplex method on a dense tableau.

    maximise ε  such that  Re(F·M)/|F| ≥ ε at each angle,  Σ h_k·r^k ≤ 1,  Σ h_k·r^(−k) ≤ 1,  h ≥ 0.

A positive *margin* ε suggests a certificate. If it is negative, the dual solution suggests a
witness. Each program gets a new tableau, so no rounding error is inherited, and is then pivoted to
the basis of the last. From there the dual method mends the rows, with the costs made positive for
the time being, and the primal method mends the costs. Both take the steepest edge.

Rows are the angles, the two sums, the objective and its stand-in. Columns are ε, each h_k over
decay^|k|, and the right-hand side. Variables are numbered by column, and then the slacks by row.
"""

from math import inf, nan

import numpy as np

from sweep.solvers.compiling.lanes import quick, quick_or, strict
from sweep.solvers.frequency.kernel.circle import unit_at
from sweep.solvers.frequency.kernel.workspace import Workspace, raised

_LEAST_GAIN, _LEAST_PIVOT, _OVERSHOOT = 2e-15, 1e-11, 1e-15
_LEAST_BREACH = 1e-13


def _fill_angles_at_once(work: Workspace) -> None:
    lags, phase = work.lags, work.phase[: work.angles, None]
    cosine, sine = unit_at(work.lag[:lags] * work.angle[: work.angles, None])
    entries = work.scale[:lags] * (phase.real * cosine - phase.imag * sine)
    work.tableau[: work.angles, : lags + 2] = np.c_[np.ones(work.angles), entries, phase.real]


@quick_or(_fill_angles_at_once)
def _fill_angles(work: Workspace) -> None:
    tableau, lags, scales = work.tableau, work.lags, work.scale
    for row in range(work.angles):
        angle, phase = work.angle[row], work.phase[row]
        for j in range(lags):
            cosine, sine = unit_at(work.lag[j] * angle)
            tableau[row, j + 1] = scales[j] * (phase.real * cosine - phase.imag * sine)
        tableau[row, 0], tableau[row, lags + 1] = 1.0, phase.real


@quick
def _fill(work: Workspace) -> None:
    tableau, angles, lags, scales = work.tableau, work.angles, work.lags, work.scale
    for j in range(lags):
        scales[j] = scale = raised(work.decay, work.lag[j])
        tableau[angles, j + 1] = 1.0 if work.lag[j] > 0 else scale * scale
        tableau[angles + 1, j + 1] = scale * scale if work.lag[j] > 0 else 1.0
        tableau[angles + 2, j + 1] = 0.0
    _fill_angles(work)
    for row in range(angles, angles + 2):
        tableau[row, 0], tableau[row, lags + 1] = 0.0, 1.0
    tableau[angles + 2, 0], tableau[angles + 2, lags + 1] = -1.0, 0.0
    for column in range(lags + 1):
        work.nonbasic[column] = column
    for row in range(angles + 2):
        work.basic[row] = lags + 1 + row
    work.effort += 200 + 2 * angles * lags


def _eliminate_at_once(work: Workspace, row: int, column: int, rows: int) -> None:
    tableau = work.tableau[:rows, : work.lags + 2]
    inverse = 1 / tableau[row, column]
    tableau[row, column] = 1.0
    line, factors = tableau[row] * inverse, tableau[:, column].copy()
    tableau -= factors[:, None] * line
    tableau[:, column] = -factors * inverse
    tableau[row] = line


@quick_or(_eliminate_at_once)
def _eliminate(work: Workspace, row: int, column: int, rows: int) -> None:
    tableau, line, width = work.tableau, work.line, work.lags + 2
    inverse = 1 / tableau[row, column]
    tableau[row, column] = 1.0
    padded = (width + 7) // 8 * 8  # so that no vector is left over
    for j in range(padded):
        line[j] = tableau[row, j] * inverse if j < width else 0.0
    for i in range(rows):
        factor = tableau[i, column]
        for j in range(padded):
            tableau[i, j] -= factor * line[j]
        tableau[i, column] = -factor * inverse
    for j in range(padded):
        tableau[row, j] = line[j]


@strict
def _pivot(work: Workspace, row: int, column: int, rows: int) -> None:
    _eliminate(work, row, column, rows)
    work.basic[row], work.nonbasic[column] = work.nonbasic[column], work.basic[row]
    work.effort += 30 + rows * (26 + work.lags) // 4


@strict
def _restore_basis(work: Workspace, warm: bool) -> None:
    """Partial pivoting, among the rows that were tight. ε always enters, and never leaves."""
    tableau, angles, columns = work.tableau, work.angles, work.lags + 1
    chosen, least = 0, inf
    for row in range(angles):
        key = tableau[row, columns] + (4 if warm and work.angle_age[row] != 0 else 0)
        if key < least:
            chosen, least = row, key
    _pivot(work, chosen, 0, angles + 3)
    for column in range(1, columns if warm else 0):
        if work.lag_age[column - 1] == 0:
            chosen, largest = -1, _LEAST_PIVOT
            for row in range(angles + 2):
                tight = work.angle_age[row] == 0 if row < angles else work.binds[row - angles] > 0
                if tight and work.basic[row] >= columns and abs(tableau[row, column]) > largest:
                    chosen, largest = row, abs(tableau[row, column])
            if chosen >= 0:
                _pivot(work, chosen, column, angles + 3)


def _length_of_row_at_once(work: Workspace, row: int) -> float:
    entries = work.tableau[row, : work.lags + 1]
    return float(1 + entries @ entries)


@quick_or(_length_of_row_at_once)
def _length_of_row(work: Workspace, row: int) -> float:
    """Squared, as an edge."""
    tableau, total = work.tableau, 1.0
    for j in range(work.lags + 1):
        total += tableau[row, j] * tableau[row, j]
    return total


@quick
def _worst_row(work: Workspace) -> int:
    tableau, columns, chosen, worst = work.tableau, work.lags + 1, -1, 0.0
    for row in range(work.angles + 2):
        if tableau[row, columns] < -_LEAST_BREACH and work.basic[row] != 0:
            norm = _length_of_row(work, row)
            if tableau[row, columns] ** 2 > worst * norm:
                chosen, worst = row, tableau[row, columns] ** 2 / norm
    return chosen


@strict
def _mend_rows(work: Workspace) -> bool:
    """The dual method, with Harris's ratio test: of those that nearly tie, the largest pivot."""
    tableau, columns, costs = work.tableau, work.lags + 1, work.angles + 3
    for j in range(columns + 1):
        tableau[costs, j] = abs(tableau[costs - 1, j]) + _LEAST_GAIN
    for _ in range(8 * (work.angles + columns)):
        row = _worst_row(work)
        if row < 0:
            return True
        reach = inf
        for j in range(columns):
            if -tableau[row, j] > _LEAST_PIVOT:
                reach = min(reach, (max(tableau[costs, j], 0.0) + _OVERSHOOT) / -tableau[row, j])
        chosen, largest = -1, _LEAST_PIVOT
        for j in range(columns):
            if -tableau[row, j] > largest and tableau[costs, j] <= -reach * tableau[row, j]:
                chosen, largest = j, -tableau[row, j]
        if chosen < 0:
            break
        _pivot(work, row, chosen, costs + 1)
    return False


def _add_squares_at_once(work: Workspace, rows: int) -> None:
    work.line[: work.lags + 1] += (work.tableau[:rows, : work.lags + 1] ** 2).sum(axis=0)


@quick_or(_add_squares_at_once)
def _add_squares(work: Workspace, rows: int) -> None:
    """Of each column, to `line`."""
    tableau, norms, padded = work.tableau, work.line, (work.lags + 8) // 8 * 8
    for row in range(rows):
        for j in range(padded):
            norms[j] += tableau[row, j] * tableau[row, j]


@quick
def _best_column(work: Workspace) -> int:
    tableau, norms, columns, costs = work.tableau, work.line, work.lags + 1, work.angles + 2
    wanted = 0
    for j in range(columns):
        norms[j] = 1.0
        wanted += tableau[costs, j] < -_LEAST_GAIN
    if wanted > 1:
        _add_squares(work, costs)
    chosen, best = -1, 0.0
    for j in range(columns):
        if tableau[costs, j] < -_LEAST_GAIN and tableau[costs, j] ** 2 > best * norms[j]:
            chosen, best = j, tableau[costs, j] ** 2 / norms[j]
    work.effort += costs * (24 + columns) // 5
    return chosen


@strict
def _mend_costs(work: Workspace) -> bool:
    """The primal method, with the same ratio test."""
    tableau, right, rows = work.tableau, work.lags + 1, work.angles + 2
    for _ in range(8 * (rows + right)):
        column = _best_column(work)
        if column < 0:
            return True
        reach = inf
        for row in range(rows):
            entry, room = tableau[row, column], max(tableau[row, right], 0.0) + _OVERSHOOT
            if entry > _LEAST_PIVOT and room < reach * entry and work.basic[row] != 0:
                reach = room / entry
        chosen, largest = -1, _LEAST_PIVOT
        for row in range(rows):
            entry = tableau[row, column]
            if entry > largest and tableau[row, right] <= reach * entry and work.basic[row] != 0:
                chosen, largest = row, entry
        if chosen < 0:
            break
        _pivot(work, chosen, column, rows + 1)
    return False


@strict
def _read_solution(work: Workspace) -> float:
    """Into the multiplier, the masses and the prices. Whatever is in the basis is young again."""
    tableau, angles, columns = work.tableau, work.angles, work.lags + 1
    for i in range(angles):
        work.mass[i], work.angle_age[i] = 0.0, max(work.angle_age[i], 0) + 1
    for i in range(work.lags):
        work.lag_age[i] = max(work.lag_age[i], 0) + 1
    work.price[0], work.price[1], work.binds[0], work.binds[1], work.terms = 0.0, 0.0, 0, 0, 0
    for column in range(columns):
        row, dual = work.nonbasic[column] - columns, max(tableau[angles + 2, column], 0.0)
        if row >= angles:
            work.price[row - angles], work.binds[row - angles] = dual, 1
        elif row >= 0:
            work.mass[row], work.angle_age[row] = dual, 0
    for row in range(angles + 2):
        i = work.basic[row] - 1
        if 0 <= i < work.lags:
            work.lag_age[i] = 0
            weight = tableau[row, columns] * work.scale[i]
            if weight > 0:
                work.term_lag[work.terms], work.term_weight[work.terms] = work.lag[i], weight
                work.terms += 1
    return float(tableau[angles + 2, columns])


@strict
def solve_program(work: Workspace) -> float:
    """The margin, or NaN if the method breaks down from the last basis and from none."""
    for attempt in range(2):
        _fill(work)
        _restore_basis(work, attempt == 0)
        if _mend_rows(work) and _mend_costs(work):
            return _read_solution(work)
    return nan
