"""One point of a method, as a user gives it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from sweep import names
from sweep.analyses.evidence import Evidence
from sweep.errors import InputError
from sweep.facts.claims import Claim
from sweep.language.algorithm import Algorithm
from sweep.language.periods import list_in, lists_for, periodic
from sweep.plan.claims import claim_for, note_readings
from sweep.plan.class_constants import with_constants_set
from sweep.plan.grid import check_values, grid_for
from sweep.plan.methods import Given, method_given, table_given
from sweep.plan.requirements import check_requirements
from sweep.results.points import Rate, Result
from sweep.solvers.periods import PERIOD_RATE


@dataclass(frozen=True)
class Point:
    method: Algorithm
    history: int
    parameters: Mapping[str, float]
    claim: Claim
    schedule: Mapping[str, Sequence[str]] = field(default_factory=dict)  # lists that repeat

    @classmethod
    def given(
        cls,
        algorithm: Given,
        values: Mapping[str, object],
        tuning: str | None,
        history: int | None,
        *,
        with_lists: bool = False,
    ) -> "Point":
        """`with_lists` admits a config's [schedule], and lists among the values."""
        method, history = method_given(algorithm, history, ["schedule"] * with_lists)
        method, values, _ = with_constants_set(method, values)
        lists = {}
        if with_lists:
            table = table_given(algorithm, ["schedule"]).get("schedule", {})
            listed = {
                name: value
                for name, value in values.items()
                if names.find(name, method.parameters) and list_in(value) is not None
            }
            if isinstance(table, Mapping):  # a value takes the place of the config's entry
                table = {k: v for k, v in table.items() if not names.find(str(k), values)} | listed
            values = {name: value for name, value in values.items() if name not in listed}
            lists = lists_for(method, table, values, tuning, "the point")
            method = periodic(method, lists, history)
        grid = grid_for(method, values, tuning, owner="the point", own_units=True)
        if grid.dimensions:
            raise InputError(
                f"give one value for {names.join(grid.dimensions)}, or sweep with `run`."
            )
        check_values(grid)
        check_requirements(method, grid)
        note_readings(method, grid)
        keys = "kappa", *(("m", "L") if "m" in grid.axes else ()), *method.system.parameters
        parameters = {name: float(grid.values(name)) for name in keys}
        return cls(method, history, parameters, claim_for(method, grid), lists)

    @property
    def values(self) -> dict[str, float]:
        """With m and L, in whichever units."""
        return {"m": 1 / self.parameters["kappa"], "L": 1.0, **self.parameters}

    def evidence(self, result: Result | Rate) -> Evidence | None:
        """Of a whole period."""
        if result.rho is None or result.certificate is None:
            return None
        rho = result.certificate.get(PERIOD_RATE, result.rho)
        history = self.history // self.method.period
        return Evidence(self.values, history, rho, result.certificate, self.claim.assumptions)
