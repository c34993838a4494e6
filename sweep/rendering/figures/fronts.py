"""The least bound at each rate, for stores that hold both."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes

from sweep import names
from sweep.analyses.family import Floats
from sweep.rendering.figures.style import iterations_label, label, plain
from sweep.rendering.views import View
from sweep.store.fronts import front_of

_FEW_POINTS = 50  # below this, each is marked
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
        source = [f"{view.source.name}: {view.method}"] * (len(views) > 1)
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
