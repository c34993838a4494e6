"""What a picture shows of some cells: which axes, and which of their values."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sweep.language.methods.tables import method_from
from sweep.language.tracing.system import System
from sweep.plan.class_constants import own_kappa
from sweep.plan.tunings import tunings_at
from sweep.proofs.family import Floats
from sweep.rendering.tables import method_name, spread
from sweep.results.designs import Design
from sweep.store.format.design_group import read_designs
from sweep.store.queries.cell_source import ABSENT, CellSource
from sweep.store.queries.cells import gather
from sweep.store.queries.results import QueryResult
from sweep.store.queries.selection import Indices, Selection
from sweep.store.queries.summary import Summary, summarise
from sweep.store.reading import Store

MOST_SLICES = 6  # panels or curves
VALUE, BOUND = "its value", "its bound"  # no axis has a space in its name

_SYMBOLS = {"kappa": "κ", "beta": "β", "gamma": "γ", "sigma": "σ"}


def symbol(name: str) -> str:
    return _SYMBOLS.get(name, name)


def lacks_kappa(system: System) -> bool:
    return "m" not in system.symbols and own_kappa(system) == "1"


class Shading(NamedTuple):
    """Of the cells of one status, or of a subregion of it."""

    label: str
    colour: str | None


@dataclass(frozen=True)
class View:
    source: CellSource
    selection: Selection
    summary: Summary

    @classmethod
    def of(cls, answer: QueryResult) -> "View":
        return cls(answer.source, answer.selection, answer.summary)

    @property
    def method(self) -> str:
        config = self.source.config
        return method_name(config) + (f" ({config['tuning']} tuning)" if config["tuning"] else "")

    @property
    def title(self) -> str:
        return f"{self.method}, by the {self.source.config['analysis']} analysis"

    @property
    def varying(self) -> list[str]:
        return [dim for dim, indices in self.selection.indices.items() if len(indices) > 1]

    @property
    def free(self) -> list[str]:
        """The parameters that vary."""
        return [dim for dim in self.varying if dim not in self.source.problem_dims]

    @property
    def finest(self) -> list[str]:
        """Up to two parameters with the most values, in the config's order."""
        most = sorted(self.free, key=lambda dim: -len(self.selection.indices[dim]))[:2]
        return sorted(most, key=self.free.index)

    @cached_property
    def meaningless(self) -> tuple[str, ...]:
        """A store of rates has kappa = 1 even if no class of its method has a condition number."""
        config, kappa = self.source.config, self.summary.problems.get("kappa")
        if kappa is None or (kappa != 1).any() or not self.source.description.objective.is_rate:
            return ()
        system = method_from(config["algorithm"], config["functions"]).system
        return ("kappa",) if lacks_kappa(system) else ()

    @cached_property
    def shadings(self) -> list[Shading]:
        description = self.source.description
        rest = {each.status: each.label_of_rest for each in description.subregions}
        return [
            *(
                Shading(rest.get(each.code, each.name.replace("_", " ")), each.colour)
                for each in description.statuses
            ),
            *(Shading(each.label, each.colour) for each in description.subregions),
        ]

    @cached_property
    def _designs(self) -> list[Design]:
        store = self.source.store_of_designs()
        stored = read_designs(store, proofs=False) if isinstance(store, Store) else []
        return [each for each in stored if each.status == "certified"]

    def designed(self, problems: Iterable[int]) -> dict[str, Floats]:
        """The designs for those of the summary's `problems` that have one, over the whole box.

        This is a table of each axis, the VALUE that is certified, and the BOUND below it.
        """
        axes = self.summary.problems
        by_problem = {tuple(map(each.parameters.get, axes)): each for each in self._designs}
        keys = (tuple(float(at[i]) for at in axes.values()) for i in problems) if by_problem else ()
        found = [by_problem[key] for key in keys if key in by_problem]
        table = {name: [each.parameters[name] for each in found] for name in self.source.axes}
        table |= {VALUE: [each.rho for each in found], BOUND: [e.rho_bound for e in found]}
        return {name: np.array(values, dtype=np.float64) for name, values in table.items()}

    def tunings(self, beside: Mapping[str, ArrayLike]) -> dict[str, dict[str, Floats]]:
        """Every axis under each named tuning. `beside` gives those that it leaves open."""
        if "kappa" not in self.source.axes:  # which their formulas are in
            return {}
        tuned = tunings_at(self.source.config, beside)
        return {
            tuning: {
                axis: np.broadcast_to(values.get(axis, beside[axis]), values["kappa"].shape)
                for axis in self.source.axes
            }
            for tuning, values in tuned.items()
        }

    def slices(self, dim: str) -> list["View"]:
        """A view for each selected value of a dimension, but for those with no cell."""
        parts = (self.selection.along(**{dim: at[None]}) for at in self.thinned(dim, MOST_SLICES))
        views = (View(self.source, part, summarise(self.source, part)) for part in parts)
        return [view for view in views if len(view.summary)]

    def thinned(self, dim: str, most: int) -> Indices:
        """At most `most` of a dimension's selected indices, evenly spread in order of value."""
        indices = self.selection.indices[dim]
        by_value = indices[np.argsort(self.source.dimension(dim)[indices])]
        return by_value[spread(len(indices), most)]

    def cells(self, kept: Mapping[str, Indices]) -> tuple[NDArray[np.int8], Floats]:
        """At these indices of each dimension: which of `shadings` applies, and the value."""
        description = self.source.description
        box = {dim: np.sort(kept[dim]) for dim in self.source.dims}
        order = np.ix_(*(np.searchsorted(box[dim], kept[dim]) for dim in box))
        columns = [description.minimised, *(each.column for each in description.subregions)]
        status, values = gather(
            self.source, Selection(box, filters=self.selection.filters), columns
        )
        shading = np.full_like(status, ABSENT)
        for i, code in enumerate(description.status_names):
            shading[status == code] = i
        for i, each in enumerate(description.subregions, len(description.statuses)):
            shading[(status == each.status) & (values[each.column] < each.below)] = i
        return shading[order], values[description.minimised][order]

    def is_log(self, dim: str) -> bool:
        axis, values = self.source.config["axes"][dim], self.source.dimension(dim)
        if isinstance(axis, Mapping):
            return bool(axis["scale"] == "log" and values.min() > 0)
        return bool(0 < 50 * values.min() <= values.max())
