import xarray

from sweep.api import PathText
from sweep.store.queries.datasets import as_grid
from sweep.store.queries.opening import open_source


def open(store: PathText) -> xarray.Dataset:
    """Open a store's cells as a lazy dataset.

    It is what `xarray.open_zarr` gives, except that a lost chunk is an error and not a NaN. Its
    accessor, `dataset.sweep`, has `query`, `best`, `export`, `plot`, `report`, `simulate`, `info`
    and `verify`. They answer from the dataset as it stands, after `sel`, `where` or `concat`.
    It also has `to_pandas`, and the store's `designs` and `refined` cells.

    Parameters
    ----------
    store : str or path
        A store's folder, URL or zip file.

    Returns
    -------
    xarray.Dataset
        `status` and the quantity's columns, such as `rho`, along the sweep's axes.

    Raises
    ------
    InputError
        If that is no store, or another tool has changed its shape.

    Examples
    --------
    With the store of the example in `run`:

    >>> rates = sweep.open("gradient.zarr")
    >>> rates.rho.sel(kappa=10, h=1).values.round(4)
    np.float64(0.9)
    >>> rates.sel(h=slice(0, 1)).sweep.best().h.values
    array([1., 1.])
    """
    return as_grid(open_source(store))
