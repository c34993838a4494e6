"""Predict a cell's rate from the cells before it, so that a few probes close its bracket.

A prediction only chooses where to probe. Each cell still gets a certificate and a refutation of its
own, so a bad prediction costs time and nothing else.

The cells are those along a tile's last dimension. Predicting along kappa would save a third of the
kernel's time on a coarse box. But tiles would be long in kappa, so a query at one kappa would read
many times more.
"""

from math import inf, isnan, nan
from typing import NamedTuple

from sweep.proofs.family import Floats
from sweep.solvers import bisection
from sweep.solvers.bisection import Bracket
from sweep.solvers.compiling.lanes import jit

_TRUSTED = 1000.0  # bracket widths that the last prediction may have been off by
_NOISE = 2.0  # bracket widths of error that the brackets themselves can cause
_DAMPING = (0.2, 0.4, 0.85)  # the share of such an error that each part of a trend ignores
_SNUG = 0.99  # two probes this many widths apart close a bracket


class Trend(NamedTuple):
    """A parabola through the rates so far. They are known only to a bracket, so it is smoothed."""

    rate: float
    slope: float
    curvature: float
    miss: float  # of the last prediction, in bracket widths
    cells: float  # that it has seen
    floor: float  # 1 if the last rate was that on quadratics, and −1 if there was none


@jit
def no_trend() -> Trend:
    return Trend(nan, 0.0, 0.0, inf, 0.0, 0.0)


@jit
def is_in_line(values: Floats, cell: int) -> bool:
    """Whether the step to this cell is much like the step before it."""
    for symbol in range(len(values)):
        before = values[symbol, cell - 1] - values[symbol, cell - 2]
        if abs(values[symbol, cell] - values[symbol, cell - 1] - before) > abs(before) / 2:
            return False
    return True


@jit
def follow(trend: Trend, floor: float, bracket: Bracket, tolerance: float) -> Trend:
    """The trend after one more cell, whose rate on quadratics is `floor`."""
    if bracket.upper == 1:
        return Trend(nan, 0.0, 0.0, inf, 0.0, -1.0)
    on_floor = 1.0 if bracket.lower == floor else 0.0
    rate = floor if on_floor else (bracket.lower + bracket.upper) / 2
    if trend.cells == 0:
        return Trend(rate, 0.0, 0.0, inf, 1.0, on_floor)
    slope = trend.slope + trend.curvature
    error = rate - (trend.rate + slope)
    miss = abs(error) / bisection.target_width(rate, tolerance)
    if trend.cells == 1:
        return Trend(rate, error, 0.0, miss, 2.0, on_floor)
    share = max(0.0, 1 - _NOISE / miss) if miss > 0 else 0.0  # of the error that is more than noise
    return Trend(
        rate - (1 - share) * _DAMPING[0] * error,
        slope + (1 - (1 - share) * _DAMPING[1]) * error,
        trend.curvature + (1 - (1 - share) * _DAMPING[2]) * error,
        miss,
        trend.cells + 1,
        on_floor,
    )


@jit
def first_probe(trend: Trend, usual: float, tolerance: float) -> float:
    """Where to begin, with the last cell's metric. NaN if it is better to begin afresh."""
    if trend.floor < 0:
        return max(bisection.SLOWEST, usual)
    if trend.floor > 0:
        return usual
    if trend.miss > _TRUSTED:
        return nan
    predicted = trend.rate + trend.slope + trend.curvature
    probe = predicted + _SNUG / 2 * bisection.target_width(predicted, tolerance)
    return max(min(probe, bisection.SLOWEST), usual)


@jit
def next_probe(
    bracket: Bracket, verdict: int, misses: int, usual: float, tolerance: float
) -> float:
    """Step on from a prediction, further each time, until the rate is bracketed."""
    if isnan(usual) or bracket.lowest_doubt <= bracket.highest_doubt:
        return usual
    middle = (bracket.lower + bracket.upper) / 2
    widths = _SNUG * (1 if misses < 2 else 1 << min(2 * misses - 3, 40))
    if verdict == bisection.CERTIFIED:
        return max(
            bracket.upper - widths * bisection.target_width(bracket.upper, tolerance), middle
        )
    probe = bracket.lower + widths * bisection.target_width(bracket.lower, tolerance)
    return probe if probe < middle else usual
