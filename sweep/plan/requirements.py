"""Check a grid against what its method needs, such as positive prox steps and whole batches."""

from collections.abc import Callable
from math import prod
from typing import Any

import numpy as np

from sweep.errors import InputError
from sweep.language.algorithm import Algorithm
from sweep.language.constants import CONSTANTS
from sweep.language.system import System
from sweep.plan import limits
from sweep.plan.formulas import Formula
from sweep.plan.grid import EXTRA, Grid, first_place

TESTS: dict[str, Callable[[Any], Any]] = {
    "positive": lambda value: value > 0,
    "zero or more": lambda value: value >= 0,
    "other than zero": lambda value: value != 0,
    "a whole number from 1 up": lambda value: (value >= 1) & (value == np.floor(value)),
}


def check_requirements(algorithm: Algorithm, grid: Grid, system: System | None = None) -> None:
    """Those that depend on a schedule are left to whoever evaluates that."""
    system = system or algorithm.system
    for value, must_be, what in dict.fromkeys(system.requirements):
        formula = Formula.parse(str(value), (*CONSTANTS, *system.parameters))
        if not grid.has(formula):
            continue
        extended = grid.extended(formula)
        named = what if what == str(value) else f"{what}, {value},"
        if prod(extended.shape_along(EXTRA)) > limits.FORMULA_POINTS:
            raise InputError(f"{named} spans over {limits.FORMULA_POINTS:,} points. Use fewer.")
        for region, values in extended.pieces(EXTRA):
            if (bad := ~(np.isfinite(values) & TESTS[must_be](values))).any():
                place = "" if str(value) in grid.axes else first_place(extended, EXTRA, region, bad)
                raise InputError(
                    f"{named} is {values[bad][0]:.12g}{place}, but it must be {must_be}."
                )
