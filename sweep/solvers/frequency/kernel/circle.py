"""Points of the unit circle, many at a time, by +, − and × alone.

Angles are in *turns*, from 0 to 1/2. The loops run in vector registers, and their sums may be
reordered. The bounds on their errors hold for any order.
"""

from math import factorial, pi

import numpy as np

from sweep.solvers.compiling.lanes import jit, quick, quick_or
from sweep.solvers.frequency.kernel.workspace import Workspace

# `unit_at(k·t)` is within UNIT_ERROR + 4|k| roundings of the truth, for t from 0 to 1/2. The two
# series are each within 40, and squaring doubles the error of their sum. The 4|k| is that of k·t.
UNIT_ERROR = 128

_S0, _S1, _S2, _S3, _S4, _S5, _S6, _S7, _S8, _S9, _S10 = (
    (-1) ** j / factorial(2 * j + 1) for j in range(11)
)
_C0, _C1, _C2, _C3, _C4, _C5, _C6, _C7, _C8, _C9, _C10 = (
    (-1) ** j / factorial(2 * j) for j in range(11)
)


_WHOLE = 1.5 * 2.0**52  # a sum with it has no fraction


@quick_or(lambda x: (x + _WHOLE) - _WHOLE)
def nearest_whole(x: float) -> float:
    return float(np.rint(x))


@jit
def unit_at(turns: float) -> tuple[float, float]:
    """The cosine and the sine, from Taylor's series at half the angle."""
    half = (turns - nearest_whole(turns)) * pi
    x = half * half
    sine = _S5 + x * (_S6 + x * (_S7 + x * (_S8 + x * (_S9 + x * _S10))))
    sine = half * (_S0 + x * (_S1 + x * (_S2 + x * (_S3 + x * (_S4 + x * sine)))))
    cosine = _C5 + x * (_C6 + x * (_C7 + x * (_C8 + x * (_C9 + x * _C10))))
    cosine = _C0 + x * (_C1 + x * (_C2 + x * (_C3 + x * (_C4 + x * cosine))))
    return cosine * cosine - sine * sine, 2 * sine * cosine


@quick
def point_at(turns: float) -> complex:
    cosine, sine = unit_at(turns)
    return complex(cosine, sine)


def _weighted_powers_at_once(work: Workspace, turns: float) -> tuple[complex, ...]:
    lags = work.term_lag[: work.terms]
    cosine, sine = unit_at(lags * turns)
    terms = (cosine + 1j * sine) * work.term_weight[: work.terms]
    work.effort += 40 + 3 * work.terms // 2
    return tuple(map(complex, (terms.sum(), terms @ lags, terms @ (lags * lags))))


@quick_or(_weighted_powers_at_once)
def weighted_powers(work: Workspace, turns: float) -> tuple[complex, complex, complex]:
    """Σ h_k·e^(ikθ) over the multiplier's terms, and the same with the factors k and k²."""
    lags, weights = work.term_lag, work.term_weight
    a, b, c, d, e, f = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    for i in range(work.terms):
        lag = lags[i]
        cosine, sine = unit_at(lag * turns)
        cosine, sine = cosine * weights[i], sine * weights[i]
        a, b = a + cosine, b + sine
        c, d = c + cosine * lag, d + sine * lag
        e, f = e + cosine * (lag * lag), f + sine * (lag * lag)
    work.effort += 40 + 3 * work.terms // 2
    return complex(a, b), complex(c, d), complex(e, f)


@jit
def set_rotor(work: Workspace, j: int, unit: complex, amplitude: complex) -> None:
    rotor = work.rotor
    rotor[0, j], rotor[1, j], rotor[2, j], rotor[3, j] = unit.real, unit.imag, 1.0, 0.0
    rotor[4, j], rotor[5, j] = amplitude.real, amplitude.imag


def _turn_rotors_at_once(work: Workspace, count: int) -> tuple[float, float]:
    across, up, cosine, sine, real, imaginary = work.rotor[:, :count]
    cosine[:], sine[:] = cosine * across - sine * up, cosine * up + sine * across
    even, odd = float(real @ cosine), float(imaginary @ sine)
    work.effort += 8 + count // 2
    return even - odd, even + odd


@quick_or(_turn_rotors_at_once)
def turn_rotors(work: Workspace, count: int) -> tuple[float, float]:
    """At its k-th call, Σ Re(amplitude·unit^k) and Σ Re(amplitude·unit^(−k))."""
    rotor, even, odd = work.rotor, 0.0, 0.0
    for j in range(count):
        cosine = rotor[2, j] * rotor[0, j] - rotor[3, j] * rotor[1, j]
        sine = rotor[2, j] * rotor[1, j] + rotor[3, j] * rotor[0, j]
        rotor[2, j], rotor[3, j] = cosine, sine
        even, odd = even + rotor[4, j] * cosine, odd + rotor[5, j] * sine
    work.effort += 8 + count // 2
    return even - odd, even + odd
