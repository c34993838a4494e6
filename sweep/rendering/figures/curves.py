"""Curves: the value along one parameter, the best value for each problem, and fronts."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sweep import names
from sweep.proofs.family import Floats
from sweep.rendering.figures.planes import MOST_POINTS, Plane
from sweep.rendering.figures.style import (
    DESIGN,
    GREY,
    STAR,
    Shown,
    iterations_label,
    label,
    plain,
)
from sweep.rendering.tables import spread
from sweep.rendering.views import MOST_SLICES, VALUE, View
from sweep.store.queries.selection import Indices
from sweep.store.queries.summary import front_of

_FEW_POINTS = 50  # below this, each is marked


def table_one(kappa: Floats) -> dict[str, Floats]:
    """The rates of Table I in Fazlyab, Morari and Preciado."""
    root = np.sqrt(kappa)
    return {
        "gradient, h = 1/L: 1 − 1/κ": 1 - 1 / kappa,
        "gradient, h = 2/(m + L): (κ − 1)/(κ + 1)": (kappa - 1) / (kappa + 1),
        "Nesterov: √(1 − 1/√κ)": np.sqrt(1 - 1 / root),
        "Nesterov on quadratics: 1 − 2/√(3κ + 1)": 1 - 2 / np.sqrt(3 * kappa + 1),
        "lower bound, heavy ball on quadratics: (√κ − 1)/(√κ + 1)": (root - 1) / (root + 1),
    }


def draw_along_parameter(axes: Axes, planes: list[Plane], measure: Shown) -> None:
    (dim,), (x,), (log,) = planes[0].dims, planes[0].axes, planes[0].log
    for plane in planes:
        certified = np.isfinite(plane.best_value)
        name = plane.label if certified else f"{plane.label}: nothing certified".lstrip(": ")
        axes.plot(x, measure(plane.values), marker="." if len(x) < _FEW_POINTS else "", label=name)
        axes.plot(plane.best[dim], measure(plane.best_value), zorder=5, **STAR)
        axes.plot(plane.designs[dim], measure(plane.designs[VALUE]), zorder=6, **DESIGN)
    axes.plot([], [], label="best cell", **STAR)
    if any(len(plane.designs[VALUE]) for plane in planes):
        axes.plot([], [], label=planes[0].design_label, **DESIGN)
    axes.set(xscale="log" if log else "linear", xlabel=label(dim), xlim=x[[0, -1]])
    certified = any(np.isfinite(plane.values).any() for plane in planes)
    axes.set(yscale=measure.scale if certified else "linear", ylabel=f"certified {measure.name}")
    axes.grid(alpha=0.3)
    axes.legend()


def draw_best(axes: Axes, views: Sequence[View], against: str | None, measure: Shown) -> None:
    """With no axis to draw `against`, each store is one point."""
    handles: list[Any] = []
    names, ends, titles = [], [], _names(views)
    if len(views) == 1 and against and not measure.is_rate and _has_few_choices(views[0], against):
        (dim,), source = views[0].free, views[0].source
        views = views[0].slices(dim)
        values = (source.dimension(dim)[each.selection.indices[dim][0]] for each in views)
        titles = [f"{label(dim)} = {value:.6g}" for value in values]
    for place, (view, name) in enumerate(zip(views, titles, strict=True)):
        for held, problems in _curves(view, against):
            kept = problems[spread(len(problems), MOST_POINTS)]
            x = view.summary.problems[against][kept] if against else np.full(len(kept), place)
            y, note = view.summary.best[kept], ""
            # Nothing is proved between the points, so a line through few of them is only a guide.
            marker, width = ("o", 0.6) if len(kept) < _FEW_POINTS else ("", 2.2)
            (line,) = axes.plot(x, measure(y), marker=marker, lw=width, zorder=3)
            if measure.is_log and not measure.is_rate and against:
                note = _slope(x, y)
            if (lacking := np.isnan(y)).any():
                along_top: Any = {"transform": axes.get_xaxis_transform(), "c": line.get_color()}
                axes.plot(x[lacking], np.ones(lacking.sum()), "x", clip_on=False, **along_top)
                note += " (× where nothing is certified)"
            handles.append(line)
            names.append(plain(name + held + note))
            ends += [x[0], x[-1]]
            designs = view.designed(kept[spread(len(kept), _FEW_POINTS)].tolist())
            if len(designs[VALUE]):
                ring: Any = DESIGN | {"ms": 10, "mew": 1.2, "mec": line.get_color()}
                at = designs[against] if against else x
                handles += axes.plot(at, measure(designs[VALUE]), zorder=4, **ring)
                names.append("design over the same box")

    least, most = min(ends), max(ends)
    if measure.is_rate and against == "kappa":
        if least == most:
            least, most = max(least / 2, 1), most * 2
        kappa = np.geomspace(least, most, 400)
        styles = (0, (1, 1.5)), (0, (4, 2)), (0, (6, 2, 1, 2)), (0, (6, 2, 1, 2, 1, 2)), "-"
        for style, (name, rho) in zip(styles, table_one(kappa).items(), strict=True):
            handles += axes.plot(kappa, measure(rho), ls=style, c=GREY, lw=1.1)
            names.append(name)
    if against:
        is_log = least > 0 and most > least * (20 if measure.is_rate else 1)
        axes.set(xscale="log" if is_log else "linear", xlabel=label(against))
    else:
        axes.set_xticks([])
    certified = any(np.isfinite(view.summary.best).any() for view in views)
    axes.set(yscale=measure.scale if certified else "linear", ylabel=measure.name)
    axes.grid(alpha=0.3)
    axes.legend(handles, names, fontsize=8.5)


def _has_few_choices(view: View, against: str) -> bool:
    """So few that each can have its own curves, in the place of the best of them."""
    if len(view.free) != 1:
        return False
    choices = len(view.selection.indices[view.free[0]])
    return choices * len(list(_curves(view, against))) <= MOST_SLICES


def _curves(view: View, against: str | None) -> Iterator[tuple[str, Indices]]:
    """The problems on each curve, in order, with the words for what is held along it."""
    problems, count = view.summary.problems, len(view.summary)
    held = {name: at for name, at in problems.items() if name != against and np.ptp(at)}
    table = np.transpose([np.zeros(count), *held.values()])
    values, curve_of = np.unique(table, axis=0, return_inverse=True)
    for i in spread(len(values), MOST_SLICES):
        words = (f", {label(name)} = {v:.6g}" for name, v in zip(held, values[i, 1:], strict=True))
        yield "".join(words), np.flatnonzero(curve_of.ravel() == i)


def _slope(x: Floats, y: Floats) -> str:
    """On log axes, between the last point and one near half its place."""
    x, y = x[known := np.isfinite(y) & (x > 0)], y[known]
    if len(x) < 2:
        return ""
    half = np.abs(x[:-1] - x[-1] / 2).argmin()
    slope = np.log(y[-1] / y[half]) / np.log(x[-1] / x[half])
    return f": slope {slope:.2f}".replace("-", "−")


def _names(views: Sequence[View]) -> list[str]:
    """A store's name is given only where it is needed to tell curves apart."""
    names = []
    for view in views:
        name = view.title if len(views) > 1 else "certified"
        names.append(f"{name}, best over {', '.join(map(label, view.free))}" if view.free else name)
    return [
        f"{view.source.name}: {name}" if names.count(name) > 1 else name
        for view, name in zip(views, names, strict=True)
    ]


_OF_NOISE = ("sigma", "batch")  # less noise always wins, so each value has its own front


def asks_for_front(views: Sequence[View], axes: Sequence[str] | None) -> bool:
    """By default, wherever a parameter varies. Otherwise by naming the two columns."""
    if not all(view.source.description.traded_rate for view in views):
        return False
    if axes is None:
        return any(view.free for view in views)
    description = views[0].source.description
    assert description.traded_rate
    columns = description.traded_rate.name, description.minimised
    return len(axes) == 2 and {names.find(each, columns) for each in axes} == set(columns)


def fronts_of(views: Sequence[View]) -> list[tuple[str, Floats]]:
    """One for each store and each problem that has any, with its name."""
    fronts = []
    for view in views:
        dims = [dim for dim in view.varying if dim in (*view.source.problem_dims, *_OF_NOISE)]
        source = [f"{view.source.name}: {view.method}"] if len(views) > 1 else []
        for held, part in _problems(view, dims):
            over = f"best over {', '.join(map(label, part.free))}" if part.free else "one cell"
            fronts.append(
                ("; ".join([*source, *held, over]), front_of(part.source, part.selection))
            )
    return [(name, front) for name, front in fronts if front.size]


def _problems(view: View, dims: Sequence[str]) -> Iterator[tuple[list[str], View]]:
    """A view for each value of these dimensions, with those values in words."""
    if not dims:
        yield [], view
        return
    for part in view.slices(dims[0]):
        (value,) = view.source.dimension(dims[0])[part.selection.indices[dims[0]]]
        for held, each in _problems(part, dims[1:]):
            yield [f"{label(dims[0])} = {value:.6g}", *held], each


def draw_fronts(
    axes: Axes, view: View, fronts: Sequence[tuple[str, Floats]], accuracy: float | None
) -> None:
    """With an `accuracy`, the iterations that gain it in the long run stand for the rate."""
    for name, (rate, bound) in fronts:
        x = rate if accuracy is None else np.maximum(np.log(accuracy) / np.log(rate), 1)
        # A slower method may be asked for and a faster one used, so the front is a staircase.
        marker = "." if len(rate) < _FEW_POINTS else ""
        axes.plot(x, bound, drawstyle="steps-post", marker=marker, label=plain(name))
    description = view.source.description
    assert description.traded_rate
    rate_name = f"{description.traded_rate.label}, ρ"
    axes.set(
        xscale="linear" if accuracy is None else "log",
        xlabel=rate_name if accuracy is None else iterations_label(accuracy),
        yscale="log",
        ylabel="least certified noise floor",
    )
    axes.grid(alpha=0.3)
    axes.legend()
