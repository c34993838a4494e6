"""The worst case of a bound after N steps: its samples, its start, and functions through them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import Any

import numpy as np
from scipy.optimize import nnls

from sweep.analyses.horizon.runs import IndexedRun, SampleRows
from sweep.analyses.horizon.step_table import Linear
from sweep.analyses.horizon.unrolling import Unrolled
from sweep.analyses.protocol import Point
from sweep.errors import InputError, SweepError
from sweep.interruption import interruptibly
from sweep.language.algebra.scalars import Number
from sweep.language.oracles.inputs import Disturbance
from sweep.language.tracing.system import System
from sweep.proofs.family import Floats
from sweep.proofs.gram_program import Instance
from sweep.results.worst_cases import Samples, WorstCase, WorstFunction
from sweep.simulation.interpolants import Interpolant, Pieces
from sweep.solvers.gram.attainment import Attained, attain

_SMOOTH = "smooth_strongly_convex", "smooth_convex"
_KINKED = "strongly_convex", "convex", "lipschitz_convex"
_LEVEL = 1e-9  # pieces this near, relatively, meet at a kink
_ROUNDING = 1e-9  # the samples meet their inequalities to a hundredth of this
_OFF_LINE = 1e-3  # relatively. That changes the value at a line's minimum by about its square


def refuse_unrealisable(system: System) -> None:
    if system.is_random:
        raise InputError(
            f"{system.name} is random, so its bound is on a mean, which no one run "
            "attains. Use `sweep bound` or `sweep simulate`."
        )
    is_loose = not all(each.has_worst_case for each in system.subproblems)
    if system.has_matrices or is_loose or any(each.by_block for each in system.classes.values()):
        raise InputError(
            f"no worst case is built for {system.name}, since samples that meet the "
            "inequalities of a linear map, a greedy choice or constants by block need not come "
            "from a real problem. Use `sweep bound` or `sweep simulate`."
        )


def worst_case_at(
    point: Point[Any], unrolled: Unrolled, instance: Instance, numbers: Sequence[Number]
) -> WorstCase:
    request, system = point.request, point.request.system
    assert request.goal
    bound = inf if point.proved is None else point.proved
    if not (attained := interruptibly(lambda: attain(instance, bound, request.tolerance))):
        raise SweepError(
            "no samples were found that meet every inequality. Try a smaller N, or see that some "
            "function meets the constraints."
        )
    run = WorstRun(unrolled.run, instance.table, attained)
    _refuse_false_searches(system, run, numbers)
    chosen = (each.name for each in system.inputs if type(each) is Disturbance)
    classes = {name: each.classes[0] for name, each in system.declarations.items()}
    return WorstCase(
        algorithm=request.method.name,
        parameters=point.parameters,
        analysis=request.analysis.name,
        status=point.status.name,
        bound_lower=min(bound, attained.objective - _ROUNDING * abs(attained.objective)),
        bound=point.proved,
        samples={name: run.samples(name) for name in classes},
        start=run.start(),
        functions=run.functions(classes),
        disturbances={request.goal.spellings.get(k, k): run.at_each_step(k) for k in chosen},
        assumptions=request.claim.assumptions,
    )


def _refuse_false_searches(system: System, run: "WorstRun", numbers: Sequence[Number]) -> None:
    """The inequalities of a line search do not say that it moves along its line."""
    for search in system.searches:
        known = {name: run.at_each_step(name) for name in search.direction.coefficients}
        moves = run.at_each_step(search.name)
        for k, move in enumerate(moves):
            line = search.direction.mapped(numbers[: k + 1][-1]).at(
                {n: v[k] for n, v in known.items()}
            )
            along = np.linalg.lstsq(line[:, None], move, rcond=None)[0] * line
            if np.linalg.norm(move - along) > _OFF_LINE * np.linalg.norm(move):
                raise InputError(
                    f"no worst case is built for {system.name} here, since the samples that meet "
                    "the inequalities of its line search are no run of it: they move off the line. "
                    "Use `sweep bound` or `sweep simulate`."
                )


class WorstRun:
    """A run with numbers for its vectors, turned so that its first coordinates vary the most."""

    def __init__(self, run: IndexedRun, table: Floats, attained: Attained) -> None:
        self._run, self._table, self._values = run, table, attained.values
        rows = [run.x0.number, *(s.y.number for each in run.samples.values() for s in each)]
        parts = np.split(attained.vectors[:-1], len(run.step_table.coefficients.indicators))
        for i, part in enumerate(parts):
            turn = np.linalg.svd(part[rows])[2].T
            parts[i] = part @ (turn * np.where(part[rows[0]] @ turn < 0, -1, 1))
        # Coordinates take the blocks in turn.
        self._vectors = np.pad(np.stack(parts, -1).reshape(len(run.rows), -1), ((0, 1), (0, 0)))

    def start(self) -> dict[str, Floats]:
        states = self._run.scopes[0].vectors
        return {
            name: self._vectors[states[name].number] + self._at_minimiser(offset)
            for name, offset in self._run.step_table.rest.offsets
        }

    def at_each_step(self, name: str) -> Floats:
        """A vector that is zero at rest, as [step, coordinate]."""
        steps = self._run.scopes[: self._run.N]
        return self._vectors[[scope.vectors[name].number for scope in steps]]

    def samples(self, name: str) -> Samples:
        """The method's own calls, and then those that only the measures make."""
        calls = [sample for function, sample in self._run.calls if function == name]
        listed = [*calls, *(each for each in self._run.samples[name] if not each.is_call)]
        function, (y, w, phi) = self._run.step_table.functions[name], self._parts(listed)
        shift, gain = self._table[function.shift], self._table[function.gain]
        tilt = self._at_minimiser(function.gradient)
        phi = (y * w).sum(axis=1) / 2 if function.linearity else phi
        value = shift * (y * y).sum(axis=1) / 2 + gain * phi + y @ tilt
        return Samples(
            point=y,
            gradient=shift * y + gain * w + tilt,
            value=value if function.value or function.linearity else np.full(len(y), np.nan),
        )

    def functions(self, classes: Mapping[str, str]) -> dict[str, WorstFunction]:
        """None of them, unless each is convex."""
        if not set(classes.values()) <= {*_SMOOTH, *_KINKED, "indicator"}:
            return {}
        return {name: self._function(name, kind) for name, kind in classes.items()}

    def _function(self, name: str, kind: str) -> WorstFunction:
        function, run = self._run.step_table.functions[name], self._run
        y, w, phi = self._parts([run.optimum, *run.samples[name]])
        shift, gain = float(self._table[function.shift]), float(self._table[function.gain])
        offsets = (w * y).sum(axis=1) - phi - (w * w).sum(axis=1) / 2 * (kind in _SMOOTH)
        pieces = _pieces(w, offsets.clip(0))
        if kind == "indicator":
            return _Hull(0, 0, y.shape[1], pieces, y).function()
        if kind in _SMOOTH:
            level = Interpolant(shift, shift + gain, y.shape[1], pieces)
        else:
            level = _Polyhedral(shift, np.inf, y.shape[1], pieces, y, w, offsets.clip(0))
        return _tilted(level.function(), self._at_minimiser(function.gradient))

    def _parts(self, samples: list[SampleRows]) -> tuple[Floats, Floats, Floats]:
        y, w = (self._vectors[[getattr(each, part).number for each in samples]] for part in "yw")
        return y, w, self._values[[each.value for each in samples]]

    def _at_minimiser(self, linear: Linear) -> Floats:
        """A gradient there that nothing depends on is taken as zero."""
        fixed, total = self._run.fixed, np.zeros(self._vectors.shape[1])
        for coefficient, name in linear:
            total += (
                np.resize(
                    self._table[list(self._run.step_table.coefficients.by_block[coefficient])],
                    len(total),
                )
                * self._vectors[fixed[name].number if name in fixed else -1]
            )
        return total


def _pieces(slopes: Floats, offsets: Floats) -> Pieces:
    def best(v: Floats, penalty: float, size: float) -> tuple[Floats, float]:
        i = np.argmax(size * slopes @ v - offsets - penalty * (slopes * slopes).sum(axis=1) / 2)
        return slopes[i] / size, float(offsets[i] / size / size)

    return best


def _tilted(level: WorstFunction, tilt: Floats) -> WorstFunction:
    if not tilt.any():
        return level
    return replace(
        level,
        value=lambda y: level.value(y) + np.asarray(y) @ tilt,
        gradient=lambda y: level.gradient(y) + tilt,
        prox=lambda t, z: level.prox(t, np.asarray(z) - t * tilt),
    )


@dataclass(frozen=True)
class _Polyhedral(Interpolant):
    """m|y|²/2 plus the greatest piece. At a kink it has the nearest sample's subgradient."""

    points: Floats
    slopes: Floats
    offsets: Floats

    def _value(self, y: Floats) -> float:
        return float(self.m * (y @ y) / 2 + (self.slopes @ y - self.offsets).max())

    def _gradient(self, y: Floats) -> Floats:
        heights, size = (
            self.slopes @ y - self.offsets,
            (abs(self.slopes) @ abs(y) + self.offsets).max(),
        )
        distances = np.linalg.norm(self.points - y, axis=1)
        distances[heights < heights.max() - _LEVEL * size] = np.inf
        gradient: Floats = self.m * y + self.slopes[distances.argmin()]
        return gradient

    def _prox(self, step: float, z: Floats) -> Floats:
        anchor, reach = z / (1 + step * self.m), step / (1 + step * self.m)
        return anchor - reach * self._envelope(anchor, reach)[0]


@dataclass(frozen=True)
class _Hull(Interpolant):
    """The indicator of the convex hull of the points."""

    points: Floats

    def _value(self, y: Floats) -> float:
        is_inside = abs(self._prox(1, y) - y).max() <= 1e-6 * abs(self.points).max()
        return 0.0 if is_inside else np.inf

    def _gradient(self, y: Floats) -> Floats:
        return 0 * y

    def _prox(self, step: float, z: Floats) -> Floats:
        matrix = np.vstack([(self.points - z).T, np.ones(len(self.points))])
        weights = nnls(matrix, np.eye(len(matrix))[-1], maxiter=100 * len(self.points))[0]
        nearest: Floats = weights @ self.points / weights.sum()
        return nearest
