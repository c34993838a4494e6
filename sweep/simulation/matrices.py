"""Members of the classes that are given by a matrix: linear maps and quadratics."""

from collections.abc import Sequence

import numpy as np

from sweep.language.algebra.scalars import Number
from sweep.language.classes.catalogue import Class
from sweep.language.tracing.system import System
from sweep.proofs.family import Floats
from sweep.simulation.problems import Term
from sweep.simulation.regression import DIMENSION, Generator, rotation, with_slopes

_FLATTEST = 1e-3  # curvature of a quadratic, beside its largest
_TURN = np.kron([[0, -1], [1, 0]], np.eye(DIMENSION // 2))


def needed_for(system: System) -> list[str]:
    """The maps, and the functions whose class or whose subproblems call for a quadratic."""
    solved = {each.function for each in system.proxes_through}
    solved |= {call.function for call in system.calls if call.minimised is not None}
    return [
        k for k, kind in system.classes.items() if k in solved or kind.linearity or kind.by_block
    ]


def random_member(kind: Class, number: Number, generator: Generator) -> Term:
    """It reaches both of the class's constants."""
    least, left, right = number(kind.least), rotation(generator), rotation(generator)
    if kind.by_block:
        rows = rows_by_block(least, list(map(number, kind.by_block)), generator)
        return _linear(rows.T @ rows)
    if kind.is_indicator or kind.sample_bounds:  # the only quadratics among these are flat
        return _linear(0 * left)
    most = least + 1 if kind.most is None else number(kind.most)
    if not (kind.is_matrix and kind.linearity):
        least = max(
            number((kind.alone or kind).least_curved or least), _FLATTEST * most * (least <= 0)
        )
        return _linear(left * np.geomspace(most, least, DIMENSION) @ left.T)
    if kind.linearity.is_skew:
        sizes = np.tile(np.linspace(most, least, DIMENSION // 2), 2)
        return _linear(left @ (_TURN * sizes) @ left.T)
    right = right if kind.linearity.joins_spaces else left
    return _linear(left * np.linspace(most, least, DIMENSION) @ right.T)


def rows_by_block(least: float, constants: Sequence[float], generator: Generator) -> Floats:
    """Of a least-squares problem that is just that smooth along each block."""
    count, columns = len(constants), generator.normal(size=(DIMENSION, DIMENSION))
    columns[-1] *= _FLATTEST
    for block, most in enumerate(constants):
        own = columns[:, block::count]
        own *= np.sqrt(most - least) / np.linalg.norm(own, 2)
    stacked = np.vstack([columns, np.sqrt(least) * np.eye(DIMENSION)])
    return np.asarray(np.linalg.qr(stacked, mode="r"))


def worst_members(system: System, number: Number, slopes: Sequence[complex]) -> dict[str, Term]:
    """Copies of the problem of `analyses.lmi.closed_loop`, at these slopes."""
    across = dict(zip(system.coupled_functions, slopes[len(system.classes) :], strict=True))
    terms, count = {}, system.blocks
    for (name, kind), slope in zip(system.classes.items(), slopes, strict=False):
        least, along = number(kind.least or 0), slope.real
        shares = np.array([number(each) - least for each in kind.by_block] or [1.0] * count)
        shares /= shares.sum()
        if kind.linearity and kind.linearity.is_skew:
            terms[name] = _linear(along * _TURN)
        elif name in across and not (slope.imag or across[name].imag):
            axes = np.linalg.svd(np.sqrt(shares)[:, None])[0]
            curvatures = np.resize([along] + [across[name].real] * (count - 1), DIMENSION)
            terms[name] = _symmetric(np.kron(np.eye(DIMENSION // count), axes), curvatures)
        elif kind.by_block:
            terms[name] = _linear(np.diag(np.resize(least + (along - least) * shares, DIMENSION)))
        elif name in needed_for(system):
            terms[name] = _linear(along * np.eye(DIMENSION))
        else:
            terms[name] = with_slopes([slope])
    return terms


def _linear(matrix: Floats) -> Term:
    return Term(
        lambda y: y @ matrix.T,
        lambda t, z: z @ np.linalg.inv(np.eye(DIMENSION) + t * matrix).T,
        lambda y: (y @ matrix * y).sum(axis=-1) / 2,
        matrix=matrix,
    )


def _symmetric(axes: Floats, curvatures: Floats) -> Term:
    """Its prox keeps its digits even where a curvature stands for a kink."""
    matrix = axes * curvatures @ axes.T
    return Term(
        lambda y: y @ matrix, lambda t, z: z @ axes / (1 + t * curvatures) @ axes.T, matrix=matrix
    )
