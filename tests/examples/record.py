"""Print the figures of a finished store, in the form that test_examples.py reads.

Each configs/NAME.toml needs such a record:

    sweep run configs/NAME.toml
    python tests/examples/record.py results/NAME.zarr "their source" > tests/examples/NAME.toml

`counts` has the cells of each status. `min`, `mean` and `cells` may name any of the store's
variables. Where a closed form or a published figure is known, write it into `cells` by hand and
say so in `source`. Otherwise call it "a snapshot" there: a figure that this script prints shows
only that nothing has changed.
"""

import json
import sys

import numpy as np
import xarray as xr

import sweep

CELLS = 12


def inline(table):
    return "{ " + ", ".join(f"{key} = {value!r}" for key, value in table.items()) + " }"


def short(value):
    return float(f"{float(value):.9g}")


def figures(store, source):
    data = xr.open_zarr(store).load()
    column = data["bound" if "bound" in data else "rho"]
    column = column.where(np.isfinite(column))
    yield f"source = {json.dumps(source)}"
    yield f"counts = {inline({name: n for name, n in sweep.info(store).counts.items() if n})}"
    for name in ("min", "mean"):
        yield f"{name} = {inline({column.name: short(getattr(column, name)())})}"
    yield "cells = ["
    found = np.argwhere(np.isfinite(column.values))
    for index in sorted(map(tuple, np.random.default_rng(0).permutation(found)[:CELLS])):
        cell = column[index]
        values = {name: cell[name] for name in column.dims} | {column.name: cell}
        yield f"    {inline({name: short(value) for name, value in values.items()})},"
    yield "]"


if __name__ == "__main__":
    print("\n".join(figures(*sys.argv[1:])))
