"""Methods at single points."""

from __future__ import annotations

from typing import TYPE_CHECKING

from sweep.api import PathText
from sweep.results.points import Method, Rate, Simulation

if TYPE_CHECKING:
    pass


def algorithms() -> tuple[Method, ...]:
    """The built-in methods, with their update rules, parameters and tunings."""
    from sweep.algorithms.methods import METHODS

    return tuple(
        Method(
            name=method.name,
            description=method.description,
            parameters=method.parameters,
            steps=method.steps,
            tunings={name: dict(formulas) for name, formulas in method.tunings.items()},
        )
        for method in METHODS.values()
    )


def rate(
    algorithm: str,
    *,
    analysis: str | None = None,
    tuning: str | None = None,
    solver: str = "native",
    tolerance: float = 1e-6,
    **parameters: float | str,
) -> Rate:
    """Certify one point, by `analysis` or by every analysis that applies.

    Give `kappa`, or `m` and `L` with steps in your own units, and the method's parameters as
    numbers or formulas. A `tuning` supplies the parameters that you leave out.
    """
    from sweep.operations.point import rate_at

    return rate_at(algorithm, parameters, analysis, tuning, solver, tolerance)


def simulate(
    algorithm: str,
    *,
    output: PathText | None = None,
    steps: int | None = None,
    seed: int = 0,
    analysis: str | None = None,
    tuning: str | None = None,
    **parameters: float | str,
) -> Simulation:
    """Run a method, given as for `rate`, on three functions, beside its certified bound."""
    from sweep.operations.point import rate_at

    certified = rate_at(algorithm, parameters, analysis, tuning)

    from sweep.operations import simulations

    return simulations.simulate(certified, steps, seed, output)
