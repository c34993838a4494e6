"""A store's attributes on a dataset: nested tables in Python and zarr, and JSON text in NetCDF."""

import json
from collections.abc import Mapping
from contextlib import suppress
from numbers import Number
from typing import Any

import numpy as np
from numpy.typing import NDArray

TABLES = ("config", "versions", "quantity", "claim")


# Users index these attributes, so they stay dictionaries. `to_netcdf` refuses a dictionary, but
# passes whatever calls itself a number on to numpy, which asks it for an array.
@Number.register
class _Table(dict[str, Any]):
    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[np.str_]:
        return np.array(json.dumps(self))


def for_dataset(attributes: Mapping[str, Any]) -> dict[str, Any]:
    return {k: _Table(value) if k in TABLES else value for k, value in attributes.items()}


def from_dataset(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    """Those of the tables that it has, with whatever else is there."""
    found = {str(key): value for key, value in attributes.items() if key not in TABLES}
    for key in TABLES:
        value = attributes.get(key)
        with suppress(ValueError):
            value = json.loads(value) if isinstance(value, str) else value
        if isinstance(value, Mapping):
            found[key] = dict(value)
    return found
