"""The run that a Lyapunov function for a rate sees, and whether any function can have it.

If the classes and the constraints hold over a few steps only where all samples of some function
are at its minimiser, then every rate is certified, and says nothing. A certificate here makes

    t (ε |z|² − |that function's samples in the first step|²) − Σ μ·(facts)

a definite form, with t > 0. The small ε stands for zero: it spares the parts of z that no fact
sees, which differ from cell to cell.
"""

from collections.abc import Iterator, Sequence
from typing import Any

from sympy import Rational

from sweep.analyses.lmi.multipliers import parts_of, remainder_of, signs
from sweep.analyses.workbook import Inequality, L, Workbook, diagonal, m
from sweep.facts.inequalities import Fact, facts_of, stamp
from sweep.facts.repeats import Shortened
from sweep.facts.runs import Namer, SymbolicRun, inputs_of, own_name
from sweep.language import limits
from sweep.language.algebra.expressions import (
    Form,
    Matrix,
    Vector,
    basis_value,
    basis_vector,
    square,
)
from sweep.language.algebra.scalars import Scalar
from sweep.language.oracles.inputs import Call, Input
from sweep.language.tracing.fixed_points import FixedPoints, generic
from sweep.language.tracing.spaces import products_in, spaces_of
from sweep.proofs.family import Family, Loop


class Window(SymbolicRun):
    """It looks the same from each of its steps, since the method itself has no repeats left."""

    def __init__(self, method: Shortened, steps: int, coefficients: Namer) -> None:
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


def spaces_in(run: SymbolicRun, last: int) -> list[str]:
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


_NEGLIGIBLE = Rational(1, 10**10)


def emptiness_tests(method: Shortened, last: int, loop: Loop) -> tuple[Family, ...]:
    """On the steps from 0 to `last`: one for each function that the constraints can rule out."""
    return tuple(_test(method, name, last, loop) for name in dict.fromkeys(_constrained(method)))


def _constrained(method: Shortened) -> Iterator[str]:
    system = method.system
    names = set().union(*(each.names for each in system.constraints))
    for i, call in enumerate(system.calls if names else ()):
        if i == 0 or names & {call.point, call.gradient}:
            yield call.function


def _test(method: Shortened, function: str, last: int, loop: Loop) -> Family:
    book = Workbook(method.system)
    window = Window(method, last + 1, book)
    system, t = window.system, book.unknown()
    samples = [window.sample((0, call), 0) for call in system.calls if call.function == function]
    # Without strong convexity a constant function meets any constraint, at any point.
    is_curved = any(kind.least not in (0, None) for kind in system.classes.values())
    size = Form.total(square(each.w) + square(each.y) * int(is_curved) for each in samples)
    slack = Form.total(map(square, window.vectors(0, last))) * _NEGLIGIBLE
    known, zeros = window.facts(last), window.orthogonalities(last)
    left = remainder_of((slack - size) * t, known, zeros, window, book)
    inequalities = [
        *parts_of(Inequality(left.form.matrix(window.basis(last)), window.sizes(last)), system),
        Inequality(((t,),), ((m / L,),)),
        *signs(left.weighted, m / L),
    ]
    return book.family({"t": t, "mu": left.unknown_weights, "nu": left.free}, inequalities, loop)
