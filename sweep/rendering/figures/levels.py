"""Level curves over two axes, one panel for each plane."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, MaxNLocator

from sweep.rendering.figures.planes import Plane
from sweep.rendering.figures.style import DESIGN, GREY, STAR, Shown, label, plain
from sweep.rendering.views import VALUE

_MARKERS = "oD^sv"
_SPAN = 10  # the colours end at this many times the best iterations, which have no upper limit
_BOUND_SPAN = 100  # the same for any other positive value


def panel_grid(figure: Figure, panels: int) -> tuple[int, int]:
    """Its rows and columns. The figure is sized to them."""
    columns = panels if panels <= 3 else (panels + 1) // 2
    rows = -(-panels // columns)
    if panels > 1:
        figure.set_size_inches(5.2 * columns, 4 * rows + 0.8)
    return rows, columns


def draw_panels(figure: Figure, planes: list[Plane], measure: Shown) -> None:
    rows, columns = panel_grid(figure, len(planes))
    legend: dict[str, Any] = {
        plain(name): Patch(facecolor=colour, edgecolor=GREY)
        for i, (name, colour) in enumerate(planes[0].shadings)
        if colour and any((plane.shading == i).any() for plane in planes)
    }
    for i, plane in enumerate(planes):
        axes = figure.add_subplot(rows, columns, i + 1)
        _draw_panel(figure, axes, plane, measure)
        legend |= {str(line.get_label()): line for line in axes.lines}
    figure.legend(
        legend.values(), legend, loc="outside lower center", ncols=2 + columns, frameon=False
    )


def _draw_panel(figure: Figure, axes: Axes, plane: Plane, measure: Shown) -> None:
    x, y = plane.axes
    edges = list(map(edges_of, plane.axes, plane.log))
    shades = ListedColormap(["none", *(each.colour or "none" for each in plane.shadings)])
    limits: Any = {"vmin": -1.5, "vmax": len(plane.shadings) - 0.5}
    # An image is drawn far sooner than a mesh, but only a mesh follows a logarithmic axis.
    paint: Any = partial(axes.pcolormesh, rasterized=True) if any(plane.log) else axes.pcolorfast
    paint(*edges, plane.shading.T, cmap=shades, **limits)
    # Before any label is placed: the gap that it leaves in its curve is measured on the page.
    xscale, yscale = ("log" if log else "linear" for log in plane.log)
    axes.set(xscale=xscale, yscale=yscale, xlim=edges[0][[0, -1]], ylim=edges[1][[0, -1]])
    if np.isfinite(plane.values).any():
        values = np.ma.masked_invalid(measure(plane.values.T))
        norm, levels = _colouring(measure, float(measure(plane.best_value)), float(values.max()))
        mesh = paint(*edges, values, cmap="viridis", norm=norm)
        extend = "max" if measure.accuracy or norm(values.max()) > 1 else "neither"
        bar = figure.colorbar(mesh, label=f"certified {measure.name}", extend=extend)
        bar.set_ticks(levels.tolist(), labels=list(map(_level_text, levels)))
        bar.minorticks_off()
        if len(levels := levels[(levels > values.min()) & (levels < values.max())]):
            inks = ["white" if norm(level) < 0.5 else "black" for level in levels]
            curves = axes.contour(x, y, values, levels=levels, colors=inks, linewidths=0.7)
            axes.clabel(curves, fontsize=8, fmt=_level_text)

    verdict = "nothing certified"
    if np.isfinite(plane.best_value):
        best = (plane.best[dim] for dim in plane.dims)
        axes.plot(*best, clip_on=False, zorder=5, label="best cell", **STAR)
        verdict = f"best {measure.text(plane.best_value)}"
    if len(plane.designs[VALUE]):
        places = (plane.designs[dim] for dim in plane.dims)
        axes.plot(*places, zorder=6, label=plane.design_label, **DESIGN)
    for marker, (name, (u, v)) in zip(_MARKERS, plane.tunings.items(), strict=False):
        if ((x[0] <= u) & (u <= x[-1]) & (y[0] <= v) & (v <= y[-1])).any():
            style: Any = {
                "marker": marker,
                "mfc": "white",
                "mec": "k",
                "markevery": len(u) // 8 + 1,
            }
            axes.plot(u, v, c="#ff9f1c", ls="--" if len(u) > 1 else "", label=plain(name), **style)
    axes.set(xlabel=label(plane.dims[0]), ylabel=label(plane.dims[1]))
    axes.set_title(f"{plane.label}: {verdict}" if plane.label else verdict)


def edges_of(centres: np.ndarray, log: bool) -> np.ndarray:
    places = np.log(centres) if log else centres
    padded = np.pad(places, 1, mode="reflect", reflect_type="odd")
    edges = (padded[1:] + padded[:-1]) / 2
    return np.asarray(np.exp(edges) if log else edges)


def _colouring(measure: Shown, best: float, highest: float) -> tuple[Normalize, np.ndarray]:
    if measure.is_rate:
        worst = 1.0 if measure.accuracy is None else best * _SPAN
    else:
        worst = min(highest, best * _BOUND_SPAN) if measure.is_log else highest
    worst = worst if worst > best else best + (abs(best) or 1) / 10
    if measure.is_log and worst > 3 * best:
        subs = (1, 1.2, 1.5, 2, 3, 4, 5, 6, 8) if worst < 11 * best else (1, 2, 3, 5)
        levels = np.asarray(LogLocator(subs=subs).tick_values(best, worst))
    else:
        levels = np.asarray(MaxNLocator(10).tick_values(best, worst))
    norm = (LogNorm if measure.is_log else Normalize)(best, worst)
    return norm, levels[(best <= levels) & (levels <= worst + 1e-12 * abs(worst))]


def _level_text(level: float) -> str:
    return f"{level:,.12g}"
