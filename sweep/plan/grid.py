"""All the axes together: every parameter given once, no cycle, and every value usable."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from math import prod

import numpy as np
from numpy.typing import NDArray

from sweep import names
from sweep.errors import InputError
from sweep.language.classes.constants import CONSTANTS, LIPSCHITZ
from sweep.language.methods.algorithm import Algorithm
from sweep.language.syntax.formulas import Formula
from sweep.language.syntax.notes import on_letter_case
from sweep.language.tracing.system import System
from sweep.plan import limits
from sweep.plan.axes import Axis, Dimension, parse_axis
from sweep.plan.class_constants import ConstantsRead, own_kappa, read_constants
from sweep.plan.tiles import Region, Tiling, shape_of
from sweep.proofs.family import Floats

EXTRA = "one more"  # a name that no axis can have

_CHECKED_AT_ONCE = 1 << 18


@dataclass(frozen=True)
class Grid:
    axes: Mapping[str, Axis]  # as given, then as the tuning gives
    implied: Mapping[str, Formula]  # m and L from kappa, or the reverse
    tuning: str | None
    constants: ConstantsRead = field(default_factory=ConstantsRead, compare=False)
    notes: tuple[str, ...] = field(default=(), compare=False)
    set_constants: Mapping[str, float] = field(default_factory=dict, compare=False)  # not axes

    @cached_property
    def dimensions(self) -> dict[str, Dimension]:
        return {name: axis for name, axis in self.axes.items() if not isinstance(axis, Formula)}

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.dimensions.values()))

    @cached_property
    def formulas(self) -> dict[str, Formula]:
        """Each comes after those that it uses."""
        every = {**self.axes, **self.implied}
        formulas = {name: axis for name, axis in every.items() if isinstance(axis, Formula)}
        graph = {name: sorted(formula.uses) for name, formula in formulas.items()}
        try:
            order = list(TopologicalSorter(graph).static_order())
        except CycleError as error:
            cycle = " -> ".join(reversed(error.args[1]))
            raise InputError(
                f"the formulas form a cycle, {cycle}. Give one of them values of its own."
            ) from None
        return {name: formulas[name] for name in order if name in formulas}

    def varies_along(self, name: str) -> tuple[str, ...]:
        if name in self.dimensions:
            return (name,)
        along = {dim for used in self.formulas[name].uses for dim in self.varies_along(used)}
        return tuple(dim for dim in self.dimensions if dim in along)

    def shape_along(self, name: str) -> tuple[int, ...]:
        return tuple(len(self.dimensions[dim]) for dim in self.varies_along(name))

    def values(self, name: str, region: Region = ()) -> Floats:
        """An axis's values on a region of the dimensions that it varies along."""
        along = self.varies_along(name)
        parts = (self.dimensions[dim].values[part] for dim, part in zip(along, region, strict=True))
        known = dict(zip(along, np.ix_(*parts), strict=True))

        def value(name: str) -> Floats:
            if name not in known:
                formula = self.formulas[name]
                known[name] = formula({used: value(used) for used in formula.uses})
            return known[name]

        return np.broadcast_to(value(name), shape_of(region))

    def axes_at(self, cells: NDArray[np.intp]) -> dict[str, Floats]:
        """Kappa and every axis at these cells, which are numbered in C order."""
        places = np.unravel_index(cells, self.shape) if self.shape else ()
        known = {
            n: d.values[at] for (n, d), at in zip(self.dimensions.items(), places, strict=True)
        }
        for name, formula in self.formulas.items():
            known[name] = np.broadcast_to(formula({k: known[k] for k in formula.uses}), len(cells))
        return {name: known[name] for name in ("kappa", *self.axes)}

    def pieces(self, name: str) -> Iterator[tuple[Region, Floats]]:
        """All of an axis's values, a region at a time."""
        for region in Tiling.fit(self.shape_along(name), _CHECKED_AT_ONCE):
            yield region, self.values(name, region)

    def has(self, formula: Formula) -> bool:
        """Whether it has values for all that a formula uses."""
        every = {**self.axes, **self.implied}
        used = [every.get(name) for name in formula.uses]
        return None not in used and all(self.has(f) for f in used if isinstance(f, Formula))

    def extended(self, formula: Formula) -> "Grid":
        """With a formula whose name is `EXTRA`."""
        return replace(self, implied={**self.implied, EXTRA: formula})

    def differ(self, a: Formula, b: Formula, tolerance: float) -> bool:
        """Whether two formulas may be further apart than that, relatively, in some cell."""
        excess = Formula.parse(f"abs(a - b) - {tolerance}*abs(b)", "ab").reading({"a": a, "b": b})
        grid = self.extended(excess)
        _ = grid.formulas  # which refuses a cycle
        if not self.has(excess) or prod(grid.shape_along(EXTRA)) > limits.FORMULA_POINTS:
            return True
        return any((values > 0).any() for _, values in grid.pieces(EXTRA))

    def resolved(self) -> dict[str, object]:
        """The axes as a config would give them, in one spelling."""

        def entry(axis: Axis) -> object:
            if not isinstance(axis, Formula):
                return axis.resolved()
            return str(axis) if axis.uses or axis.text else float(axis({}))

        return {name: entry(axis) for name, axis in self.axes.items()}


def grid_for(
    algorithm: Algorithm,
    given: Mapping[str, object],
    tuning: str | None,
    *,
    owner: str = "[axes]",
    own_units: bool = False,
    more: Sequence[str] = (),
    scheduled: Collection[str] = (),
    needs_kappa: bool = True,
    system: System | None = None,
) -> Grid:
    """Check the axes that `owner` gives. With `own_units`, m and L may stand in for kappa.

    `more` are further axes that the analysis needs, and `scheduled` are parameters that need none.
    Without `needs_kappa`, there is no kappa unless something uses it. `system` is the method as the
    analysis reads it, if that is not the one for linear rates.
    """
    if not own_units and any(names.find(str(key), ("m", "L")) for key in given):
        raise InputError(
            f"{owner} cannot set m or L: a sweep has L = 1 and m = 1/kappa. Set kappa."
        )
    system = system or algorithm.system  # a fault in the steps may pass for a parameter
    values = respelt(algorithm, given, owner, more, system)
    derived = _derived(system, scheduled)
    echoed = {name: values.pop(name) for name in system.derived if name in values}
    constants = [name for name in CONSTANTS if name in values]

    if tuning is not None:
        if not algorithm.tunings:
            raise InputError(f"{algorithm.name} has no tunings. Give each parameter a value.")
        tuning = names.choose(tuning, algorithm.tunings, f"{algorithm.name} tuning")
    for known in (algorithm.tunings[tuning] if tuning else {}, algorithm.defaults):
        values |= {k: v for k, v in known.items() if k not in values and k not in scheduled}
    wanted = dict.fromkeys((*algorithm.parameters, *more))
    if missing := [name for name in wanted if name not in values and name not in scheduled]:
        raise InputError(_lacking(algorithm, owner, missing, more))
    needs_kappa = needs_kappa or not values
    if not constants and "m" not in system.symbols and needs_kappa:
        values["kappa"] = own_kappa(system)
    implied = _implied(values, owner, own_units, needs_kappa or "m" in system.symbols)

    variables = [*CONSTANTS, *(name for name in wanted if name not in scheduled), *derived]
    variables += {system.constants.spelling(LIPSCHITZ) or ""} - set(CONSTANTS)
    grid = Grid(
        {name: parse_axis(name, value, variables) for name, value in (values | derived).items()},
        {name: Formula.parse(text, variables) for name, text in implied.items()},
        tuning,
    )
    formulas = {name: axis for name, axis in grid.axes.items() if isinstance(axis, Formula)}
    read = read_constants(system, formulas, constants, grid.differ)
    texts = [*map(str, given), *(value for value in values.values() if isinstance(value, str))]
    grid = replace(
        grid, axes={**grid.axes, **read.formulas}, constants=read, notes=on_letter_case(texts)
    )
    _check_sizes(grid)
    for name, value in echoed.items():  # as a store or a result lists them
        axis = parse_axis(name, value, variables)
        if not isinstance(axis, Formula) or grid.differ(axis, Formula.parse(name, [name]), 1e-9):
            raise InputError(f"{name} stands for {system.derived[name]} in a step. Leave it out.")
    return grid


def _derived(system: System, scheduled: Collection[str]) -> dict[str, str]:
    """Those that are the same at every step."""
    varying = set(scheduled)
    for name, text in system.derived.items():
        varying |= {name} if varying.intersection(re.findall(r"\w+", text)) else set()
    return {name: text for name, text in system.derived.items() if name not in varying}


def _implied(values: Collection[str], owner: str, own_units: bool, needs_m: bool) -> dict[str, str]:
    match [name for name in CONSTANTS if name in values]:
        case ["kappa"]:
            return {"m": "1/kappa", "L": "1"}
        case ["m", "L"]:
            return {"kappa": "L/m"}
        case [] if not needs_m:
            return {"kappa": "1", "m": "1", "L": "1"}
        case ["L"] if not needs_m:
            return {"kappa": "1", "m": "L"}
    if own_units:
        raise InputError(f"{owner} needs either kappa, or both m and L.")
    raise InputError(f"{owner} lacks kappa, the condition number. Add it, as in kappa = 10.")


def respelt(
    algorithm: Algorithm,
    given: Mapping[str, object],
    owner: str,
    more: Sequence[str] = (),
    system: System | None = None,
) -> dict[str, object]:
    known = (*CONSTANTS, *more, *(system or algorithm.system).parameters)
    return names.respell(given, known, owner, _takes(algorithm, more))


def _lacking(algorithm: Algorithm, owner: str, missing: list[str], more: Sequence[str]) -> str:
    lacks = f"{owner} lacks {names.join(missing)}: {_takes(algorithm, more)}."
    if algorithm.tunings and isinstance(algorithm.source, str):
        return (
            f"{lacks} Give each a value, or name a tuning ({names.join(algorithm.tunings, 'or')})."
        )
    word = re.compile(rf"\b{re.escape(missing[0])}\b", re.IGNORECASE)
    if step := next((s for s in algorithm.steps if word.search(names.spelt_out(s))), None):
        lacks += (
            f" The step {names.quote(step, 120)} uses {missing[0]}, which is otherwise undefined, "
            "so it is a parameter."
        )
    return f"{lacks} Give each a value."


def _takes(algorithm: Algorithm, more: Sequence[str]) -> str:
    taken = dict.fromkeys(["kappa", *algorithm.parameters, *more])
    return f"{algorithm.name} takes {names.join(taken)}"


def check_values(grid: Grid) -> None:
    """Look at every value of every axis. This is the one step whose cost grows with the grid."""
    for name, dimension in grid.dimensions.items():
        if not np.diff(dimension.values).all():
            raise InputError(f"{name} repeats a value. Move start and stop apart, or lower num.")
    # A kappa that depends on nothing else goes first, since the formulas fail when it is wrong.
    for name in (
        *grid.dimensions,
        *sorted(grid.formulas, key=lambda n: bool(grid.formulas[n].uses)),
    ):
        for region, values in grid.pieces(name):
            if not np.isfinite(values).all():
                raise InputError(
                    f"{name} = {names.quote(grid.formulas[name])} is not finite"
                    f"{first_place(grid, name, region, ~np.isfinite(values))}. "
                    "Change the formula, or the values that it uses."
                )
            if name in ("m", "L") and values.min() <= 0:
                raise InputError(f"{name} is {values.min():.12g}, but it must be positive.")
            if name == "kappa" and values.min() < 1:
                raise InputError(
                    f"kappa is {float(values.min())}, but a condition number L/m is at least 1."
                )


def _check_sizes(grid: Grid) -> None:
    if prod(grid.shape) > limits.CELLS:
        raise InputError(
            f"the sweep has {prod(grid.shape):,} cells, over the limit of {limits.CELLS:,}. "
            "Use fewer points."
        )
    for name in grid.formulas:
        limit = limits.AXIS_POINTS if name in CONSTANTS else limits.FORMULA_POINTS
        if (points := prod(grid.shape_along(name))) > limit:
            raise InputError(
                f"the formula for {name} spans {points:,} points, over the limit of {limit:,}. "
                "Use fewer points on the axes that it uses."
            )


def first_place(grid: Grid, name: str, region: Region, where: np.ndarray) -> str:
    place = zip(grid.varies_along(name), region, np.argwhere(where)[0], strict=True)
    at = [f"{dim} = {grid.dimensions[dim].values[part][i]:.12g}" for dim, part, i in place]
    return f" at {', '.join(at)}" if at else ""
