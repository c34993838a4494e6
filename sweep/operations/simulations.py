"""Simulate one point of a method against its certified bound."""

from math import ceil, log
from os import PathLike

import numpy as np
import xarray

from sweep import names
from sweep.algorithms.methods import method_named
from sweep.analyses.catalogue import analysis_named, family_of
from sweep.analyses.family import Points
from sweep.analyses.quadratics import worst_curvature
from sweep.errors import InputError, SweepError
from sweep.plan.axes import seeded, whole_number
from sweep.report.files import FIGURES, output_path
from sweep.results.points import Rate, Simulation
from sweep.simulation import problems
from sweep.simulation.runs import SMALLEST, starting_states, trajectory

_MOST_STEPS = 10**6
_ROUNDING = 1e-9  # room for the runs' own rounding, since a bound can be attained


def simulate(
    rate: Rate, steps: int | None, seed: int, output: str | PathLike[str] | None
) -> Simulation:
    figure = None if output is None else output_path(output, FIGURES)
    count = _enough_steps(rate) if steps is None else whole_number(steps)
    if count is None or count > _MOST_STEPS:
        raise InputError(f"steps is {names.quote(steps)}. Give 1 to {_MOST_STEPS:,}.")
    method, generator = method_named(rate.algorithm), seeded(seed)
    family = family_of(method, rate.analysis)
    point = Points.of(family.parameters, rate.parameters)
    m, L = point.values[-2:, 0]
    start = starting_states(method, generator)
    functions = [
        problems.quadratic(m, L, worst_curvature(family, point)),
        problems.piecewise(m, L),
        problems.logistic(m, L, generator),
    ]

    x = np.array([trajectory(method, rate.parameters, each, start, count) for each in functions])
    error = np.hypot(x[..., 0], x[..., 1])
    bound = np.full_like(error, np.nan)
    if rate.rho is not None and rate.certificate is not None:
        analysis, decay = analysis_named(rate.analysis), rate.rho ** np.arange(count + 1)
        for i, problem in enumerate(functions):
            gap = float(problem.value(x[i, 0]))
            factor = analysis.distance_bound(method.system, rate.certificate, m, start, gap)
            bound[i] = np.maximum(factor * (1 + _ROUNDING) * decay, SMALLEST)
            if not (error[i] <= bound[i]).all():
                raise SweepError(
                    f"the run on the {problem.name} function breaks the certified bound at step "
                    f"{np.argmin(error[i] <= bound[i])}. That is a fault in ratesweep: report it."
                )

    dims = "problem", "step"
    runs = xarray.Dataset(
        {"x": ((*dims, "coordinate"), x), "error": (dims, error), "bound": (dims, bound)},
        {"problem": [problem.name for problem in functions], "step": np.arange(count + 1)},
    )
    simulation = Simulation(
        algorithm=rate.algorithm,
        parameters=rate.parameters,
        analysis=rate.analysis,
        status=rate.status,
        rho=rate.rho,
        runs=runs,
        figure=figure,
    )
    if figure is not None:
        from sweep.report.figures import saving, trajectories  # matplotlib is slow to load

        saving.save(trajectories.draw(simulation, functions), figure)
    return simulation


def _enough_steps(rate: Rate) -> int:
    """Those that gain about eight digits."""
    rho = rate.rho or rate.rho_quadratic
    if rho >= 1:
        return 100
    return min(max(ceil(log(1e-8) / log(max(rho, 0.1))), 10), 10_000)
