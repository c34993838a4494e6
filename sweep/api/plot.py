from __future__ import annotations

from collections.abc import Sequence
from numbers import Real
from typing import Any

from matplotlib.figure import Figure

from sweep import names
from sweep.api import PathText
from sweep.errors import InputError
from sweep.rendering.figures import saving, sweeps
from sweep.rendering.files import FIGURES, output_path
from sweep.rendering.printout import remark
from sweep.rendering.views import View
from sweep.store.queries.opening import StoreOrDataset, open_source
from sweep.store.queries.results import ask


def plot(
    stores: StoreOrDataset | Sequence[StoreOrDataset],
    output: PathText | None = None,
    *,
    axes: str | Sequence[str] | None = None,
    iterations: float | None = None,
    difference: bool = False,
    **where: Any,
) -> Figure:
    """Draw a store, or several.

    Two parameters give level curves, and one gives curves. With none, or with several stores, the
    best cells are drawn against kappa, or against N where the sweep has one. Stores of noise
    floors give the front: the least floor at each rate.

    Parameters
    ----------
    stores : str, path or xarray.Dataset, or a list of them
        Stores, or datasets that came from `open`.
    output : str or path, optional
        A .png, .svg or .pdf file to save the figure in.
    axes : str or list of str, optional
        One or two axes to draw along. By default they follow from the store's shape. For the
        front they are "rho" and "bound".
    iterations : float, optional
        A factor such as 1e-6. The steps that gain it in the long run are shown in place of the
        rate. The first such factor may take more, since a rate has a constant before it.
    difference : bool
        For two stores of one box: draw how much the weaker analysis gives away at each cell.
    **where
        Selects cells, as for `query`.

    Returns
    -------
    matplotlib.figure.Figure

    Raises
    ------
    InputError
        If the selection or the axes are bad, or the file cannot be written there.
    SweepError
        If a chunk is lost or damaged.

    Examples
    --------
    With the store of the example in `run`:

    >>> sweep.plot("gradient.zarr", "rates.png").axes[0].get_xlabel()
    'h'
    """
    several = isinstance(stores, Sequence) and not isinstance(stores, str)
    given: Any = stores if several else [stores]
    answers = [ask(open_source(each), where) for each in given]
    path = None if output is None else output_path(output, FIGURES)
    if not answers:
        raise InputError("there is no store to plot. Name at least one.")
    if iterations is not None and not (isinstance(iterations, Real) and 0 < iterations < 1):
        raise InputError(
            f"iterations is {names.quote(iterations)}. Give an accuracy below 1, as in 1e-6."
        )
    along = axes.split(",") if isinstance(axes, str) else axes
    if difference and iterations is not None:
        raise InputError("a difference is drawn in the stored values. Leave out iterations.")
    views = list(map(View.of, answers))
    if difference:
        figure = sweeps.draw_difference(views, along)
    else:
        figure = sweeps.draw(views, along, iterations)
    if path is not None:
        saving.save(figure, path)
    remark(each for answer in answers for each in answer.remarks)
    return figure
