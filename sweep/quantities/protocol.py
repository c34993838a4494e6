"""What a quantity is asked, and what it must give. docs/architecture.md says how to add one."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from sweep.analyses.evidence import Paragraph
from sweep.analyses.family import Floats
from sweep.quantities.costs import Cost
from sweep.quantities.description import Description

Axes: TypeAlias = Mapping[str, Floats]  # every axis at each of some cells, as [cell]
Faults: TypeAlias = dict[str, NDArray[np.bool_]]  # by a reason such as "its proof is false"


@dataclass(frozen=True)
class Measurements:
    """Of some cells. Every array has the cell as its first dimension."""

    status: NDArray[np.int8]
    columns: Mapping[str, NDArray[Any]]
    parts: Mapping[str, Floats]  # of the proofs

    def __getitem__(self, cells: NDArray[np.intp]) -> "Measurements":
        columns, parts = (
            {name: values[cells] for name, values in arrays.items()}
            for arrays in (self.columns, self.parts)
        )
        return Measurements(self.status[cells], columns, parts)


class Quantity(Protocol):
    """It travels to the workers with every task, so it is small, and holds no code of a user's."""

    @property
    def description(self) -> Description: ...

    @property
    def cost(self) -> Cost: ...

    def compute(self, axes: Axes) -> Measurements:
        """A status with a proof is given only once that has passed a rigorous check.

        Neighbouring cells come one after another. The same cells must give the same bits.
        """

    def inconsistencies(self, stored: Measurements) -> Faults:
        """The cells whose columns contradict each other. This is cheap, and sees no proofs."""

    def check(self, axes: Axes, stored: Measurements) -> Faults:
        """Of cells whose status has a proof, those where it fails in exact arithmetic."""


@runtime_checkable
class Judged(Protocol):
    """A quantity with statuses that are claims, but have no stored proof."""

    def check_statuses(self, axes: Axes, status: NDArray[np.int8]) -> Faults:
        """The cells of those statuses that cannot be shown again."""


@runtime_checkable
class Explained(Protocol):
    def explain(self, axes: Axes, measured: Measurements) -> list[Paragraph]:
        """The proof of the first cell, written out."""
