"""The run that a Lyapunov function for a linear rate sees, and the size of its LMI."""

from collections.abc import Sequence
from typing import Any

from sweep.analyses.symbolic import L, diagonal, m
from sweep.facts.inequalities import Fact, facts_of, stamp
from sweep.facts.repeats import Shortened
from sweep.facts.runs import Coefficients, Run, inputs_of, own_name
from sweep.language import limits
from sweep.language.expressions import Matrix, Vector, basis_value, basis_vector
from sweep.language.fixed_points import FixedPoints, generic
from sweep.language.inputs import Call, Input
from sweep.language.scalars import Scalar
from sweep.language.spaces import products_in, spaces_of


class Window(Run):
    """It looks the same from each of its steps, since the method itself has no repeats left."""

    def __init__(self, method: Shortened, steps: int, coefficients: Coefficients) -> None:
        self.direction = free_direction(method)
        # Where only differences count, one state is pinned to zero.
        self._pinned = next((i for i, e in enumerate(self.direction or ()) if e), None)
        states = [
            basis_vector(stamp(name, 0)) * int(i != self._pinned)
            for i, name in enumerate(method.system.states)
        ]
        super().__init__(method, steps, coefficients, states)

    def _taken(self, each: Input, given: Vector, step: int) -> Any:
        return self._new(each, given, step)

    def facts(self, last: int | None = None) -> list[Fact]:
        last = len(self.known) - 1 if last is None else last
        inputs = inputs_of(self.method.system, 0, last)
        return facts_of(self.method, inputs, last, has_position=self.direction is None)

    def inputs(self, first: int, last: int) -> list[tuple[int, Input]]:
        return inputs_of(self.system, first, last)

    def vectors(self, first: int, last: int) -> list[Vector]:
        """z: the states at the first step, and the inputs up to the last."""
        states = [self.known[first][name] for name in self.system.states]
        if self.direction and (j := self._pinned) is not None:
            shift = states[j] / self.direction[j]
            states = [s - shift * e for s, e in zip(states, self.direction, strict=True)]
            del states[j]
        return states + [
            basis_vector(stamp(own_name(each), k)) for k, each in self.inputs(first, last)
        ]

    def sizes(self, last: int) -> Matrix:
        """The typical squared size of each vector of the basis, beside a state's."""
        inputs = len(self.inputs(0, last))
        return diagonal([1] * (len(self.basis(last)) - inputs) + [m / L] * inputs)


def spaces_in(run: Run, last: int) -> list[str]:
    """In which each vector of the basis lies."""
    system, inputs = run.method.system, run.inputs(0, last)
    space = spaces_of(system, products_in([system.measure]))
    # Where a state is pinned there is no map, so it does not matter which names are dropped.
    states = system.states[: len(run.basis(last)) - len(inputs)]
    channels = (each.gradient if isinstance(each, Call) else each.name for _, each in inputs)
    return [space.get(name, "") for name in (*states, *channels)]


def too_large(method: Shortened, history: int) -> str | None:
    """An objection to an LMI that would take too long to build."""
    system = method.system
    order = len(system.states) + len(system.inputs) * (history + 1)
    order -= sum(each.name in system.beyond for each in system.inputs)
    count = order * (order + 1) // 2 + len(system.noises) * (history + 1) * order
    facts = facts_of(method, inputs_of(system, 0, history + 1), history + 1)
    count = count * system.blocks + sum(each.order**2 for each in facts)
    if count <= limits.UNKNOWNS:
        return None
    size = f"the LMI of {system.name} has about {count} unknowns, over the limit of"
    if system.period > 1:
        return (
            f"with a period of {system.period}, {size} {limits.UNKNOWNS}. "
            "Lower the history or the period"
        )
    return f"at history {history}, {size} {limits.UNKNOWNS}. Lower the history"


def free_direction(method: Shortened) -> Sequence[Scalar] | None:
    """The states' move under a shift of the minimiser, if nothing that is asked for would see it.

    Without strong convexity the minimisers can be many. A function gap or a gradient can then have
    a rate although the distance to any one of them has none.
    """
    system = method.system
    if any(kind.least != 0 or kind.linearity for kind in system.classes.values()):
        return None
    direction = FixedPoints(system).direction()
    if direction != FixedPoints(system, generic(system, "another")).direction():
        return None
    known = {name: basis_vector(name) for name in system.open_loop[0]}
    moves = dict(zip(system.states, direction, strict=True))
    moves |= {call.point: 1 for call in system.calls}
    known |= {name: known[name] + basis_vector("the shift") * e for name, e in moves.items()}
    values = {name: basis_value(name) for name in (*known, *method.values)}
    forms = [system.measure, *(f for c in system.constraints for row in c.matrix for f in row)]
    moved = (form.at(known, values).mapped(generic(system)) for form in forms)
    return None if any("the shift" in form.names for form in moved) else direction
