"""A *probe* decides one radius. A cycle is a quick witness of divergence.

Just beyond the unit circle, the angle of p/K turns is a witness when −F is within π/K of the
positive axis. Most cells that diverge have such a cycle, and there the linear program is at its
slowest.

It solves the linear program on the pools, adds the angles and lags that the solution violates, and
repeats until the sign of the margin is plain. The margin and its derivative then give Newton's
estimate of the true rate. A verdict counts only once its proof has passed `checks.py`.

A negative margin settles after a few rounds, but a witness must meet every lag, and near the rate 1
that takes far longer. So unless its witness is wanted, such a probe ends early as UNLIKELY.
"""

from math import isnan, nan, pi, tan

from sweep.proofs.transfer import LONGEST_LAG, SPIRALS, TERMS
from sweep.solvers.bisection import CERTIFIED, DOUBTFUL, REFUTED
from sweep.solvers.compiling.lanes import strict
from sweep.solvers.frequency.kernel.checks import check_multiplier, check_witness
from sweep.solvers.frequency.kernel.exchange import (
    add_angle,
    add_lag,
    empty_pools,
    lagrangian,
    longest_lag,
    phase_at,
    retire,
    scan_circle,
    scan_lags,
    set_phases,
)
from sweep.solvers.frequency.kernel.roots import INSIDE, locate_roots
from sweep.solvers.frequency.kernel.simplex import solve_program
from sweep.solvers.frequency.kernel.workspace import Workspace, raised, set_radius

_LARGEST = 400  # p·K
_FURTHEST, _NEAREST = 0.25, 3e-6  # beyond the unit circle


@strict
def check_cycle(work: Workspace, angle: float) -> bool:
    """Whether it is a witness at some radius beyond 1. That is then left in the workspace."""
    work.spirals, work.tangent[0], work.spiral_mass[0] = 1, tan(pi * angle), 1.0
    beyond = _FURTHEST
    while beyond > _NEAREST:
        set_radius(work, 1 + beyond)
        if check_witness(work):
            return True
        beyond /= 2
    return False


@strict
def best_cycle(work: Workspace) -> float:
    """Its angle, or 0 if there is none."""
    set_radius(work, 1.0)
    angle, best = 0.0, 0.0
    for corners in range(2, _LARGEST):
        for windings in range(1, min(corners // 2, _LARGEST // corners) + 1):
            phase = phase_at(work, windings / corners)[0]
            if phase.real < 0:
                room = tan(0.999999 * pi / corners) + abs(phase.imag) / phase.real
                if room > best:
                    angle, best = windings / corners, room
    return angle


UNLIKELY = 4  # a verdict that steers the search, and proves nothing

_CHEAP = 100_000  # effort
_ROUNDS = 120  # the most programs for a probe
_FAITHFUL = 0.5  # a margin is good enough for Newton once violations are this small beside it
_REFINEMENTS = 2
_SMALLEST_MARGIN = 2e-15


@strict
def _take_witness(work: Workspace) -> None:
    work.spirals = 0
    for i in range(work.angles):
        if work.mass[i] > 0:
            work.tangent[work.spirals] = tan(pi * work.angle[i])
            work.spiral_mass[work.spirals] = work.mass[i] / work.modulus[i]
            work.spirals += 1


@strict
def _newton(work: Workspace, margin: float, floor: float) -> float:
    """Where the margin would be zero. NaN if it does not rise with the radius."""
    radius = work.radius
    nearby = radius + 1e-5 * min(abs(1 - radius), abs(radius - floor)) + 1e-13
    here = lagrangian(work)
    set_radius(work, nearby)
    slope = (lagrangian(work) - here) / (nearby - radius)
    set_radius(work, radius)
    return radius - margin / slope if slope > 0 else nan


@strict
def probe(
    work: Workspace, radius: float, floor: float, closing: int, budget: int
) -> tuple[int, float]:
    """The verdict, and an estimate of the true rate. `floor` is the rate on quadratics.

    The verdict `closing` would end the search, so it needs no good estimate. Beyond the unit
    circle a certificate only steers the search, and is not checked.
    """
    set_radius(work, radius)
    set_phases(work, 0)
    for i in range(work.lags):
        if raised(work.decay, work.lag[i]) < _SMALLEST_MARGIN:  # it served a radius nearer to 1
            work.lag_age[i] = 2 * _ROUNDS
    retire(work, _ROUNDS, _ROUNDS)
    for i in range(5 if work.angles == 0 else 0):
        add_angle(work, i / 8)
    add_lag(work, 1.0)
    add_lag(work, -1.0)
    plain = 0  # rounds in which the sign was plain
    margin, cheap = nan, work.effort + _CHEAP
    for round in range(_ROUNDS):
        if work.effort > budget:
            break
        before, margin = margin, solve_program(work)
        if isnan(margin):
            empty_pools(work)
            break
        retire(work, 2 + round // 4, 4 + round // 2)
        if closing != REFUTED and work.effort > cheap and abs(margin - before) < -margin / 8:
            return UNLIKELY, _newton(work, margin, floor)
        verdict = CERTIFIED if margin > 0 else REFUTED
        enough = abs(margin) * (1 if verdict == closing or round > _ROUNDS // 2 else _FAITHFUL)
        # Lags can only raise the margin, and angles can only lower it. So one scan decides its
        # sign, and the other serves the estimate alone.
        dip, excess, added, both = 0.0, 0.0, False, verdict != closing and plain < _REFINEMENTS
        if verdict == REFUTED or both:
            end = LONGEST_LAG if verdict == REFUTED else min(longest_lag(work) + 16, LONGEST_LAG)
            excess, added = scan_lags(work, enough / 4 + _SMALLEST_MARGIN, end)
        if verdict == CERTIFIED or both:
            dip, more = scan_circle(work, margin, enough / 8 + _SMALLEST_MARGIN)
            added |= more
        plain += (dip if verdict == CERTIFIED else 2 * excess) < enough
        if added and (dip >= enough or 2 * excess >= enough):
            continue
        estimate = _newton(work, margin + (excess - dip) / 4, floor)
        if verdict == REFUTED:
            _take_witness(work)
            if work.spirals <= SPIRALS and check_witness(work):
                return REFUTED, estimate
        elif radius > 1:
            return CERTIFIED if dip < margin else DOUBTFUL, estimate
        elif work.terms < TERMS:
            holds, angle = check_multiplier(work)
            if holds:
                inside = locate_roots(work, 0.0, radius) == INSIDE
                return CERTIFIED if inside else DOUBTFUL, estimate
            added |= add_angle(work, angle) and dip + _SMALLEST_MARGIN < margin
        if not added:
            break
    return DOUBTFUL, nan
