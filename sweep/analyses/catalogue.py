"""The analyses by name. Each is a module of this folder with a function `family(system)`."""

from functools import cache
from importlib import import_module

from sweep.algorithms.language import Algorithm
from sweep.analyses.family import Family

ANALYSES = ("fazlyab",)


@cache
def family_of(algorithm: Algorithm, analysis: str) -> Family:
    # Imported here because the theorems need sympy, which is slow to load.
    family: Family = import_module(f"sweep.analyses.{analysis}").family(algorithm.system)
    return family
