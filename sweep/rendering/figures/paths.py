"""The path of a run and its error: in a simulation, and on a worst case."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sweep.analyses.registry import ANALYSES
from sweep.proofs.family import Floats
from sweep.rendering.figures.style import STAR, label, plain
from sweep.rendering.simulation_tables import measure_text, verdict_text
from sweep.rendering.worst_case_tables import ends_of
from sweep.results.points import Simulation
from sweep.results.worst_cases import WorstCase
from sweep.simulation.problems import Problem

_TITLES = {
    "quadratic": "worst-case quadratic",
    "piecewise": "non-quadratic function of the class",
    "logistic": "regularised logistic regression",
    "worst_case": "worst function of the class",
    "elastic_net": "elastic net",
    "linear_system": "linear system",
    "box_constrained": "least squares in a box",
    "least_squares": "least squares",
    "huber_regression": "Huber regression",
    "absolute_deviations": "least absolute deviations",
    "sampled_rows": "least squares by sampled rows",
    "sampled_blocks": "least squares by sampled blocks",
}
_MARKED_STEPS = 300


def draw_simulation(simulation: Simulation, problems: Sequence[Problem]) -> Figure:
    figure = Figure(figsize=(max(4.3 * len(problems), 9), 7.6), layout="constrained")
    error, mean = "‖x − x*‖", "root mean square"
    verdict = verdict_text(simulation, "ρ")
    if simulation.measure is not None:
        error, mean = plain(measure_text(simulation)), "mean"
    error += f", {mean} of {simulation.repeats} runs" if simulation.repeats > 1 else ""
    grid = figure.subplots(2, len(problems), squeeze=False)
    for (above, below), problem in zip(grid.T, problems, strict=True):
        run = simulation.runs.sel(problem=problem.name)
        _draw_path(above, problem, run["x"].dropna("coordinate", how="all").values)
        below.semilogy(run["step"], np.where(run["error"] > 0, run["error"], np.nan), label=error)
        if len(bound := run["bound"].dropna("step")):
            # A bound after N steps is certified only at its marks.
            style = "o" if ANALYSES[simulation.analysis].axes else "--"
            below.semilogy(bound["step"], bound, style, c="k", label="certified bound")
        below.set(xlabel="step")
        below.grid(alpha=0.3)
        below.legend()
    point = ", ".join(f"{label(name)} = {v:.6g}" for name, v in simulation.parameters.items())
    name = f"{plain(simulation.algorithm)} at {point}".removesuffix(" at ")
    figure.suptitle(f"{name}:\n{verdict.replace('_', ' ')} by the {simulation.analysis} analysis")
    return figure


def _draw_path(axes: Axes, problem: Problem, path: Floats) -> None:
    on_plane, path = path.shape[1] == 2, path[:, :2]
    # A diverging run is left to leave the frame.
    reach = 1.15 * min(np.nanmax(np.abs(path)), 4 * np.abs(path[0]).max()) or 1.0
    if problem.value and on_plane:
        line = np.linspace(-reach, reach, 41 if problem.is_slow else 121)
        heights = np.sqrt(np.abs(problem.value(np.stack(np.meshgrid(line, line), axis=-1))))
        axes.contour(line, line, heights, levels=12, colors="#b5b5b5", linewidths=0.7)
    marked = slice(_MARKED_STEPS)
    axes.plot(*np.clip(path, -1e4, 1e4).T, marker=".", markevery=marked, lw=0.9, label="iterates")
    axes.plot(*path[0], "o", c="k", label="start")
    axes.plot(0, 0, label="minimiser", **STAR)
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    axes.set(xlabel="x₁ − x₁*", ylabel="x₂ − x₂*", title=_TITLES[problem.name])
    axes.legend(fontsize=8, loc="upper left")


_PLANES = 3
_CONTOUR_POINTS = 41  # along each axis


def draw_worst_case(worst: WorstCase) -> Figure:
    dimension = max(samples.point.shape[1] for samples in worst.samples.values())
    planes = min(-(-dimension // 2), _PLANES)
    figure = Figure(figsize=(4.4 * planes + 4.6, 4.9), layout="constrained")
    *left, right = figure.subplots(1, planes + 1)
    for plane, axes in enumerate(left):
        _draw_plane(axes, worst, 2 * plane, dimension)
    for name, samples in worst.samples.items():
        distances = np.linalg.norm(samples.point, axis=1)
        shown, marked = np.where(distances > 0, distances, np.nan), slice(_MARKED_STEPS)
        right.plot(shown, marker=".", markevery=marked, label=f"calls of {plain(name)}")
    right.set(xlabel="call", ylabel="distance to the minimiser")
    right.set_yscale("linear" if worst.rho_attained is None else "log")
    right.grid(alpha=0.3)
    right.legend()
    point = ", ".join(f"{label(name)} = {value:.6g}" for name, value in worst.parameters.items())
    name, value, _ = ends_of(worst)[0]
    figure.suptitle(
        f"The worst case of {plain(worst.algorithm)} at {point}:\n"
        f"{name} = {value}, in dimension {dimension}"
    )
    return figure


def _draw_plane(axes: Axes, worst: WorstCase, first: int, dimension: int) -> None:
    reach = 0.0
    for name, samples in worst.samples.items():
        path = np.pad(samples.point, ((0, 0), (0, 1)))[:, first : first + 2]
        marked, reach = slice(_MARKED_STEPS), max(reach, 1.15 * float(abs(path).max()))
        axes.plot(*path.T, marker=".", markevery=marked, lw=0.8, label=f"calls of {plain(name)}")
    axes.plot(*path[0], "o", c="k", label="first call")
    axes.plot(0, 0, label="minimiser", **STAR)
    reach = reach or 1.0
    if dimension == 2 and len(worst.functions) == len(worst.samples) == 1:
        line = np.linspace(-reach, reach, _CONTOUR_POINTS)
        heights = np.sqrt(abs(worst.function(np.stack(np.meshgrid(line, line), axis=-1))))
        axes.contour(line, line, heights, levels=12, colors="#b5b5b5", linewidths=0.7)
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    axes.set(xlabel=f"coordinate {first + 1}", ylabel=f"coordinate {first + 2}")
    if first == 0:
        axes.legend(fontsize=8, loc="upper left")
