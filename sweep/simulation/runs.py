"""Iterate a method's own recurrence on arrays."""

from collections.abc import Mapping

import numpy as np

from sweep.algorithms.language import Algorithm
from sweep.analyses.family import Floats
from sweep.simulation.problems import Problem

SMALLEST, _LARGEST = 1e-140, 1e100  # errors whose squares are safe from underflow and overflow


def starting_states(algorithm: Algorithm, generator: np.random.Generator) -> Floats:
    """At rest, at a point from which the piecewise function can trap a method."""
    point = generator.uniform([3.1, 1.5], [3.4, 3]) * [1, generator.choice([-1, 1])]
    return np.tile(point, (len(algorithm.states), 1))


def trajectory(
    algorithm: Algorithm,
    parameters: Mapping[str, float],
    problem: Problem,
    start: Floats,
    steps: int,
) -> Floats:
    """The iterates [step, coordinate]. They are NaN from where a run has blown up."""
    iterate = algorithm.states.index(algorithm.iterate)
    path, states = np.full((steps + 1, start.shape[1]), np.nan), tuple(start)
    with np.errstate(all="ignore"):
        for step in range(steps + 1):
            if not np.abs(states[iterate]).max() < _LARGEST:
                break
            path[step] = states[iterate]
            states = algorithm.step(states, parameters, lambda _, y: problem.gradient(y))
    return path
