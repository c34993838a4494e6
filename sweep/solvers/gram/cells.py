"""The bound of each cell: solve its program, check the answer, and hand its facts on."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from math import inf, isfinite, nan
from typing import TYPE_CHECKING

import numpy as np

from sweep.lazy import lazy_module
from sweep.proofs.family import Floats
from sweep.proofs.gram_check import ExactProgram
from sweep.proofs.gram_program import Certificate, GramProgram, Indices, Instance
from sweep.solvers.compiling.points import is_lone, uncompiled
from sweep.solvers.gram.compiled import kernels
from sweep.solvers.gram.path_following import Facts
from sweep.solvers.gram.rounds import GramBackend, Optimum, Task, native, optimise, subset

if TYPE_CHECKING:  # each is slow to load, and is seldom needed
    from sweep.solvers.gram import conic, faces, quadratic_runs
else:
    conic = lazy_module("sweep.solvers.gram.conic")
    faces = lazy_module("sweep.solvers.gram.faces")
    quadratic_runs = lazy_module("sweep.solvers.gram.quadratic_runs")

_FINEST = 1e-9
_LARGE, _SLOW = 40, 600  # basis vectors, and facts


@dataclass
class Memory:
    """What one cell hands on to the next that has the same program."""

    last: Optimum | None = None
    has_face: bool | None = None


@dataclass(frozen=True)
class Solution:
    bound: float = nan  # proved by the certificate. Infinite where it is proved that none exists
    lower: float = nan
    certificate: Certificate | None = None

    def is_within(self, tolerance: float) -> bool:
        return self.bound == inf or self.bound - self.lower <= max(tolerance, _FINEST) * abs(
            self.bound
        )


class NumericProgram:
    """An instance in doubles."""

    def __init__(self, instance: Instance, most: int = 0) -> None:
        self.most = min(most, instance.program.most_weights)
        self.instance, program, table = instance, instance.program, instance.table
        self.sizes = np.zeros(program.order)
        self.vectors = kernels().prepare(
            program.vectors, program.basis, program.guesses, table, self.sizes
        )
        products, shape = program.products, (program.value_count, program.facts)
        E = np.bincount(
            program.value_places, table[program.values.coefficient], shape[0] * shape[1]
        )
        self.facts = Facts(
            self.vectors[program.used],
            products.start[:-1],
            products.start[1:],
            products.left,
            products.right,
            table[products.coefficient],
            np.asarray(E, dtype=np.float64).reshape(shape),
            table[program.constants],
            program.gains,
            program.is_equality,
        )

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.vectors).all() and np.isfinite(self.instance.table).all())

    @cached_property
    def exact(self) -> ExactProgram:
        return ExactProgram(self.instance)

    @cached_property
    def on_quadratics(self) -> tuple[float, Floats, Floats]:
        return quadratic_runs.worst(self.instance, self.vectors, self.facts)

    def is_plainly_flat(self) -> bool:
        """Whether some basis vector is limited by no fact, so that there is surely a face."""
        facts, owners = self.facts, self.instance.program.products.owners
        for column in facts.V.T:
            terms = facts.coefficient * column[facts.left] * column[facts.right]
            total, size = (np.bincount(owners, each, len(facts.b)) for each in (terms, abs(terms)))
            if not (np.where(facts.is_equality, abs(total), -total) > 1e-12 * size).any():
                return True
        return False

    def is_done(self, outcome: Solution) -> bool:
        """In a large program, another attempt is slow, and rounding would stop it as early."""
        if not outcome.certificate or self.instance.program.order < _LARGE:
            return False
        return outcome.is_within(1e-5) or len(outcome.certificate.facts) > _SLOW

    def checked(self, chosen: Indices, weights: Floats, is_reduced: bool) -> Solution:
        """The bound that these weights prove: by the quick check, or else by the exact one."""
        instance, program = self.instance, self.instance.program
        balanced, bound = weights.copy(), nan
        if not is_reduced:
            bound = kernels().proved_bound(
                (program.vectors, program.products, program.values),
                (program.used, program.constants, chosen),
                (instance.table, instance.radius, self.vectors),
                subset(self.facts, chosen),
                balanced,
            )
        if isfinite(bound):
            return Solution(bound, nan, Certificate(chosen, balanced))
        exact = self.exact.bound(certificate := Certificate(chosen, weights))
        return Solution() if exact is None else Solution(exact, nan, certificate)


def solve(
    instance: Instance, method: GramBackend, tolerance: float, memory: Memory, most: int
) -> Solution:
    """With a certificate of at most `most` facts."""
    problem, tolerance = NumericProgram(instance, most), max(tolerance, _FINEST)
    if not problem.is_finite:
        return Solution()
    if memory.has_face is None:
        memory.has_face = problem.is_plainly_flat()
    outcome = Solution()
    if not memory.has_face:
        outcome = _attempts(problem, None, method, tolerance, memory, 2)
    if outcome.is_within(tolerance) or problem.is_done(outcome):
        return outcome
    if outcome.is_within(1e-3):  # so there is no face to be found
        memory.last = None
        return better(outcome, _attempts(problem, None, method, tolerance, memory, 2))

    face = faces.smallest_face(problem.facts)
    if face.is_empty and faces.proves_unbounded(problem.exact, face):
        memory.has_face, memory.last = True, None
        return Solution(inf, inf)
    reduced = face if face.directions and not face.is_empty else None
    if not (memory.has_face and reduced):
        memory.has_face, memory.last = bool(reduced), None
    return better(outcome, _attempts(problem, reduced, method, tolerance, memory, 4))


def better(one: Solution, other: Solution) -> Solution:
    best = other if one.certificate is None or other.bound < one.bound else one
    lower = np.minimum(np.fmax(one.lower, other.lower), best.bound)
    return Solution(best.bound, float(lower), best.certificate)


def _attempts(
    problem: NumericProgram,
    face: "faces.GramFace | None",
    method: GramBackend,
    tolerance: float,
    memory: Memory,
    count: int,
) -> Solution:
    """Each starts from the sizes that the one before it found."""
    program, facts, sizes = problem.instance.program, problem.facts, problem.sizes
    alive = np.ones(program.facts, dtype=bool)
    if face:
        facts, sizes, alive = face.reduced(facts), sizes[face.kept], face.alive
        method = method._replace(takes_starts=False)  # from one, its new values seldom cancel
    task = Task(facts, alive, problem.most, method, lambda: problem.on_quadratics[0])
    likely, last = program.is_likely & alive, memory.last
    active = likely | (last.useful & alive) if last else likely
    near, outcome, gap = last, Solution(), tolerance / 2
    for _ in range(count):
        found = optimise(task, sizes, active, gap, near)
        if found is None:  # the measure seems to vanish
            chosen = np.flatnonzero(problem.facts.E[program.objective].any(axis=0))
            zero = problem.checked(chosen, np.full(len(chosen), 1 / len(chosen)), True)
            if zero.bound <= 0:
                return Solution(zero.bound, zero.bound, zero.certificate)
            sizes = np.ones_like(sizes)
            continue
        memory.last, near = found, None
        if isfinite(found.error):
            proved = problem.checked(found.chosen, found.at.weights, face is not None)
            outcome = better(outcome, Solution(proved.bound, found.lower, proved.certificate))
            if outcome.is_within(tolerance) or problem.is_done(outcome):
                break
            if proved.certificate is None:  # so stop further from the edge
                gap = max(gap, found.error) * 20
        reached = np.nan_to_num(np.sqrt(abs(found.at.G.diagonal())), nan=0.0, posinf=0.0)
        sizes = 3 * np.maximum(reached, sizes * (1e-2 if isfinite(found.error) else 30))
        active = likely | found.useful
    return outcome


class CellSolver:
    """For so many `cells`, one after another. A certificate has at most `most` facts."""

    def __init__(self, solver: str, tolerance: float, most: int, cells: int = 0) -> None:
        self._is_lone = is_lone(cells)
        self._method: GramBackend = native() if solver == "native" else conic.method(solver)
        self._tolerance, self._most = tolerance, most
        self._memories: dict[GramProgram, Memory] = defaultdict(Memory)

    def solve(self, instance: Instance) -> Solution:
        memory = self._memories[instance.program]
        # Extreme cells overflow, and then fail the check.
        with uncompiled() if self._is_lone else np.errstate(all="ignore"):
            return solve(instance, self._method, self._tolerance, memory, self._most)


def is_unbounded(instance: Instance) -> bool:
    """The directions that show it are cheap to find again, and are then checked exactly."""
    with uncompiled():
        problem = NumericProgram(instance)
    if not problem.is_finite:
        return False
    return faces.proves_unbounded(problem.exact, faces.smallest_face(problem.facts))
