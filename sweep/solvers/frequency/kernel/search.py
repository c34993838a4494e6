"""The search for the true rate of each cell of a run.

Probes go just above and just below Newton's estimate of the true rate, and the first estimate is
extrapolated from the cells before. So a cell of a fine grid takes two or three probes. An end of
the bracket moves only once its proof has passed `checks.py`.

Near the rate 1 a witness can need a hundred spirals, so the effort for a cell is limited. Effort is
counted and not timed, so that the same cells give the same bits.
"""

from math import inf, isnan, nan

from sweep.interruption import Switch
from sweep.proofs.family import Floats
from sweep.proofs.transfer import SPIRALS, TERMS, TrueRateProofs
from sweep.solvers.bisection import CERTIFIED, DOUBTFUL, FINEST, REFUTED
from sweep.solvers.compiling.lanes import jit, strict
from sweep.solvers.frequency.kernel.exchange import empty_pools, retire
from sweep.solvers.frequency.kernel.probes import best_cycle, check_cycle, probe
from sweep.solvers.frequency.kernel.roots import rate_on_quadratics
from sweep.solvers.frequency.kernel.workspace import Workspace

# What a call does. To SETTLE is for sweeps: it takes any witness of divergence, and less effort.
# To REFUTE is for designs: it looks for a witness of the rate that `rho_attained` gives.
QUADRATICS, SETTLE, SHARPEN, REFUTE = range(4)

_PROBES = 60  # the most for a cell
# A cell has three stages. Each ends at an effort, and aims at a multiple of the tolerance.
_EFFORTS_TO_SETTLE = 1_500_000, 40_000_000, 60_000_000
_EFFORTS_TO_SHARPEN = 500_000_000, 1_000_000_000, 1_200_000_000
_LOOSENESS = 1.0, 10.0, 300.0
# With more terms than these, a probe that lands too near the true rate is dear. So it overshoots.
_FEW_TERMS, _CAUTION = 6, 0.06
_CUSHION = 0.05  # as a part of the most that |F| can be
_WARM_TERMS = 16  # a longer multiplier is special to its cell, and only slows the next


@strict
def _keep_certificate(work: Workspace, proofs: TrueRateProofs, cell: int) -> None:
    proofs.rho[cell] = work.radius
    proofs.lags[cell, 0], proofs.weights[cell, 0] = 0.0, work.constant
    for i in range(TERMS - 1):
        proofs.lags[cell, i + 1] = work.term_lag[i] if i < work.terms else nan
        proofs.weights[cell, i + 1] = work.term_weight[i] if i < work.terms else nan


@strict
def _keep_witness(work: Workspace, proofs: TrueRateProofs, cell: int) -> None:
    proofs.rho_attained[cell] = work.radius
    for i in range(SPIRALS):
        proofs.tangents[cell, i] = work.tangent[i] if i < work.spirals else nan
        proofs.masses[cell, i] = work.spiral_mass[i] if i < work.spirals else nan


@strict
def _is_trapped(work: Workspace, proofs: TrueRateProofs, cell: int, angle: float) -> bool:
    """Whether the cycle with this angle is a witness, which is then kept."""
    holds = angle > 0 and check_cycle(work, angle)
    work.cycle = angle if holds else 0.0
    if holds:
        _keep_witness(work, proofs, cell)
    return holds


@jit
def _width(rate: float, tolerance: float) -> float:
    """As `bisection.target_width` below 1."""
    return max(FINEST, tolerance if rate > 1 else min(tolerance, (1 - rate) / 100))


@jit
def _first_estimate(work: Workspace) -> float:
    last, second, third = work.recent[0], work.recent[1], work.recent[2]
    if not abs(last - second) < 0.05:
        return float(last)
    if abs(last - 2 * second + third) < abs(last - second) / 4:
        return float(3 * (last - second) + third)
    return float(2 * last - second)


@strict
def _aim(lower: float, upper: float, estimate: float, width: float, caution: float) -> float:
    """Beside the estimate, and where possible so that one more verdict closes the bracket.

    It errs upwards, by `caution` more, since a certificate is cheaper than a witness.
    """
    if estimate + caution < lower + 0.75 * width:
        return lower + 0.95 * width
    if estimate > upper - 0.75 * width:
        return upper - 0.95 * width
    return estimate + min(
        0.3 * width + caution, (min(upper, 1.0 if estimate < 1 else inf) - estimate) / 2
    )


@jit
def _around_doubt(lower: float, upper: float, low: float, high: float, width: float) -> float:
    """The next probe, away from the doubtful ones from `low` to `high`. NaN if none would help."""
    stride = max(0.45 * width, 3 * (high - low))
    if high + 1.5 * stride < upper:
        return high + stride
    return low - stride if low - 1.5 * stride > lower else nan


@strict
def _across_one(lower: float, upper: float, estimate: float) -> float:
    """The next probe while the bracket holds 1. Lags are long there, so it comes near by stages."""
    below, above = 1 - lower, upper - 1
    if below > 0.02 or above < 4 * below or estimate < 1 + below:
        return 1 - below / 5
    return 1 + min(max(below, 0.01), above / 4)


@strict
def _next_radius(
    work: Workspace, low: float, upper: float, estimate: float, width: float, converging: bool
) -> float:
    """Between `low` and `upper`. `converging` says that the estimates have been closing in."""
    is_near, holds_one = low - width < estimate < upper + width, low < 1 < upper
    if holds_one and not (is_near and estimate < 0.9 + 0.1 * low):
        radius = _across_one(low, upper, estimate)
    elif is_near and (upper == inf or converging):
        caution = max(abs(estimate - work.radius), 1 - estimate if holds_one else 0.0)
        caution *= _CAUTION if work.terms > _FEW_TERMS else 0.0
        radius = _aim(low, upper, min(estimate, 2 * max(low, 1.0)), width, caution)
    else:
        radius = (low + upper) / 2 if upper < inf else 1.25 * low
    if not low < radius < upper:
        radius = (low + upper) / 2
    if abs(radius - 1) < 0.05 * FINEST:
        radius = (low + 1) / 2 if low < 1 - FINEST else 1 + FINEST
    return radius


@strict
def _search(
    work: Workspace, proofs: TrueRateProofs, cell: int, tolerance: float, settles: bool
) -> float:
    """Narrow one cell's bracket. The result is the last estimate of its rate.

    `lower` is proved. `likely` is at least that, and is where the search looks from.
    """
    floor = lower = likely = proofs.rho_quadratic[cell]
    efforts, stage = _EFFORTS_TO_SETTLE if settles else _EFFORTS_TO_SHARPEN, 0
    upper, lowest_doubt, highest_doubt = inf, inf, -inf
    estimate, from_below, last_move, move_before = _first_estimate(work), nan, inf, inf
    estimate = min(estimate, (3 + work.recent[0]) / 4) if estimate > floor else floor
    radius = _aim(lower, upper, estimate, _width(estimate, tolerance), 0.0)
    radius, tried_cycles, restarted = 1.01 if floor > 1 - FINEST else radius, False, False
    for _ in range(_PROBES):
        width, closing = _LOOSENESS[stage] * _width(radius, tolerance), DOUBTFUL
        if radius - lower <= width:
            closing = CERTIFIED
        elif upper - radius <= width or radius <= likely or (radius > 1 and (settles or lower < 1)):
            closing = REFUTED
        verdict, guess = probe(work, radius, floor, closing, efforts[stage])
        if verdict == CERTIFIED:
            upper, estimate = radius, from_below if guess < from_below < radius else guess
            likely = likely if likely < upper else lower
            if radius < 1:
                _keep_certificate(work, proofs, cell)
        elif verdict != DOUBTFUL:
            likely, estimate, from_below = max(likely, radius), guess, guess
            if verdict == REFUTED:
                lower = radius
                _keep_witness(work, proofs, cell)
        elif work.effort <= efforts[stage]:
            empty_pools(work)
            if not restarted:
                restarted = True
                continue
            lowest_doubt, highest_doubt = min(lowest_doubt, radius), max(highest_doubt, radius)

        # A negative margin fades near the unit circle, which Newton would take for a root.
        if likely < 1 < upper and not (tried_cycles or estimate < 0.3 + 0.7 * likely):
            tried_cycles = True
            if _is_trapped(work, proofs, cell, best_cycle(work)):
                lower, likely, estimate = work.radius, work.radius, nan
        if (settles and lower > 1) or work.effort > efforts[2]:
            break
        if work.effort > efforts[1] and stage < 2:
            empty_pools(work)
        stage = int(work.effort > efforts[0]) + int(work.effort > efforts[1])
        if lowest_doubt >= upper or highest_doubt <= lower:
            lowest_doubt, highest_doubt = inf, -inf

        before, width = radius, _LOOSENESS[stage] * _width(upper, tolerance)
        is_decided = upper < 1 or likely > 1 - FINEST
        if is_decided and upper - lower <= width:
            break
        if lowest_doubt <= highest_doubt:
            radius = _around_doubt(lower, upper, lowest_doubt, highest_doubt, width)
            if isnan(radius):
                break
        elif is_decided and upper - likely <= width:
            radius = upper - 0.95 * width
        else:
            width = _LOOSENESS[stage] * _width(estimate, tolerance)
            converging = abs(estimate - radius) < max(move_before / 2, width)
            radius = _next_radius(work, likely, upper, estimate, width, converging)
        last_move, move_before = abs(radius - before), last_move
    if lower == floor or lower > 1:
        return nan
    return min(max(estimate, lower), upper) if estimate > 0 else lower


@strict
def _refute(work: Workspace, proofs: TrueRateProofs, cell: int) -> None:
    """The witness must serve nearby parameters too. A cushion keeps it off the zeros of F."""
    retire(work, 1, 2)
    radius, low, high = proofs.rho_attained[cell], 0.0, 0.0
    for i in range(work.order, -1, -1):
        low, high = low * radius + abs(work.given[0, i]), high * radius + abs(work.given[1, i])
    work.cushion = _CUSHION * low * high
    verdict, _ = probe(work, radius, 0.0, DOUBTFUL, _EFFORTS_TO_SETTLE[0])
    if verdict == REFUTED:
        _keep_witness(work, proofs, cell)
    elif verdict == CERTIFIED and radius < 1:
        _keep_certificate(work, proofs, cell)


def search_cells(
    memory: Workspace,
    polynomials: Floats,
    errors: Floats,
    proofs: TrueRateProofs,
    tolerance: float,
    task: int,
    stop: Switch,
) -> None:
    """Fill in `proofs`, from polynomials[cell, p_m or p_L, power] and bounds on their errors.

    The task QUADRATICS comes first, and the others go on from its `rho_quadratic`.
    """
    work = memory[0]
    work.order = polynomials.shape[2] - 1
    for cell in range(len(polynomials)):
        if stop[0]:
            return
        total, work.effort = 0.0, 0
        for end in range(2):
            for i in range(work.order + 1):
                work.given[end, i] = polynomials[cell, end, i]
                work.given_error[end, i] = errors[cell, end, i]
                total += abs(polynomials[cell, end, i]) + errors[cell, end, i]
        if task == QUADRATICS:
            rate, share = rate_on_quadratics(work) if total < inf else (0.0, 0.0)
            proofs.rho_quadratic[cell], proofs.share[cell] = rate, share
            continue
        if task == REFUTE:
            _refute(work, proofs, cell)
            continue
        proofs.rho_attained[cell], estimate = proofs.rho_quadratic[cell], nan
        is_open = proofs.rho_quadratic[cell] < 1 and total < 1e100
        if is_open and not (task == SETTLE and _is_trapped(work, proofs, cell, work.cycle)):
            if work.terms > _WARM_TERMS:
                empty_pools(work)
            retire(work, 1, 2)
            estimate = _search(work, proofs, cell, tolerance, task == SETTLE)
        work.recent[0], work.recent[1], work.recent[2] = estimate, work.recent[0], work.recent[1]
