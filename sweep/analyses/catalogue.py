"""The analyses by name. Each is a module of this folder."""

from collections.abc import Mapping
from functools import cache
from importlib import import_module
from typing import Any, Protocol, cast

from sweep.algorithms.language import Algorithm, System
from sweep.analyses.family import Family, Floats
from sweep.names import choose

ANALYSES = ("fazlyab",)


class Analysis(Protocol):
    def family(self, system: System) -> Family: ...

    def distance_bound(
        self, system: System, certificate: Mapping[str, Any], m: float, states: Floats, gap: float
    ) -> float: ...


def analysis_named(name: str) -> Analysis:
    # Imported here because the theorems need sympy, which is slow to load.
    return cast(Analysis, import_module(f"sweep.analyses.{choose(name, ANALYSES, 'analysis')}"))


@cache
def family_of(algorithm: Algorithm, analysis: str) -> Family:
    return analysis_named(analysis).family(algorithm.system)
