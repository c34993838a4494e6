"""Results as pandas data frames, with a row for each design, cell or analysis."""

from collections.abc import Iterator, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from sweep.lazy import lazy_module
from sweep.results.designs import Comparison, Design, Designs
from sweep.results.points import Rate, Simulation
from sweep.results.sweeps import BestCells, Info, Jobs, Verification
from sweep.results.worst_cases import Samples, WorstCase

pandas = lazy_module("pandas")

Row = dict[str, Any]

_IN_PROSE = ("meaning", "explanation")


def frame_of(result: object) -> Any:
    match result:
        case Info():
            return pandas.DataFrame(BestCells.of(result).columns)
        case Simulation():
            return result.runs[["error", "bound"]].to_dataframe().reset_index()
    return pandas.DataFrame(list(_rows(result)))


def _rows(result: object) -> Iterator[Row]:
    match result:
        case Rate():
            yield from (_beside(result.parameters, _row(each)) for each in result.results)
        case Designs():
            yield from map(_row, result)
        case Comparison():
            yield from _approaches(result)
        case Jobs():
            yield from map(_row, result.jobs)
        case Verification():
            yield from map(_row, result.failures)
        case WorstCase():
            for name, samples in result.samples.items():
                yield from ({"function": name} | row for row in _rows(samples))
        case Samples():
            for call, value in enumerate(result.value.tolist()):
                vectors = {"point": result.point[call], "gradient": result.gradient[call]}
                entries = {f"{k}_{i}": x for k, v in vectors.items() for i, x in enumerate(v)}
                yield {"call": call, "value": value, **entries}
        case _:
            yield _row(result)


def _approaches(comparison: Comparison) -> Iterator[Row]:
    for row in comparison.rows:
        problem = {k: v for k, v in row.design.parameters.items() if k in ("kappa", "N")}
        found = {"grid": row.search, "refinement": row.refinement, "design": row.design}
        for approach, each in (found | {f"{t.name} tuning": t for t in row.tunings}).items():
            if each is not None:
                own = {key: value for key, value in _row(each).items() if key != "name"}
                yield problem | {"approach": approach} | own


def _row(result: Any) -> Row:
    """Its parameters, and then its numbers and words. A missing number is NaN."""
    members = {each.name: getattr(result, each.name) for each in fields(result)}
    plain = {
        each.name: np.nan if members[each.name] is None else members[each.name]
        for each in fields(result)
        if each.name not in _IN_PROSE
        and (isinstance(members[each.name], str | int | float | Path) or _is_missing(each, members))
    }
    if isinstance(result, Design):
        plain |= {"gap": np.nan if result.gap is None else result.gap, **(result.schedule or {})}
    parameters = members.get("parameters")
    return _beside(parameters if isinstance(parameters, Mapping) else {}, plain)


def _is_missing(field: Any, members: Mapping[str, object]) -> bool:
    """A number or a word that is None. Proofs and other tables have no column."""
    kind = str(field.type).partition(" |")[0]
    return members[field.name] is None and kind in ("float", "int", "str")


def _beside(parameters: Mapping[str, float | None], plain: Row) -> Row:
    """A parameter may have the name of another column, such as gap."""
    named = {f"parameter_{k}" if k in plain else k: v for k, v in parameters.items()}
    return {name: np.nan if value is None else value for name, value in named.items()} | plain
