"""What a back end is given, and what it must give back."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from sweep.analyses.family import Family, Floats, Points


@dataclass(frozen=True)
class Brackets:
    """Where the search stands in each cell."""

    lower: Floats
    upper: Floats  # 1 where no rate is certified
    certificates: Floats  # [cell, unknown], proving `upper`; NaN where that is 1

    def __getitem__(self, cells: NDArray[np.intp]) -> "Brackets":
        return Brackets(self.lower[cells], self.upper[cells], self.certificates.take(cells, 0))

    def __setitem__(self, cells: NDArray[np.intp], part: "Brackets") -> None:
        self.lower[cells] = part.lower
        self.upper[cells] = part.upper
        self.certificates[cells] = part.certificates


class Solver(Protocol):
    def __call__(
        self, family: Family, points: Points, brackets: Brackets, tolerance: float
    ) -> None:
        """Narrow `brackets` in place, by the rules of `bisection`.

        An upper end may fall only to a rate whose certificate satisfies the family exactly. The
        same arguments must give the same bits.
        """
