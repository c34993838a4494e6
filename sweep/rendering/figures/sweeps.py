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
from sweep.rendering.figures.canvases import Canvas
from sweep.rendering.figures.conjectures import Conjecture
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
from sweep.rendering.figures.style import Shown, label
from sweep.rendering.figures.tunings import draw_best_parameters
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


def draw(
    views: Sequence[View],
    axes: Sequence[str] | None,
    accuracy: float | None,
    canvas: Canvas | None = None,
    *,
    is_projected: bool = False,
    conjectures: Sequence[Conjecture] = (),
) -> Figure:
    """Level curves, curves over one parameter, the best cells against kappa, or fronts.

    With `is_projected`, a parameter that is not drawn takes its best value at each place.
    """
    is_front = asks_for_front(views, axes) and not conjectures
    view, fronts, canvas = views[0], fronts_of(views) if is_front else [], canvas or Canvas()
    if axes is not None and is_front and not fronts:
        raise InputError("no selected cell has both a rate and a bound. Draw along a parameter.")
    measure = Shown.of(views, None if fronts else accuracy)
    dims, against = ([], None) if fronts else _dims(views, axes)
    if conjectures and ((axes and dims) or not against):
        raise InputError("a curve is drawn against kappa or N. Draw along one of those.")
    title = view.title if len(views) == 1 else f"Certified {view.source.description.noun}s"
    if fronts:
        draw_fronts(canvas.panel(), view, fronts, accuracy)
    elif conjectures or not dims:
        draw_best(canvas.panel(), views, against, measure, conjectures)
    else:
        shown, problems = _problems_apart(view, dims), view.summary.problems
        if len(shown) > MOST_SLICES:
            apart = names.join(label(name) for name, at in problems.items() if np.ptp(at[shown]))
            title += f"\n{MOST_SLICES} of {len(shown):,} values of {apart}"
        few = [d for d in view.varying if d not in dims and len(view.values(d)) <= MOST_SLICES]
        few = [d for d in few if d in view.source.dims and not is_projected]
        if len(view.summary) == 1 and few:
            planes = [Plane(part, dims, 0) for part in view.slices(few[0]).values()]
        else:
            chosen = spread(len(shown), MOST_SLICES)
            planes = [Plane(view, dims, shown[i], is_projected) for i in chosen]
        if len(dims) == 2:
            draw_panels(canvas, planes, measure)
        else:
            draw_along_parameter(canvas.panel(), planes, measure)
    return _titled(canvas, views, title)


def _titled(canvas: Canvas, views: Sequence[View], title: str) -> Figure:
    if pending := sum(view.summary.counts["pending"] for view in views):
        title += f"\n{pending:,} cells are pending"
    canvas.title(title)
    return canvas.figure


def draw_tunings(
    views: Sequence[View],
    axes: Sequence[str] | None,
    canvas: Canvas,
    conjectures: Sequence[Conjecture],
) -> Figure:
    """The best parameters against kappa or N."""
    dims, against = _dims(views, axes)
    if axes and dims:
        raise InputError("the best parameters are drawn against kappa or N. Give one as the axis.")
    draw_best_parameters(canvas, views, against, conjectures)
    title = f"{views[0].title}: the best parameters" if len(views) == 1 else "The best parameters"
    return _titled(canvas, views, title)


def draw_difference(
    views: Sequence[View], axes: Sequence[str] | None, canvas: Canvas, is_projected: bool
) -> Figure:
    """How much the weaker of two analyses gives away, along one or two axes."""
    stronger, weaker = by_strength([view.without_refined() for view in views])
    if not stronger.varying:
        raise InputError("the selection is a single cell. Compare its values with `sweep query`.")
    dims, against = _dims([stronger], axes)
    dims = dims or [dim for dim in stronger.varying if dim == against] or stronger.varying[:1]
    shown = _problems_apart(stronger, dims)
    planes = [
        Plane(stronger, dims, shown[i], is_projected) for i in spread(len(shown), MOST_SLICES)
    ]
    draw_differences(canvas, planes, stronger, weaker)
    canvas.title(f"{stronger.method}: what {name_of(weaker, stronger)} gives away")
    return canvas.figure


def _problems_apart(view: View, dims: list[str]) -> list[int]:
    """One for each panel or curve: the best of those problems that differ only along `dims`."""
    source, summary = view.source, view.summary
    moving = {*dims, *(view.problem_columns if view.is_sparse else ())}
    held = [at for k, at in summary.problems.items() if not {k, *source.dims_of(k)} & moving]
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
        dims = (
            view.finest
            if len(views) == 1 and not (view.is_sparse and len(view.summary) > 1)
            else []
        )
        sizes = [len(view.values(dim)) for dim in dims]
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
