"""The kernel's checks of a certificate and of a witness, with a bound on every rounding error.

They use only +, −, × and ÷, whose errors IEEE 754 bounds, and no library's sine or cosine.
"""

from math import nan, tau
from typing import TypeAlias

from sweep.proofs.transfer import LONGEST_TAIL
from sweep.solvers.compiling.lanes import jit, strict
from sweep.solvers.frequency.kernel.circle import (
    UNIT_ERROR,
    point_at,
    set_rotor,
    turn_rotors,
    weighted_powers,
)
from sweep.solvers.frequency.kernel.workspace import UNDERFLOW, UNIT, Workspace, raised, size

# A function on an arc, as a + b·x + c·x² for x in [−1, 1], and how far it may be from that.
Model: TypeAlias = tuple[complex, complex, complex, float]
# The error of a model of the multiplier, as a cubic in how far its arc reaches.
Cubic: TypeAlias = tuple[float, float, float, float]

_MOST_ARCS = 400_000
_SAFE = 1 + 1e-9  # covers the roundings of an error bound itself
_TANGENT_ERROR = 8  # roundings in (1 − t² + 2it)/(1 + t²)
_PRODUCT_ERROR = 4  # that a complex product adds


@strict
def _polynomial(work: Workspace, end: int, unit: complex, off: int, reach: float) -> Model:
    """On an arc that goes `reach` each way from `unit`, which is within `off` roundings."""
    value, slope, bend, loose, power = 0j, 0j, 0j, 0.0, 1.0 + 0j
    for i in range(work.order + 1):
        coefficient, x = work.scaled[end, i], i * reach
        term = power * coefficient
        roundings = (off + _PRODUCT_ERROR) * i + 2 * work.order + 8
        error = work.scaled_error[end, i] + abs(coefficient) * roundings * UNIT
        loose += error * (1 + x + x * x / 2) + abs(coefficient) * x * x * x / 6
        value, bend = value + term, bend - term * (x * x / 2)
        slope += complex(-term.imag * x, term.real * x)
        power *= unit
    return value, slope, bend, loose


@jit
def _product(p: Model, q: Model) -> Model:
    p1, p2, q1, q2 = size(p[1]), size(p[2]), size(q[1]), size(q[2])
    most_p, most_q = size(p[0]) + p1 + p2, size(q[0]) + q1 + q2
    loose = p1 * q2 + p2 * q1 + p2 * q2 + p[3] * (most_q + q[3]) + q[3] * most_p
    loose += 8 * UNIT * most_p * most_q + UNDERFLOW
    return p[0] * q[0], p[0] * q[1] + p[1] * q[0], p[0] * q[2] + p[1] * q[1] + p[2] * q[0], loose


@strict
def _function(work: Workspace, unit: complex, off: int, reach: float) -> Model:
    """Of F."""
    low, high = _polynomial(work, 0, unit, off, reach), _polynomial(work, 1, unit, off, reach)
    work.effort += 80
    return _product((low[0].conjugate(), low[1].conjugate(), low[2].conjugate(), low[3]), high)


@strict
def _multiplier_error(work: Workspace) -> Cubic:
    """Roundings in the value and its two derivatives, and then the remainder of Taylor's series."""
    value, slope, bend, rest = 2 * UNIT * work.constant, 0.0, 0.0, 0.0
    for i in range(work.terms):
        lag, weight = abs(work.term_lag[i]), work.term_weight[i]
        error = weight * (UNIT_ERROR + 4 * lag + 2 * work.terms + 12) * UNIT
        value, slope, bend = value + error, slope + error * lag, bend + error * lag * lag / 2
        rest += weight * lag * lag * lag / 6
    return value, slope, bend, rest


@strict
def _bounds_on_arc(work: Workspace, centre: float, reach: float, off: Cubic) -> tuple[float, float]:
    """The least of a model of Re(F·M), and the model's error. `reach` is in radians."""
    total, first, second = weighted_powers(work, centre)
    multiplier = (
        work.constant - total,
        complex(first.imag * reach, -first.real * reach),
        second * (reach * reach / 2),
        off[0] + reach * (off[1] + reach * (off[2] + reach * off[3])),
    )
    whole = _product(_function(work, point_at(centre), UNIT_ERROR, reach), multiplier)
    a, b, c = whole[0].real, abs(whole[1].real), whole[2].real
    least = a - b * (b / (4 * c)) if b < 2 * c else a - b + c
    return least, (whole[3] + 8 * UNIT * (abs(a) + b + abs(c))) * _SAFE


@strict
def _set_constant(work: Workspace) -> None:
    """To 1, or to as much more as the two sums need."""
    ahead, behind = 0.0, 0.0
    for i in range(work.terms):
        lag = work.term_lag[i]
        power = raised(work.radius, lag)
        weight = work.term_weight[i] * (1 + (abs(lag) + work.terms + 8) * UNIT * _SAFE)
        large, small = weight / power if power > 1e-100 else nan, weight * power + UNDERFLOW
        ahead, behind = (
            ahead + (small if lag > 0 else large),
            behind + (large if lag > 0 else small),
        )
    work.constant = max(1.0, ahead, behind) if ahead + behind < 1e100 else nan


@strict
def check_multiplier(work: Workspace) -> tuple[bool, float]:
    """Whether Re(F·M) > 0 on the whole circle, and if not, an angle where that is in doubt."""
    _set_constant(work)
    off, start, stride = _multiplier_error(work), 0.0, 1 / 32
    for _ in range(_MOST_ARCS):
        stop = min(start + stride, 0.5)  # the lower half of the circle mirrors the upper
        centre = (start + stop) / 2
        reach = tau * max(centre - start, stop - centre) * _SAFE
        least, error = _bounds_on_arc(work, centre, reach, off)
        if least > error and stop == 0.5:
            return True, nan
        if least > error:
            start = stop
            stride *= 1.8 if least > 12 * error else 1.2 if least > 3 * error else 1.0
        elif least > -error and stride > 1e-14:
            stride /= 2
        else:
            return False, centre
    return False, start


@strict
def check_witness(work: Workspace) -> bool:
    """Whether some ψ satisfies every lag.

    Lags narrow the range of ψ one by one, until decay^k is so small that its middle does for all
    the rest. Beyond the unit circle the roles of ψ and g_0 − ψ are swapped, which changes nothing.
    """
    total, mass, error = 0.0, 0.0, UNDERFLOW
    for j in range(work.spirals):
        tangent = work.tangent[j]
        inverse = 1 / (1 + tangent * tangent)
        unit = complex((1 - tangent * tangent) * inverse, 2 * tangent * inverse)
        value, _, _, loose = _function(work, unit, _TANGENT_ERROR, 0.0)
        value *= -work.spiral_mass[j]
        set_rotor(work, j, unit, value)
        total, mass = total + value.real, mass + size(value)
        error += loose * work.spiral_mass[j]
    error = (error + (work.spirals + 6) * UNIT * mass) * _SAFE
    total -= error + 4 * UNIT * mass  # a smaller g_0 only makes the inequalities harder
    least, most, scale = 0.0, total, 1.0
    for lag in range(1, LONGEST_TAIL):
        scale *= work.decay
        middle = (least + most) / 2
        if not least < middle < most:
            return False
        if scale * (mass + error) * _SAFE < min(middle, total - middle):
            return True
        ahead, behind = turn_rotors(work, work.spirals)
        # 12 roundings a lag for the turning, and 8 for taking `scale` as exact.
        loose = (scale * (error + 20 * lag * UNIT * mass) + 16 * UNIT * mass) * _SAFE
        inverse = 1 / ((1 - scale) * (1 + scale))
        most = min(most, (total - scale * ahead - loose) * inverse)
        least = max(least, (scale * (behind - scale * total) + loose) * inverse)
    return False
