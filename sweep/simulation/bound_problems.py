"""The problems that suit a bound: each lies in the method's classes, with all their constants."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import inf, sqrt

import numpy as np

from sweep.language.algebra.expressions import Form, Vector
from sweep.language.algebra.scalars import Number
from sweep.language.classes.catalogue import Class, Sample
from sweep.language.tracing.fixed_points import optimal_gradients
from sweep.language.tracing.system import System
from sweep.proofs.family import STEEP, Floats
from sweep.proofs.quadratics import edge_of
from sweep.simulation import matrices, members
from sweep.simulation.problems import Problem, Term
from sweep.simulation.regression import DIMENSION, Generator, rotation, with_slopes

_ORIGIN = Sample(Vector({}), Vector({}), Form({}))
_FLATTEST = 1e-3  # curvature of a least-squares problem, beside the largest
_PENALTY = 0.3  # the norm of a subgradient that no class limits
_DIAMETER = 4.0  # of a set that has none


@dataclass(frozen=True)
class Setting:
    problems: list[Problem]
    gradients: Mapping[str, Floats]  # at the minimiser, under the names that a goal has for them
    direction: Floats  # from the minimiser to the start, of length 1


def setting_for(system: System, number: Number, steps: int, generator: Generator) -> Setting:
    free, slopes = _optimal_gradients(system, number, generator)
    axes = {name: rotation(generator) for name in system.classes}
    smooth = [name for name, kind in (system.terms or system.classes).items() if _is_smooth(kind)]
    curved = [name for name in smooth if not system.classes[name].is_operator]

    linear = {
        name: matrices.random_member(system.classes[name], number, generator)
        for name in matrices.needed_for(system)
    }

    def terms(is_robust: bool) -> dict[str, Term]:
        return {
            name: members.tilted(linear[name], slopes[name])
            if name in linear
            else _member(kind, number, axes[name], slopes[name], steps if is_robust else None)
            for name, kind in system.classes.items()
        }

    # The error of a least-squares gradient whose labels are drawn afresh.
    spread = np.ones(DIMENSION)
    if curved:
        spread = np.sqrt(_curvatures(system.classes[curved[0]], number))
    mixing = (axes[(curved or list(axes))[0]] * spread / np.linalg.norm(spread)).T

    def by_labels(like: Floats) -> Floats:
        return np.asarray(generator.normal(size=like.shape) @ mixing)

    def by_coordinates(gradient: Floats, variance: float) -> Floats:
        kept = generator.random(gradient.shape) < 1 / (1 + variance)
        return np.asarray(gradient * (kept * (1 + variance) - 1))

    names = ["least_squares", "huber_regression"] if curved else ["absolute_deviations"]
    names = ["least_squares"] if curved and linear.keys() >= set(curved) else names
    names = ["linear_system"] if smooth and not curved else names
    problems = [
        Problem(name, terms(bool(i)), noise=by_coordinates, additive_noise=by_labels)
        for i, name in enumerate(names)
    ]

    direction: Floats = generator.choice([-1, 1], DIMENSION).astype(np.float64)
    direction = axes[(curved or list(axes))[0]] @ direction
    for name in (name for name, kind in system.classes.items() if kind.is_indicator):
        direction = np.where(slopes[name] * direction > 0, -direction, direction)  # into the set
    return Setting(problems, free, direction / sqrt(DIMENSION))


def _is_smooth(kind: Class) -> bool:
    return kind.is_single_valued or kind.most is not None


def _member(kind: Class, number: Number, axes: Floats, slope: Floats, steps: int | None) -> Term:
    """With `steps`, a Huber loss that the gradient method needs that many to cross."""
    if kind.is_indicator:
        squares = [number(bound(_ORIGIN, _ORIGIN).constant) for bound in kind.pair_bounds]
        return members.box(sqrt(min(squares, default=_DIAMETER**2) / DIMENSION), slope)
    if not _is_smooth(kind):
        weight = _steepest(kind, number) / sqrt(DIMENSION)
        return members.absolute_values(_least(kind, number), weight, slope)
    if kind.is_operator:
        most = STEEP if kind.most is None else number(kind.most)
        least = -most if kind.least is None else number(kind.least)
        region = np.array([[least], [most], [number(kind.cocoercivity)]], dtype=np.float64)
        edge = np.ravel(edge_of(region, DIMENSION // 2, kind.rotates))[-DIMENSION // 2 :]
        return members.tilted(with_slopes(edge.tolist()), slope)
    least, most = _least(kind, number), number(kind.most)
    if steps is None:
        return members.tilted(members.huber(axes, least, _curvatures(kind, number), inf), slope)
    steepest = most / (2 * steps + 1) / sqrt(DIMENSION)
    return members.tilted(members.huber(axes, least, np.full(DIMENSION, most), steepest), slope)


def _least(kind: Class, number: Number) -> float:
    """The least curvature of a convex member."""
    return max(number((kind.alone or kind).least_curved or kind.least or 0), 0)


def _curvatures(kind: Class, number: Number) -> Floats:
    most = number(kind.most)
    return np.geomspace(most, _least(kind, number) or _FLATTEST * most, DIMENSION)


def _steepest(kind: Class, number: Number) -> float:
    squares = [number(bound(_ORIGIN).constant) for bound in kind.sample_bounds]
    return sqrt(min(squares, default=_PENALTY**2))


def _optimal_gradients(
    system: System, number: Number, generator: Generator
) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """Those that are free, and each function's. They are as large as the classes allow.

    Under linear maps they are zero.
    """
    if system.relations:
        return {}, {name: np.zeros(DIMENSION) for name in system.classes}
    combinations = {k: v.mapped(float) for k, v in optimal_gradients(system).items()}
    listed = sorted({name for each in combinations.values() for name in each.coefficients})
    signs = np.arange(DIMENSION) % 3 > 0
    free = {name: signs * generator.uniform(-1, 1, DIMENSION) for name in listed}
    known = free | {"": np.zeros(DIMENSION)}
    slopes = {name: each.at(known) for name, each in combinations.items()}

    scales = []
    for name, kind in system.classes.items():
        if slopes[name].any() and kind.optimal_gradient is not None:
            scales.append(number(kind.optimal_gradient) / float(np.linalg.norm(slopes[name])))
        if slopes[name].any() and not (_is_smooth(kind) or kind.is_indicator):
            scales.append(_steepest(kind, number) / sqrt(DIMENSION) / abs(slopes[name]).max())
    scale = min(scales, default=_PENALTY / sqrt(DIMENSION))
    return {k: scale * v for k, v in free.items()}, {k: scale * v for k, v in slopes.items()}
