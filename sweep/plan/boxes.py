"""What a user asks of a design: a box of parameters and steps, at each kappa and each N."""

import ast
import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from math import inf, prod
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sweep import names
from sweep.analyses.descriptions import CERTIFIED
from sweep.analyses.protocol import Analysis, Point, Request, with_constants
from sweep.analyses.quantity import Measurements
from sweep.errors import InputError
from sweep.language.classes.constants import CONSTANTS
from sweep.language.methods.periods import list_in
from sweep.language.syntax.formulas import Formula
from sweep.lazy import lazy_module
from sweep.plan import limits
from sweep.plan.axes import Interval, parse_choice, whole_number
from sweep.plan.claims import note_readings
from sweep.plan.grid import Grid, check_values
from sweep.plan.points import Given, ask, cell_axes, point_at, read_point, with_values_of_config
from sweep.plan.requests import read_request, those_that_apply
from sweep.plan.requirements import check_requirements
from sweep.proofs.family import Floats
from sweep.results.designs import Design
from sweep.solvers.compiling.points import many_points
from sweep.synthesis.boxes import Subbox

if TYPE_CHECKING:  # it needs scipy
    from sweep.synthesis import designers, helper_designs
else:
    helper_designs = lazy_module("sweep.synthesis.helper_designs")
    designers = lazy_module("sweep.synthesis.designers")

Corner = dict[str, float]

_OPTIONS = ("measure", "initial", "aggregate", "start", "schedule", "functions", "per_step")
_FREE_ONE = "Give one a range, as in h=0:2."
_PIECE_SECONDS = 1.0
_INSIDE = 1e-9  # of a range's width, so that a range of steps may start at zero
_EVERY_CORNER = 10  # free parameters, up to which each corner is checked

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Box:
    """At one kappa and one N. A parameter is free if its value differs between the corners."""

    asked: Request  # from which, with the values that are `fixed`, any point of it is read
    fixed: Mapping[str, object]
    tuning: str | None
    free: tuple[str, ...]
    low: Corner  # every axis of a cell
    high: Corner
    formulas: Mapping[str, Formula]  # of the axes that follow the free ones
    like: Point[Any]  # a point whose quantity serves the box
    in_lists: frozenset[str] = frozenset()  # the names that stand for single steps

    @property
    def helpers(self) -> tuple[str, ...]:
        """Its axes that only formulas use."""
        own = {*self.like.request.system.parameters, *CONSTANTS, *self.asked.analysis.axes}
        return tuple(name for name in self.low if name not in own)

    def designer(self) -> "designers.Designer":
        if self.formulas and self.asked.analysis.is_rate:
            return helper_designs.HelperDesigner(self)
        return self.prover_between(self.low, self.high)

    @property
    def ranges(self) -> Subbox:
        return Subbox(*(tuple(ends[name] for name in self.free) for ends in (self.low, self.high)))

    def point(self, values: Floats) -> Point[Any]:
        """With every check that a command makes of one point."""
        given = {**self.fixed, **dict(zip(self.free, values.tolist(), strict=True))}
        return point_at(*read_point(self.asked, given, self.tuning, "the box"), self.free)

    def inside(self, values: Floats) -> Floats:
        margin = _INSIDE * self.ranges.widths
        return np.clip(values, self.ranges.low + margin, self.ranges.high - margin)

    def warm_up(self) -> None:
        """Load or compile the kernel, on a problem of one step."""
        sizes = dict.fromkeys(self.asked.analysis.axes, np.ones(1))
        with many_points():
            self.like.quantity.compute({**self.like.axes, **sizes})

    def axes_at(self, points: Floats) -> dict[str, Floats]:
        """Of points given as [parameter, point]."""
        axes = {name: np.full(points.shape[1], value) for name, value in self.low.items()}
        axes |= dict(zip(self.free, points, strict=True))
        for name, formula in self.formulas.items():
            axes[name] = np.full(points.shape[1], formula(with_constants(axes)))
        return axes

    def prover_between(self, low: Corner, high: Corner) -> "designers.Designer":
        """For those corners, in the place of its own. With no prover, it is searched."""
        prover = self.asked.analysis.box_prover(self.like.quantity, low, high)
        return prover or designers.SearchDesigner(self)

    @property
    def stretched(self) -> dict[str, str] | None:
        """The parameter that each free helper shifts and scales, if that is all that helpers do."""
        driven = {}
        for name, formula in self.formulas.items():
            helper, *others = formula.uses & {*self.free, *self.formulas}
            is_alone = not others and helper in self.helpers and helper in self.free
            if not is_alone or helper in driven or name in self.helpers:
                return None
            if _degree(formula.tree, helper) != 1:
                return None
            driven[helper] = name
        return driven

    def values_at(self, points: Floats) -> Iterator[tuple[NDArray[np.intp], Floats, Measurements]]:
        """Of points given as [parameter, point]. Slow ones come a few at a time."""
        axes, quantity = self.axes_at(points), self.like.quantity
        usable = np.flatnonzero(np.isfinite(list(axes.values())).all(axis=0))
        size = quantity.cost.cells_within(_PIECE_SECONDS)
        for cells in (usable[i : i + size] for i in range(0, len(usable), size)):
            with many_points():
                measured = quantity.compute({name: values[cells] for name, values in axes.items()})
            values = measured.columns[quantity.description.minimised]
            # A search seeks relative gains, and for a rate those are in its distance from 1.
            yield cells, 1 / (1 - values) if self.asked.analysis.is_rate else values, measured

    def blank_design(self) -> Design:
        varying = {*self.free, *self.formulas}
        parameters = {
            name: None if name in varying else self.low.get(name, value)
            for name, value in self._parameters_of(self.like).items()
            if name not in self.in_lists
        }
        return Design(parameters=parameters, status="unresolved")

    def design_at(self, values: Floats, known: tuple[Measurements, int] | None) -> Design:
        """`known` is that cell among others, if it need not be computed again."""
        try:
            point = self.point(values)
            if known:
                point.measured = known[0][np.array(known[1:])]
        except (
            InputError
        ):  # the end of a range may be a step that the method cannot take, such as 0
            point = self.point(self.inside(values))
        if point.proved is None:
            return self.blank_design()
        found = Design(
            parameters={
                k: v for k, v in self._parameters_of(point).items() if k not in self.in_lists
            },
            status=point.status.name,
            certificate=point.certificate,
        )
        if self.asked.analysis.is_rate:
            return replace(found, rho=point.proved)
        return replace(found, bound=point.proved, schedule=point.schedule)

    def point_of(self, design: Design) -> Point[Any]:
        """With the design's own result and certificate."""
        lists = (design.schedule or {}).items()
        known = {f"{name}_step{k}": v for name, each in lists for k, v in enumerate(each)}
        known |= {name: v for name, v in design.parameters.items() if v is not None}
        point = self.point(np.array([known.get(name, self.low[name]) for name in self.free]))
        found, proved = point.measured, design.rho if design.bound is None else design.bound
        point.measured = Measurements(
            np.array([CERTIFIED], dtype=np.int8),
            {**found.columns, point.quantity.description.minimised: np.array([proved])},
            {**found.parts, **{k: np.array([v]) for k, v in (design.certificate or {}).items()}},
        )
        return point

    def _parameters_of(self, point: Point[Any]) -> dict[str, float]:
        return {**point.parameters, **{name: float(point.axes[name][0]) for name in self.helpers}}


def _degree(node: ast.expr, name: str) -> float:
    """Of a formula, as a polynomial in this name. It is infinite for anything else."""
    match node:
        case ast.Name():
            return int(node.id == name)
        case ast.UnaryOp(_, operand):
            return _degree(operand, name)
        case ast.BinOp(left, ast.Add() | ast.Sub(), right):
            return max(_degree(left, name), _degree(right, name))
        case ast.BinOp(left, ast.Mult(), right):
            return _degree(left, name) + _degree(right, name)
        case ast.BinOp(left, ast.Div(), right) if not _degree(right, name):
            return _degree(left, name)
    uses = any(isinstance(each, ast.Name) and each.id == name for each in ast.walk(node))
    return inf if uses else 0


def boxes_given(
    algorithm: Given,
    given: Mapping[str, Any],
    analyses: Sequence[Analysis[Any]],
    tuning: str | None,
    history: int | None,
) -> list[Box]:
    """For the first analysis that applies. For a bound, `given` may have options of `bound` too."""
    analysis = analyses[0]
    options = {key: given[key] for key in _OPTIONS if key in given and not analysis.is_rate}
    values = {name: value for name, value in given.items() if name not in options}
    values, tuning = with_values_of_config(algorithm, values, analysis, tuning, options)
    per_step = options.pop("per_step", None) or ()
    stepwise = [per_step] if isinstance(per_step, str) else per_step
    _note_lists(values)
    choices = {
        key: _values_of(name, values[key])
        for key in values
        if (name := names.find(key, ("kappa", *analysis.axes)))
    }
    _limit_designs(prod(map(len, choices.values())))
    reader = _Reader(algorithm, analyses, tuning, options | {"history": history})
    boxes = [
        reader.box(values | dict(zip(choices, chosen, strict=True)), stepwise)
        for chosen in product(*choices.values())
    ]
    for box in (boxes[0], boxes[-1]):
        _check_corners(box)
    return boxes


@dataclass
class _Reader:
    """The boxes of one N share their quantity."""

    algorithm: Given
    analyses: Sequence[Analysis[Any]]
    tuning: str | None
    options: Mapping[str, Any]
    centres: dict[object, Point[Any]] = field(default_factory=dict)

    def box(self, values: Mapping[str, Any], stepwise: Sequence[str]) -> Box:
        lists = {}
        if self.analyses[0].axes:
            lists = {name: steps for name, v in values.items() if (steps := _steps_of(name, v))}
        lists |= dict(_each_step(name, values) for name in stepwise)
        in_lists = {f"{name}_step{k}": step for name in lists for k, step in enumerate(lists[name])}
        plain = {name: value for name, value in values.items() if name not in lists}
        ends = {name: _ends_of(name, value) for name, value in (plain | in_lists).items()}
        lows = {name: [f"{name}_step{k}" for k in range(len(lists[name]))] for name in lists}
        highs = {name: high for name, (_, high) in ends.items() if high is not None}
        if len(highs) > limits.SEARCHED:
            raise InputError(
                f"the free values are over the limit of {limits.SEARCHED}. Lower N, or give "
                "a shorter list, which repeats, as in h=[0:4,0:4]."
            )
        given = lows | {name: low for name, (low, _) in ends.items()}
        asked, fixed = ask(self.algorithm, given, self.analyses, **self.options)
        request, lowest = read_point(asked, fixed, self.tuning, "the box")
        highest = read_point(asked, fixed | highs, self.tuning, "the box")[1]
        for grid in (lowest, highest):
            check_values(grid)
        free = _free(request, highs, lowest, highest)
        request = those_that_apply(request, self.analyses)[0]
        keys = dict.fromkeys([*request.reported, *cell_axes(lowest)])
        low, high = (
            {name: float(grid.values(name)) for name in keys} for grid in (lowest, highest)
        )
        asked = replace(asked, analysis=request.analysis)
        fixed = {name: value for name, value in fixed.items() if not names.find(name, free)}
        if (sizes := (free, *map(low.get, request.analysis.axes))) not in self.centres:
            middle = fixed | {name: (low[name] + high[name]) / 2 for name in free}
            request, grid = read_point(asked, middle, self.tuning, "the box")
            if not self.centres:
                note_readings(request, grid)
            self.centres[sizes] = point_at(request, grid, free)
        formulas, like = following(lowest, free), self.centres[sizes]
        return Box(asked, fixed, self.tuning, free, low, high, formulas, like, frozenset(in_lists))


def _free(request: Request, ranged: Iterable[str], lowest: Grid, highest: Grid) -> tuple[str, ...]:
    ends = {}
    for given in ranged:
        if not (name := names.find(given, lowest.axes)):
            raise InputError(f"the ends of {given} change with the step. Give numbers.")
        ends[name] = Interval(float(lowest.values(name)), float(highest.values(name)))
    _refuse_unsearchable(request, lowest, list(ends))
    for name, each in ends.items():
        if not each.low <= each.high:
            raise InputError(f"{name} has the empty range {each}. Put the lower end first.")
    if not ends:
        raise InputError(f"no parameter is free, so there is nothing to design. {_FREE_ONE}")
    if not (free := tuple(name for name, each in ends.items() if each.low < each.high)):
        raise InputError(f"every range is a single point, so nothing is free. {_FREE_ONE}")
    return free


def following(grid: Grid, free: Iterable[str]) -> dict[str, Formula]:
    """The formulas that depend on these parameters, each after those that it uses."""
    varying, found = set(free), {}
    for name, formula in grid.formulas.items():
        if name not in varying and formula.uses & varying:
            found[name] = formula
            varying.add(name)
    return found


def _check_corners(box: Box) -> None:
    low, high = (box.inside(np.array(each)) for each in (box.ranges.low, box.ranges.high))
    for corner in (low, high):
        box.point(corner)
    if len(box.free) <= _EVERY_CORNER:
        ends = dict(zip(box.free, map(np.unique, np.transpose([low, high])), strict=True))
        request, grid = read_request(box.asked, {**box.fixed, **ends}, box.tuning, "the box")
        check_requirements(request.system, grid)


def varied(request: Request, grid: Grid) -> tuple[str, ...]:
    """The axes of a sweep that a design can tune."""
    problems = {"kappa", *request.analysis.axes}
    setting = {name for name in grid.helpers if problems & following(grid, [name]).keys()}
    return tuple(k for k, at in grid.given.items() if k not in problems | setting and np.ptp(at))


def check_comparable(request: Request, grid: Grid) -> None:
    """Refuse a sweep whose cells at one kappa and one N are not the grid of a box."""
    if not (free := varied(request, grid)):
        raise InputError("no parameter varies in this sweep, so there is no box to design over.")
    _refuse_unsearchable(request, grid, free)
    problems = [name for name in ("kappa", *request.analysis.axes) if name in grid.axes]
    for name in problems if not request.analysis.is_rate else ():
        if name in grid.formulas and grid.varies_along(name):
            raise InputError(f"{name} is a formula, but designs need its values. Give it a list.")
    listed = [grid.columns[name].values for name in problems if name in grid.columns]
    sizes = (prod(grid.shape_along(name)) for name in problems if name not in grid.columns)
    _limit_designs(prod(sizes) * (np.unique(listed, axis=1).shape[1] if listed else 1))


def _limit_designs(count: int) -> None:
    if count > limits.DESIGNS:
        raise InputError(
            f"that is {count:,} designs, over the limit of {limits.DESIGNS:,}. Use fewer values."
        )


def _refuse_unsearchable(request: Request, grid: Grid, free: Sequence[str]) -> None:
    if counts := [name for name in free if name in request.method.counts]:
        raise InputError(
            f"{counts[0]} is a whole number, so a design cannot vary it. Give it one value."
        )
    if not request.analysis.is_rate:  # a search follows any formula
        return
    if request.method.period > 1:
        raise InputError(
            "a rate with lists in [schedule] cannot be designed, or be set beside a design."
        )
    for name, formula in grid.formulas.items():
        if set(free) & set(grid.helpers) and name not in CONSTANTS:
            continue  # `HelperDesigner` follows it
        used = sorted(formula.uses.intersection(free))
        if used and name in request.system.derived:
            raise InputError(
                f"a step takes {formula}, but a design needs steps that are ratios of polynomials "
                f"in {names.join(used)}. Make that the parameter, or give {used[0]} one value."
            )
        if used:
            raise InputError(
                f"{name} is a formula in {names.join(used)}, but a design needs a box. "
                f"Give {name} numbers, or a formula in kappa alone."
            )


def _note_lists(given: Mapping[str, object]) -> None:
    """A list of two numbers is a range, though for kappa and N it gives a design for each."""
    for name, value in given.items():
        is_pair = isinstance(value, list) and len(value) == 2 and not any(map(np.ndim, value))
        if is_pair and isinstance(value, list) and not names.find(name, ("kappa", "N")):
            _log.warning(
                "note: %s = %s is read as the range %s:%s, so the design chooses %s too. For a "
                "design at each of two values, make a call for each.",
                *(name, value, *value, name),
            )


def _values_of(name: str, given: object) -> list[float]:
    listed = list(given) if isinstance(given, tuple | range) else given
    if isinstance(given, Mapping) or isinstance(choice := parse_choice(name, listed), Interval):
        raise InputError(f"{name} cannot be a range. For several values, write {name}=2,5,10.")
    return choice if isinstance(choice, list) else [choice]


def _ends_of(name: str, value: Any) -> tuple[object, object]:
    """Each end as an axis takes it. The upper is None if this is no range."""
    value = np.asarray(value).tolist() if hasattr(value, "__array__") else value
    if isinstance(value, str) and ":" in value:
        value = tuple(end.strip() or None for end in value.split(":"))
    elif isinstance(value, slice):
        value = value.start, value.stop

    if not isinstance(value, tuple | list | range | Mapping):
        return value, None
    if name in CONSTANTS:
        raise InputError(f"{name} cannot be a range. For several classes, write kappa=10,100.")
    if not isinstance(value, tuple | list) or len(value) != 2 or any(map(np.ndim, value)):
        raise InputError(f"{name} must be one value or a range, as in {name}=0:1 or (0, 1).")
    if any(str(end).lstrip("+-").lower() in ("none", "inf", "infinity") for end in value):
        raise InputError(f"{name} is unbounded. Give both ends of its range, as in {name}=0:1.")
    return value[0], value[1]


def _steps_of(name: str, value: object) -> list[Any]:
    """The entries of a list of steps. Two numbers in a list are a range, as for a rate."""
    if isinstance(value, str) and (entries := list_in(value)):
        return entries
    if not isinstance(value, list) or names.find(name, ("kappa", "N")):
        return []
    return value if len(value) != 2 or any(map(np.ndim, value)) else []


def _each_step(wanted: str, values: Mapping[str, Any]) -> tuple[str, list[Any]]:
    name, size = names.find(str(wanted), values), names.find("N", values)
    if name is None or _steps_of(name, values[name]) or _ends_of(name, values[name])[1] is None:
        raise InputError(
            f"{names.quote(wanted)} is to be tuned at each step, so give it one range, as in h=0:4."
        )
    if size is None or (count := whole_number(values[size])) is None:
        raise InputError("to tune each step, give their number, as in N=3.")
    return name, [values[name]] * min(count, limits.SEARCHED + 1)
