"""A recipe at given cells: their programs, and their coefficients in doubles and exactly."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache, partial
from math import isqrt

import numpy as np

from sweep.analyses.circuits import ROOT_BITS
from sweep.analyses.family import Floats, Points
from sweep.analyses.gram import GramProgram, Instance
from sweep.analyses.horizon import fingerprints
from sweep.analyses.horizon.recipe import Recipe
from sweep.analyses.horizon.runs import Run
from sweep.analyses.horizon.unrolling import Unrolled
from sweep.errors import InputError
from sweep.interruption import heed

_U = 2.0**-53
_AT_ONCE = 256  # cells


@dataclass(frozen=True)
class Cells:
    """Cells with the same N. Where a parameter is in `schedule`, `points` has any value for it."""

    recipe: Recipe
    N: int
    points: Points
    schedule: Mapping[str, Floats]  # [step, cell], for the steps 0 to N

    def __iter__(self) -> Iterator[tuple[Unrolled, Instance] | InputError]:
        """An error stands for a cell where the method depends on where the origin is."""
        for start in range(0, len(self.points), _AT_ONCE):
            cells = np.arange(start, min(start + _AT_ONCE, len(self.points)))
            inputs = self._inputs(cells)
            tables, radii = self._enclosures(inputs)
            wholes = self._wholes(inputs, cells)
            for i, cell in enumerate(cells.tolist()):
                heed()
                try:
                    found = _unrolled(self.recipe, self.N, wholes[i].tobytes())
                except InputError as error:
                    yield error
                    continue
                exact = partial(self._exact, inputs[..., i], cell)
                yield found, Instance(found.program, tables[i], radii[i], exact)

    def _inputs(self, cells: np.ndarray) -> Floats:
        """[input, step, cell]"""
        steps = self.N + 1 if self.recipe.scheduled else 1
        inputs = np.repeat(self.points.values[:, None, cells], steps, axis=1)
        for name in self.recipe.scheduled:
            inputs[self.recipe.parameters.index(name)] = self.schedule[name][:, cells]
        return inputs

    def _wholes(self, inputs: Floats, cells: np.ndarray) -> np.ndarray:
        """[cell, step, input]"""
        known = inputs.copy()
        known[-2][:, self.points.divisor[cells] != 1] = np.nan  # m is rounded
        return np.ascontiguousarray(fingerprints.whole_numbers(known).T)

    def _enclosures(self, inputs: Floats) -> tuple[Floats, Floats]:
        """The tables and their radii, [cell, coefficient]."""
        circuit, balls = self.recipe.coefficients, [_Ball(each, 0 * each) for each in inputs]
        balls[-2] = _Ball.rounded(inputs[-2], 0.0)
        result = np.zeros((2, circuit.shape[0], *inputs.shape[1:]))
        with np.errstate(all="ignore"):
            for i, ball in circuit.run(balls, _Ball.of, _Ball.inverse, _Ball.root).items():
                result[0, i], result[1, i] = ball.centre, ball.radius
        tables, radii = np.ascontiguousarray(result.transpose(0, 3, 2, 1)).reshape(
            2, inputs.shape[2], -1
        )
        return tables, radii

    def _exact(self, inputs: Floats, cell: int) -> list[Fraction]:
        circuit, table = self.recipe.coefficients, []
        for step in inputs[:-2].T.tolist():
            symbols = [*map(Fraction, step), *self.points.exact(cell)[-2:]]
            outputs = circuit.run(symbols, Fraction, lambda a: a and 1 / a, _root)
            table += [outputs.get(i, Fraction(0)) for i in range(circuit.shape[0])]
        return table


def _root(a: Fraction) -> Fraction:
    return Fraction(isqrt(int(a * 4**ROOT_BITS)) + 1 if a > 0 else 0, 2**ROOT_BITS)


def _run(recipe: Recipe, N: int, wholes: bytes, is_strict: bool = True) -> Run:
    circuit = recipe.coefficients
    rows = np.frombuffer(wholes, dtype=np.int16).reshape(-1, circuit.inputs).tolist()
    is_scheduled = [name in recipe.scheduled for name in (*recipe.parameters, "m", "L")]
    return Run(recipe, N, fingerprints.residues(circuit, rows, is_scheduled), is_strict)


def largest_program(recipe: Recipe, N: int) -> GramProgram:
    """That of parameters with no special values, at which no two samples are one."""
    steps = N + 1 if recipe.scheduled else 1
    wholes = fingerprints.whole_numbers(np.full((steps, recipe.coefficients.inputs), np.nan))
    return Unrolled(_run(recipe, N, wholes.tobytes(), is_strict=False)).program


@lru_cache(maxsize=16)
def _unrolled(recipe: Recipe, N: int, wholes: bytes) -> Unrolled:
    return Unrolled(_run(recipe, N, wholes))


@dataclass(frozen=True)
class _Ball:
    """The numbers within `radius` of `centre`."""

    centre: Floats
    radius: Floats

    @classmethod
    def rounded(cls, centre: Floats, radius: Floats | float) -> "_Ball":
        return cls(centre, (radius + _U * abs(centre)) * (1 + 16 * _U))

    @classmethod
    def of(cls, constant: Fraction) -> "_Ball":
        centre = np.array(float(constant))
        return cls(centre, 0 * centre) if float(constant) == constant else cls.rounded(centre, 0.0)

    @property
    def most(self) -> Floats:
        return abs(self.centre) + self.radius

    def __add__(self, other: "_Ball") -> "_Ball":
        return self.rounded(self.centre + other.centre, self.radius + other.radius)

    def __sub__(self, other: "_Ball") -> "_Ball":
        return self.rounded(self.centre - other.centre, self.radius + other.radius)

    def __mul__(self, other: "_Ball") -> "_Ball":
        underflow = np.where((self.most > 0) & (other.most > 0), 1e-300, 0.0)
        radius = self.radius * other.most + abs(self.centre) * other.radius + underflow
        return self.rounded(self.centre * other.centre, radius)

    def inverse(self) -> "_Ball":
        least = np.maximum(abs(self.centre) - self.radius, 0)
        return self.rounded(1 / self.centre, self.radius / abs(self.centre) / least + 1e-300)

    def root(self) -> "_Ball":
        centre = np.sqrt(np.maximum(self.centre, 0))
        radius = np.fmin(np.sqrt(self.radius), self.radius / centre)
        return self.rounded(centre, radius + (self.most > 0) * 2.0**-ROOT_BITS)
