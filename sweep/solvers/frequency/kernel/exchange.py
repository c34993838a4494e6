"""Find the angles and the lags that a solution violates, and add them to the pools.

Nothing here is rigorous. `checks.py` has the last word.
"""

from math import inf, sqrt, tau

from sweep.solvers.compiling.lanes import strict
from sweep.solvers.frequency.kernel.circle import point_at, set_rotor, turn_rotors, weighted_powers
from sweep.solvers.frequency.kernel.workspace import (
    ANGLES,
    LAGS,
    NEW,
    NEWCOMERS,
    UNDERFLOW,
    Workspace,
    raised,
)

_FINEST_STRIDE = 1.2  # of a scan of the circle, in radians of the longest lag


@strict
def phase_at(work: Workspace, angle: float) -> tuple[complex, float, complex, float]:
    """F/|F|, |F|, the first's logarithmic derivative in iθ, and how fast that can be nearby.

    Here and in the program, |F| includes the cushion.
    """
    unit, low, high, low_slope, high_slope = point_at(angle), 0j, 0j, 0j, 0j
    for i in range(work.order, -1, -1):
        low_slope, high_slope = low_slope * unit + low, high_slope * unit + high
        low, high = low * unit + work.scaled[0, i], high * unit + work.scaled[1, i]
    low_square = low.real**2 + low.imag**2 + UNDERFLOW
    high_square = high.real**2 + high.imag**2 + UNDERFLOW
    low_rate = low_slope * unit * low.conjugate() * (1 / low_square)
    high_rate = high_slope * unit * high.conjugate() * (1 / high_square)
    speed = abs(low_rate.real) + abs(low_rate.imag) + abs(high_rate.real) + abs(high_rate.imag)
    inverse = 1 / (sqrt(low_square * high_square + work.cushion**2) + UNDERFLOW)
    swelling = (low_rate.imag + high_rate.imag) * (work.cushion * inverse) ** 2
    turning = complex(high_rate.real - low_rate.real, swelling)
    work.effort += 50
    return low.conjugate() * high * inverse, 1 / inverse, turning, speed


@strict
def _margin_at(work: Workspace, angle: float) -> tuple[float, float, float]:
    """Re(F·M)/|F|, its derivative in turns, and the speed of `phase_at`."""
    phase, _, turning, speed = phase_at(work, angle)
    total, moment, _ = weighted_powers(work, angle)
    return (phase * (1 - total)).real, tau * (phase * (moment - (1 - total) * turning)).imag, speed


@strict
def set_phases(work: Workspace, first: int) -> None:
    for i in range(first, work.angles):
        work.phase[i], work.modulus[i], _, _ = phase_at(work, work.angle[i])


@strict
def add_angle(work: Workspace, angle: float) -> bool:
    """Whether it is new, and there was room."""
    for i in range(work.angles):
        if abs(work.angle[i] - angle) <= 2e-14:
            return False
    i = work.angles
    if i == ANGLES:
        return False
    work.angle[i], work.angle_age[i], work.mass[i] = angle, NEW, 0.0
    work.angles += 1
    set_phases(work, i)
    return True


@strict
def add_lag(work: Workspace, lag: float) -> bool:
    """Whether it is new, and there was room."""
    for i in range(work.lags):
        if work.lag[i] == lag:
            return False
    if work.lags == LAGS:
        return False
    work.lag[work.lags], work.lag_age[work.lags] = lag, NEW
    work.lags += 1
    return True


@strict
def empty_pools(work: Workspace) -> None:
    work.angles, work.lags, work.terms = 0, 0, 0


@strict
def retire(work: Workspace, angle_age: int, lag_age: int) -> None:
    """Drop what is older than this, and more if a pool is nearly full."""
    angle_age = min(angle_age, 1) if work.angles > ANGLES - NEWCOMERS else angle_age
    lag_age = min(lag_age, 1) if work.lags > LAGS - NEWCOMERS // 4 else lag_age
    kept = 0
    for i in range(work.angles):
        if work.angle_age[i] <= angle_age:
            work.angle[kept], work.angle_age[kept] = work.angle[i], work.angle_age[i]
            work.phase[kept], work.modulus[kept] = work.phase[i], work.modulus[i]
            work.mass[kept] = work.mass[i]
            kept += 1
    work.angles, kept = kept, 0
    for i in range(work.lags):
        if work.lag_age[i] <= lag_age:
            work.lag[kept], work.lag_age[kept] = work.lag[i], work.lag_age[i]
            kept += 1
    work.lags = kept


@strict
def _note(work: Workspace, at: float, by: float, most: int) -> None:
    """Keep the `most` greatest violations."""
    if work.found == most and work.found_by[work.weakest] >= by:
        return
    place = work.weakest if work.found == most else work.found
    work.found_at[place], work.found_by[place] = at, by
    work.found = max(work.found, place + 1)
    work.weakest = 0
    for i in range(most if work.found == most else 0):
        work.weakest = i if work.found_by[i] < work.found_by[work.weakest] else work.weakest


@strict
def _descend(
    work: Workspace, left: tuple[float, float, float], right: tuple[float, float, float], top: float
) -> tuple[float, float]:
    """The least margin between a falling and a rising (angle, value, derivative), and where it is.

    Each trial is the minimum of a cubic. A dip that cannot reach `top` is left rough.
    """
    angle, value = (left[0], left[1]) if left[1] < right[1] else (right[0], right[1])
    for _ in range(12):
        (a, at_a, falling), (b, at_b, rising) = left, right
        if value - min(-falling, rising) * (b - a) > top:
            break
        bend = falling + rising - 3 * (at_b - at_a) / (b - a)
        root = sqrt(bend * bend - falling * rising)
        trial = b - (b - a) * (rising + root - bend) / (rising - falling + 2 * root)
        if not a < trial < b:
            break
        found, slope, _ = _margin_at(work, trial)
        if found < value:
            angle, value = trial, found
        left, right = ((trial, found, slope), right) if slope < 0 else (left, (trial, found, slope))
        if slope * slope * (b - a) <= 0.02 * (rising - falling) * abs(top - value):
            break
    return angle, value


@strict
def longest_lag(work: Workspace) -> int:
    longest = 1.0
    for i in range(work.terms):
        longest = max(longest, abs(work.term_lag[i]))
    return int(longest)


@strict
def scan_circle(work: Workspace, margin: float, slack: float) -> tuple[float, bool]:
    """How far the multiplier dips below `margin`, and whether any angle was added.

    Dips that are shallower than `slack` are not added.
    """
    steepness, bend, work.found = 0.0, 0.0, 0
    for i in range(work.terms):
        steepness += work.term_weight[i] * abs(work.term_lag[i])
        bend += work.term_weight[i] * work.term_lag[i] ** 2
    finest, deepest = _FINEST_STRIDE / (longest_lag(work) + 1), 0.0
    angle, before = 0.0, (0.0, 0.0, 0.0)
    while True:
        value, slope, speed = _margin_at(work, angle)
        height, rise = max(value - margin, 0.0), slope / tau
        curve = bend + 4 * speed * (steepness + 4 * speed) + UNDERFLOW
        stride = (rise + sqrt(rise * rise + 2 * curve * height)) / curve
        stride = max(finest, stride, height / (steepness + 4 * speed + UNDERFLOW))
        stride = max(min(stride, 0.6 / (speed + UNDERFLOW), 0.6), 1e-12) / tau
        where, depth = angle, inf
        if angle == 0 or angle == 0.5:
            depth = value
        elif before[2] < 0 <= slope:
            where, depth = _descend(work, before, (angle, value, slope), margin)
        deepest = max(deepest, margin - depth)
        if margin - depth > slack:
            _note(work, where, margin - depth, NEWCOMERS)
        if not angle < 0.5:
            break
        # The derivative is zero at both ends by symmetry, so its sign is taken just inside them.
        before, inside = (angle, value, slope), stride / 64
        if angle == 0:
            angle = inside
        else:
            angle = 0.5 if 0.5 - angle < 4 * inside else min(angle + stride, 0.5 - inside)
    added = False
    for i in range(work.found):
        added |= work.found_by[i] >= deepest / 50 and add_angle(work, work.found_at[i])
    return deepest, added


@strict
def scan_lags(work: Workspace, slack: float, end: int) -> tuple[float, bool]:
    """The most by which the masses violate a lag up to `end`, and whether any was added.

    Violations below `slack` may be missed. Short lags are cheap to check, so they are preferred,
    and the scan ends soon after the first that matters.
    """
    count, work.found = 0, 0
    for i in range(work.angles):
        if work.mass[i] > 0:
            set_rotor(work, count, point_at(work.angle[i]), -work.mass[i] * work.phase[i])
            count += 1
    first, second = work.price[0], work.price[1]
    most = min(6 + work.terms // 4, NEWCOMERS)
    worst, scale, lag = 0.0, 1.0, 0
    while lag < end and scale > min(first, second) + max(worst / 8, slack):
        lag, scale = lag + 1, scale * work.decay
        ahead, behind = turn_rotors(work, count)
        ahead = scale * ahead - first - second * scale * scale
        behind = scale * behind - first * scale * scale - second
        excess, signed = (ahead, lag) if ahead > behind else (behind, -lag)
        worst = max(worst, excess)
        if excess > slack:
            if work.found == 0:
                end = min(end, max(2 * lag + 16, 5 * longest_lag(work) // 4))
            _note(work, float(signed), excess / (lag + 32), most)
    added = False
    for i in range(work.found):
        added |= add_lag(work, work.found_at[i])
    return worst, added


@strict
def lagrangian(work: Workspace) -> float:
    """The margin at a nearby radius, to first order and up to a constant. Call `set_radius` first.

    By the envelope theorem the weights, masses and prices may stay as they are.
    """
    total = 0.0
    for j in range(work.angles):
        if work.mass[j] > 0:
            value = 1 - weighted_powers(work, work.angle[j])[0]
            total += work.mass[j] * (phase_at(work, work.angle[j])[0] * value).real
    for i in range(work.terms):
        scale = raised(work.decay, work.term_lag[i])
        near, far = (0, 1) if work.term_lag[i] > 0 else (1, 0)
        total -= work.term_weight[i] * (work.price[near] / scale + work.price[far] * scale)
    return total
