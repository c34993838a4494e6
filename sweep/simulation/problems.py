"""A problem to run a method on: oracles for each of its functions.

For a linear rate, oracles work in deviations from the solution, with errors in proportion to the
distance from it. So a run can be followed far below the rounding of a minimiser's coordinates.
Points are arrays [..., coordinate].
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from sweep.proofs.family import Floats


@dataclass(frozen=True)
class Term:
    gradient: Callable[[Floats], Floats] | None = None
    prox: Callable[[float, Floats], Floats] | None = None
    height: Callable[[Floats], Floats] | None = None  # above its tangent at the solution
    furthest: Callable[[Floats], Floats] | None = None  # of a set's points, in a direction
    matrix: Floats | None = None  # where the gradient is that times the point


@dataclass(frozen=True)
class Problem:
    name: str
    terms: Mapping[str, Term]
    value: Callable[[Floats], Floats] | None = None  # where it is one smooth function
    noise: Callable[[Floats, float], Floats] | None = None  # from a gradient and a variance
    additive_noise: Callable[[Floats], Floats] | None = None  # of the shape that it is given
    is_slow: bool = False  # to evaluate
