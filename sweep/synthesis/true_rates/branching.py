"""Branch and bound: halve each part of the box until one witness serves all of it.

The kernel finds a witness at the centre of a part, with as much slack as it can, and the exact
check says whether that covers the part. The bound rises in stages, each ten times nearer to the
best rate than the last. A half inherits the witness of its whole, so the tree is always a proof.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from math import floor, log, log10, prod

import numpy as np

from sweep.proofs.family import Floats
from sweep.solvers.frequency import rates
from sweep.synthesis.boxes import Subbox, TrueRateProblem
from sweep.synthesis.deadlines import Deadline
from sweep.synthesis.search import polish
from sweep.synthesis.steps import Open
from sweep.synthesis.true_rates.proofs import Halve, Leaf, Patch, Proof, Quadratic, Spirals, holds

# Beyond either limit, a proof would take minutes to find, and again to verify.
MOST_LEAVES = 20_000
_MOST_LAGS = 15_000_000  # that are checked in all, as estimated

_AT_ONCE = 64  # parts
_NEAR_ONE = 0.99, 1.01  # between these rates a witness is long, so one beyond them is tried first
_ANY_ANGLES = np.exp(1j * np.linspace(0, np.pi, 5))


@dataclass
class _Part:
    box: Subbox  # as near as doubles come to the halves, which only the patch has exactly
    patch: Patch
    leaf: Leaf = field(default_factory=Open)
    halves: "tuple[int, _Part, _Part] | None" = None

    def leaves(self) -> Iterator["_Part"]:
        return (part for part in self.in_preorder() if part.halves is None)

    def in_preorder(self) -> Iterator["_Part"]:
        waiting = [self]
        while waiting:
            yield (part := waiting.pop())
            waiting += part.halves[:0:-1] if part.halves else ()

    def proof(self) -> Proof:
        return [Halve(part.halves[0]) if part.halves else part.leaf for part in self.in_preorder()]

    def halve(self, dim: int) -> list["_Part"]:
        boxes = self.box.split(dim, (self.box.low[dim] + self.box.high[dim]) / 2)
        lower, upper = map(_Part, boxes, self.patch.halves(dim), [self.leaf] * 2)
        self.halves = dim, lower, upper
        return [lower, upper]


class Branching:
    """`point` is the best that is known, and it may improve. Every leaf has passed `holds`."""

    def __init__(
        self, problem: TrueRateProblem, whole: Patch, point: Floats | None, deadline: Deadline
    ) -> None:
        self._problem, self._deadline = problem, deadline
        self._root, self._leaves = _Part(problem.box, whole), 1
        self.point, self.stopped, self._lags = point, False, 0.0
        self._series = prod(2 * size - 1 for size in whole.coefficients.shape[2:])
        self._best = 1.0 if point is None else float(problem.scores(point, 1e-8)[0])

    def prove(self, gap: float) -> Proof:
        """Within `gap` of the best rate, or of the last stage that fits the limits."""
        proof, before = self._root.proof(), 1
        for stage in range(max(floor(-log10(gap) - 0.5), 0), -1, -1):
            if not self._reach(0.99 * gap * 10**stage):
                break
            proof, growth = self._root.proof(), min(self._leaves / before, 3)
            if (before := self._leaves) * growth > MOST_LEAVES:
                break
        return proof

    def _reach(self, gap: float) -> bool:
        waiting = [part for part in self._root.leaves() if part.leaf.rho < self._best - gap]
        while waiting:
            if self._must_end():
                return False
            some, waiting = waiting[:_AT_ONCE], waiting[_AT_ONCE:]
            for part, angles in self._uncovered(some, self._best - gap):
                waiting += part.halve(_widest(part.patch, self._best - gap, angles))
                self._leaves += 1
        return True

    def _must_end(self) -> bool:
        self.stopped = self._deadline.over()
        return self.stopped or self._leaves > MOST_LEAVES or self._lags > _MOST_LAGS

    def _uncovered(self, parts: Sequence[_Part], rho: float) -> list[tuple[_Part, Floats]]:
        """Give a leaf to each part that can have one. The rest come with their witness's angles."""
        parts = [p for p in parts if not _takes(p, Quadratic(rho, 0.0), Quadratic(rho, 1.0))]
        if not parts:
            return []
        centres = np.transpose([np.add(part.box.low, part.box.high) / 2 for part in parts])
        points, transfer = self._problem.points(centres), self._problem.family
        radii = ([_NEAR_ONE[1]] if rho > _NEAR_ONE[0] else []) + [rho]
        left = dict.fromkeys(range(len(parts)), np.empty(0))
        for radius in radii:
            cells = list(left)
            found = rates.refute(transfer, points[cells], radius)
            for row, i in enumerate(cells):
                witness = found.witness(row)
                left[i] = 2 * np.arctan(witness["tangents"])
                inner = [Quadratic(rho, witness["share"])] if 0 < witness["share"] < 1 else []
                spirals = Spirals(radius, witness["tangents"], witness["masses"])
                if not self._must_end() and _takes(parts[i], *inner, spirals):
                    self._lags += self._series * (10 + 7 / abs(log(radius)))
                    del left[i]
        if len(better := np.flatnonzero(found.rho < 1)) and not self._must_end():
            self._improve(centres[:, cells[better[0]]], parts[cells[better[0]]].box.widths)
        return [(parts[i], angles) for i, angles in left.items()]

    def _improve(self, start: Floats, reach: Floats) -> None:
        rate, point = polish(self._problem, start, reach / 4, self._deadline.over, restarts=2)
        if rate < self._best:
            self._best, self.point = rate, point


def _takes(part: _Part, *leaves: Leaf) -> bool:
    """Whether one of them holds on the part, which then has it."""
    leaf = next((each for each in leaves if holds(each, part.patch)), None)
    part.leaf = leaf or part.leaf
    return leaf is not None


def _widest(patch: Patch, rho: float, angles: Floats) -> int:
    """The parameter along which p_m and p_L change F the most at these angles."""
    coefficients = (patch.coefficients / abs(patch.coefficients).max()).astype(np.float64)
    z = rho * (np.exp(1j * angles) if len(angles) else _ANY_ANGLES)
    values = np.tensordot(np.vander(z, coefficients.shape[1], True), coefficients, (1, 1))
    axes = tuple(range(2, values.ndim))
    sizes = abs(values).mean(axis=axes)[:, ::-1]
    changes = (abs(np.diff(values, axis=axis)).sum(axis=axis, keepdims=True) for axis in axes)
    return int(np.argmax([(change.max(axis=axes) * sizes).sum() for change in changes]))
