"""The rate at one point."""

from collections.abc import Mapping
from numbers import Real

from sweep import names
from sweep.algorithms.language import Algorithm
from sweep.algorithms.methods import method_named
from sweep.analyses.catalogue import ANALYSES, family_of
from sweep.analyses.family import Points
from sweep.errors import InputError
from sweep.plan.grid import check_values, grid_for
from sweep.results.points import Rate, Result
from sweep.solvers.bisection import DEFAULT_TOLERANCE
from sweep.solvers.rates import SOLVERS, Status, certify


def rate_at(
    algorithm: str,
    given: Mapping[str, object],
    analysis: str | None,
    tuning: str | None,
    solver: str = "native",
    tolerance: float = DEFAULT_TOLERANCE,
) -> Rate:
    method = method_named(algorithm)
    analyses = ANALYSES if analysis is None else [names.choose(analysis, ANALYSES, "analysis")]
    solver = names.choose(solver, SOLVERS, "solver")
    if not (isinstance(tolerance, Real) and 0 < tolerance < 1):
        raise InputError(f"tolerance is {names.quote(tolerance)}. It must be between 0 and 1.")
    grid = grid_for(method, given, tuning, owner="the point", own_units=True)
    if grid.dimensions:
        raise InputError(f"give one value for {names.join(grid.dimensions)}, or sweep with `run`.")
    check_values(grid)

    units = ("m", "L") if "m" in grid.axes else ()
    point = {name: float(grid.values(name)) for name in ("kappa", *units, *method.parameters)}
    results = tuple(_result(method, name, point, solver, tolerance) for name in analyses)
    return Rate(algorithm=method.name, parameters=point, results=results)


def _result(
    method: Algorithm, analysis: str, point: Mapping[str, float], solver: str, tolerance: float
) -> Result:
    family = family_of(method, analysis)
    rates = certify(family, Points.of(family.parameters, point), solver, tolerance)
    status = Status(rates.status[0])
    certificate = family.named(rates.certificates[0])
    return Result(
        analysis=analysis,
        status=status.name,
        rho=float(rates.rho[0]) if status is Status.certified else None,
        rho_lower=float(rates.rho_lower[0]),
        rho_quadratic=float(rates.rho_quadratic[0]),
        certificate=certificate if status is Status.certified else None,
    )
