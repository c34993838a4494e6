"""Certified convergence rates of first-order methods, over boxes of parameters.

The names in `__all__` are the public interface. Every submodule is private.
"""

# Python binds a subpackage to its name on first import. That must happen before, not after, the
# function of the same name is bound.
__import__("sweep.algorithms")
__import__("sweep.report")

from sweep.api import (  # noqa: E402
    algorithms,
    export,
    info,
    open,
    plot,
    query,
    rate,
    report,
    run,
    simulate,
    verify,
)
from sweep.errors import InputError, SweepError  # noqa: E402
from sweep.results import (  # noqa: E402
    Estimate,
    Failure,
    Info,
    Method,
    Rate,
    Result,
    Run,
    Simulation,
    Verification,
)

__version__ = "0.1.0"

__all__ = [
    "Estimate",
    "Failure",
    "Info",
    "InputError",
    "Method",
    "Rate",
    "Result",
    "Run",
    "Simulation",
    "SweepError",
    "Verification",
    "algorithms",
    "export",
    "info",
    "open",
    "plot",
    "query",
    "rate",
    "report",
    "run",
    "simulate",
    "verify",
]
