"""Turn a theorem's symbolic matrices into the circuits of an LMI family."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, reduce
from itertools import chain

import numpy as np
from sympy import Add, Integer, Mul, Symbol, cancel

from sweep.language.algebra.blocks import by_block, joined
from sweep.language.algebra.expressions import Matrix
from sweep.language.algebra.scalars import Scalar, exact
from sweep.language.tracing.system import System
from sweep.proofs import circuits
from sweep.proofs.circuits import Circuit, Instruction
from sweep.proofs.family import Family, Field, Loop

# No parameter has a space in its name.
m, L, rho2 = Symbol("m"), Symbol("L"), Symbol("rho squared")


@dataclass(frozen=True)
class Inequality:
    """matrix ⪰ 0. `scale` is a guess at its multiplier, which solvers start from."""

    matrix: Matrix
    scale: Matrix
    definite: bool = False  # see `Family`
    directions: Matrix = ()  # in which it may always be singular, beside the axes: see `faces`


def diagonal(entries: Sequence[Scalar]) -> Matrix:
    return tuple(map(tuple, np.diag(np.array(entries, dtype=object))))


class Workbook:
    """The unknowns of one family, and names for the coefficients that it uses many times."""

    def __init__(self, system: System) -> None:
        self.symbols = [*map(Symbol, system.parameters), m, L]
        self._has_blocks = system.blocks > 1
        self._unknowns = 0
        self._names: dict[Scalar, Scalar] = {}

    def unknown(self) -> Scalar:
        self._unknowns += 1
        return Symbol(f"unknown {self._unknowns}")

    def symmetric_unknown(self, order: int) -> Matrix:
        lower = [[self.unknown() for _ in range(i + 1)] for i in range(order)]
        return tuple(tuple(lower[max(i, j)][min(i, j)] for j in range(order)) for i in range(order))

    def let(self, value: Scalar) -> Scalar:
        """A symbol for it, which keeps expressions shallow however long the history."""
        if self._has_blocks and len(values := by_block(value)) > 1:
            return joined(list(map(self.let, values)))
        factor, rest = exact(value).as_coeff_Mul()
        if rest.is_Atom:
            return value
        if rest.could_extract_minus_sign():
            factor, rest = -factor, -rest
        return factor * self._names.setdefault(rest, Symbol(f"named {len(self._names):05}"))

    @property
    def meanings(self) -> dict[Scalar, Scalar]:
        """Of the symbols that `let` gave."""
        return {name: value for value, name in self._names.items()}

    def spelt_out(self, value: Scalar) -> Scalar:
        """With none of those symbols."""
        value, meanings = exact(value), self.meanings
        while not meanings.keys().isdisjoint(value.free_symbols):
            value = value.xreplace(meanings)
        return value

    def is_zero(self, value: Scalar) -> bool:
        """In every block, whatever values the parameters have."""
        return all(cancel(self.spelt_out(each)) == 0 for each in by_block(value))

    def circuit(self, array: object, more: Sequence[Scalar] = ()) -> Circuit:
        """Its inputs are the parameters, m, L, and then `more`."""
        table = np.array(array, dtype=object)
        return self._compile(table.shape, enumerate(table.flat), [*self.symbols, *more])

    def family(
        self,
        certificate: Mapping[str, object],
        inequalities: Sequence[Inequality],
        loop: Loop,
    ) -> Family:
        """Of `inequalities`, which are linear in the unknowns that `certificate` names."""
        parts = {name: np.array(part, dtype=object) for name, part in certificate.items()}
        parts = {name: part for name, part in parts.items() if part.size}
        listed = dict.fromkeys(chain.from_iterable(part.flat for part in parts.values()))
        unknowns = {symbol: j for j, symbol in enumerate(listed)}
        rows = [exact(entry) for each in inequalities for entry in _lower(each.matrix)]
        shape = 2, len(rows), len(unknowns)
        entries = (
            (int(np.ravel_multi_index((power, row, unknowns[unknown]), shape)), coefficient)
            for row, entry in enumerate(rows)
            for (power, unknown), coefficient in _split(entry).items()
            if coefficient != 0
        )
        return Family(
            parameters=tuple(map(str, self.symbols[:-2])),
            blocks=tuple(len(each.matrix) for each in inequalities),
            definite=tuple(i for i, each in enumerate(inequalities) if each.definite),
            fields=tuple(
                Field(name, part.shape, tuple(unknowns[symbol] for symbol in part.flat))
                for name, part in parts.items()
            ),
            pencil=self._compile(shape, sorted(entries, key=lambda pair: pair[0]), self.symbols),
            scale=self.circuit([entry for each in inequalities for entry in _lower(each.scale)]),
            loop=loop,
        )

    def _compile(
        self,
        shape: tuple[int, ...],
        entries: Iterable[tuple[int, Scalar]],
        inputs: Sequence[Scalar],
    ) -> Circuit:
        meanings = self.meanings
        constants: dict[Fraction, int] = {}
        instructions: dict[Instruction, int] = {}

        # Until their number is known, constants have the registers below zero.
        def emit(operation: int, a: int, b: int) -> int:
            a, b = sorted((a, b)) if operation in (circuits.ADD, circuits.MULTIPLY) else (a, b)
            return instructions.setdefault(
                Instruction(operation, a, b), len(inputs) + len(instructions)
            )

        def product(registers: Iterable[int]) -> int:
            return reduce(lambda a, b: emit(circuits.MULTIPLY, a, b), registers)

        @cache
        def register(value: Scalar) -> int:
            if value.is_Rational:
                return -1 - constants.setdefault(Fraction(value.p, value.q), len(constants))
            if value.is_Symbol:
                return register(meanings[value]) if value in meanings else inputs.index(value)
            if value.is_Mul:
                return product(map(register, reversed(value.args)))  # the number comes last
            if value.is_Pow:
                base = register(value.base)
                base = emit(circuits.INVERT, base, base) if value.exp < 0 else base
                return product([base] * abs(int(value.exp)))
            if not value.is_Add:
                return emit(circuits.ROOT, argument := register(value.args[0]), argument)
            first, *rest = sorted(value.args, key=lambda term: bool(term.as_coeff_Mul()[0] < 0))
            total = register(first)
            for term in rest:
                if term.as_coeff_Mul()[0] < 0:
                    total = emit(circuits.SUBTRACT, total, register(-term))
                else:
                    total = emit(circuits.ADD, total, register(term))
            return total

        outputs = [(entry, register(exact(value))) for entry, value in entries if value != 0]

        def final(r: int) -> int:
            return len(inputs) - 1 - r if r < 0 else r + len(constants) * (r >= len(inputs))

        return Circuit(
            len(inputs),
            tuple(constants),
            tuple(Instruction(operation, final(a), final(b)) for operation, a, b in instructions),
            shape,
            tuple((entry, final(r)) for entry, r in outputs),
        )


def number_of(unknown: Scalar) -> int:
    return int(unknown.name.removeprefix("unknown "))


def linear_terms(entry: Scalar) -> dict[Scalar, Scalar]:
    """The coefficient of each unknown, in an entry with no ρ."""
    return {unknown: c for (_, unknown), c in _split(entry).items() if c != 0}


def _split(value: Scalar) -> dict[tuple[int, Scalar | None], Scalar]:
    """The coefficient of each power of ρ² times each unknown, with nothing else multiplied out."""
    if value == rho2:
        return {(1, None): Integer(1)}
    if value.is_Symbol and value.name.startswith("unknown "):
        return {(0, value): Integer(1)}
    if not (value.is_Add or value.is_Mul):
        return {(0, None): value}
    parts = list(map(_split, value.args))
    if all(part.keys() == {(0, None)} for part in parts):
        return {(0, None): value}
    terms = defaultdict(list)
    if value.is_Add:
        for key, coefficient in chain.from_iterable(part.items() for part in parts):
            terms[key].append(coefficient)
    else:
        products: list[tuple[int, Scalar | None, list[Scalar]]] = [(0, None, [])]
        for part in parts:
            products = [
                (power + more, _either(unknown, other), [*factors, factor])
                for power, unknown, factors in products
                for (more, other), factor in part.items()
            ]
        for power, unknown, factors in products:
            terms[power, unknown].append(Mul(*factors))
    return {key: Add(*coefficients) for key, coefficients in terms.items()}


def _either(a: Scalar | None, b: Scalar | None) -> Scalar | None:
    if a is not None and b is not None:
        raise ValueError("an LMI must be linear in its unknowns")
    return b if a is None else a


def _lower(matrix: Matrix) -> list[Scalar]:
    return [entry for i, row in enumerate(matrix) for entry in row[: i + 1]]
