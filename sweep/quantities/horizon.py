"""The bound on a measure after N steps."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from math import inf
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from sweep.analyses.evidence import Paragraph
from sweep.analyses.family import Floats, Points
from sweep.analyses.gram import Certificate, Instance, Mask
from sweep.analyses.horizon import explanation
from sweep.analyses.horizon.recipe import Recipe
from sweep.analyses.horizon.tables import Cells, largest_program
from sweep.analyses.horizon.unrolling import Unrolled
from sweep.errors import InputError
from sweep.language.schedules import Schedule
from sweep.language.system import NoiseRule
from sweep.lazy import lazy_module
from sweep.quantities.bound_description import BOUND, UNBOUNDED, UNRESOLVED
from sweep.quantities.costs import Cost
from sweep.quantities.description import CERTIFIED, Description, Part
from sweep.quantities.protocol import Axes, Faults, Measurements
from sweep.quantities.requests import Request

if TYPE_CHECKING:  # workers have no use for sympy, nor the planner for the solver
    from sweep.analyses.horizon import statement
    from sweep.solvers.gram import bounds
else:
    statement = lazy_module("sweep.analyses.horizon.statement")
    bounds = lazy_module("sweep.solvers.gram.bounds")

Posed: TypeAlias = tuple[Unrolled, Instance] | InputError

MOST_VECTORS = 200  # N times the new vectors of a step
_LEAST_SECONDS, _MOST_CELLS = 6.0, 1 << 14  # of a tile
_AT_ONCE = 1 << 12  # cells whose schedules are worked out


def measured_by(request: Request) -> HorizonBound:
    assert request.goal
    goal = request.goal
    if request.old_format:
        goal = replace(goal, system=replace(goal.system, noise_rule=NoiseRule.CLEAR_DRAWS))
    recipe = statement.recipe_of(goal, request.schedule.entries)
    longest, each = request.sizes["N"].max(), max(1, recipe.vectors_per_step)
    if longest * each > MOST_VECTORS:
        brings = f" for {request.method.name}, which brings {each} new vectors a step" * (each > 1)
        raise InputError(
            f"N is {longest:.12g}, over the limit of {MOST_VECTORS // each}{brings}. Lower it."
        )
    program = largest_program(recipe, int(longest))
    return HorizonBound(
        recipe,
        request.schedule.only(recipe.scheduled),
        request.solver,
        request.tolerance,
        program.most_weights,
        float(longest),
        program.facts,
        program.order,
        request.conclusion,
    )


@dataclass(frozen=True)
class HorizonBound:
    recipe: Recipe
    schedule: Schedule
    solver: str
    tolerance: float
    width: int  # the most facts that a certificate has
    longest: float  # the largest N, and the size of its program
    facts: int
    order: int
    claim: str

    @property
    def description(self) -> Description:
        parts = Part("facts", (self.width,)), Part("weights", (self.width,))
        return replace(BOUND, meaning=self.claim, parts=parts, best_for_each=("kappa", "N"))

    @property
    def cost(self) -> Cost:
        dearest = float(self._seconds({"N": np.array([self.longest])})[0])
        cells = max(1, int(_LEAST_SECONDS / dearest)), _MOST_CELLS
        return Cost(dearest, cells, by_size=self._seconds)

    def _seconds(self, axes: Axes) -> Floats:
        """Of a proof that needs as many facts as it may have, like the subgradient method's."""
        share = axes["N"] / self.longest
        facts, order = np.minimum(self.facts * share**2, self.width * share), self.order * share
        if self.solver == "native":
            return np.asarray(1e-3 + 5e-7 * facts**2 + 8e-10 * facts**3)
        return 0.1 + 1e-4 * order**3 + 1e-9 * order**6

    def compute(self, axes: Axes) -> Measurements:
        count, search = len(axes["N"]), bounds.Search(self.solver, self.tolerance, self.width)
        status = np.full(count, UNRESOLVED, dtype=np.int8)
        bound, lower = np.full((2, count), np.nan)
        facts, weights = np.full((2, count, self.width), np.nan)
        for cell, instance in self._in_each_basis(axes, lambda: status == UNRESOLVED):
            outcome = search.solve(instance)
            lower[cell] = outcome.lower
            if outcome.bound == inf:
                status[cell] = UNBOUNDED
            elif proof := outcome.certificate:
                status[cell], bound[cell], size = CERTIFIED, outcome.bound, len(proof.facts)
                facts[cell, :size], weights[cell, :size] = proof
        columns = {"bound": bound, "bound_lower": lower}
        return Measurements(status, columns, {"facts": facts, "weights": weights})

    def inconsistencies(self, stored: Measurements) -> Faults:
        below = stored.columns["bound"] < stored.columns["bound_lower"]
        return {"its bound is below bound_lower": below}

    def check(self, axes: Axes, stored: Measurements) -> Faults:
        is_unbounded, holds = stored.status == UNBOUNDED, np.zeros(len(stored.status), dtype=bool)
        for cell, instance in self._in_each_basis(axes, lambda: ~holds):
            if is_unbounded[cell]:
                holds[cell] = bounds.is_unbounded(instance)
            elif proof := certificate_at(stored, cell):
                holds[cell] = bounds.proves(instance, proof, stored.columns["bound"][cell])
        return {
            "its certificate does not prove its bound": ~holds & ~is_unbounded,
            "it is not shown to be unbounded": ~holds & is_unbounded,
        }

    def refuse_faults(self, axes: Axes) -> None:
        for _, posed in self.programs(axes):
            if isinstance(posed, InputError):
                raise posed

    def explain(self, axes: Axes, measured: Measurements) -> list[Paragraph]:
        """Of the first cell."""
        _, posed = next(self.programs(axes))
        if isinstance(posed, InputError) or not (proof := certificate_at(measured, 0)):
            return []
        return explanation.paragraphs(*posed, proof)

    def _in_each_basis(
        self, axes: Axes, are_open: Callable[[], Mask]
    ) -> Iterator[tuple[int, Instance]]:
        """The cells that are still open, in one basis after another."""
        for recipe in self.recipe.bases:
            cells = np.flatnonzero(are_open())
            some = {name: values[cells] for name, values in axes.items()}
            for i, posed in replace(self, recipe=recipe).programs(some):
                if not isinstance(posed, InputError):
                    yield int(cells[i]), posed[1]

    def programs(self, axes: Axes) -> Iterator[tuple[int, Posed]]:
        """Each cell and its program. Those with the same N come together."""
        alike = ((int(N), np.flatnonzero(axes["N"] == N)) for N in np.unique(axes["N"]))
        for N, cells in (
            (N, c[i : i + _AT_ONCE]) for N, c in alike for i in range(0, len(c), _AT_ONCE)
        ):
            some = {name: values[cells] for name, values in axes.items()}
            held = dict.fromkeys(self.recipe.scheduled, 0.0)
            points = Points.of(self.recipe.parameters, {"kappa": 1.0, **held, **some})
            if len(points) != len(cells):  # nothing but N varies
                points = points[[0] * len(cells)]
            # A value that step N does not need stands in for it, since its own may not be finite.
            steps = {
                name: np.broadcast_to(np.vstack([each, each[-1:]])[: N + 1], (N + 1, len(cells)))
                for name, each in self.scheduled(some, N).items()
            }
            yield from zip(cells.tolist(), Cells(self.recipe, N, points, steps), strict=True)

    def scheduled(self, axes: Axes, N: int) -> dict[str, Floats]:
        """[step, cell] for each parameter with a schedule, at the steps that use it."""
        counts = {name: N + (name in self.recipe.late) for name in self.recipe.scheduled}
        return self.schedule.values(counts, with_constants(axes) | {"N": np.array([float(N)])})


def with_constants(axes: Axes) -> dict[str, Floats]:
    """With each of kappa, m and L, which are 1 where nothing gives them."""
    kappa = axes.get("kappa", np.ones(1))
    return {"kappa": kappa, "m": 1 / kappa, "L": np.ones(1), **axes}


def certificate_at(stored: Measurements, cell: int) -> Certificate | None:
    facts, weights = stored.parts["facts"][cell], stored.parts["weights"][cell]
    listed = facts[is_given := ~np.isnan(facts)]
    if not (len(listed) and (abs(listed) < 2**53).all() and (listed == np.rint(listed)).all()):
        return None
    return Certificate(listed.astype(np.int64), weights[is_given])
