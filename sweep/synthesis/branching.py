"""`--method sos`: branch and bound, with an SOS program in the parameters alone on each box.

The target is a little below the best rate found. A box either gets a proof that nothing in it
reaches the target, or its program's moments point to a better design, or it is cut in two.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sweep.proofs.family import Floats
from sweep.synthesis.boxes import DesignProblem, Outcome, Report, Settings, Stop, Subbox
from sweep.synthesis.conditions import Polynomial, constant_of, instabilities, swing_of
from sweep.synthesis.deadlines import Deadline
from sweep.synthesis.proofs import is_dominant
from sweep.synthesis.relaxation import Attempt, Scaling, attempt, check_size
from sweep.synthesis.search import polish, score_of
from sweep.synthesis.steps import Cut, Leaf, Open, Proof, Unstable

_NEARLY_ONE = 1 - 1e-8  # the target while nothing is certified
_PATIENCE = 100  # failed programs for each free parameter, before the gap is widened
_WORTH_SHAVING = 0.7  # in [−1, 1]: a slab must reach this far in from an edge
_LOOSE_GAPS = (0.3, 0.03, 3e-3, 3e-4)


@dataclass(frozen=True)
class _Task:
    box: Subbox
    scaling: Scaling


def check(problem: DesignProblem, settings: Settings) -> None:
    instabilities(problem, problem.box, 0)
    check_size(problem, 2 * (settings.order or 1))


def design(
    problem: DesignProblem, settings: Settings, deadline: Deadline, report: Report
) -> Outcome:
    search, whole = (
        _Search(problem, settings, deadline, report),
        _Task(problem.box, Scaling.first(problem)),
    )
    steps, left = search.cover([whole], settings.gap, deadline.hurry)
    search.proof = [*steps, *[Open()] * len(left)]
    # Loose bounds come quickly. So the time that remains says what the gap is, on the boxes left.
    for gap in [gap for gap in _LOOSE_GAPS if gap > settings.gap] + [settings.gap] if left else ():
        report(search.outcome(stopped=True))
        rest, unfinished = search.cover(left, gap, deadline.over, loose=gap > settings.gap)
        if unfinished:
            return search.outcome(stopped=True)
        search.proof = [*steps, *rest]
    return search.outcome(stopped=False)


class _Search:
    def __init__(
        self, problem: DesignProblem, settings: Settings, deadline: Deadline, report: Report
    ) -> None:
        self._problem, self._solver = problem, settings.solver or "clarabel"
        self._degree, self._deadline, self._report = 2 * (settings.order or 1), deadline, report
        self.point: Floats | None = None
        self.proof: Proof = [Open()]  # the best that covers the whole box
        self._best = self._refuted = 1.0  # the ends of the kernel's bracket at that point
        self._checked: set[tuple[Subbox, Leaf]] = set()
        self.programs = 0

    def outcome(self, stopped: bool) -> Outcome:
        return Outcome(self.point, self.proof, None, self.programs, stopped, self._checked)

    def cover(
        self, tasks: Sequence[_Task], gap: float, stop: Stop, loose: bool = False
    ) -> tuple[list[Cut | Leaf], list[_Task]]:
        """Steps that prove a bound on the tasks' boxes, and the tasks left if told to stop."""
        steps: list[Cut | Leaf] = []
        stack, failures = list(reversed(tasks)), 0
        while stack and not stop():
            task = stack.pop()
            # Where rounding defeats every proof, a wider gap is better than no end.
            widening = 4.0 ** (failures // (_PATIENCE * len(self._problem.free)))
            target = self._target(gap, widening, loose)
            step, scaling = self._without_program(task.box, target), task.scaling
            if step is None:
                self.programs += 1
                tried = attempt(
                    self._problem, task.box, target, self._degree, scaling, self._solver
                )
                failures += tried.proof is None
                if tried.proof is None and self._improves(task.box, tried.mean, target):
                    stack.append(task)
                    continue
                step, scaling = (tried.proof, scaling) if tried.proof else _branch(task, tried)
            if isinstance(step, Cut):
                if not task.box.can_split(step.dim, step.at):  # it is as narrow as doubles allow
                    failures += _PATIENCE
                    stack.append(task)
                    continue
                stack += [_Task(half, scaling) for half in task.box.split(step.dim, step.at)[::-1]]
            else:
                self._checked.add((task.box, step))
            steps.append(step)
        return steps, stack[::-1]

    def _target(self, gap: float, widening: float, loose: bool) -> float:
        if self.point is None:
            return 1 - (gap if loose else 1 - _NEARLY_ONE) * widening
        # Rates crowd near 1, so there the gap must be small beside 1 − ρ as well.
        gap = 0.9 * (gap if loose else min(gap, (1 - self._best) / 100)) * widening
        return min(self._best - gap, self._refuted - gap / 2)

    def _without_program(self, box: Subbox, target: float) -> Cut | Leaf | None:
        if target <= 0:
            return Open()
        tests = instabilities(self._problem, box, target)
        for i, test in enumerate(tests):
            if is_dominant([[test]]):
                return Unstable(target, i)
        return _shave(box, tests)

    def _improves(self, box: Subbox, mean: Floats, target: float) -> bool:
        """Polish the moments' point if it beats the best. Gives whether the target is now void."""
        candidate = box.at(mean)
        if score_of(self._problem, candidate) >= self._best:
            return False
        before = self._best
        self._report(replace(self.outcome(stopped=True), point=candidate))
        self._best, self.point = polish(
            self._problem, candidate, box.widths / 4, self._deadline.over
        )
        self._report(self.outcome(stopped=True))
        self._refuted = float(self._problem.rates_at(self.point).rho_lower[0])
        return self._best < (before + target) / 2 or before == 1


def _shave(box: Subbox, tests: Sequence[Polynomial]) -> Cut | None:
    """Cut off the thickest slab on which some test's linear term makes it positive."""
    slabs = [
        (float((swing_of(test) - abs(slope) - constant_of(test)) / abs(slope)), dim, slope > 0)
        for test in tests
        for dim, t in enumerate(test.ring.gens)
        if (slope := test.coeff(t))
    ]
    edge, dim, above = min(slabs, default=(1.0, 0, True))
    if edge >= _WORTH_SHAVING:
        return None
    cut = _cut(box, dim, min(edge + 0.002, (1 + edge) / 2) * (1 if above else -1))
    return cut if box.can_split(cut.dim, cut.at) else None


def _branch(task: _Task, tried: Attempt) -> tuple[Cut, Scaling]:
    dim = int(np.argmax(abs(tried.mean)))
    if abs(tried.margin) < 1e-6 and abs(tried.mean[dim]) > 0.95:
        # A face with no strict Z, as at step size zero. Move towards the slab that excludes it.
        return _cut(task.box, dim, 0.7 * np.clip(tried.mean[dim], -1, 1)), task.scaling
    return _cut(task.box, int(np.argmax(tried.variance)), 0), tried.scaling


def _cut(box: Subbox, dim: int, scaled: float) -> Cut:
    return Cut(dim, float(box.at(np.full(len(box.low), scaled))[dim]))
