"""Level curves over two axes, one panel for each plane."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, MaxNLocator

from sweep.rendering.figures.canvases import Canvas
from sweep.rendering.figures.planes import Plane
from sweep.rendering.figures.style import DESIGN, GREY, STAR, Shown, label, plain
from sweep.rendering.views import SHADING, VALUE, Shading

_MARKERS = "oD^sv"
_REFINED_SIZE = 3  # of a dot, in square points
_MOST_VECTORS = 2000  # dots, above which they are drawn as an image
_BEHIND_DOTS = "#dbe4ee"
_SPAN = 10  # the colours end at this many times the best iterations, which have no upper limit
_BOUND_SPAN = 100  # the same for any other positive value


def draw_panels(canvas: Canvas, planes: list[Plane], measure: Shown) -> None:
    legend: dict[str, Any] = {
        plain(name): Patch(facecolor=colour, edgecolor=GREY)
        for i, (name, colour) in enumerate(planes[0].shadings)
        if colour and any(i in plane.shading or i in plane.dots[SHADING] for plane in planes)
    }
    for axes, plane in zip(canvas.panels(len(planes)), planes, strict=True):
        _draw_panel(axes, plane, measure)
        legend |= {str(line.get_label()): line for line in axes.lines}
    canvas.legend(legend, 2)


def painter(axes: Axes, plane: Plane) -> Callable[..., Any]:
    """It colours the plane's cells by some values of theirs. The axes get their scales."""
    xscale, yscale = ("log" if log else "linear" for log in plane.log)
    axes.set(xscale=xscale, yscale=yscale, xlabel=label(plane.dims[0]), ylabel=label(plane.dims[1]))
    if not plane.is_grid:
        return partial(_scatter, axes, plane, np.clip(4e4 / (len(plane.values) or 1), 2, 50))
    edges = list(map(edges_of, plane.axes, plane.log))
    # Before any label is placed: the gap that it leaves in its curve is measured on the page.
    axes.set(xlim=edges[0][[0, -1]], ylim=edges[1][[0, -1]])
    # An image is drawn far sooner than a mesh, but only a mesh follows a logarithmic axis.
    paint: Any = partial(axes.pcolormesh, rasterized=True) if any(plane.log) else axes.pcolorfast
    return lambda values, **style: paint(*edges, np.ma.masked_invalid(values.T), **style)


def shades_of(shadings: Sequence[Shading]) -> dict[str, Any]:
    """The style that colours the index of each."""
    shades = ListedColormap(["none", *(each.colour or "none" for each in shadings)])
    return {"cmap": shades, "vmin": -1.5, "vmax": len(shadings) - 0.5}


def _scatter(axes: Axes, plane: Plane, size: float, values: np.ndarray, **style: Any) -> Any:
    """The least values lie on top."""
    order = np.argsort(-values, kind="stable")[: np.isfinite(values).sum()]
    x, y = (plane.dots[dim][order] for dim in plane.dims)
    return axes.scatter(
        x, y, size, values[order], lw=0, rasterized=len(order) > _MOST_VECTORS, **style
    )


def _draw_panel(axes: Axes, plane: Plane, measure: Shown) -> None:
    (x, y), sharp, shades = plane.axes, plane.sharpened(), shades_of(plane.shadings)
    paint = painter(axes, sharp)
    # Pale dots would be lost on white.
    axes.set_facecolor("white" if plane.is_grid else _BEHIND_DOTS)
    paint(sharp.shading, **shades)
    colours = None
    if (
        len(shown := measure(np.append(plane.values, plane.dots[VALUE])))
        and np.isfinite(shown).any()
    ):
        lowest, highest = float(np.nanmin(shown)), float(np.nanmax(shown))
        lowest = float(np.fmin(lowest, measure(plane.best_value)))
        norm, levels = _colouring(measure, lowest, highest)
        values, colours = measure(plane.values), {"cmap": "viridis", "norm": norm}
        extend = "max" if measure.accuracy or norm(highest) > 1 else "neither"
        caption = f"certified {measure.name}"
        bar = axes.figure.colorbar(
            paint(measure(sharp.values), **colours), ax=axes, label=caption, extend=extend
        )
        bar.set_ticks(levels.tolist(), labels=list(map(_level_text, levels)))
        bar.minorticks_off()
        if plane.is_grid and np.isfinite(values).any():
            _draw_contours(axes, plane, values, levels, norm)
    if plane.is_grid and len(plane.dots[VALUE]):
        _scatter(axes, plane, _REFINED_SIZE, plane.dots[SHADING], **shades)
        if colours:
            _scatter(axes, plane, _REFINED_SIZE, measure(plane.dots[VALUE]), **colours)
        axes.plot([], [], ".", c=GREY, ms=3, label="refined cells")

    verdict = "nothing certified"
    if np.isfinite(plane.best_value):
        best = (plane.best[dim] for dim in plane.dims)
        axes.plot(*best, clip_on=False, zorder=5, label="best cell", **STAR)
        verdict = f"best {measure.text(plane.best_value)}"
    if plane.elsewhere:
        verdict += f"\n({measure.text(plane.elsewhere[0])} at {plane.elsewhere[1]})"
    if len(plane.designs[VALUE]):
        places = (plane.designs[dim] for dim in plane.dims)
        axes.plot(*places, zorder=6, label="design", **DESIGN)
    for marker, (name, (u, v)) in zip(_MARKERS, plane.tunings.items(), strict=False):
        if ((x[0] <= u) & (u <= x[-1]) & (y[0] <= v) & (v <= y[-1])).any():
            style: Any = {
                "marker": marker,
                "mfc": "white",
                "mec": "k",
                "markevery": len(u) // 8 + 1,
            }
            axes.plot(u, v, c="#ff9f1c", ls="--" if len(u) > 1 else "", label=plain(name), **style)
    axes.set_title(f"{plane.label}: {verdict}" if plane.label else verdict)


def _draw_contours(
    axes: Axes, plane: Plane, values: np.ndarray, levels: np.ndarray, norm: Normalize
) -> None:
    if len(levels := levels[(levels > np.nanmin(values)) & (levels < np.nanmax(values))]):
        inks = ["white" if norm(level) < 0.5 else "black" for level in levels]
        heights = np.ma.masked_invalid(values.T)
        curves = axes.contour(*plane.axes, heights, levels=levels, colors=inks, linewidths=0.7)
        axes.clabel(curves, fontsize=8, fmt=_level_text)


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
