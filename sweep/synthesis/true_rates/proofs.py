"""A proof that no parameters in a box have a true rate below a bound, and its exact check.

On its box, a polynomial is a mean of its Bernstein coefficients with weights that are never
negative. So whatever convex condition holds for all the coefficients holds on the whole box.

It is a tree that halves the box again and again, so its leaves cover the box. Each leaf has one
witness that attains the leaf's rate at all of its parameters.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from fractions import Fraction
from functools import cache, reduce
from math import comb, inf, lcm, prod
from typing import Any, NoReturn, TypeAlias

import numpy as np
from numpy.typing import NDArray
from sympy import QQ
from sympy.polys.fields import field

from sweep.proofs.frequency_check import all_interpolate
from sweep.synthesis.boxes import TrueRateProblem
from sweep.synthesis.steps import Open

Integers: TypeAlias = NDArray[Any]  # of Python's, which have no limit

MOST_COEFFICIENTS = 2000  # of a product of two of a patch's polynomials


@dataclass(frozen=True)
class Patch:
    coefficients: Integers  # [p_m or p_L, power of z, *free parameter], up to a positive factor

    @classmethod
    def of(cls, problem: TrueRateProblem) -> "Patch | None":
        """On the whole box. None if the degrees are too high."""
        entries = _polynomials(problem)
        degrees = np.max([powers for each in entries for powers in each], axis=0).tolist()
        if prod(2 * degree + 1 for degree in degrees) > MOST_COEFFICIENTS:
            return None
        table = np.zeros((len(entries), *(degree + 1 for degree in degrees)), dtype=object)
        for row, entry in zip(table, entries, strict=True):
            for powers, value in entry.items():
                row[powers] = value
        for axis, degree in enumerate(degrees, 1):
            span = range(degree + 1)
            change = [[Fraction(comb(i, j), comb(degree, j)) for j in span] for i in span]
            table = _along(np.array(change, dtype=object), table, axis)
        common = lcm(*(value.denominator for value in table.flat))
        whole = np.array([int(value * common) for value in table.flat], dtype=object)
        return cls(whole.reshape(2, -1, *table.shape[1:]))

    def halves(self, dim: int) -> tuple["Patch", "Patch"]:
        """The lower and the upper half along a parameter, by de Casteljau's rule."""
        lower = _halving(self.coefficients.shape[2 + dim] - 1)
        both = (_along(each, self.coefficients, 2 + dim) for each in (lower, lower[::-1, ::-1]))
        return Patch(next(both)), Patch(next(both))

    @property
    def weighted(self) -> Integers:
        """With the basis's binomials taken in. Signs are the same, and `product` applies."""
        return np.asarray(self.coefficients * _binomials(self.coefficients.shape[2:]))


def product(a: Integers, b: Integers, dims: int) -> Integers:
    """Of weighted coefficients, along the last `dims` axes. The others are broadcast."""
    first, second = a.shape[-dims:], b.shape[-dims:]
    shape = *np.broadcast_shapes(a.shape[:-dims], b.shape[:-dims]), *np.add(first, second) - 1
    result = np.zeros(shape, dtype=object)
    for index in np.ndindex(first):
        places = (slice(i, i + length) for i, length in zip(index, second, strict=True))
        target: Any = (..., *places)
        source: Any = (..., *(slice(i, i + 1) for i in index))
        result[target] += a[source] * b
    return result


def _polynomials(problem: TrueRateProblem) -> list[dict[tuple[int, ...], Fraction]]:
    """Each coefficient of p_m and p_L in monomials of the free parameters, scaled to [0, 1].

    They are multiplied by the square of their common denominator, which changes no sign.
    """
    functions, *scaled = field([f"t{i}" for i in range(len(problem.free))], QQ)

    def constant(value: float | Fraction) -> Any:
        return functions(QQ(*value.as_integer_ratio()))

    inputs = list(map(constant, problem.points(np.array(problem.box.low)).exact(0)))
    for name, t in zip(problem.free, scaled, strict=True):
        i = problem.family.parameters.index(name)
        inputs[i] += (constant(problem.high[name]) - inputs[i]) * t
    circuit = problem.family.polynomials
    entries = circuit.run(inputs, constant, lambda value: 1 / value, _no_root)
    common = reduce(lambda a, b: a.lcm(b), (value.denom for value in entries.values()))
    cleared = {i: v.numer * common.quo(v.denom) * common for i, v in entries.items()}
    return [
        {k: Fraction(int(c.numerator), int(c.denominator)) for k, c in cleared.get(i, {}).items()}
        for i in range(prod(circuit.shape))
    ]


def _along(matrix: Integers, table: Integers, axis: int) -> Integers:
    return np.asarray((table.swapaxes(axis, -1) @ matrix.T).swapaxes(axis, -1))


@cache
def _halving(degree: int) -> Integers:
    span = range(degree + 1)
    return np.array([[comb(i, j) << degree - i for j in span] for i in span], dtype=object)


@cache
def _binomials(shape: tuple[int, ...]) -> Integers:
    rows = (np.array([comb(n - 1, i) for i in range(n)], dtype=object) for n in shape)
    return np.asarray(reduce(np.multiply.outer, rows))


@dataclass(frozen=True)
class Halve:
    """The next subtree is the lower half along `dim`, and the one after it the upper half."""

    dim: int


@dataclass(frozen=True)
class Quadratic:
    rho: float
    share: float  # where its slope lies, from 0 at m to 1 at L


@dataclass(frozen=True)
class Spirals:
    rho: float
    tangents: Sequence[float]
    masses: Sequence[float]


Leaf: TypeAlias = Quadratic | Spirals | Open
Proof: TypeAlias = Sequence[Halve | Leaf]  # in preorder


def bound_of(proof: Proof) -> float:
    return min(step.rho for step in proof if not isinstance(step, Halve))


def proves(problem: TrueRateProblem, proof: Proof, bound: float) -> bool:
    if (whole := Patch.of(problem)) is None:
        return False
    waiting = [whole]
    for step in proof:
        if not waiting:
            return False
        patch = waiting.pop()
        if isinstance(step, Halve):
            if not 0 <= step.dim < len(problem.free):
                return False
            waiting += reversed(patch.halves(step.dim))
        elif not (step.rho >= bound and holds(step, patch)):
            return False
    return not waiting


def holds(leaf: Leaf, patch: Patch) -> bool:
    """Whether the leaf's rate is attained at all the parameters of the patch."""
    if isinstance(leaf, Open):
        return leaf.rho <= 0
    if not 0 < leaf.rho < inf:
        return False
    weighted, (top, bottom) = patch.weighted, leaf.rho.as_integer_ratio()
    order, dims = weighted.shape[1] - 1, weighted.ndim - 2
    powers = np.array([top**i * bottom ** (order - i) for i in range(order + 1)], dtype=object)
    low, high = weighted * powers.reshape(-1, *[1] * dims)
    if isinstance(leaf, Spirals):
        # The F for which some spirals are a witness form a convex cone.
        pairs = product(low[:, None], high[None], dims).reshape(order + 1, order + 1, -1)
        series = np.transpose([np.trace(pairs, k) for k in range(-order, order + 1)]).tolist()
        spirals = list(zip(leaf.tangents, leaf.masses, strict=False))
        return all_interpolate([series[-1], *series[:-1]], leaf.rho, spirals)
    if not 0 <= leaf.share <= 1:
        return False
    part, of = leaf.share.as_integer_ratio()
    row = (of - part) * low + part * high
    return bool((row[-1] >= 0).all()) and any((each <= 0).all() for each in _stability_tests(row))


def _stability_tests(row: Integers) -> Iterator[Integers]:
    """Each is positive wherever all the roots of row[power] are inside the unit circle.

    They are its values at 1 and −1, and then the conditions of Schur and Cohn's table.
    """
    yield row.sum(axis=0)
    yield row[::-2].sum(axis=0) - row[-2::-2].sum(axis=0)
    while True:
        yield from (row[-1] - row[0], row[-1] + row[0])
        if len(row) <= 3 or prod(2 * n - 1 for n in row.shape[1:]) > MOST_COEFFICIENTS:
            return
        dims = row.ndim - 1
        row = product(row[-1], row[1:], dims) - product(row[0], row[-2::-1], dims)


def to_plain(proof: Proof) -> list[dict[str, Any]]:
    """As JSON holds it. This is part of the store's format."""
    return [{"step": type(step).__name__.lower(), **asdict(step)} for step in proof]


def from_plain(steps: Sequence[Mapping[str, Any]]) -> Proof:
    """Raises KeyError, TypeError or ValueError on what is not shaped as a proof."""

    def read(step: Mapping[str, Any]) -> Halve | Leaf:
        match step["step"]:
            case "halve":
                return Halve(int(step["dim"]))
            case "quadratic":
                return Quadratic(float(step["rho"]), float(step["share"]))
            case "spirals":
                tangents, masses = (list(map(float, step[k])) for k in ("tangents", "masses"))
                return Spirals(float(step["rho"]), tangents, masses)
            case "open":
                return Open(float(step["rho"]))
        raise ValueError(step["step"])

    return list(map(read, steps))


def _no_root(_: object) -> NoReturn:
    raise ValueError("a transfer function is rational in the parameters")
