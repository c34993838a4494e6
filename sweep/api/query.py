from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import xarray

from sweep.api import PathText
from sweep.api.querying import answer_of
from sweep.store.queries.datasets import as_dataset
from sweep.store.queries.opening import StoreOrDataset


def query(
    store: StoreOrDataset | Sequence[StoreOrDataset],
    *,
    best: bool = False,
    fastest: bool = False,
    per: str | None = None,
    below: float | None = None,
    certificates: bool = False,
    save_proof: PathText | None = None,
    **where: Any,
) -> xarray.Dataset:
    """Select cells of a store.

    Parameters
    ----------
    store : str, path or xarray.Dataset, or a list of them
        A store, or a dataset that came from `open`. Several must state the same problem.
    best : bool
        Give only the best cell for each kappa, and for each N where the sweep has one.
    fastest : bool
        Give the cell with the least rate instead. In a store of noise floors, with `below`, that
        is the fastest tuning under a given floor.
    per : str, optional
        With either, another dimension for each of whose values the best is taken.
    below : float, optional
        Keep only the cells whose certified rate or bound is lower.
    certificates : bool
        Include each cell's proof.
    save_proof : str or path, optional
        A folder for the proof of the one cell that is selected, with its checker.
    **where
        For an axis: a value (the nearest is taken), a list, or a range `(low, high)` with its ends
        included. For a column such as `rho`: a range.

    Returns
    -------
    xarray.Dataset
        A lazy grid if the cells form a box, and otherwise a table, as with refined cells. The
        attribute `on_grid` says whether every value was on the grid, and `pending` how many cells
        are not computed yet.

    Raises
    ------
    InputError
        If a name is unknown, a value is outside the box, or no cell is selected.
    SweepError
        If a chunk is lost or damaged.

    Examples
    --------
    With the store of the example in `run`:

    >>> sweep.query("gradient.zarr", best=True).rho.values.round(4)
    array([0.375, 0.85 ])
    >>> sweep.query("gradient.zarr", kappa=10, below=0.92).h.values
    array([1.  , 1.25, 1.5 ])
    """
    options = {"best": best, "fastest": fastest, "per": per, "below": below}
    answer = answer_of(store, where, save_proof, certificates=certificates, **options)
    return as_dataset(answer)
