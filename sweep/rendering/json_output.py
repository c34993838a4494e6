"""Results as strict JSON for programs. Their keys are public: add to them, never change them."""

import json
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from math import isfinite
from pathlib import Path
from typing import Any

from sweep.results.designs import Design
from sweep.results.points import Simulation
from sweep.results.sweeps import BestCells, Info, Verification
from sweep.results.worst_cases import WorstCase


def to_json(result: object, proofs: bool = False) -> str:
    """`proofs` includes those of designs' bounds, which are long."""
    document = {"algorithms": result} if isinstance(result, tuple) else result

    def plain(value: Any) -> Any:
        if is_dataclass(value):
            value = _members(value, proofs)
        if isinstance(value, Mapping):
            return {key: plain(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return list(map(plain, value))
        if isinstance(value, float) and not isfinite(value):
            return None
        return str(value) if isinstance(value, Path) else value

    return json.dumps(plain(document), allow_nan=False)


def _members(result: Any, proofs: bool) -> dict[str, Any]:
    names = [field.name for field in fields(result)]
    if isinstance(result, Info):
        return {k: _best(result) if k == "best" else getattr(result, k) for k in names}
    members = {name: getattr(result, name) for name in names}
    if isinstance(result, Simulation):
        members["runs"] = [
            {name: run[name].values.tolist() for name in ("problem", "x", "error", "bound")}
            for run in (result.runs.sel(problem=name) for name in result.runs.problem)
        ]
    elif isinstance(result, Verification):
        members = {"ok": result.ok, **members}
    elif isinstance(result, WorstCase):
        del members["functions"]
        for key in ("start", "disturbances"):
            members[key] = {name: vectors.tolist() for name, vectors in members[key].items()}
        members["samples"] = {
            name: {part: values.tolist() for part, values in vars(samples).items()}
            for name, samples in result.samples.items()
        }
    elif isinstance(result, Design):
        members["gap"] = result.gap
        if not proofs:
            del members["proof"]
    return members


def _best(info: Info) -> list[dict[str, Any]]:
    cells = BestCells.of(info)
    problems, (*names, minimised) = cells.problems, cells.columns
    columns = (values.tolist() for values in cells.columns.values())
    return [
        {
            **dict(zip(map(str, problems), values, strict=False)),
            "parameters": dict(zip(names, values, strict=True)) if isfinite(best) else None,
            str(minimised): best,
        }
        for *values, best in zip(*columns, strict=True)
    ]
