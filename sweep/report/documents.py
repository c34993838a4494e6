"""Results as strict JSON for programs. Their keys are public: add to them, never change them."""

import json
from collections.abc import Mapping
from dataclasses import asdict, fields
from math import isfinite
from pathlib import Path
from typing import Any

from sweep.results import Estimate, Info, Method, Rate, Simulation, Verification


def to_json(result: Rate | Info | Estimate | Verification | Simulation | tuple[Method, ...]) -> str:
    document: dict[str, Any]
    if isinstance(result, tuple):
        document = {"algorithms": [asdict(method) for method in result]}
    elif isinstance(result, Info):
        document = {field.name: getattr(result, field.name) for field in fields(result)}
        document["best"] = _best(result)
    elif isinstance(result, Simulation):
        document = {field.name: getattr(result, field.name) for field in fields(result)}
        document["runs"] = [
            {name: run[name].values.tolist() for name in ("problem", "x", "error", "bound")}
            for run in (result.runs.sel(problem=name) for name in result.runs.problem)
        ]
    elif isinstance(result, Verification):
        document = {"ok": result.ok, **asdict(result)}
    else:
        document = asdict(result)
    return json.dumps(_strict(document), allow_nan=False)


def _best(info: Info) -> list[dict[str, Any]]:
    names = ["kappa", *(str(name) for name in info.best.data_vars if name != "rho")]
    columns = (info.best[name].values.tolist() for name in (*names, "rho"))
    return [
        {
            "kappa": values[0],
            "parameters": dict(zip(names, values, strict=True)) if isfinite(rho) else None,
            "rho": rho,
        }
        for *values, rho in zip(*columns, strict=True)
    ]


def _strict(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, float) and not isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value
