"""The rate on quadratics, by Schur and Cohn's test with a bound on every rounding error."""

from math import frexp, ldexp

from sweep.solvers.compiling.lanes import strict
from sweep.solvers.frequency.kernel.workspace import UNDERFLOW, UNIT, Workspace

INSIDE, UNDECIDED, REACHES = -1, 0, 1

_SHARES = 32  # intervals between the slopes that are tried first
_LEAST_RATE = 1e-12
_GOLDEN = 0.3819660112501051


@strict
def locate_roots(work: Workspace, share: float, radius: float) -> int:
    """Whether all roots of (1 − share)·p_m + share·p_L are INSIDE the circle, or one REACHES it."""
    table, errors, power = work.table, work.table_error, 1.0
    for i in range(work.order + 1):
        low, high = (1 - share) * work.given[0, i], share * work.given[1, i]
        error = (1 - share) * work.given_error[0, i] + share * work.given_error[1, i]
        table[0, i] = (low + high) * power
        errors[0, i] = (error + (i + 4) * UNIT * (abs(low) + abs(high))) * power * (1 + 1e-12)
        errors[0, i] += UNDERFLOW
        power *= radius
    verdict, old = INSIDE, 0
    for degree in range(work.order, 0, -1):
        first, last = table[old, 0], table[old, degree]
        first_error, last_error = errors[old, 0], errors[old, degree]
        doubt = (first_error + last_error) * (1 + 8 * UNIT)
        if abs(first) - abs(last) > doubt:
            return REACHES
        if not abs(last) - abs(first) > doubt:
            # Either a root reaches the circle or the next row is right, so a later REACHES holds.
            verdict = UNDECIDED
        scale = ldexp(1.0, -frexp(abs(last) + doubt)[1])
        first, last = first * scale, last * scale
        first_error, last_error = first_error * scale, last_error * scale
        for i in range(degree):
            a, b = table[old, i + 1], table[old, degree - 1 - i]
            error = last_error * abs(a) + (abs(last) + last_error) * errors[old, i + 1]
            error += first_error * abs(b) + (abs(first) + first_error) * errors[old, degree - 1 - i]
            table[1 - old, i] = entry = last * a - first * b
            error += UNIT * (abs(last * a) + abs(first * b) + abs(entry))
            errors[1 - old, i] = error * (1 + 1e-12) + UNDERFLOW
        old = 1 - old
    return verdict


@strict
def _reaches(work: Workspace, share: float, radius: float) -> bool:
    """The table also breaks down where two roots mirror each other in the circle, so move off."""
    verdict = locate_roots(work, share, radius)
    if verdict == UNDECIDED:
        verdict = locate_roots(work, share, radius * (1 + 1e-6))
    return verdict == REACHES


@strict
def _largest_root(work: Workspace, share: float, known: float) -> float:
    """The largest modulus that a root is proved to reach, or `known` if that is hardly less."""
    if locate_roots(work, share, known * (1 + 1e-12) + _LEAST_RATE) == INSIDE:
        return known
    low, high = known, max(2 * known, 1.0)
    while _reaches(work, share, high):
        low, high = high, 2 * high * high if high < 1e100 else 16 * high
    for _ in range(80):
        middle = (low * high) ** 0.5 if high > 4 * low >= 4 else (low + high) / 2
        if not max(low, _LEAST_RATE) < middle < high:
            break
        if _reaches(work, share, middle):
            low = middle
        else:
            high = middle
    return low


@strict
def rate_on_quadratics(work: Workspace) -> tuple[float, float]:
    """A rate that is proved to be attained, and the share of the slope that attains it."""
    rate, best = 0.0, 0.0
    # Up to order two the stable polynomials are a convex set, so the worst slope is m or L.
    intervals = 1 if work.order <= 2 else _SHARES
    for i in range(intervals + 1):
        share = float(i) if i < 2 else (i - 1) / intervals
        found = _largest_root(work, share, rate)
        if found > rate:
            rate, best = found, share
    if work.order <= 2:
        return rate, best
    low, high = max(best - 1 / _SHARES, 0.0), min(best + 1 / _SHARES, 1.0)
    while high - low > 1e-7:
        end = low if best - low > high - best else high
        share = best + _GOLDEN * (end - best)
        found = _largest_root(work, share, rate)
        if found > rate:
            low, high = (low, best) if share < best else (best, high)
            rate, best = found, share
        else:
            low, high = (share, high) if share < best else (low, share)
    return rate, best
