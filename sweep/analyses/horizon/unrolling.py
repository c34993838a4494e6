"""The Gram program of a run. The order of its facts is part of the format of a certificate."""

from collections.abc import Iterable, Mapping
from itertools import combinations, combinations_with_replacement

import numpy as np

from sweep.analyses.gram import MINUS_ONE, ONE, ZERO, GramProgram, Sums
from sweep.analyses.horizon.blocks import in_blocks
from sweep.analyses.horizon.recipe import SLOTS, Function, Template
from sweep.analyses.horizon.runs import NOTHING, Row, Run, Sample, Scope
from sweep.language.linearity import Linearity, Role

_NO_TERMS = Template((), (), ZERO, True, "")


class Unrolled:
    """A run's program, and for each fact its inequality and where that is applied."""

    def __init__(self, run: Run) -> None:
        self.run, recipe = run, run.recipe
        self.labels: list[tuple[Template, str]] = []
        self._products: list[list[tuple[int, int, int]]] = []
        self._values: list[list[tuple[int, int]]] = []
        self._flags: list[tuple[int, bool, bool]] = []

        objective = [
            run.new_value() for _ in run.measures[: None if recipe.aggregate == "mean" else 1]
        ]
        for i, scope in enumerate(run.measures):
            self._state(recipe.measure.template, scope)
            self._values[-1].append((MINUS_ONE, objective[i % len(objective)]))
        for reading, at in ((recipe.initial, run.initial), (recipe.floor, run.floor)):
            if reading and at:
                self._state(reading.template, at)
        for function in recipe.functions.values():
            for template in function.givens:
                self._state(template, run.opening)
        for name, function in recipe.functions.items():
            self._interpolate(function, run.samples[name])
            if function.linearity:
                adjoint = run.samples.get(function.adjoint, [])
                self._relate(function.linearity, run.samples[name], adjoint)
        for scope in run.scopes:
            if scope.is_whole:
                self._constrain(scope)
                self._draw(scope)
        self.program = in_blocks(self._program(objective), run)

    def _state(self, template: Template, scope: Scope) -> None:
        values = {name: sample.value for name, sample in scope.samples.items()}
        self._add(template, scope.step, scope.vectors, values, f"k = {scope.step}")

    def _add(
        self,
        template: Template,
        step: int,
        vectors: Mapping[str, Row],
        values: Mapping[str, int],
        place: str,
        is_likely: bool = True,
    ) -> None:
        index = self.run.index
        products = ((c, vectors[a].number, vectors[b].number) for c, a, b in template.products)
        self._products.append([(index(c, step), a, b) for c, a, b in products if min(a, b) >= 0])
        terms: dict[int, list[int]] = {}
        for c, name in template.values:
            terms.setdefault(values[name], []).append(index(c, step))
        # Two samples at one point share their value, which then cancels.
        kept = (
            each for each in terms.items() if each[0] >= 0 and sorted(each[1]) != [ONE, MINUS_ONE]
        )
        self._values.append([(c, value) for value, listed in kept for c in listed])
        self._flags.append((index(template.constant, step), template.is_equality, is_likely))
        self.labels.append((template, place))

    def _about(self, templates: Iterable[Template], is_likely: bool, *samples: Sample) -> None:
        vectors, values = dict(self.run.fixed), {}
        for (y, w, phi, echo), sample in zip(SLOTS, samples, strict=False):
            vectors[echo] = sample.echo or NOTHING
            vectors[y], vectors[w], values[phi] = sample.y, sample.w, sample.value
        place = ", ".join(
            f"{slot} = {each.label}" for slot, each in zip("ij", samples, strict=False)
        )
        for template in templates:
            self._add(template, 0, vectors, values, place, is_likely)

    def _interpolate(self, function: Function, samples: list[Sample]) -> None:
        for sample in samples:
            self._about(function.singles, True, sample)
            self._about(function.members if sample.is_member else (), True, sample)
        samples = sorted(samples, key=lambda sample: sample.step)
        last = samples[-1] if samples else None
        for j, i in combinations(samples, 2):
            is_near = i.step - j.step <= 1
            # Where a function has kinks, a value that is only read off is bounded by all others.
            is_needed = i is last and not (i.is_call or function.is_single_valued)
            self._about(function.pairs, is_near or is_needed, j, i)
            self._about(function.pairs if function.is_ordered else (), is_near, i, j)
            self._about(function.spans if i.is_member and j.is_member else (), is_near, j, i)

    def _relate(self, facts: Linearity[Template], own: list[Sample], adjoint: list[Sample]) -> None:
        samples = [*own, *adjoint]
        roles = [Role(i >= len(own), each.echo is not None) for i, each in enumerate(samples)]
        for i, j in facts.equations(roles):
            self._about([facts.symmetry], True, samples[i], samples[j])
        for entry, rows in facts.matrices(roles):
            factors = {i: self.run.basis_vector().number for i in rows}
            for i, j in combinations_with_replacement(rows, 2):
                self._about([entry], True, samples[i], samples[j])
                self._products[-1].append((MINUS_ONE, factors[i], factors[j]))

    def _constrain(self, scope: Scope) -> None:
        for matrix in self.run.recipe.constraints:
            # A matrix is semidefinite if it is the Gram matrix of some further vectors.
            factors = [self.run.basis_vector().number for _ in matrix] if len(matrix) > 1 else []
            for i, row in enumerate(matrix):
                for j, template in enumerate(row):
                    self._state(template, scope)
                    self._products[-1] += [(MINUS_ONE, factors[i], factors[j])] if factors else []

    def _draw(self, scope: Scope) -> None:
        """On average, a noise is orthogonal to all that does not depend on it."""
        run = self.run
        past = [row for row, time in zip(run.basis, run.times, strict=True) if time < scope.step]
        states = [(name, scope.vectors[name].number) for name, _ in run.recipe.updates]
        for oracle in run.recipe.oracles:
            if oracle.limit is None:
                continue
            self._state(oracle.limit, scope)
            near = {row: name for name, row in states}
            near |= {scope.new[name].number: name for name in oracle.unrelated}
            for row in dict.fromkeys(row for row in (*near, *past) if row >= 0):
                text = f"{oracle.name} is uncorrelated with the past"
                place = (
                    f"k = {scope.step}, {near.get(row) or f'basis vector {run.basis.index(row)}'}"
                )
                for i, block in enumerate(run.recipe.indicators, 1):
                    where = place + f", block {i}" * (block != ONE)
                    self._add(_NO_TERMS._replace(title=text), 0, {}, {}, where, row in near)
                    self._products[-1].append((block, scope.new[oracle.name].number, row))

    def _program(self, objective: list[int]) -> GramProgram:
        run, products = self.run, Sums.of(self._products)
        used, places = np.unique([products.left, products.right], return_inverse=True)
        left, right = places.reshape(2, -1).astype(np.int64)
        constants, is_equality, is_likely = zip(*self._flags, strict=True)
        return GramProgram(
            vectors=Sums.of(run.rows),
            basis=np.array(run.basis, dtype=np.int64),
            used=used,
            products=products._replace(left=left, right=right),
            values=Sums.of(self._values),
            constants=np.array(constants, dtype=np.int64),
            is_equality=np.array(is_equality),
            is_likely=np.array(is_likely),
            value_count=run.value_count,
            objective=np.array(objective, dtype=np.int64),
            guesses=Sums.of(run.guesses),
            coincidences=tuple(run.coincidences),
        )
