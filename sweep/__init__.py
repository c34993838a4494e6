"""Certified convergence rates of first-order methods, over boxes of parameters.

The names in `__all__` are the public interface. Every submodule is private.
"""

# Python binds a subpackage to its name on first import. That must happen before, not after, the
# function of the same name is bound.
__import__("sweep.algorithms")

from sweep.api import algorithms, info, open, rate, run  # noqa: E402
from sweep.errors import InputError, SweepError  # noqa: E402
from sweep.results import Estimate, Info, Method, Rate, Result, Run  # noqa: E402

__version__ = "0.1.0"

__all__ = [
    "Estimate",
    "Info",
    "InputError",
    "Method",
    "Rate",
    "Result",
    "Run",
    "SweepError",
    "algorithms",
    "info",
    "open",
    "rate",
    "run",
]
