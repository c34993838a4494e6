"""Two stores of one box: how much the weaker analysis gives away at each cell."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from sweep.errors import InputError
from sweep.proofs.family import Floats
from sweep.rendering.figures.levels import edges_of, panel_grid
from sweep.rendering.figures.planes import Plane
from sweep.rendering.figures.style import GREY, label, plain
from sweep.rendering.views import Shading, View

_SAME_PROBLEM = ("algorithm", "functions", "axes", "measure", "initial", "aggregate", "start")
_LEAST = 1e-5  # a difference below this, or below ten tolerances, may be the brackets' own width


def by_strength(views: Sequence[View]) -> tuple[View, View]:
    """The stronger first. It certifies more cells, or else has the better best cells."""
    if len(views) != 2:
        raise InputError(f"a difference is between two stores, and {len(views)} are given.")
    first, second = (view.source.config for view in views)
    nouns = {view.source.description.noun for view in views}
    if len(nouns) > 1:
        raise InputError("the stores measure different things. Plot them one at a time.")
    for key in (*_SAME_PROBLEM, "schedule"):
        if first.get(key) != second.get(key):
            raise InputError(
                f"the stores differ in their {key}, so their cells do not match. Sweep one config "
                "twice, changing only its analysis or history."
            )
    if any(view.source.dims != views[0].source.dims for view in views):
        raise InputError("the stores list their axes in different orders. Sweep them in one order.")

    def weakness(view: View) -> tuple[int, float]:
        return -view.summary.counts["certified"], float(np.nansum(view.summary.best))

    stronger, weaker = sorted(views, key=weakness)
    return stronger, weaker


def name_of(view: View, other: View) -> str:
    """Its analysis, with what tells it from the other's."""
    ours, theirs = view.source.config, other.source.config
    keys = ("history", "solver", "tolerance") if ours["analysis"] == theirs["analysis"] else ()
    apart = [f"{key} {ours[key]}" for key in keys if ours[key] != theirs[key]]
    return ", ".join([ours["analysis"], *apart])


def draw_differences(figure: Figure, planes: list[Plane], stronger: View, weaker: View) -> None:
    strong, weak = name_of(stronger, weaker), name_of(weaker, stronger)
    least = max(_LEAST, *(10 * view.source.config["tolerance"] for view in (stronger, weaker)))
    caption = plain(f"{stronger.source.description.symbol} by {weak}, less that by {strong}")
    others = [plane.cells_of(weaker)[1] for plane in planes]
    if len(planes[0].dims) == 1:
        _draw_curves(figure.subplots(), planes, others, caption)
        return
    shadings = [
        *planes[0].shadings,
        Shading(f"they agree to {least:g}", "#cfe3f5"),
        Shading(f"only {strong} certifies", "#2a9d8f"),
        Shading(f"{weak} does better", "#6a3d9a"),
    ]
    largest = max(np.nan_to_num(o - p.values).max() for p, o in zip(planes, others, strict=True))
    norm, shown = LogNorm(least, max(largest, 10 * least)), set()
    rows, columns = panel_grid(figure, len(planes))
    for i, (plane, other) in enumerate(zip(planes, others, strict=True)):
        axes, excess = figure.add_subplot(rows, columns, i + 1), other - plane.values
        only_ours = np.isfinite(plane.values) & np.isnan(other)
        theirs = (excess < -least) | (np.isnan(plane.values) & np.isfinite(other))
        cases = [abs(excess) <= least, only_ours, theirs]
        shading = np.select(cases, list(range(len(plane.shadings), len(shadings))), plane.shading)
        shown |= set(np.unique(shading).tolist())
        mesh = _paint(
            axes, plane, shading, shadings, np.where(excess > least, excess, np.nan), norm
        )
        figure.colorbar(mesh, label=caption)
        verdict = f"up to {max(np.nan_to_num(excess).max(), 0):.3g}"
        axes.set_title(f"{plane.label}: {verdict}" if plane.label else verdict)
    legend = {
        plain(name): Patch(facecolor=colour, edgecolor=GREY)
        for i, (name, colour) in enumerate(shadings)
        if colour and i in shown
    }
    figure.legend(
        legend.values(), legend, loc="outside lower center", ncols=1 + columns, frameon=False
    )


def _paint(
    axes: Axes, plane: Plane, shading: Any, shadings: list[Shading], excess: Floats, norm: LogNorm
) -> Any:
    edges = list(map(edges_of, plane.axes, plane.log))
    shades = ListedColormap(["none", *(each.colour or "none" for each in shadings)])
    paint = partial(axes.pcolormesh, *edges, rasterized=True)
    paint(shading.T, cmap=shades, vmin=-1.5, vmax=len(shadings) - 0.5)
    xscale, yscale = ("log" if log else "linear" for log in plane.log)
    axes.set(xscale=xscale, yscale=yscale, xlabel=label(plane.dims[0]), ylabel=label(plane.dims[1]))
    return paint(np.ma.masked_invalid(excess.T), cmap="inferno_r", norm=norm)


def _draw_curves(axes: Axes, planes: list[Plane], others: list[Floats], caption: str) -> None:
    for plane, other in zip(planes, others, strict=True):
        axes.plot(plane.axes[0], other - plane.values, marker=".", label=plane.label or None)
    axes.set(xlabel=label(planes[0].dims[0]), ylabel=caption)
    axes.set_xscale("log" if planes[0].log[0] else "linear")
    axes.grid(alpha=0.3)
    if any(plane.label for plane in planes):
        axes.legend()
