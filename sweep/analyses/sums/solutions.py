"""Ways in which one solution of a problem may differ from another.

A method rests at each, so an LMI of `theorems` is singular in such a direction. These are only
candidates: `analyses.lmi.faces` uses those that prove to be so.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from math import prod

from sympy import Matrix as SymbolicMatrix
from sympy import cancel

from sweep.analyses.workbook import Workbook
from sweep.facts.class_facts import gain_of
from sweep.facts.runs import UNIT, SymbolicRun
from sweep.language.algebra.blocks import by_block
from sweep.language.algebra.expressions import Constraint, Form, Matrix, Vector, basis_vector
from sweep.language.algebra.relations import parts_of
from sweep.language.algebra.scalars import Scalar, exact
from sweep.language.goals import Goal
from sweep.language.oracles.inputs import Call, Input
from sweep.language.tracing import map_problems
from sweep.language.tracing.fixed_points import optimal_gradient, solution_of
from sweep.language.tracing.system import MINIMISER, System


def other_solutions(goal: Goal, run: SymbolicRun, last: int) -> Matrix:
    """The method at rest at each, on the basis of the run."""
    system, rest = run.system, goal.rest
    found = []
    for moves, gradients in _with_maps(goal) if system.relations else _of_sum(system):

        def own(each: Input, moves: Mapping[str, Scalar] = moves) -> Scalar:
            if not isinstance(each, Call):
                return _moved(rest[each.name], moves)
            kind = system.classes[each.function]
            y, u = (_moved(rest[name], moves) for name in (each.point, each.gradient))
            return cancel((u - kind.shift * y) / gain_of(kind, UNIT))

        inputs = [each for _, each in run.inputs(0, last)]
        of_sum = (
            exact(gradients[each.function]) / gain_of(system.classes[each.function], UNIT)
            if isinstance(each, Call) and each.function in gradients
            else 0
            for each in inputs
        )
        states = (_moved(rest[name], moves) for name in system.states)
        found.append((*states, *(map(own, inputs) if system.relations else of_sum)))
    return tuple(found)


def seen_by(stated: Constraint, basis: Sequence[str], solutions: Matrix, book: Workbook) -> Matrix:
    """At each solution a linear map's matrix of facts is a multiple of vvᵀ. These are the v."""
    found = []
    for solution in solutions:
        moves = dict(zip(basis, solution, strict=True))
        for i, row in enumerate(stated.matrix):
            values = [book.spelt_out(_value(form, moves)) for form in row]
            if cancel(values[i]) != 0:
                found.append(tuple(cancel(each / values[i]) for each in values))
                break
    return tuple(dict.fromkeys(found))


def _value(form: Form, moves: Mapping[str, Scalar]) -> Scalar:
    products = ((key, c) for key, c in form.coefficients.items() if key[1:])
    return by_block(exact(sum(c * moves[a] * moves[b] for (a, b), c in products)))[0]


def _moved(vector: Vector, moves: Mapping[str, Scalar]) -> Scalar:
    return exact(sum(c * moves.get(name, 0) for name, c in vector.coefficients.items()))


def _of_sum(system: System) -> Iterator[tuple[dict[str, Scalar], dict[str, int]]]:
    """Moves of the minimiser, and of the subgradients there, by their names and by function."""
    if all(kind.shift == 0 for kind in system.classes.values()):
        yield {MINIMISER: 1}, {}
    for pair in combinations(_with_many_gradients(system), 2):
        gradients = dict(zip(pair, (1, -1), strict=True))
        yield {optimal_gradient(name): sign for name, sign in gradients.items()}, gradients


def _with_many_gradients(system: System) -> list[str]:
    """A smooth convex function has one gradient at all minimisers. An operator need not."""
    return [name for name, k in system.terms.items() if k.is_operator or not k.is_single_valued]


def _with_maps(goal: Goal) -> Iterator[tuple[dict[str, Scalar], dict[str, int]]]:
    """Moves of each word, where each map is a number: 0, or an end or the middle of its range."""
    system, relations = goal.system, goal.system.relations
    assert relations
    zeros = [basis_vector(word) - value for word, value in map_problems.equations_of(system)]
    for name, kind in system.terms.items():
        point, gradient = map(relations.value, solution_of(name))
        zeros += [point] if kind.shift != 0 else []
        zeros += [gradient] if name not in _with_many_gradients(system) else []
    words = sorted({word for each in (*goal.rest.values(), *zeros) for word in each.coefficients})
    unknowns = sorted({parts_of(word)[1] for word in words})
    maps = {name: kind for name, kind in system.classes.items() if kind.is_matrix}

    found: list[dict[str, Scalar]] = []
    for low, high in (0, 0), (1, 0), (0, 1), (exact(0.5), exact(0.5)):
        numbers = {name: low * kind.least + high * kind.most for name, kind in maps.items()}
        plain = {
            word: basis_vector(parts_of(word)[1]) * prod(numbers[k] for k, _ in parts_of(word)[0])
            for word in words
        }
        rows = [[0] * len(unknowns), *(each.at(plain).row(unknowns) for each in zeros)]
        for solution in SymbolicMatrix(rows).to_DM().to_field().nullspace().to_Matrix().tolist():
            lead = next(each for each in solution if each != 0)
            moves = {name: cancel(c / lead) for name, c in zip(unknowns, solution, strict=True)}
            found.append({word: _moved(each, moves) for word, each in plain.items()})
    if any(kind.linearity and kind.linearity.is_skew for kind in maps.values()):
        found += [{word: exact(1)} for word in words]  # as an image is orthogonal to its source
    return ((each, {}) for i, each in enumerate(found) if each not in found[:i])
