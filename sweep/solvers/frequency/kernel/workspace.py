"""The kernel's memory: one record, which every function takes by reference.

The *pools* are the angles and lags of the linear program. Each member has an age, the number of
programs since it was last in the basis, and old members make room for new ones. The pools and the
basis outlive a cell, and that is the warm start.
"""

from typing import Any, TypeAlias

import numpy as np

from sweep.interruption import heed
from sweep.solvers.compiling.lanes import jit, strict

Workspace: TypeAlias = Any  # a record of `LAYOUT`

UNIT = 2.0**-53
UNDERFLOW = 1e-300

COEFFICIENTS = 17  # of a polynomial, which leaves room beyond the limit on a method's states
ANGLES, LAGS = 480, 246  # the most in each pool
NEWCOMERS = 64  # the most that one scan adds to a pool
NEW = -1  # the age of a member that has been in no program

LAYOUT = np.dtype(
    [
        # The linear program, and its solution: `mass` is for F/|F|, and sums to one.
        ("tableau", np.float64, (ANGLES + 4, LAGS + 2)),
        ("line", np.float64, LAGS + 2),  # a copy of the pivot's row, or the norms of the columns
        ("basic", np.int64, ANGLES + 2),
        ("nonbasic", np.int64, LAGS + 1),
        ("mass", np.float64, ANGLES),
        ("price", np.float64, 2),  # of the two sums that bound the weights
        ("binds", np.int64, 2),  # whether each of those sums is in the basis
        # The cell: p_m and p_L, and how far each coefficient may be from the exact one.
        ("order", np.int64),
        ("given", np.float64, (2, COEFFICIENTS)),
        ("given_error", np.float64, (2, COEFFICIENTS)),
        # The circle. `scaled` holds p(r·e) as polynomials in e, and `decay` is min(r, 1/r).
        ("radius", np.float64),
        ("decay", np.float64),
        ("cushion", np.float64),  # the program divides F by √(|F|² + cushion²). See `search`
        ("scaled", np.float64, (2, COEFFICIENTS)),
        ("scaled_error", np.float64, (2, COEFFICIENTS)),
        # The rows of Schur and Cohn's table, which take turns.
        ("table", np.float64, (2, COEFFICIENTS)),
        ("table_error", np.float64, (2, COEFFICIENTS)),
        # The pool of angles, in turns, with F/|F| and |F| at each.
        ("angles", np.int64),
        ("angle", np.float64, ANGLES),
        ("angle_age", np.int64, ANGLES),
        ("phase", np.complex128, ANGLES),
        ("modulus", np.float64, ANGLES),
        # The pool of lags, with decay^|k| for each.
        ("lags", np.int64),
        ("lag", np.float64, LAGS),
        ("lag_age", np.int64, LAGS),
        ("scale", np.float64, LAGS),
        # The multiplier, less its constant term.
        ("constant", np.float64),
        ("terms", np.int64),
        ("term_lag", np.float64, LAGS),
        ("term_weight", np.float64, LAGS),
        # The witness. A rotor is three complex numbers: a unit, its power, and an amplitude.
        ("spirals", np.int64),
        ("tangent", np.float64, ANGLES),
        ("spiral_mass", np.float64, ANGLES),
        ("rotor", np.float64, (6, ANGLES)),
        # The most violated angles or lags that a scan has found, and the least violated of them.
        ("found", np.int64),
        ("found_at", np.float64, NEWCOMERS),
        ("found_by", np.float64, NEWCOMERS),
        ("weakest", np.int64),
        # The true rates of the last three cells, as estimated. NaN where a quadratic attained it.
        ("recent", np.float64, 3),
        ("cycle", np.float64),  # the angle of the cycle that trapped the last cell, or 0
        ("effort", np.int64),  # spent on this cell. It is counted, in units of about 2 ns
    ],
    align=True,
)


def fresh() -> Any:
    """An array of one workspace."""
    memory = np.zeros(1, dtype=LAYOUT).view(np.recarray)
    memory["recent"] = np.nan
    return memory


class TooDear(Exception):
    """For plain Python."""


class PlainWorkspace:
    """For the kernel as plain Python, which reads attributes far faster than a record's fields."""

    def __init__(self, most_effort: int) -> None:
        self._most_effort, self._effort, memory = most_effort, 0, fresh()
        for name in LAYOUT.names or ():
            value = np.asarray(memory[name])[0]
            setattr(self, name, value if value.ndim else value.item())

    @property
    def effort(self) -> int:
        return self._effort

    @effort.setter
    def effort(self, effort: int) -> None:
        heed()
        if effort > self._most_effort:
            raise TooDear
        self._effort = effort


@jit
def size(z: complex) -> float:
    """At least |z|, up to one rounding, and far cheaper."""
    return abs(z.real) + abs(z.imag)


@jit
def raised(base: float, exponent: float) -> float:
    """base^|exponent|, for a whole exponent, with at most that many roundings."""
    result, left = 1.0, int(abs(exponent))
    while left > 0:
        if left & 1:
            result *= base
        left >>= 1
        base *= base
    return result


@strict
def set_radius(work: Workspace, radius: float) -> None:
    work.radius, work.decay = radius, min(radius, 1 / radius)
    for end in range(2):
        power = 1.0
        for i in range(work.order + 1):
            work.scaled[end, i] = value = work.given[end, i] * power
            error = work.given_error[end, i] * power + (i + 1) * UNIT * abs(value)
            work.scaled_error[end, i] = error * (1 + 1e-12) + UNDERFLOW
            power *= radius
