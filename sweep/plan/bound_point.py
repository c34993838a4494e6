"""One point of a bound, as a user gives it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from sweep import names
from sweep.analyses.catalogue import DEFAULT_HISTORY, history_given
from sweep.errors import InputError
from sweep.language.step_formulas import STEP
from sweep.language.tables import method_from
from sweep.plan.claims import note_readings
from sweep.plan.grid import Grid
from sweep.plan.methods import Given, table_given
from sweep.plan.requests import quantity_for, read_request
from sweep.quantities.catalogue import KINDS
from sweep.quantities.protocol import Axes, Quantity
from sweep.quantities.requests import Request
from sweep.solvers.rates import SOLVERS

BOUNDS = {name: kind for name, kind in KINDS.items() if kind.measure}
KEYS = tuple(dict.fromkeys(key for kind in BOUNDS.values() for key in kind.keys))


@dataclass(frozen=True)
class BoundPoint:
    request: Request
    quantity: Quantity
    grid: Grid

    @classmethod
    def given(cls, algorithm: Given, values: Mapping[str, object], **options: Any) -> "BoundPoint":
        """The arguments are those of `read_point`."""
        request, grid = read_point(algorithm, values, **options)
        request, quantity = quantity_for(request, grid)
        note_readings(request.method, grid, request)
        return cls(request, quantity, grid)

    @property
    def parameters(self) -> dict[str, float]:
        """Those that are the same at every step, with the constants as they were given."""
        derived = self.request.system.derived if self.request.system else {}
        listed = [*["kappa"] * ("m" in self.grid.axes), *self.grid.axes]
        values = {name: float(self.grid.values(name)) for name in listed if name not in derived}
        return values | dict(self.grid.set_constants)

    @property
    def axes(self) -> Axes:
        """As one cell. With m and L only where they were given, since no double is 1/kappa."""
        listed = ["kappa", *self.grid.axes, *["m"] * ("L" in self.grid.axes)]
        return {name: self.grid.values(name).reshape(1) for name in listed}


def read_point(
    algorithm: Given,
    values: Mapping[str, object],
    *,
    analysis: str | None = None,
    tuning: str | None = None,
    solver: str = "native",
    tolerance: float = 1e-6,
    history: int | None = None,
    functions: Mapping[str, Any] | None = None,
    **keys: Any,
) -> tuple[Request, Grid]:
    """`keys` are the analysis's own, such as `measure`. Each that is not None takes the place
    of that in a config, whose axes are not looked at."""
    table = table_given(algorithm, KEYS)
    stated = names.find(str(table.get("analysis")), BOUNDS)
    analysis = names.choose(analysis or stated or "horizon", BOUNDS, "analysis of a bound")
    solver, kind = names.choose(solver, SOLVERS, "solver"), BOUNDS[analysis]
    if not (isinstance(tolerance, Real) and 0 < tolerance < 1):
        raise InputError(f"tolerance is {names.quote(tolerance)}. It must be between 0 and 1.")
    if history is None:
        history = table.get("history", DEFAULT_HISTORY) if kind.keeps_history else DEFAULT_HISTORY
    keys = {key: value for key, value in keys.items() if value is not None}
    if strangers := [key for key in keys if key not in kind.keys]:
        raise InputError(f"{analysis} takes no {strangers[0]}. Leave it out.")
    method = method_from(table["algorithm"], table.get("functions"))
    method = method_from(method, functions)

    settings = {key: table[key] for key in kind.keys if key in table} | keys
    if "schedule" in kind.keys:
        values, settings["schedule"] = _split(
            values, table.get("schedule", {}), keys.get("schedule", {})
        )
    given = Request(method, analysis, history_given(history), solver, tolerance, settings)
    request, grid = read_request(given, values, tuning, owner="the point", own_units=True)
    if grid.dimensions:
        raise InputError(f"give one value for {names.join(grid.dimensions)}, or sweep with `run`.")
    return request, grid


def entries_of(text: str) -> list[str]:
    """Of a list such as "[1, max(2, h)]". Other text has none."""
    if not re.fullmatch(r"\s*\[.*\]\s*", text):
        return []
    return [each.strip() for each in re.split(r",(?![^()]*\))", text.strip()[1:-1])]


def analysis_of_bound(algorithm: Given, analysis: str | None) -> str | None:
    """The one that is named, or else the config's own, if that gives a bound."""
    return names.find(str(analysis or table_given(algorithm, KEYS).get("analysis")), BOUNDS)


def _split(values: Mapping[str, object], *tables: object) -> tuple[dict[str, object], object]:
    """The plain values, and the schedule: the config's, the caller's, and each value that is a list
    or a formula in k. A value takes the place of the config's entry."""
    if not (isinstance(tables[0], Mapping) and isinstance(tables[1], Mapping)):
        return dict(values), next(each for each in tables if not isinstance(each, Mapping))
    own, asked = tables[0], dict(tables[1])
    has_axis_k = names.find(STEP, values)
    plain: dict[str, object] = {}
    for name, value in values.items():
        value = (entries_of(value) or value) if isinstance(value, str) else value
        words = re.findall(r"[^\W\d]\w*", value) if isinstance(value, str) else []
        is_formula = any(
            names.find(word, [*[STEP] * (not has_axis_k), *own, *asked]) for word in words
        )
        is_list = isinstance(value, list | tuple | np.ndarray) and np.iterable(value)
        is_size = names.find(name, ("N", "kappa", "m", "L"))
        if (is_formula or is_list) and not is_size and not names.find(name, asked):
            asked[name] = value
        else:
            plain[name] = value
    kept = {name: entry for name, entry in own.items() if not names.find(name, [*plain, *asked])}
    return plain, kept | asked
