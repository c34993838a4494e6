"""Curves: the value along one parameter, the best value for each problem, and fronts."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sweep import names
from sweep.proofs.family import Floats
from sweep.rendering.figures.conjectures import Conjecture, draw_conjectures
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
from sweep.rendering.views import MOST_SLICES, VALUE, View, symbol
from sweep.store.queries.selection import Indices
from sweep.store.queries.summary import NOT_TUNED, front_of

FEW_POINTS = 50  # below this, each is marked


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
        at, values = plane.dots[dim], plane.dots[VALUE]
        if plane.is_grid:
            at, values = np.append(x, at), np.append(plane.values, values)
        order, marker = np.argsort(at), "." if len(x) < FEW_POINTS else ""
        axes.plot(
            at[order],
            measure(values[order]),
            marker=marker,
            ls="-" if plane.is_grid else "",
            label=name,
        )
        axes.plot(plane.best[dim], measure(plane.best_value), zorder=5, **STAR)
        axes.plot(plane.designs[dim], measure(plane.designs[VALUE]), zorder=6, **DESIGN)
    axes.plot([], [], label="best cell", **STAR)
    if any(len(plane.designs[VALUE]) for plane in planes):
        axes.plot([], [], label="design", **DESIGN)
    axes.set(xscale="log" if log else "linear", xlabel=label(dim))
    if planes[0].is_grid:
        axes.set_xlim(x[0], x[-1])
    certified = any(np.isfinite(plane.values).any() for plane in planes)
    axes.set(yscale=measure.scale if certified else "linear", ylabel=f"certified {measure.name}")
    axes.grid(alpha=0.3)
    axes.legend()


def draw_best(
    axes: Axes,
    views: Sequence[View],
    against: str | None,
    measure: Shown,
    conjectures: Sequence[Conjecture] = (),
) -> None:
    """With no axis to draw `against`, each store is one point."""
    handles: list[Any] = []
    names, ends, titles = [], [], _names(views)
    if len(views) == 1 and against and not measure.is_rate and _has_few_choices(views[0], against):
        slices = views[0].slices(dim := views[0].free[0])
        views, titles = list(slices.values()), [f"{label(dim)} = {value:.6g}" for value in slices]
    minimised, drawn = measure.description.minimised, []
    for place, (view, name) in enumerate(zip(views, titles, strict=True)):
        for held, problems in curves_of(view, against):
            kept = problems[spread(len(problems), MOST_POINTS)]
            x = view.summary.problems[against][kept] if against else np.full(len(kept), place)
            y, note = view.summary.best[kept], ""
            # Nothing is proved between the points, so a line through few of them is only a guide.
            marker, width = ("o", 0.6) if len(kept) < FEW_POINTS else ("", 2.2)
            if view.is_sparse and len(kept) >= FEW_POINTS:
                marker, width = ".", 0
            drawn.append({k: at[kept] for k, at in view.summary.problems.items()} | {minimised: y})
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
            designs = view.designed(kept[spread(len(kept), FEW_POINTS)].tolist())
            if len(designs[VALUE]):
                ring: Any = DESIGN | {"ms": 10, "mew": 1.2, "mec": line.get_color()}
                at = designs[against] if against else x
                handles += axes.plot(at, measure(designs[VALUE]), zorder=4, **ring)
                names.append(view.design_label)

    if against and conjectures:
        before = len(axes.lines)
        draw_conjectures({minimised: axes}, conjectures, drawn, against, measure)
        named = [each for each in axes.lines[before:] if not str(each.get_label()).startswith("_")]
        handles, names = handles + named, names + [str(each.get_label()) for each in named]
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
    choices = len(view.values(view.free[0]))
    return choices * len(list(curves_of(view, against))) <= MOST_SLICES


def curves_of(view: View, against: str | None) -> Iterator[tuple[str, Indices]]:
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
    return [
        f"{name}, best over {', '.join(map(label, view.free))}" if view.free else name
        for view, name in zip(views, legend_names(views), strict=True)
    ]


def legend_names(views: Sequence[View]) -> list[str]:
    """Each one's method, with what tells it from the others. A store's name is the last resort."""
    names, every = [], [_settings(view) for view in views]
    analyses = {view.source.config["analysis"] for view in views}
    for view, own in zip(views, every, strict=True):
        alike = [its for each, its in zip(views, every, strict=True) if each.title == view.title]
        apart = [text for key, text in own.items() if any(its.get(key) != text for its in alike)]
        names.append(", ".join([view.title if len(analyses) > 1 else view.method, *apart]))
    return [
        f"{name} ({view.source.name})" if names.count(name) > 1 else name
        for view, name in zip(views, names, strict=True)
    ]


def _settings(view: View) -> dict[str, str]:
    """Those that are short enough for a legend, in words."""
    config, source = view.source.config, view.source
    words: dict[str, str] = {
        key: f"{key} {config[key]}" for key in ("history", "measure", "aggregate") if key in config
    }
    words |= {f"class {k}": f"{k} {entry['class']}" for k, entry in config["functions"].items()}
    for name in (name for name in source.axes if name not in (*view.varying, *source.problem_axes)):
        if isinstance(formula := config["axes"].get(name), str):
            words[name] = f"{symbol(name)} = {formula}"
        else:
            words[name] = f"{symbol(name)} = {view.values(name)[0]:.6g}"
    return words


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
    for view, method in zip(views, legend_names(views), strict=True):
        dims = [dim for dim in view.varying if dim not in view.free or dim in NOT_TUNED]
        source = [method] if len(views) > 1 else []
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
    for value, part in view.slices(dims[0]).items():
        for held, each in _problems(part, dims[1:]):
            yield [f"{label(dims[0])} = {value:.6g}", *held], each


def draw_fronts(
    axes: Axes, view: View, fronts: Sequence[tuple[str, Floats]], accuracy: float | None
) -> None:
    """With an `accuracy`, the iterations that gain it in the long run stand for the rate."""
    for name, (rate, bound) in fronts:
        x = rate if accuracy is None else np.maximum(np.log(accuracy) / np.log(rate), 1)
        # A slower method may be asked for and a faster one used, so the front is a staircase.
        marker = "." if len(rate) < FEW_POINTS else ""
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
