"""`dataset.sweep`: the functions that read a store, for the cells left in a dataset."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray

from sweep import api
from sweep.errors import InputError
from sweep.operations.queries import ask, locate
from sweep.results import Info, Simulation, Verification

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@xarray.register_dataset_accessor("sweep")  # type: ignore[no-untyped-call]
class SweepAccessor:
    """Each method takes the arguments of the function of its name, less the store."""

    def __init__(self, dataset: xarray.Dataset) -> None:
        self._dataset = dataset

    def query(self, **options: Any) -> xarray.Dataset:
        return api.query(self._dataset, **options)

    def best(self, **options: Any) -> xarray.Dataset:
        """The best cell for each kappa."""
        return api.query(self._dataset, best=True, **options)

    def export(self, output: api.PathText, **options: Any) -> Path:
        return api.export(self._dataset, output, **options)

    def plot(self, output: api.PathText | None = None, **options: Any) -> Figure:
        return api.plot(self._dataset, output, **options)

    def report(self, output: api.PathText, **options: Any) -> Path:
        return api.report(self._dataset, output, **options)

    def info(self) -> Info:
        """Of the whole store."""
        return api.info(locate(self._dataset)[0].path)

    def verify(self, **options: Any) -> Verification:
        """Of the whole store."""
        return api.verify(locate(self._dataset)[0].path, **options)

    def simulate(
        self,
        output: api.PathText | None = None,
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
        return api.simulate(config["algorithm"], **options, **point)
