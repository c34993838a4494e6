from pathlib import Path
from typing import Any

from sweep.api import PathText
from sweep.rendering.files import output_path, replacing
from sweep.rendering.page.writing import render
from sweep.rendering.printout import remark
from sweep.rendering.views import View
from sweep.store.queries.opening import StoreOrDataset, open_source
from sweep.store.queries.results import ask


def report(store: StoreOrDataset, output: PathText, **where: Any) -> Path:
    """Write an interactive page, as one HTML file that works offline.

    Parameters
    ----------
    store : str, path or xarray.Dataset
        A store, or a dataset that came from `open`.
    output : str or path
        It ends in .html.
    **where
        Selects cells, as for `query`.

    Returns
    -------
    pathlib.Path
        The file, which appears whole or not at all.

    Raises
    ------
    InputError
        If the selection is bad, or the file cannot be written there.
    SweepError
        If a chunk is lost or damaged.

    Examples
    --------
    With the store of the example in `run`:

    >>> sweep.report("gradient.zarr", "gradient.html").name
    'gradient.html'
    """
    answer = ask(open_source(store), where)
    path = output_path(output, (".html", ".htm"))
    page = render(View.of(answer))
    with replacing(path) as draft:
        draft.write_text(page, encoding="utf-8", errors="backslashreplace")
    remark(answer.remarks)
    return path
