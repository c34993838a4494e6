"""What a quantity stores for each cell, and the descriptions of rates and of bounds.

A store records this description. Queries, tables, figures and the page read nothing else about the
quantity, so they serve a new one unchanged.
"""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, Literal

PENDING, CERTIFIED = 0, 1  # the codes of these statuses, in every quantity


@dataclass(frozen=True)
class Column:
    """One number for each cell."""

    name: str
    label: str
    rounding: Literal["up", "down"]  # the direction in which what it says stays true
    is_rate: bool = False  # a factor for each step, whose distance from 1 is what matters
    dtype: str = "float64"


@dataclass(frozen=True)
class StatusFlag:
    code: int
    name: str
    rank: int  # where no cell is certified, the status of least rank speaks for them all
    colour: str | None = None  # of its region in a map
    message: str = ""
    has_proof: bool = False  # so that `verify` checks its cells


@dataclass(frozen=True)
class Subregion:
    """Pictures show apart those cells of a status whose `column` is below a threshold."""

    status: int
    column: str
    below: float
    label: str
    colour: str
    label_of_rest: str


@dataclass(frozen=True)
class Part:
    """One array of a cell's proof. A cell whose problem is smaller pads it with NaN."""

    name: str
    shape: tuple[int, ...]


PENDING_FLAG = StatusFlag(PENDING, "pending", 1, "#fdf0c2", "Not computed yet.")
CERTIFIED_FLAG = StatusFlag(CERTIFIED, "certified", 0, has_proof=True)


@dataclass(frozen=True)
class Description:
    noun: str  # as in "the best rate"
    symbol: str
    meaning: str  # what a certified cell proves, in full sentences
    columns: tuple[Column, ...]
    minimised: str  # the column that is proved, and NaN unless the cell is certified
    statuses: tuple[StatusFlag, ...]
    parts: tuple[Part, ...] = ()
    # These axes state the problem and are not tuned, so each of their values has its own best
    # cell. Those that a sweep lacks are passed over.
    best_for_each: tuple[str, ...] = ("kappa",)
    subregions: tuple[Subregion, ...] = ()

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Of the columns."""
        return tuple(column.name for column in self.columns)

    @property
    def objective(self) -> Column:
        return self.columns[self.names.index(self.minimised)]

    @property
    def traded_rate(self) -> Column | None:
        """A rate beside a minimised column that is none, so that one is bought with the other."""
        rates = (each for each in self.columns if each.is_rate and not self.objective.is_rate)
        return next(rates, None)

    @cached_property
    def status_names(self) -> dict[int, str]:
        return {status.code: status.name for status in self.statuses}

    @property
    def codes_with_proof(self) -> list[int]:
        return [status.code for status in self.statuses if status.has_proof]

    def status_named(self, name: str) -> StatusFlag:
        return {status.name: status for status in self.statuses}[name]

    def to_plain(self) -> dict[str, Any]:
        """As JSON holds it. This is part of the store's format."""
        return dict(json.loads(json.dumps(asdict(self))))

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> "Description":
        """Raises KeyError or TypeError on what is not shaped as a description."""
        return cls(
            plain["noun"],
            plain["symbol"],
            plain["meaning"],
            tuple(Column(**each) for each in plain["columns"]),
            plain["minimised"],
            tuple(StatusFlag(**each) for each in plain["statuses"]),
            tuple(Part(each["name"], tuple(each["shape"])) for each in plain["parts"]),
            tuple(plain["best_for_each"]),
            tuple(Subregion(**each) for each in plain["subregions"]),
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


UNBOUNDED, UNRESOLVED = 2, 4

RATE_WITHOUT_NOISE = Column("rho", "certified convergence rate without the noise", "up", True)

BOUND = Description(
    noun="bound",
    symbol="bound",
    meaning="",
    columns=(
        Column("bound", "certified bound", "up"),
        Column("bound_lower", "numerical lower estimate of the best bound", "down"),
    ),
    minimised="bound",
    statuses=(
        PENDING_FLAG,
        CERTIFIED_FLAG,
        StatusFlag(
            UNBOUNDED,
            "unbounded",
            4,
            "#f2f2f2",
            "No finite bound follows from the classes, the constraints and the start.",
            has_proof=True,
        ),
        StatusFlag(
            UNRESOLVED,
            "unresolved",
            2,
            "#d62728",
            "The solver found neither a certificate nor a proof that there is none.",
        ),
    ),
)
