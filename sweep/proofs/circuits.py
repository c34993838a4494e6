"""Arrays of rational functions, as straight-line programs that any kind of number can run.

A product of sums stays a product. Multiplied out, the LMIs of long histories would have thousands
of terms in each entry, and lose digits to their cancellation.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

ADD, SUBTRACT, MULTIPLY, INVERT, ROOT = range(5)

# ROOT is zero at zero and below, and otherwise the next multiple of 2^−ROOT_BITS above the square
# root. So it is rational, and never too small.
ROOT_BITS = 60


class Instruction(NamedTuple):
    operation: int
    left: int
    right: int


@dataclass(frozen=True)
class Circuit:
    """Its registers hold the inputs, then the constants, then the result of each instruction."""

    inputs: int
    constants: tuple[Fraction, ...]
    instructions: tuple[Instruction, ...]
    shape: tuple[int, ...]
    outputs: tuple[tuple[int, int], ...]  # each flat index that is not zero, and its register

    def run(
        self,
        inputs: Sequence[Any],
        constant: Callable[[Fraction], Any],
        invert: Callable[[Any], Any],
        root: Callable[[Any], Any],
    ) -> dict[int, Any]:
        """The outputs by flat index, in whatever arithmetic the inputs have."""
        registers = [*inputs, *map(constant, self.constants)]
        for operation, left, right in self.instructions:
            a, b = registers[left], registers[right]
            if operation == ADD:
                registers.append(a + b)
            elif operation == SUBTRACT:
                registers.append(a - b)
            elif operation == MULTIPLY:
                registers.append(a * b)
            else:
                registers.append(invert(a) if operation == INVERT else root(a))
        return {entry: registers[register] for entry, register in self.outputs}

    def __call__(self, values: Sequence[NDArray[Any]] | NDArray[Any]) -> NDArray[Any]:
        """Evaluate at values[input][cell], giving an array [*shape, cell] of the same type."""
        number = np.result_type(*values).type
        result = np.zeros((prod(self.shape), len(values[0])), dtype=number)
        for entry, value in self.run(
            list(values),
            lambda c: number(c.numerator) / number(c.denominator),
            np.reciprocal,
            lambda a: np.sqrt(np.maximum(a, 0)),
        ).items():
            result[entry] = value
        return result.reshape(*self.shape, len(values[0]))

    def taken(self, *indices: Sequence[int]) -> "Circuit":
        """With only these indices along each of its dimensions."""
        old = np.arange(prod(self.shape)).reshape(self.shape)[np.ix_(*indices)]
        registers = dict(self.outputs)
        listed = enumerate(old.ravel().tolist())
        outputs = tuple((new, registers[entry]) for new, entry in listed if entry in registers)
        return replace(self, shape=old.shape, outputs=outputs)

    def degree(self) -> int:
        """A bound on that of its outputs, with divisors counted as factors."""
        degrees = [1] * self.inputs + [0] * len(self.constants)
        for operation, left, right in self.instructions:
            degrees.append((sum if operation == MULTIPLY else max)((degrees[left], degrees[right])))
        return max(degrees)

    def constant_in(self, register: int) -> Fraction | None:
        index = register - self.inputs
        return self.constants[index] if 0 <= index < len(self.constants) else None
