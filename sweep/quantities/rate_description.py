"""The description of a linear rate, less its proof. Every store of format 1 implies it."""

from sweep.quantities.description import (
    CERTIFIED_FLAG,
    PENDING_FLAG,
    Column,
    Description,
    StatusFlag,
)

UNLESS_CERTIFIED = (
    "Where there is no certificate, this analysis proves nothing, though the method may converge."
)

LINEAR_RATE = Description(
    noun="rate",
    symbol="ρ",
    meaning=(
        "On every function of the class, the distance to the minimiser shrinks by a factor ρ at "
        f"each step, in the long run. {UNLESS_CERTIFIED}"
    ),
    columns=(
        Column("rho", "certified convergence rate", "up", is_rate=True),
        Column("rho_lower", "lower end of the final bisection bracket", "down", is_rate=True),
        Column("rho_quadratic", "convergence rate on quadratics", "down", is_rate=True),
    ),
    minimised="rho",
    statuses=(
        PENDING_FLAG,
        CERTIFIED_FLAG,
        StatusFlag(
            2, "diverges", 4, "#f2f2f2", "The method fails to converge on a quadratic of the class."
        ),
        StatusFlag(3, "no_certificate", 3, "#b5b5b5", "This analysis proves no rate below 1."),
        StatusFlag(
            4,
            "unresolved",
            2,
            "#d62728",
            "The solver found neither a certificate nor evidence that there is none.",
        ),
        StatusFlag(
            5,
            "empty",
            5,
            "#c9b8dc",
            "No function meets the constraints, so a rate would say nothing.",
        ),
    ),
)
