"""The built-in methods.

The tunings are those of Table I in Fazlyab, Morari and Preciado, with β and γ of its heavy-ball
row put back in their places, and the triple momentum of Van Scoy, Freeman and Lynch.
"""

from sweep.algorithms.expressions import Scalar, Vector
from sweep.algorithms.language import Algorithm, algorithm, f, grad
from sweep.names import choose


@algorithm(states=("x",), tunings={"standard": {"h": "1/L"}, "optimal": {"h": "2/(m + L)"}})
def gradient(x: Vector, *, h: Scalar) -> Vector:
    """The gradient method."""
    return x - h * grad(f, x)


@algorithm(
    states=("previous", "x"),
    tunings={
        "polyak": {
            "h": "4/(sqrt(L) + sqrt(m))^2",
            "beta": "((sqrt(kappa) - 1)/(sqrt(kappa) + 1))^2",
        }
    },
)
def heavy_ball(previous: Vector, x: Vector, *, h: Scalar, beta: Scalar) -> tuple[Vector, Vector]:
    """Polyak's heavy ball."""
    return x, x + beta * (x - previous) - h * grad(f, x)


@algorithm(
    states=("previous", "x"),
    tunings={
        "standard": {"h": "1/L", "beta": "(sqrt(kappa) - 1)/(sqrt(kappa) + 1)"},
        "quadratic": {
            "h": "4/(3*L + m)",
            "beta": "(sqrt(3*kappa + 1) - 2)/(sqrt(3*kappa + 1) + 2)",
        },
    },
)
def nesterov(previous: Vector, x: Vector, *, h: Scalar, beta: Scalar) -> tuple[Vector, Vector]:
    """Nesterov's accelerated method with constant momentum."""
    y = x + beta * (x - previous)
    return x, y - h * grad(f, y)


@algorithm(
    states=("previous", "x"),
    tunings={
        "triple": {
            "h": "(2 - 1/sqrt(kappa))/L",
            "beta": "(1 - 1/sqrt(kappa))^2/(1 + 1/sqrt(kappa))",
            "gamma": "(1 - 1/sqrt(kappa))^2/((2 - 1/sqrt(kappa))*(1 + 1/sqrt(kappa)))",
        }
    },
)
def momentum(
    previous: Vector, x: Vector, *, h: Scalar, beta: Scalar, gamma: Scalar
) -> tuple[Vector, Vector]:
    """The three-parameter family: the heavy ball at gamma = 0, Nesterov's at gamma = beta."""
    y = x + gamma * (x - previous)
    return x, x + beta * (x - previous) - h * grad(f, y)


METHODS = {method.name: method for method in (gradient, heavy_ball, nesterov, momentum)}


def method_named(name: str) -> Algorithm:
    return METHODS[choose(name, METHODS, "algorithm")]
