"""The built-in methods that use blocks of coordinates, a line search or a linear map."""

# A scalar is untyped, and so is its product with a vector.
# mypy: disable-error-code="no-any-return"

from collections.abc import Iterator

from sweep.language import limits
from sweep.language.algebra.expressions import Vector
from sweep.language.algebra.scalars import Scalar
from sweep.language.methods.algorithm import Algorithm, algorithm
from sweep.language.oracles.basic import Function, f, grad, line_search, prox
from sweep.language.oracles.structured import adjoint, prox_through
from sweep.language.syntax.steps import Line, Steps

convex, g = Function("f", "convex"), Function("g", "convex")
K = Function("K", "linear")
A = Function("A", "surjective", m="sigma_min", L="sigma_max")


@algorithm(states=("x",))
def steepest_descent(x: Vector) -> Vector:
    """The gradient method with exact line search."""
    return line_search(f, x, grad(f, x))


@algorithm(
    states=("x", "u"), measure="residual", start={"u": "free"}, initial="square(x) + square(u)"
)
def chambolle_pock(
    x: Vector, u: Vector, *, tau: Scalar, sigma: Scalar, theta: Scalar = 1
) -> tuple[Vector, Vector]:
    """The primal-dual method of Chambolle and Pock on f(x) + g(Kx), with both convex."""
    ahead = prox(convex, tau, x - tau * adjoint(K, u))
    z = u + sigma * K(ahead + theta * (ahead - x))
    return ahead, z - sigma * prox(g, 1 / sigma, z / sigma)


@algorithm(states=("x", "z", "u"), measure="distance")
def admm_matrix(
    x: Vector,
    z: Vector,
    u: Vector,
    *,
    penalty: Scalar,
    relax: Scalar = 1,
    sigma_min: Scalar,
    sigma_max: Scalar = 1,
) -> tuple[Vector, Vector, Vector]:
    """ADMM on f(x) + g(z) with Ax = z, where A has full row rank and those singular values."""
    x = prox_through(f, A, 1 / penalty, z - u)
    mixed = relax * A(x) + (1 - relax) * z
    ahead = prox(g, 1 / penalty, mixed + u)
    return x, ahead, u + mixed - ahead


def _on_blocks(count: int) -> Iterator[Algorithm]:
    """A step of the first three is a whole cycle."""
    blocks = range(1, count + 1)
    moves = " + ".join(f"(block_minimum({i}, f, x) - x)" for i in blocks)
    for name, description, parameters, steps in (
        (
            "cyclic_descent",
            "Coordinate descent by a gradient step on each of {} blocks in turn.",
            ("h",),
            [f"x = x - h * block({i}, grad(f, x))" for i in blocks],
        ),
        (
            "gauss_seidel",
            "Exact minimisation over each of {} blocks in turn.",
            (),
            [f"x = block_minimum({i}, f, x)" for i in blocks],
        ),
        (
            "jacobi",
            "Exact minimisation over each of {} blocks, all from one point. relax = 1 is plain.",
            ("relax",),
            [f"x = x + relax * ({moves})"],
        ),
        (
            "greedy_descent",
            "A gradient step on that one of {} blocks which has the longest gradient.",
            ("h",),
            ["x = x - h * greedy_block(grad(f, x))"],
        ),
    ):
        yield Algorithm(
            name if count == 2 else f"{name}_{count}",
            description.format(count),
            ("x",),
            parameters,
            Steps(("x",), tuple(map(Line.parse, steps)), (), ("f",)),
            tuple(steps),
            defaults={"relax": 1.0} if "relax" in parameters else {},
            blocks=count,
        )


_BY_BLOCKS = (each for count in range(2, limits.BLOCKS + 1) for each in _on_blocks(count))
STRUCTURED_METHODS = (steepest_descent, chambolle_pock, admm_matrix, *_BY_BLOCKS)
