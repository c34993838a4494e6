"""How a config asks for a quantity."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from sweep.analyses.family import Floats
from sweep.facts.claims import Claim
from sweep.language.algorithm import Algorithm
from sweep.language.schedules import Schedule
from sweep.language.system import System
from sweep.quantities.protocol import Quantity

if TYPE_CHECKING:  # it needs sympy
    from sweep.language.goals import Goal


@dataclass(frozen=True)
class Request:
    method: Algorithm
    analysis: str
    history: int
    solver: str
    tolerance: float
    settings: Mapping[str, Any] = field(default_factory=dict)  # the kind's own keys, resolved
    sizes: Mapping[str, Floats] = field(default_factory=dict)  # the values of its own axes
    # Of the store, if that is older than this release. Its proofs are in the form of that time.
    old_format: int | None = None
    goal: Goal | None = None  # of a bound
    schedule: Schedule = field(
        default_factory=lambda: Schedule({})
    )  # in the sweep's m, L and kappa
    zeros: tuple[str, ...] = ()  # the parameters that are 0 in every cell
    zeros_in_places: tuple[str, ...] = ()  # and those that are in some
    claim: Claim | None = None  # the planner adds it last

    @property
    def conclusion(self) -> str:
        assert self.claim
        return self.claim.conclusion

    @property
    def system(self) -> System | None:
        """The method as a bound reads it."""
        return self.goal.system if self.goal else None


@dataclass(frozen=True)
class Kind:
    """One entry of the catalogue. Each function raises InputError on what it cannot serve."""

    quantity: Callable[[Request], Quantity]
    axes: tuple[str, ...] = ()  # its own: whole numbers from 1 up, which set a problem's size
    keys: tuple[str, ...] = ()  # its own, at the top of a config
    # From those of `keys` that are given to their form in the store, which must give itself again.
    resolve: Callable[[Algorithm, Mapping[str, Any]], Mapping[str, Any]] = lambda _, given: given
    needs_kappa: bool = True  # even where it is only a label
    keeps_history: bool = False
    # The default measure of a bound. With one, the planner resolves `keys` into a request's goal.
    measure: str | None = None
    when: str | None = None  # its claim takes the measure, unless the key `aggregate` says
