"""A sum's own value on quadratics, as circuits. `proofs.quadratics` evaluates them."""

from collections.abc import Mapping
from typing import Any

from sympy import Symbol

from sweep.analyses.sums import deviations
from sweep.analyses.workbook import Workbook
from sweep.facts.inequalities import stamp
from sweep.facts.repeats import Shortened
from sweep.facts.runs import SymbolicRun
from sweep.language.algebra.expressions import Form, Vector, basis_vector, square
from sweep.language.algebra.scalars import Scalar
from sweep.language.goals import Goal
from sweep.language.oracles.inputs import AdditiveNoise, Call, Input, with_slope
from sweep.language.tracing.system import System
from sweep.proofs.family import Response


class _LinearRun(SymbolicRun):
    """Each function is a quadratic, and every noise and disturbance is zero unless additive."""

    def __init__(
        self, system: System, book: Workbook, slopes: Mapping[str, Scalar], start: System | None
    ) -> None:
        self._slopes = slopes
        origin = [basis_vector(stamp(name, 0)) for name in (start or system).states]
        super().__init__(Shortened(system), 2, book, origin, start)

    def _taken(self, each: Input, given: Vector, step: int) -> Any:
        if isinstance(each, Call):
            return each.on_quadratic(with_slope(self._slopes[each.function]), given)
        return self.channel(each, step) * int(isinstance(each, AdditiveNoise))

    def value(self, call: Call, step: int) -> Form:
        return Form.total([square(self.known[step][call.point]) * self._slopes[call.function] / 2])


def response_of(
    goal: Goal, system: System, start: System | None, book: Workbook
) -> Response | None:
    """To x0 at a start, or else to the additive noises, if no constraint can forbid it.

    It is worked out only where a quadratic of one variable is a whole problem.
    """
    is_scalar = not (system.subproblems or system.has_matrices or system.blocks > 1)
    if not is_scalar or (system.constraints and start is None):
        return None
    slopes = {name: Symbol(f"slope {name}") for name in system.classes}
    run = _LinearRun(system, book, slopes, None)
    states = [stamp(name, 0) for name in system.states]
    updated = [run.known[1][name] for name in system.states]
    measure = run.measure(goal.measure, 1 if start is None else deviations.first_step(goal))
    if start is None:
        sources, fed, divisor = [stamp(n.name, 0) for n in system.additive_noises], updated, 1
        drawn = [stamp(n.name, step) for n in system.additive_noises for step in (0, 1)]
        direct = _trace(measure, drawn)
    else:
        first = _LinearRun(system, book, slopes, start)
        sources, fed = [stamp(start.states[0], 0)], [first.known[0][k] for k in system.states]
        direct, divisor = 0, _trace(deviations.initial_on(first, goal), sources)

    def covariance(u: Vector, v: Vector) -> Scalar:
        return sum(a * b for a, b in zip(u.row(sources), v.row(sources), strict=True))

    matrices = (
        [vector.row(states) for vector in updated],
        [[covariance(u, v) for v in fed] for u in fed],
        measure.matrix(states),
    )
    more = list(slopes.values())
    return Response(book.circuit(matrices, more), book.circuit([direct, divisor], more))


def _trace(form: Form, names: list[str]) -> Scalar:
    return sum(form.coefficients.get((name, name), 0) for name in names)
