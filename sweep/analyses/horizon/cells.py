"""A step table at given cells: their programs, and their coefficients in doubles and exactly."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache, partial

import numpy as np

from sweep.analyses.horizon import fingerprints
from sweep.analyses.horizon.runs import IndexedRun
from sweep.analyses.horizon.step_table import StepTable
from sweep.analyses.horizon.unrolling import Unrolled
from sweep.errors import InputError
from sweep.interruption import heed
from sweep.proofs.balls import enclose
from sweep.proofs.family import Floats, Points
from sweep.proofs.gram_program import GramProgram, Instance
from sweep.proofs.rationals import fractions

_AT_ONCE = 256  # cells


@dataclass(frozen=True)
class Cells:
    """Cells with the same N. Where a parameter is in `schedule`, `points` has any value for it."""

    step_table: StepTable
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
                    found = _unrolled(self.step_table, self.N, wholes[i].tobytes())
                except InputError as error:
                    yield error
                    continue
                exact = partial(self._exact, inputs[..., i], cell)
                yield found, Instance(found.program, tables[i], radii[i], exact)

    def _inputs(self, cells: np.ndarray) -> Floats:
        """[input, step, cell]"""
        steps = self.N + 1 if self.step_table.coefficients.scheduled else 1
        inputs = np.repeat(self.points.values[:, None, cells], steps, axis=1)
        for name in self.step_table.coefficients.scheduled:
            inputs[self.step_table.coefficients.parameters.index(name)] = self.schedule[name][
                :, cells
            ]
        return inputs

    def _wholes(self, inputs: Floats, cells: np.ndarray) -> np.ndarray:
        """[cell, step, input]"""
        known = inputs.copy()
        known[-2][:, self.points.divisor[cells] != 1] = np.nan  # m is rounded
        return np.ascontiguousarray(fingerprints.whole_numbers(known).T)

    def _enclosures(self, inputs: Floats) -> tuple[Floats, Floats]:
        """The tables and their radii, [cell, coefficient]."""
        both = np.array(enclose(self.step_table.coefficients.circuit, inputs)).transpose(0, 3, 2, 1)
        tables, radii = np.ascontiguousarray(both).reshape(2, inputs.shape[2], -1)
        return tables, radii

    def _exact(self, inputs: Floats, cell: int) -> list[Fraction]:
        constants, table = self.points.exact(cell)[-2:], []
        for step in inputs[:-2].T.tolist():
            table += fractions(
                self.step_table.coefficients.circuit, [*map(Fraction, step), *constants]
            )
        return table


def _run(step_table: StepTable, N: int, wholes: bytes, is_strict: bool = True) -> IndexedRun:
    circuit = step_table.coefficients.circuit
    rows = np.frombuffer(wholes, dtype=np.int16).reshape(-1, circuit.inputs).tolist()
    is_scheduled = [
        name in step_table.coefficients.scheduled
        for name in (*step_table.coefficients.parameters, "m", "L")
    ]
    return IndexedRun(step_table, N, fingerprints.residues(circuit, rows, is_scheduled), is_strict)


def largest_program(step_table: StepTable, N: int) -> GramProgram:
    """That of parameters with no special values, at which no two samples are one."""
    steps = N + 1 if step_table.coefficients.scheduled else 1
    wholes = fingerprints.whole_numbers(
        np.full((steps, step_table.coefficients.circuit.inputs), np.nan)
    )
    return Unrolled(_run(step_table, N, wholes.tobytes(), is_strict=False)).program


@lru_cache(maxsize=16)
def _unrolled(step_table: StepTable, N: int, wholes: bytes) -> Unrolled:
    return Unrolled(_run(step_table, N, wholes))
