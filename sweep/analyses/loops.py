"""A method closed around linear members of its classes, as circuits."""

import numpy as np
from sympy import Integer, Symbol

from sweep.analyses.family import STEEP, Loop
from sweep.analyses.linear_members import LinearMembers, Spread
from sweep.analyses.symbolic import Workbook
from sweep.language.classes import Class
from sweep.language.scalars import Scalar
from sweep.language.system import System

_FEW = 4  # slopes, beyond which each is tried only at its ends


def loop_of(system: System, book: Workbook, *, sees_flat: bool = True) -> Loop:
    """Without `sees_flat`, the measure is zero on a function that is constant."""
    noises = {noise.name: Symbol(f"noise {noise.name}") for noise in system.noises}
    members = LinearMembers(system, book, noises)
    inputs = [*members.slopes.values(), *members.across.values(), *noises.values()]
    known, updated = members.step()
    moves = (new + known[name] * -1 for name, new in zip(system.states, updated, strict=True))
    conditions = _conditions(system, members, known)

    regions = {name: _region(kind, sees_flat) for name, kind in system.classes.items()}
    kinds = [system.classes[name] for name in (*members.slopes, *members.across)]
    across = [
        [regions[name][0]] * 2 + [0] if system.classes[name].by_block else regions[name]
        for name in members.across
    ]
    rotating = [i for i, kind in enumerate(kinds) if kind.rotates]
    rotating = rotating[: _FEW if len(kinds) <= _FEW else 2]

    # Up to order two, stability is a convex condition on the slope of a lone call. Sums of such
    # functions are tried at the ends too, which keeps the samples few.
    once = len(system.calls) == len(system.classes)
    simple = once and len(members.basis) + len(system.noises) <= 2 and not conditions
    samples = {1: 9, 2: 5}.get(len(kinds), 3) * system.period
    watched = system.seen(system.iterate).states
    return Loop(
        book.circuit([part.row(members.basis) for move in moves for part in move.parts], inputs),
        book.circuit([*regions.values(), *across]),
        tuple(i in rotating for i in range(len(kinds))),
        book.circuit([noise.variance for noise in system.noises]),
        tuple(book.circuit(matrix, inputs) for matrix in conditions),
        samples=2 if simple or len(kinds) > _FEW else samples,
        sees_flat=sees_flat,
        watched=tuple(
            system.states.index(name) * members.dimension + i
            for name in watched
            for i in range(members.dimension)
        ),
        is_flat_in_part=bool(members.across) or system.has_matrices,
        curvatures=_curvatures(system, [*members.slopes, *members.across]),
    )


def _curvatures(system: System, functions: list[str]) -> tuple[tuple[int, ...], ...]:
    """Each function may be concave, but their sum must have a minimiser."""
    kinds = [system.classes[name] for name in functions]
    concave = [i for i, kind in enumerate(kinds) if kind.is_nonconvex and kind.least != 0]
    if not concave or any(kind.is_operator for kind in system.terms.values()):
        return ()
    is_plain_sum = not system.has_matrices and system.blocks == 1
    return (tuple(range(len(kinds))),) if is_plain_sum else tuple((i,) for i in concave)


def _region(kind: Class, sees_flat: bool) -> list[Scalar]:
    least = kind.least if sees_flat or kind.least_curved is None else kind.least_curved
    most = Integer(STEEP) if kind.most is None else kind.most
    return [-most if least is None else least, most, kind.cocoercivity]


def _conditions(system: System, members: LinearMembers, known: dict[str, Spread]) -> list[object]:
    """Matrices in the states that are semidefinite if the loop meets the user's constraints."""
    matrices: list[object] = []
    for constraint in system.constraints:
        forms = ([members.form(form, known) for form in row] for row in constraint.matrix)
        matrix = np.block(
            [[np.array(form.matrix(members.basis), dtype=object) for form in row] for row in forms]
        )
        matrices += [matrix, -matrix] if constraint.equality else [matrix]
    return matrices
