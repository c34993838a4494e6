"""Small linear algebra on lanes. Matrices are laid out as program.py describes."""

from sweep.solvers.compiling.lanes import LaneArray, Lanes, fill, if_above, jit, sqrt
from sweep.solvers.lmi.native.program import Indices, Products


@jit
def at(start: int, i: int, j: int) -> int:
    """The row of entry (i, j), j <= i, in the block that begins at `start`."""
    return start + ((i * (i + 1)) >> 1) + j


@jit
def sum_products(table: Products, a: LaneArray, b: LaneArray, out: LaneArray) -> None:
    for i in range(len(table.starts) - 1):
        total = fill(0.0)
        for k in range(table.starts[i], table.starts[i + 1]):
            total += a[table.left[k]] * b[table.right[k]]
        out[i] = total


@jit
def cholesky(orders: Indices, matrix: LaneArray, start: int) -> Lanes:
    """Replace every block by its lower factor. Gives 1 where all pivots were positive, else 0."""
    definite = fill(1.0)
    for order in orders:
        for j in range(order):
            pivot = matrix[at(start, j, j)]
            for k in range(j):
                pivot -= matrix[at(start, j, k)] * matrix[at(start, j, k)]
            definite = if_above(pivot, 0.0, definite, 0.0)
            root = sqrt(pivot)
            matrix[at(start, j, j)] = root
            for i in range(j + 1, order):
                entry = matrix[at(start, i, j)]
                for k in range(j):
                    entry -= matrix[at(start, i, k)] * matrix[at(start, j, k)]
                matrix[at(start, i, j)] = entry / root
        start = at(start, order, 0)
    return definite


@jit
def least_squares(
    columns: LaneArray, rows: int, unknowns: int, triangle: LaneArray, x: LaneArray
) -> None:
    """Fit the last column by the others, and leave the residual in its place.

    By modified Gram–Schmidt: normal equations would lose the last digits of the bracket.
    """
    width = unknowns + 1
    for j in range(unknowns):
        size = dot(columns, j * rows, j * rows, rows)
        inverse = if_above(size, 0.0, 1.0 / size, 0.0)  # an unknown may have no effect at a cell
        for k in range(j + 1, width):
            share = dot(columns, j * rows, k * rows, rows) * inverse
            triangle[j * width + k] = share
            for row in range(rows):
                columns[k * rows + row] -= share * columns[j * rows + row]
    for j in range(unknowns - 1, -1, -1):
        value = triangle[j * width + unknowns]
        for k in range(j + 1, unknowns):
            value -= triangle[j * width + k] * x[k]
        x[j] = value


@jit
def dot(columns: LaneArray, a: int, b: int, rows: int) -> Lanes:
    total = fill(0.0)
    for row in range(rows):
        total += columns[a + row] * columns[b + row]
    return total
