"""The floating-point check, with room for every rounding in it.

If `passes` says yes, then F(x) is positive definite in exact arithmetic, at the exact parameters,
m and ρ. The argument has three parts, with u the unit roundoff:

1. `evaluate` bounds each coefficient's error as it goes. With the roundings of ρ², of
   constant + ρ²·slope and of the sum over unknowns, that bounds the error E of each entry.
2. For any positive w, an error within E is at most diag(Σ_j E_ij w_i / w_j) as a quadratic form.
3. A Cholesky factorisation of order n that completes is exact for a matrix within
   (n + 1) u √(a_ii a_jj) of its input, which is at most n (n + 1) u diag(a) as a form (Higham,
   Accuracy and Stability of Numerical Algorithms, chapter 10).

Both diagonals are taken off before factorising. `_UNIT` is u with 1% to spare, for second-order
terms and the rounding of the bounds themselves. `_TINY` and `_UNDERFLOW` cover underflow.
An overflow gives NaN or −∞ in a pivot, and so a no.
"""

import numpy as np

from sweep.proofs import circuits
from sweep.solvers.compiling.lanes import Lanes, fill, if_above, jit, maximum, sqrt
from sweep.solvers.lmi.native.linear import at, cholesky, sum_products
from sweep.solvers.lmi.native.program import Program, Workspace

_UNIT = 1.01 * 2.0**-53
_ROOM = 1.01
_TINY = 1e-250
_UNDERFLOW = 1e-290


@jit
def evaluate(program: Program, work: Workspace) -> None:
    """The coefficients and their error bounds, from the symbols in the first registers."""
    tape, slots, values, errors = program.tape, program.slots, work.registers, work.bounds
    for symbol in range(tape.symbols):
        errors[symbol] = fill(0.0)
    m = tape.symbols - 2  # the one symbol that was rounded
    errors[m] = _UNIT * abs(values[m]) + _UNDERFLOW
    for k in range(len(tape.constants)):
        values[tape.symbols + k] = fill(tape.constants[k])
        errors[tape.symbols + k] = fill(tape.errors[k])
    first = tape.symbols + len(tape.constants)
    for k in range(len(tape.operations)):
        left, right = tape.left[k], tape.right[k]
        value, inherited = _operate(
            tape.operations[k], values[left], errors[left], values[right], errors[right]
        )
        values[first + k] = value
        errors[first + k] = inherited + _UNIT * abs(value)

    for k in range(len(tape.outputs)):
        work.coefficients[k] = values[tape.outputs[k]]
    for slot in range(slots):
        constant, slope = tape.outputs[slot], tape.outputs[slots + slot]
        later = tape.roundings[slot] * _UNIT * (abs(values[constant]) + abs(values[slope]))
        work.errors[slot] = _ROOM * (errors[constant] + errors[slope]) + later
    if program.is_bound:
        for k in range(2 * slots):
            register = tape.outputs[k]
            later = tape.roundings[k % slots] * _UNIT * abs(values[register])
            work.error_parts[k] = _ROOM * (errors[register] + later)


@jit
def at_level(program: Program, work: Workspace) -> None:
    """Each slot's value at the probe. ρ² is at most 1, but 1/bound scales the errors too."""
    coefficients, parts, level = work.coefficients, work.error_parts, work.level[0]
    for slot in range(program.slots):
        work.slots[slot] = coefficients[slot] + level * coefficients[program.slots + slot]
    if program.is_bound:
        for slot in range(program.slots):
            work.errors[slot] = parts[slot] + level * parts[program.slots + slot] + _UNDERFLOW


@jit
def _operate(operation: int, a: Lanes, da: Lanes, b: Lanes, db: Lanes) -> tuple[Lanes, Lanes]:
    """The result, and how far errors of up to da and db can have moved it."""
    if operation == circuits.MULTIPLY:
        return a * b, abs(a) * db + (abs(b) + db) * da + _UNDERFLOW
    if operation == circuits.ADD:
        return a + b, da + db
    if operation == circuits.SUBTRACT:
        return a - b, da + db
    if operation == circuits.INVERT:
        inverse = 1.0 / a
        moved = abs(inverse) * da / (abs(a) - da) + _UNDERFLOW
        return inverse, if_above(abs(a), 2.0 * da, moved, np.inf)
    root = sqrt(maximum(a, 0.0))
    return root, if_above(a, da, da / root, sqrt(2.0 * da)) + 2.0**-circuits.ROOT_BITS


@jit
def passes(program: Program, work: Workspace) -> Lanes:
    """1 where `work.x`, with no entry much above 1, is a certificate, and 0 elsewhere.

    The room that was left for rounding stays on the diagonal of `work.error`.
    """
    for j in range(program.unknowns):
        work.magnitudes[j] = abs(work.x[j])
    sum_products(program.evaluate, work.slots, work.x, work.matrix)
    sum_products(program.evaluate, work.errors, work.magnitudes, work.error)

    start = 0
    for order in program.orders:
        for i in range(order):
            diagonal = at(start, i, i)
            factoring = (order * (order + 1) + 2) * _UNIT * abs(work.matrix[diagonal])
            work.error[diagonal] += factoring + _TINY
            if order > 1:
                work.scratch[i] = sqrt(work.error[diagonal])
            for j in range(i):
                ratio = work.scratch[i] / work.scratch[j]
                shared = work.error[at(start, i, j)] + _TINY
                work.error[diagonal] += shared * ratio
                work.error[at(start, j, j)] += shared / ratio
        for i in range(order):
            work.matrix[at(start, i, i)] -= work.error[at(start, i, i)]
        start = at(start, order, 0)
    return cholesky(program.orders, work.matrix, 0)
