"""How the best parameters move with kappa or N."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sweep.errors import InputError
from sweep.proofs.family import Floats
from sweep.rendering.figures.canvases import Canvas
from sweep.rendering.figures.conjectures import Conjecture, draw_conjectures
from sweep.rendering.figures.curves import FEW_POINTS, curves_of, legend_names
from sweep.rendering.figures.planes import MOST_POINTS
from sweep.rendering.figures.style import DESIGN, label, plain
from sweep.rendering.tables import spread
from sweep.rendering.views import MOST_SLICES, VALUE, View


def draw_best_parameters(
    canvas: Canvas, views: Sequence[View], against: str | None, conjectures: Sequence[Conjecture]
) -> None:
    """A panel for each parameter that is tuned, or that follows one by a formula."""
    tuned = list(dict.fromkeys(name for view in views for name in _tuned(view)))
    if against is None or not tuned:
        raise InputError(
            "the best parameters are drawn against kappa or N, from a sweep in which some "
            "parameter varies. Give one a list or a range."
        )
    panels = dict(
        zip(tuned[:MOST_SLICES], canvas.panels(min(len(tuned), MOST_SLICES)), strict=True)
    )
    drawn: list[dict[str, Floats]] = []
    for view, method in zip(views, legend_names(views), strict=True):
        for held, problems in curves_of(view, against):
            kept = problems[spread(len(problems), MOST_POINTS)]
            best = view.source.parameters_at(view.summary.cell[kept])
            for name in set(best) - set(view.summary.problems):
                best[name][np.isnan(view.summary.best[kept])] = np.nan
            designs = view.designed(kept[spread(len(kept), FEW_POINTS)].tolist())
            drawn.append(best)
            for name in (name for name in panels if name in best):
                marker, words = "o" if len(kept) < FEW_POINTS else "", f"{method}{held}: best cell"
                axes = panels[name]
                (line,) = axes.plot(
                    best[against], best[name], marker=marker, lw=0.8, label=plain(words)
                )
                if len(designs[VALUE]):
                    ring: Any = DESIGN | {"ms": 11, "mew": 1.2, "mec": line.get_color()}
                    axes.plot(designs[against], designs[name], label=view.design_label, **ring)

    draw_conjectures(panels, conjectures, drawn, against)
    x = np.concatenate([each[against] for each in drawn])
    for name, axes in panels.items():
        is_log = any(name in view.free and view.source.is_log(name) for view in views)
        axes.set(xscale="log" if x.max() >= 20 * x.min() > 0 else "linear", xlabel=label(against))
        axes.set(yscale="log" if is_log else "linear", ylabel=label(name))
        axes.grid(alpha=0.3)
        axes.legend(fontsize=8.5)


def _tuned(view: View) -> list[str]:
    source = view.source
    along = {dim for name in view.free for dim in source.dims_of(name)}
    formulas = (k for k, axis in source.config["axes"].items() if isinstance(axis, str))
    following = (
        k for k in formulas if along & {*source.dims_of(k)} and k not in source.problem_axes
    )
    return [*view.free, *following]
