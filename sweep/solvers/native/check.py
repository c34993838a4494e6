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
terms and the rounding of the bounds themselves. `_TINY` covers underflow. An overflow gives NaN
or −∞ in a pivot, and so a no.
"""

from sweep.solvers.native.lanes import Lanes, Rows, fill, jit, maximum, sqrt
from sweep.solvers.native.linear import at, cholesky, sum_products
from sweep.solvers.native.program import Cells, Program, Workspace

_UNIT = 1.01 * 2.0**-53
_TINY = 1e-250


@jit
def evaluate(program: Program, symbols: Rows, count: int, cells: Cells) -> None:
    """The coefficients and their error bounds, from `count` symbols."""
    terms, slots = program.terms, program.slots
    values, errors = cells
    for entry in range(2 * slots + program.rows):
        values[entry] = fill(0.0)
        errors[entry] = fill(0.0)
    for k in range(len(terms.entries)):
        term = fill(terms.coefficients[k])
        for factor in range(terms.starts[k], terms.starts[k + 1]):
            term *= symbols[terms.factors[factor]]
        entry = terms.entries[k]
        values[entry] += term
        errors[entry] += terms.roundings[k] * abs(term) + abs(values[entry])

    # Later factors may magnify what an early product lost to underflow.
    largest, underflow = fill(1.0), fill(_TINY)
    for symbol in range(count):
        largest = maximum(abs(symbols[symbol]), largest)
    for _ in range(terms.degree):
        underflow *= largest
    for slot in range(slots):
        slope = slots + slot
        later = (program.unknowns + 3) * (abs(values[slot]) + abs(values[slope]))
        errors[slot] = _UNIT * (errors[slot] + errors[slope] + later) + underflow


@jit
def passes(program: Program, work: Workspace) -> Lanes:
    """1 where `work.x`, with no entry much above 1, is a certificate, and 0 elsewhere.

    The room that was left for rounding stays on the diagonal of `work.error`.
    """
    for j in range(program.unknowns):
        work.magnitudes[j] = abs(work.x[j])
    sum_products(program.evaluate, work.slots, work.x, work.matrix)
    sum_products(program.evaluate, work.active.errors, work.magnitudes, work.error)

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
