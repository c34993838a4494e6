"""A problem on which a claim fails. An analysis finds it, and exact arithmetic confirms it."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import combinations_with_replacement, product
from math import inf, isfinite, sqrt
from typing import Any, NamedTuple

import numpy as np
from flint import fmpq, fmpq_mat, fmpq_poly
from sympy import I
from sympy import Rational as SympyRational

from sweep.analyses import registry
from sweep.analyses.descriptions import UNBOUNDED
from sweep.analyses.protocol import Point
from sweep.errors import InputError
from sweep.interruption import heed
from sweep.language.algebra.scalars import Scalar, exact
from sweep.language.classes.catalogue import Class
from sweep.language.oracles.inputs import Call, Input, Noise
from sweep.language.syntax.formulas import Formula
from sweep.language.tracing.system import System
from sweep.proofs.family import Points
from sweep.proofs.quadratics import worst_slopes
from sweep.theorems.decays import early_obligation
from sweep.theorems.faces import Face
from sweep.theorems.obligations import CONSTANT, UNITY, Obligation, scaled, total
from sweep.theorems.questions import DecayQuestion, RateQuestion
from sweep.theorems.ratios import Ratio, Rational, is_semidefinite, simplest_between
from sweep.theorems.squares import Place, Row, null_vectors
from sweep.theorems.values import NotCovered, Terms

_MARGIN = 1e-6  # by which a witness must do worse, since its parameters are doubles
_STEPS = 1, 2, 3, 4, 5, 6, 7, 8, 10, 12
_MOST_VECTORS = 24  # of a bound that is only looked at
_MOST_IN_WITNESS = 12
_MOST_MOMENTS = 40
_KAPPAS = 10, 100, 4, 2, 25, 1000, 1.5, 1.1, 10_000, 1.01, 3, 6, 16, 50, 300
_TRUE_RATE = "two_sided"


class Counterexample(NamedTuple):
    parameters: Mapping[str, float]
    claimed: float | None
    attained: float
    witness: str  # in words


def rate_point(question: RateQuestion, value: float, tolerance: float = 1e-7) -> Point[Any]:
    """Under the sharpest analysis that applies."""
    is_covered = not registry.ANALYSES[_TRUE_RATE].objection(question.request)
    with suppress(InputError):
        return question.point(
            value, _TRUE_RATE if is_covered else None, tolerance=tolerance, history=1
        )
    return question.point(value, tolerance=tolerance)


def against_rate(question: RateQuestion, formula: Formula) -> Counterexample | None:
    for value, is_end in _values_to_try(question):
        heed()
        try:
            point = rate_point(question, value)
        except InputError:
            if is_end:  # the theorem then leaves that end out
                continue
            raise
        if point.status.name == "empty":
            raise InputError(
                f"no function meets the constraints of {question.request.method.name}"
                + (f" at {question.variable} = {value:.12g}" if question.variable else "")
                + ", so a theorem would say nothing there."
            )
        claimed = question.value(formula, value)
        if isfinite(claimed) and (
            found := _slower_than(point, claimed + _MARGIN * max(claimed, 0.1))
        ):
            return Counterexample(point.parameters, claimed, *found)
    return None


def _values_to_try(question: RateQuestion) -> Iterator[tuple[float, bool]]:
    """Each with whether it is an end of the range."""
    low, high = question.ends.low, question.ends.high
    if question.variable is None:
        yield 0, False
        return
    if question.variable == "kappa":
        yield from ((each, False) for each in _KAPPAS if low < each < high)
    shares = [*(i / 2**n for n in range(1, 5) for i in range(1, 2**n, 2)), 0.01, 0.99]
    shares += [0.001, 0.999] if isfinite(high - low) else []
    yield from ((float(f"{question.inside(share):.12g}"), False) for share in shares)
    yield from ((end, True) for end in (low, high) if question.has_ends and isfinite(end))


def _slower_than(point: Point[Any], rate: float) -> tuple[float, str] | None:
    if (attained := point.column("rho_attained")) is not None:
        if attained <= rate or any(
            map(np.any, point.quantity.check(point.axes, point.measured).values())
        ):
            return None
        is_quadratic = attained == point.column("rho_quadratic")
        return attained, "a quadratic" if is_quadratic else "a function of the class"
    if not (point.column("rho_quadratic") or 0) > rate:
        return None
    family, system = point.quantity.family, point.request.system
    slopes = worst_slopes(family, Points.of(family.parameters, point.axes))
    if slopes is None or system.relations or system.subproblems or system.stated_constraints:
        return None
    attained = _LinearProblem(system, point.values, slopes).rate ** (1 / system.period)
    return (attained, "a problem with linear gradients") if attained > rate else None


class _LinearProblem:
    """Each function has one slope, which is a rotation of the plane if it is complex.

    A noise multiplies its gradient by 1 ± its size, and a disturbance is zero.
    """

    def __init__(
        self, system: System, values: Mapping[str, float], slopes: Sequence[complex]
    ) -> None:
        self._system, self._values = system, values
        self._is_flat = not any(slopes)  # so that every point would be a minimiser
        kinds = system.classes.items()
        self._slopes = {
            name: self._member(kind, q) for (name, kind), q in zip(kinds, slopes, strict=False)
        }

    @property
    def rate(self) -> float:
        """At least, and 0 if a slope is not seen to be of its class."""
        slopes: list[Scalar] = list(self._slopes.values())
        if None in slopes or not any(slopes):
            return 0
        width = 1 if all(each.is_real for each in slopes) else 2
        order = len(self._system.states) * width
        if (count := order * (order + 1) // 2) > _MOST_MOMENTS:
            return 0
        signs = product((-1, 1), repeat=len(self._system.noises))
        steps = [
            self._step(dict(zip(self._system.noises, each, strict=True)), width) for each in signs
        ]
        # The mean of the measure obeys a linear recurrence, whose roots are its rates.
        moments, means = _exactly(np.eye(order, dtype=int)), []
        for _ in range(2 * count + 1):
            heed()
            means.append(sum((M * moments)[i, i] for _, M in steps for i in range(order)))
            moments = sum((A * moments * A.transpose() for A, _ in steps), 0 * moments) / len(steps)
        shortest = null_vectors([means[i : i + count + 1] for i in range(count)], count + 1)[0]
        roots: Any = fmpq_poly([shortest.get(i, 0) for i in range(count + 1)]).complex_roots()
        return sqrt(max((float(root.abs_lower()) for root, _ in roots), default=0))

    def _number(self, value: Scalar) -> Scalar:
        value = exact(value)
        return value.xreplace({each: exact(self._values[each.name]) for each in value.free_symbols})

    def _member(self, kind: Class, slope: complex) -> Scalar | None:
        """An exact one near it, that is not concave."""
        least, most = (None if c is None else self._number(c) for c in (kind.least, kind.most))
        curvature = self._number(kind.cocoercivity)
        floor = max(least or 0, self._number(kind.least_curved or 0), 0)
        centre = float(floor + min(most or 2 * floor + 1, 1 / curvature if curvature else inf)) / 2
        for inwards in (1e-9,) if self._is_flat else (0, 1e-9):
            near = slope + inwards * (centre - slope)
            a, b = (
                _sympy(simplest_between(c - 1e-13 * abs(near), c + 1e-13 * abs(near)))
                for c in (near.real, near.imag)
            )
            size = a**2 + b**2
            is_inside = a >= floor and a >= curvature * size and (most is None or size <= most**2)
            if is_inside and (b == 0 or kind.rotates):
                return a + b * I
        return None

    def _step(self, signs: Mapping[Noise, int], width: int) -> tuple[Any, Any]:
        """The matrices of the step and of the measure. A vector is a complex row."""
        system, count = self._system, len(self._system.states)
        sizes = {
            each.name: sign * exact(sqrt(self._number(each.variance)) * (1 - 1e-12))
            for each, sign in signs.items()
        }

        def answer(each: Input, given: Any) -> Any:
            if not isinstance(each, Call):
                return given * sizes.get(each.name, 0)
            return each.on_quadratic(
                lambda change, v: v * change(self._slopes[each.function]), given
            )

        def real(row: Any) -> Any:
            a, b = np.array([exact(c).as_real_imag() for c in row], dtype=object).T
            return _exactly(a[None] if width == 1 else np.block([[a, -b], [b, a]]))

        known, updated = system.mapped(self._number).step(list(np.eye(count, dtype=object)), answer)
        rows = [real(each).tolist() for each in updated]
        step = fmpq_mat([each[part] for part in range(width) for each in rows])
        values = {call.name: (call.point, call.gradient) for call in system.calls}
        if system.named_measure == "distance":
            error = real(system.iterate.mapped(self._number).at(known))
            return step, error.transpose() * error
        measure = 0 * step
        for key, c in system.measure.coefficients.items():
            u, v = (real(known[name]) for name in (key if key[1:] else values[key[0]]))
            measure += u.transpose() * v * _fraction(self._number(c) * len(key) / 2)
        return step, measure


def _sympy(number: Rational) -> Scalar:
    return SympyRational(int(number.p), int(number.q))


def _fraction(number: Scalar) -> Rational:
    return fmpq(int(exact(number).p), int(exact(number).q))


def _exactly(matrix: Any) -> Any:
    return fmpq_mat([list(map(_fraction, row)) for row in matrix.tolist()])


class Bounds:
    """What `horizon` finds after a few numbers of steps."""

    def __init__(self, question: DecayQuestion) -> None:
        self._question = question

    @cached_property
    def points(self) -> dict[int, Point[Any]]:
        """By N."""
        each = max(1, len(self._question.request.system.inputs))
        steps = [N for N in _STEPS if N * each <= _MOST_VECTORS]
        return {N: self._question.point(N, tolerance=1e-8) for N in steps}

    @property
    def worst(self) -> dict[int, float]:
        """Where there is a bound, the value below which there is none."""
        found = {N: each.column("bound_lower") for N, each in self.points.items() if each.proved}
        return {N: value for N, value in found.items() if value}

    def ratios(self, decay: Formula) -> dict[int, float]:
        values = {N: self._question.value(decay, N) for N in self.worst}
        return {N: self.worst[N] / value for N, value in values.items() if value > 0}

    @property
    def unbounded(self) -> Point[Any] | None:
        """The first at which these facts give no bound at all."""
        for point in self.points.values():
            if point.status.code == UNBOUNDED:
                faults = point.quantity.check(point.axes, point.measured)
                return None if any(map(np.any, faults.values())) else point
        return None

    def counterexample(
        self, decay: Formula | None, constant: Rational | None
    ) -> Counterexample | None:
        question = self._question
        if not _facts_say_all(question):
            return None
        if point := self.unbounded:
            return Counterexample(point.parameters, None, inf, "problems of the class")
        if decay is None or constant is None:
            return None
        for N, ratio in self.ratios(decay).items():
            if (
                ratio > float(constant) * (1 + _MARGIN)
                and N * len(question.request.system.inputs) <= _MOST_IN_WITNESS
            ):
                with suppress(NotCovered):
                    if excess := _excess(early_obligation(question.setting, decay, N), constant):
                        claimed = float(constant) * question.value(decay, N)
                        where = self.points[N].parameters
                        return Counterexample(
                            where, claimed, claimed + excess, "a problem of the class"
                        )
        return None


def _facts_say_all(question: DecayQuestion) -> bool:
    """Whether any samples that meet the facts are those of a real problem."""
    system, setting = question.request.system, question.setting

    def is_interpolated(kind: Class) -> bool:
        has_more = kind.linearity or kind.at_minimum or kind.pair_bounds or kind.is_indicator
        needs_tilt = kind.optimal_gradient is not None or (
            kind.sample_bounds and len(system.classes) > 1
        )
        return len(kind.inequalities) == 1 and not (
            has_more or needs_tilt or kind.only_with_optimum
        )

    readings = setting.runs.measure, setting.initial
    has_choice = not all(kind.is_single_valued for kind in system.classes.values()) and any(
        each and each.name in (None, "gradient_norm") for each in readings
    )
    is_plain = not (
        system.is_random or system.subproblems or setting.start.subproblems or has_choice
    )
    return is_plain and all(map(is_interpolated, system.classes.values()))


def _excess(obligation: Obligation, constant: Rational) -> float | None:
    """By how much the measure passes the bound, on some samples that meet every fact exactly."""
    known = {UNITY: 1, CONSTANT: constant}
    excess = total(scaled(form, Ratio(-known[name])) for name, form, _ in obligation.terms)
    basis, stated = obligation.basis, list(obligation.facts.values())
    forms = [excess, *(form for each in stated for row in each.matrix for form in row)]
    pairs = list(combinations_with_replacement(range(len(basis)), 2))
    products = [tuple(sorted((basis[i], basis[j]))) for i, j in pairs]
    unknowns = {
        key: u
        for u, key in enumerate(dict.fromkeys([(), *products, *(k for f in forms for k in f)]))
    }

    def row(form: Terms) -> Row:
        return {unknowns[key]: c.number for key, c in form.items()}

    def upper(matrix: Sequence[Sequence[Terms]]) -> dict[Place, Row]:
        places = combinations_with_replacement(range(len(matrix)), 2)
        return {(i, j, 0): row(matrix[i][j]) for i, j in places if matrix[i][j]}

    gram = [[{tuple(sorted((i, j))): Ratio(1)} for j in basis] for i in basis]
    matrices: list[Sequence[Sequence[Terms]]] = [
        [[{(): Ratio(1)}]],
        [[excess]],
        gram,
        *(each.matrix for each in stated if not each.is_equality),
    ]
    zeros = [each.matrix[0][0] for each in stated if each.is_equality]
    found = Face.of(
        list(map(upper, matrices)), list(map(row, zeros)), len(unknowns), needed=0
    ).interior()
    for numbers in found[0].roundings(found[1], [0]) if found else ():

        def value(form: Terms, numbers: Sequence[Rational] = numbers) -> Ratio:
            return Ratio(sum(c * numbers[u] for u, c in row(form).items()))

        meets = all(
            is_semidefinite([list(map(value, each)) for each in matrix]) for matrix in matrices
        )
        if meets and not any(map(value, zeros)) and numbers[0] > 0 and value(excess):
            return float(value(excess).number / numbers[0])
    return None
