from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sweep.api import PathText
from sweep.api.querying import answer_of
from sweep.rendering import exports, listings
from sweep.rendering.printout import Printout, remark
from sweep.store.queries.opening import StoreOrDataset


def export(
    store: StoreOrDataset | Sequence[StoreOrDataset],
    output: PathText | Printout,
    *,
    best: bool = False,
    fastest: bool = False,
    per: str | None = None,
    below: float | None = None,
    certificates: bool = False,
    save_proof: PathText | None = None,
    **where: Any,
) -> Path:
    """Write the cells of a `query` to a file, a tile at a time.

    Parameters
    ----------
    store : str, path or xarray.Dataset, or a list of them
        A store, or a dataset that came from `open`. Several must state the same problem.
    output : str or path
        It ends in .csv, .json, .parquet, .nc or .tex, which says the format.
    best, fastest, per, below, certificates, save_proof, **where
        As for `query`.

    Returns
    -------
    pathlib.Path
        The file, which appears whole or not at all.

    Raises
    ------
    InputError
        If the selection is bad, or the file cannot be written there.
    SweepError
        If a chunk is lost or damaged, or the disk is full.

    Examples
    --------
    With the store of the example in `run`:

    >>> sweep.export("gradient.zarr", "best.csv", best=True).read_text().splitlines()[0]
    'kappa,h,status,rho,rho_lower,rho_quadratic'
    """
    options = {"best": best, "fastest": fastest, "per": per, "below": below}
    answer = answer_of(store, where, save_proof, certificates=certificates, **options)
    if isinstance(output, Printout):
        listings.WRITERS[output.form](answer, output.stream)
        output.stream.flush()
        path = Path("-")
    else:
        path = exports.export(answer, output)
    remark(answer.remarks)
    return path
