"""`dataset.sweep`: the functions that read a store, for the cells left in a dataset."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray

from sweep.api import PathText, points, stores
from sweep.errors import InputError
from sweep.operations.queries import ask, locate
from sweep.results.points import Simulation
from sweep.results.sweeps import Info, Verification

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@xarray.register_dataset_accessor("sweep")  # type: ignore[no-untyped-call]
class SweepAccessor:
    """Each method takes the arguments of the function of its name, less the store."""

    def __init__(self, dataset: xarray.Dataset) -> None:
        self._dataset = dataset

    def query(self, **options: Any) -> xarray.Dataset:
        return stores.query(self._dataset, **options)

    def best(self, **options: Any) -> xarray.Dataset:
        """The best cell for each kappa."""
        return stores.query(self._dataset, best=True, **options)

    def export(self, output: PathText, **options: Any) -> Path:
        return stores.export(self._dataset, output, **options)

    def plot(self, output: PathText | None = None, **options: Any) -> Figure:
        return stores.plot(self._dataset, output, **options)

    def report(self, output: PathText, **options: Any) -> Path:
        return stores.report(self._dataset, output, **options)

    def info(self) -> Info:
        """Of the whole store."""
        return stores.info(locate(self._dataset)[0].path)

    def verify(self, **options: Any) -> Verification:
        """Of the whole store."""
        return stores.verify(locate(self._dataset)[0].path, **options)

    def simulate(
        self,
        output: PathText | None = None,
        *,
        steps: int | None = None,
        seed: int = 0,
        **where: Any,
    ) -> Simulation:
        """Run the store's method at the best of the selected cells, which share one kappa."""
        answer = ask(self._dataset, where)
        if len(cells := answer.summary.cell) != 1:
            raise InputError(f"the selection has {len(cells):,} values of kappa. Choose one.")
        config = answer.store.config
        point: Any = {name: at[0] for name, at in answer.store.parameters_at(cells).items()}
        options = {"analysis": config["analysis"], "output": output, "steps": steps, "seed": seed}
        return points.simulate(config, **options, **point)
