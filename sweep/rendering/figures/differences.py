"""Two stores of one box: how much the weaker analysis gives away at each cell."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.patches import Patch

from sweep.errors import InputError
from sweep.proofs.family import Floats
from sweep.rendering.figures.canvases import Canvas
from sweep.rendering.figures.levels import painter, shades_of
from sweep.rendering.figures.planes import Plane
from sweep.rendering.figures.style import GREY, label, plain
from sweep.rendering.views import Shading, View
from sweep.store.queries.opening import STATEMENT

_LEAST = 1e-5  # a difference below this, or below ten tolerances, may be the brackets' own width


def by_strength(views: Sequence[View]) -> tuple[View, View]:
    """The stronger first. It certifies more cells, or else has the better best cells."""
    if len(views) != 2:
        raise InputError(f"a difference is between two stores, and {len(views)} are given.")
    first, second = (view.source.config for view in views)
    nouns = {view.source.description.noun for view in views}
    if len(nouns) > 1:
        raise InputError("the stores measure different things. Plot them one at a time.")
    for key in (*STATEMENT, "axes", "cases", "sample"):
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


def draw_differences(canvas: Canvas, planes: list[Plane], stronger: View, weaker: View) -> None:
    strong, weak = name_of(stronger, weaker), name_of(weaker, stronger)
    least = max(_LEAST, *(10 * view.source.config["tolerance"] for view in (stronger, weaker)))
    caption = plain(f"{stronger.source.description.symbol} by {weak}, less that by {strong}")
    others = [plane.cells_of(weaker)[1] for plane in planes]
    if len(planes[0].dims) == 1:
        _draw_curves(canvas.panel(), planes, others, caption)
        return
    shadings = [
        *planes[0].shadings,
        Shading(f"they agree to {least:g}", "#cfe3f5"),
        Shading(f"only {strong} certifies", "#2a9d8f"),
        Shading(f"{weak} does better", "#6a3d9a"),
    ]
    largest = max(np.nan_to_num(o - p.values).max() for p, o in zip(planes, others, strict=True))
    norm, shown = LogNorm(least, max(largest, 10 * least)), set()
    for axes, plane, other in zip(canvas.panels(len(planes)), planes, others, strict=True):
        paint, excess = painter(axes, plane), other - plane.values
        only_ours = np.isfinite(plane.values) & np.isnan(other)
        theirs = (excess < -least) | (np.isnan(plane.values) & np.isfinite(other))
        cases = [abs(excess) <= least, only_ours, theirs]
        shading = np.select(cases, list(range(len(plane.shadings), len(shadings))), plane.shading)
        shown |= set(np.unique(shading).tolist())
        paint(shading, **shades_of(shadings))
        mesh = paint(np.where(excess > least, excess, np.nan), cmap="inferno_r", norm=norm)
        axes.figure.colorbar(mesh, ax=axes, label=caption)
        verdict = f"up to {max(np.nan_to_num(excess).max(), 0):.3g}"
        axes.set_title(f"{plane.label}: {verdict}" if plane.label else verdict)
    legend = {
        plain(name): Patch(facecolor=colour, edgecolor=GREY)
        for i, (name, colour) in enumerate(shadings)
        if colour and i in shown
    }
    canvas.legend(legend, 1)


def _draw_curves(axes: Axes, planes: list[Plane], others: list[Floats], caption: str) -> None:
    for plane, other in zip(planes, others, strict=True):
        x, line = (plane.axes[0], "-") if plane.is_grid else (plane.dots[plane.dims[0]], "")
        axes.plot(x, other - plane.values, marker=".", ls=line, label=plane.label or None)
    axes.set(xlabel=label(planes[0].dims[0]), ylabel=caption)
    axes.set_xscale("log" if planes[0].log[0] else "linear")
    axes.grid(alpha=0.3)
    if any(plane.label for plane in planes):
        axes.legend()
