"""Choose and draw the figure of one or more stores."""

from collections.abc import Sequence
from pathlib import Path
from threading import Lock

import numpy as np
from matplotlib.figure import Figure

from sweep import names
from sweep.errors import InputError
from sweep.plan.paths import address_of
from sweep.rendering.figures import saving
from sweep.rendering.figures.curves import (
    asks_for_front,
    draw_along_parameter,
    draw_best,
    draw_fronts,
    fronts_of,
)
from sweep.rendering.figures.differences import by_strength, draw_differences, name_of
from sweep.rendering.figures.levels import draw_panels
from sweep.rendering.figures.planes import Plane
from sweep.rendering.figures.saving import ShownFigure
from sweep.rendering.figures.style import Shown, label, plain
from sweep.rendering.tables import spread
from sweep.rendering.views import MOST_SLICES, View
from sweep.store.queries.selection import Selection
from sweep.store.queries.summary import Summary
from sweep.store.reading import Store

_DRAWING = Lock()  # the service's sweeps end in threads, and matplotlib's settings are global


def draw_beside(store: Store, summary: Summary) -> Path | str:
    """Save the figure that ends a run, and give its place."""
    with _DRAWING:
        path = saving.path_beside(store.path)
        saving.save(draw([View(store, Selection.everything(store), summary)], None, None), path)
    return address_of(path)


def draw(views: Sequence[View], axes: Sequence[str] | None, accuracy: float | None) -> Figure:
    """Level curves, curves over one parameter, the best cells against kappa, or fronts."""
    view, fronts = views[0], fronts_of(views) if asks_for_front(views, axes) else []
    if axes is not None and asks_for_front(views, axes) and not fronts:
        raise InputError("no selected cell has both a rate and a bound. Draw along a parameter.")
    measure = Shown.of(views, None if fronts else accuracy)
    dims, against = ([], None) if fronts else _dims(views, axes)
    figure = ShownFigure(figsize=(7.5, 5.4), layout="constrained")
    title = view.title if len(views) == 1 else f"Certified {view.source.description.noun}s"
    if fronts:
        draw_fronts(figure.subplots(), view, fronts, accuracy)
    elif not dims:
        draw_best(figure.subplots(), views, against, measure)
    else:
        shown, problems = _problems_apart(view, dims), view.summary.problems
        if len(shown) > MOST_SLICES:
            apart = names.join(label(name) for name, at in problems.items() if np.ptp(at[shown]))
            title += f"\n{MOST_SLICES} of {len(shown):,} values of {apart}"
        planes = [Plane(view, dims, shown[i]) for i in spread(len(shown), MOST_SLICES)]
        few = [
            d
            for d in view.varying
            if d not in dims and len(view.selection.indices[d]) <= MOST_SLICES
        ]
        if len(view.summary) == 1 and few:
            planes = [Plane(part, dims, 0) for part in view.slices(few[0])]
        if len(dims) == 2:
            draw_panels(figure, planes, measure)
        else:
            draw_along_parameter(figure.subplots(), planes, measure)
    if pending := sum(view.summary.counts["pending"] for view in views):
        title += f"\n{pending:,} cells are pending"
    figure.suptitle("\n".join(map(plain, title.split("\n"))))
    return figure


def draw_difference(views: Sequence[View], axes: Sequence[str] | None) -> Figure:
    """How much the weaker of two analyses gives away, along one or two axes."""
    stronger, weaker = by_strength(views)
    if not stronger.varying:
        raise InputError("the selection is a single cell. Compare its values with `sweep query`.")
    dims, against = _dims([stronger], axes)
    dims = dims or [dim for dim in stronger.varying if dim == against] or stronger.varying[:1]
    shown = _problems_apart(stronger, dims)
    planes = [Plane(stronger, dims, shown[i]) for i in spread(len(shown), MOST_SLICES)]
    figure = ShownFigure(figsize=(7.5, 5.4), layout="constrained")
    draw_differences(figure, planes, stronger, weaker)
    figure.suptitle(plain(f"{stronger.method}: what {name_of(weaker, stronger)} gives away"))
    return figure


def _problems_apart(view: View, dims: list[str]) -> list[int]:
    """One for each panel or curve: the best of those problems that differ only along `dims`."""
    source, summary = view.source, view.summary
    held = [at for name, at in summary.problems.items() if not {*source.dims_of(name)} & {*dims}]
    order = np.argsort(summary.best, kind="stable")  # NaN comes last
    if not held:
        return [int(order[0])]
    _, first = np.unique(np.transpose(held)[order], axis=0, return_index=True)
    return list(order[first].tolist())


def _dims(views: Sequence[View], axes: Sequence[str] | None) -> tuple[list[str], str | None]:
    """The dimensions to draw along. If there are none, the axis to draw the best cells against."""
    view = views[0]
    shared = [k for k in view.summary.problems if all(k in v.summary.problems for v in views)]
    if axes is None:
        dims = view.finest if len(views) == 1 else []
        sizes = [len(view.selection.indices[dim]) for dim in dims]
        if len(view.summary) == 1 and min(sizes, default=0) <= MOST_SLICES:
            # A few values beside many make better curves than a map.
            dims = [dim for dim, size in zip(dims, sizes, strict=True) if 10 * size > max(sizes)]
        # A bound is best seen falling with N, unless some parameter has more values.
        if "N" in shared and len(np.unique(view.summary.problems["N"])) > max(sizes, default=0):
            dims = []
        varying = [k for k in shared if any(np.ptp(v.summary.problems[k]) for v in views)]
        meant = [k for k in shared if not all(k in v.meaningless for v in views)]
        return dims, next(reversed(varying or meant), None)
    known = dict.fromkeys([*shared, *view.varying])
    dims = [names.choose(name, known, "axis to draw along") for name in axes]
    if len(dims) == 1 and dims[0] in shared:
        return [], dims[0]
    if len(views) > 1:
        against = names.join(shared or ["each other"], "or")
        raise InputError(
            f"several stores are drawn against {against} only. Plot them one at a time."
        )
    if not 1 <= len(dims) <= 2 or len(set(dims) & set(view.varying)) < len(dims):
        choices = names.join(view.varying or ["none"])
        raise InputError(f"a figure has one or two different axes that vary. Here: {choices}.")
    return dims, None
