"""Functions of F(m, L) on the plane, each with its minimum 0 at the origin."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sweep.proofs.family import Floats
from sweep.simulation.problems import Problem, Term

_SAMPLES = 100


@dataclass(frozen=True)
class Smooth:
    name: str
    value: Callable[[Floats], Floats]
    gradient: Callable[[Floats], Floats]

    def problem(self, function: str) -> Problem:
        return Problem(self.name, {function: Term(self.gradient)}, self.value)


def quadratic(m: float, L: float, worst: float) -> Smooth:
    """One curvature is the `worst` for the method, and the other is the far end of [m, L]."""
    curvatures = np.array([worst, m if worst - m > L - worst else L])
    return Smooth("quadratic", lambda x: x**2 @ curvatures / 2, lambda x: curvatures * x)


def piecewise(m: float, L: float) -> Smooth:
    """A sum of two functions of one coordinate, each with curvature m in parts and L elsewhere.

    The first is flat on [1, 2]: with it Lessard, Recht and Packard (2016) trap Polyak's heavy ball
    in a cycle. The second is flat below 0, so the sum is no quadratic however near the minimiser.
    """
    starts, ends = np.array([1, -np.inf]), np.array([2.0, 0.0])

    def value(x: Floats) -> Floats:
        inside = np.clip(x, starts, ends)
        flat = inside - np.clip(0, starts, ends)
        return np.asarray((L * x**2 / 2 - (L - m) * flat * (flat / 2 + x - inside)).sum(axis=-1))

    def gradient(x: Floats) -> Floats:
        flat = np.clip(x, starts, ends) - np.clip(0, starts, ends)
        return np.asarray(L * (x - flat) + m * flat)

    return Smooth("piecewise", value, gradient)


def logistic(m: float, L: float, generator: np.random.Generator) -> Smooth:
    """Logistic regression on random data, regularised by m and weighted to be L-smooth."""
    features = generator.normal(size=(_SAMPLES, 2)) @ np.array([[1, 0.6], [0, 0.5]])
    labels = np.sign(features @ generator.normal(size=2) + generator.logistic(size=_SAMPLES))
    rows = -labels[:, None] * features  # the loss is the sum of log(1 + exp(rows @ w))
    weight = 4 * (L - m) / np.linalg.norm(rows, 2) ** 2

    optimum = np.zeros(2)
    for _ in range(50):  # Newton's method
        p = _sigmoid(rows @ optimum)
        hessian = weight * (rows.T * p * (1 - p)) @ rows + m * np.eye(2)
        optimum = optimum - np.linalg.solve(hessian, weight * p @ rows + m * optimum)
    z = rows @ optimum

    def value(x: Floats) -> Floats:
        move = x @ rows.T
        loss = np.logaddexp(0, z + move) - np.logaddexp(0, z) - _sigmoid(z) * move
        return np.asarray(weight * loss.sum(axis=-1) + m / 2 * (x**2).sum(axis=-1))

    def gradient(x: Floats) -> Floats:
        move = x @ rows.T
        high, low = z + np.maximum(move, 0), z + np.minimum(move, 0)
        # This is sigmoid(z + move) - sigmoid(z), with no cancellation.
        change = -np.sign(move) * _sigmoid(high) * _sigmoid(-low) * np.expm1(-np.abs(move))
        return np.asarray(weight * change @ rows + m * x)

    return Smooth("logistic", value, gradient)


def _sigmoid(z: Floats) -> Floats:
    return np.asarray(np.exp(-np.logaddexp(0, -z)))
