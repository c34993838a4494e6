"""What cells cost. It is counted from their sizes and never timed, so a plan is always the same."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from sweep.analyses.family import Floats

TILE_SECONDS = 30.0  # the most that a tile should take, since a kill loses it


@dataclass(frozen=True)
class Cost:
    """Seconds are those of a core of the machine in docs/performance.md, and err high."""

    seconds: float  # of the dearest cell
    tile_cells: tuple[int, int]  # the least and the most that make a good task, if time allows
    together: int = 1  # cells that are solved side by side, and so take no longer than one
    by_size: Callable[[Mapping[str, Floats]], Floats] | None = None  # where cells differ

    def seconds_at(self, axes: Mapping[str, Floats]) -> Floats:
        """Of each of these cells."""
        return self.by_size(axes) if self.by_size else np.full(len(axes["kappa"]), self.seconds)

    def cells_within(self, seconds: float) -> int:
        return max(self.together, int(seconds / self.seconds))
