"""What a store holds, and under which names. docs/store.md describes the same format."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Container, Mapping
from dataclasses import dataclass, field
from importlib.metadata import PackageNotFoundError, version
from itertools import accumulate
from math import prod
from operator import mul
from platform import python_version
from typing import TYPE_CHECKING, Any

import numpy as np

from sweep.plan.tiles import Tiling
from sweep.solvers.rates import Status

if TYPE_CHECKING:  # readers and workers have no use for the planner, which is slow to load
    from sweep.plan.planner import Plan

FORMAT = "ratesweep"
FORMAT_VERSION = 1
CERTIFICATES = "certificates"
DESIGNS = "designs"
COMPLETE = "complete"  # 0 or 1, since NetCDF has no booleans
METADATA = "zarr.json"
PARTIAL = ".partial"  # zarr writes each file under this suffix, then renames it

RATES = {
    "rho": "certified convergence rate",
    "rho_lower": "lower end of the final bisection bracket",
    "rho_quadratic": "convergence rate on quadratics",
}

_PACKAGES = (
    "ratesweep numpy numba llvmlite sympy cvxpy scs clarabel zarr numcodecs dask distributed"
)
_DIMENSION_CHUNK = 1 << 16
_BLOCK = 4096  # files and folders fill whole blocks of the disk


@dataclass(frozen=True)
class Variable:
    path: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    attributes: Mapping[str, Any] = field(default_factory=dict)
    dtype: str = "float64"
    fill: float | str = np.nan

    @property
    def most_bytes(self) -> int:
        """Its size on disk if nothing compresses."""
        # Each dimension is a level of folders, and the last level holds the files.
        entries = sum(accumulate(Tiling(self.shape, self.chunks).counts, mul))
        return prod(self.shape) * np.dtype(self.dtype).itemsize + (entries + 4) * _BLOCK


def coordinates(plan: Plan) -> list[Variable]:
    """One for each axis. These are the very doubles that the certificates are for."""
    tile = dict(zip(plan.grid.dimensions, plan.tiling.tile, strict=True))
    variables = []
    for name in plan.grid.axes:
        dims, shape = plan.grid.varies_along(name), plan.grid.shape_along(name)
        is_dimension = name in tile
        chunks = (min(*shape, _DIMENSION_CHUNK),) if is_dimension else tuple(tile[d] for d in dims)
        variables.append(Variable(name, dims, shape, chunks))
    return variables


def results(plan: Plan) -> list[Variable]:
    """The variables that have one chunk for each tile."""
    dims, shape, tile = tuple(plan.grid.dimensions), plan.tiling.shape, plan.tiling.tile
    # This attribute is how xarray tells coordinates from data.
    others = " ".join(name for name in plan.grid.axes if name not in dims)
    shared = {"coordinates": others} if others else {}
    variables = [
        Variable(name, dims, shape, tile, {"long_name": meaning, **shared})
        for name, meaning in RATES.items()
    ]
    digest = hashlib.sha256(json.dumps(plan.resolved()).encode()).hexdigest()
    flags = status_flags() | {"plan_digest": digest}
    variables.append(Variable("status", dims, shape, tile, flags | shared, "int8", 0))
    for part in plan.family.fields if plan.certificates else ():
        own = tuple(f"{part.name}_{index}" for index in "ijk"[: len(part.shape)])
        variables.append(
            Variable(
                f"{CERTIFICATES}/{part.name}", dims + own, shape + part.shape, tile + part.shape
            )
        )
    return variables


def status_flags() -> dict[str, Any]:
    return {
        "flag_values": [int(status) for status in Status],
        "flag_meanings": " ".join(status.name for status in Status),
    }


def label_of(part: str, axes: Container[str]) -> str:
    """A certificate's part beside the axes, one of which may have its name."""
    return f"certificate_{part}" if part in axes else part


def most_bytes(plan: Plan) -> int:
    return sum(variable.most_bytes for variable in (*coordinates(plan), *results(plan)))


def attributes(plan: Plan) -> dict[str, Any]:
    """No time, host or path goes in, so that equal plans give equal bytes."""
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        COMPLETE: 0,
        "config": plan.resolved(),
        "versions": versions(),
    }


def versions() -> dict[str, str]:
    def installed(package: str) -> str:
        try:
            return version(package)
        except PackageNotFoundError:
            return "unknown"

    return {"python": python_version()} | {name: installed(name) for name in _PACKAGES.split()}
