"""A step of a method on the smallest problem made of linear members of its classes.

That has one coordinate for each block, and twice as many with a skew map. A function or a map is a
slope times the identity. But a block method is slowest where the blocks are coupled. So a function
then has its slope only along one axis, which leans into every block, and another slope across it.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import cycle
from typing import Any

from sympy import Rational, Symbol

from sweep.analyses.family import STEEP
from sweep.analyses.symbolic import Workbook
from sweep.facts.noises import root
from sweep.language.blocks import by_block, in_block
from sweep.language.expressions import Form, Vector, basis_vector, inner
from sweep.language.inputs import Call, Input, LineSearch, ProxThrough, Subproblem
from sweep.language.scalars import Scalar, exact
from sweep.language.system import System

_TINY = Rational(1, STEEP**2)  # keeps a subproblem on a flat function from dividing 0 by 0


@dataclass(frozen=True)
class Spread:
    """A vector by its coordinates, which take the blocks in turn."""

    parts: tuple[Vector, ...]

    def __add__(self, other: "Spread") -> "Spread":
        return Spread(tuple(a + b for a, b in zip(self.parts, other.parts, strict=True)))

    def __mul__(self, coefficient: Scalar) -> "Spread":
        values = by_block(coefficient)
        return Spread(tuple(part * values[i % len(values)] for i, part in enumerate(self.parts)))


def coupled_functions(system: System) -> list[str]:
    """Those with two slopes. A subproblem is linear only if each coordinate is a problem apart."""
    return list(system.terms)[:2] if system.blocks > 1 and not system.subproblems else []


class LinearMembers:
    """Each noise is the multiple of its gradient that `noises` gives."""

    def __init__(self, system: System, book: Workbook, noises: Mapping[str, Scalar]) -> None:
        self._system, self._book, self._noises = system, book, noises
        self.slopes = {name: Symbol(f"slope {name}") for name in system.classes}
        self.across = {name: Symbol(f"slope across {name}") for name in coupled_functions(system)}
        turns = any(kind.linearity and kind.linearity.is_skew for kind in system.classes.values())
        self.dimension = system.blocks * (1 + turns)
        self.basis = [f"{name} {i}" for name in system.states for i in range(self.dimension)]

    def step(self) -> tuple[dict[str, Spread], list[Spread]]:
        vectors, count = tuple(map(basis_vector, self.basis)), self.dimension
        states = [Spread(vectors[i : i + count]) for i in range(0, len(vectors), count)]
        return self._system.step(states, self._answer, self._solve)

    def form(self, form: Form, known: Mapping[str, Spread]) -> Form:
        """Of a form with no constant term."""

        def part(i: int) -> Form:
            own = {name: each.parts[i] for name, each in known.items()}
            values = {c.name: inner(own[c.point], own[c.gradient]) / 2 for c in self._system.calls}
            blocks = self._system.blocks
            return form.mapped(in_block(i % blocks, blocks)).at(own, values)

        return Form.total(map(part, range(self.dimension)))

    def _answer(self, each: Input, given: Spread) -> Any:
        if not isinstance(each, Call):
            return given * self._noises.get(each.name, 0)
        name, linearity = each.function, self._system.classes[each.function].linearity
        if linearity and linearity.is_skew:
            lean = (each.step or 0) * self.slopes[name]
            y = (given + _turned(given) * -lean) * (exact(1) / (1 + lean**2))
            return y, _turned(y) * self.slopes[name]
        if each.inverse:
            return self._applied(name, lambda slope: 1 / slope, given), given
        if each.minimised is not None:
            y = self._block_minimum(name, each.minimised, given)
        elif each.step is not None:
            y = self._applied(name, lambda slope: 1 / (1 + each.step * slope), given)
        else:
            y = given
        return y, self._applied(name, lambda slope: slope, y)

    def _solve(self, each: Subproblem, anchor: Spread, *directions: Spread) -> Spread:
        """On a line, a search finds the minimiser, and a vector has only one block."""
        if isinstance(each, LineSearch):
            pairs = zip(anchor.parts, directions[0].parts, strict=True)
            return Spread(tuple(-y * int(bool(line.coefficients)) for y, line in pairs))
        if isinstance(each, ProxThrough):
            k = self.slopes[each.matrix]
            return self._applied(
                each.function, lambda q: k / (k**2 + each.step * q + _TINY), anchor
            )
        return anchor

    def _block_minimum(self, name: str, block: Scalar, anchor: Spread) -> Spread:
        others: Spread = anchor * (1 - block)
        shares = zip(cycle(self._shares(name)), range(self.dimension))
        slope, pull = self.slopes[name], self._applied(name, lambda slope: slope, others)
        across = self.across.get(name, slope)
        moves = (pull.parts[i] / -(across + (slope - across) * s + _TINY) for s, i in shares)
        moved: Spread = Spread(tuple(moves)) * block
        return others + moved

    def _applied(self, name: str, change: Callable[[Scalar], Scalar], vector: Spread) -> Spread:
        """Times the function's matrix, with each eigenvalue changed."""
        kind, slope, count = self._system.classes[name], self.slopes[name], self._system.blocks
        if name in self.across:
            along, across = change(slope), change(self.across[name])
            axis = [root(share) for share in self._shares(name)]
            parts: list[Vector] = []
            for first in range(0, self.dimension, count):
                own = list(zip(vector.parts[first : first + count], axis, strict=True))
                length = Vector.total(part * a for part, a in own).mapped(self._book.let)
                parts += [part * across + length * (a * (along - across)) for part, a in own]
        elif kind.by_block:
            slopes = [kind.least + (slope - kind.least) * share for share in self._shares(name)]
            parts = [part * change(slopes[i % count]) for i, part in enumerate(vector.parts)]
        else:
            scaled: Spread = vector * change(slope)
            return scaled
        return Spread(tuple(part.mapped(self._book.let) for part in parts))

    def _shares(self, name: str) -> list[Scalar]:
        """The squares of its axis's coordinates."""
        kind, count = self._system.classes[name], self._system.blocks
        by_constants = [(each - kind.least) / (kind.most - kind.least) for each in kind.by_block]
        return by_constants or [Rational(1, count)] * count


def _turned(vector: Spread) -> Spread:
    half = len(vector.parts) // 2
    return Spread((*(-part for part in vector.parts[half:]), *vector.parts[:half]))
