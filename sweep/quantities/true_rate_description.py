"""The description of a true rate, less its proofs."""

from dataclasses import replace

from sweep.quantities.description import CERTIFIED_FLAG, PENDING_FLAG, Column, Subregion
from sweep.quantities.rate_description import LINEAR_RATE

_MESSAGES = {
    "diverges": "The method fails to converge on a function of the class.",
    "no_certificate": "The true rate is within 1e-9 of 1, or above it.",
    "unresolved": "The true rate is at least rho_attained, and none below 1 was certified.",
}

FROM_BELOW = (
    "On one of them the distance shrinks no faster than by rho_attained, so the true rate lies "
    "between the two. Divergence is proved too."
)

TRUE_RATE = replace(
    LINEAR_RATE,
    columns=(
        *LINEAR_RATE.columns,
        Column("rho_attained", "convergence rate on the worst function found", "down", True),
    ),
    statuses=(
        PENDING_FLAG,
        CERTIFIED_FLAG,
        *(
            replace(LINEAR_RATE.status_named(name), message=message, has_proof=True)
            for name, message in _MESSAGES.items()
        ),
    ),
    subregions=(
        Subregion(
            status=LINEAR_RATE.status_named("diverges").code,
            column="rho_quadratic",
            below=1.0,
            label="diverges on another function",
            colour="#f3c9a8",
            label_of_rest="diverges on a quadratic",
        ),
    ),
)
