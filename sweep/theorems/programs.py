"""Search for a certificate whose functions and weights have given degrees."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import combinations_with_replacement, product
from math import ceil, floor, inf, log10
from typing import NamedTuple

from flint import fmpq, fmpq_poly

from sweep.facts.inequalities import stamp
from sweep.facts.runs import own_name
from sweep.interruption import heed
from sweep.language.oracles.inputs import Call
from sweep.language.tracing.fixed_points import FixedPoints
from sweep.proofs.family import Floats
from sweep.theorems.faces import Face
from sweep.theorems.obligations import (
    UNITY,
    Certificate,
    Obligation,
    Statement,
    proves,
    scaled,
    total,
)
from sweep.theorems.ratios import (
    ONE,
    Polynomial,
    Ratio,
    Rational,
    T,
    least_multiple,
    simplest_between,
)
from sweep.theorems.squares import Place, Row
from sweep.theorems.values import Terms

_TIDYINGS = 3


@dataclass(frozen=True)
class Degrees:
    """A weight may grow as fast as the form that it serves, times t to the power `spare`."""

    functions: int
    spare: int = 0
    divides: bool = False  # a weight may have the poles of the method's coefficients


class _Family(NamedTuple):
    """Unknown numbers, from `first` on, times some polynomials over one denominator."""

    first: int
    numerators: Sequence[Polynomial]
    denominator: Polynomial

    def at(self, numbers: Sequence[Rational]) -> Ratio:
        terms = (each * numbers[self.first + i] for i, each in enumerate(self.numerators))
        return Ratio(sum(terms, fmpq_poly(0)), self.denominator)


class Program:
    def __init__(self, statement: Statement, degrees: Degrees, *, is_tidy: bool = False) -> None:
        """If it `is_tidy`, it takes some time to leave out facts that a proof does not need."""
        self._is_tidy, self._of_facts = is_tidy, set[int]()
        self._statement, self._degrees, self._count = statement, degrees, 0
        self._matrices: list[dict[Place, Row]] = []
        self._zeros: list[Row] = []
        self._functions = {
            name: self._family(0 if name in statement.numbers else degrees.functions)
            for name in statement.unknowns
        }
        for name in dict.fromkeys((statement.positive, *statement.numbers)):
            self._require_semidefinite({(0, 0): self._functions[name]})
        self._weights = {each.name: self._require(each) for each in statement.obligations}
        self._face = Face.of(self._matrices, self._zeros, self._count, needed=0)

    @property
    def size(self) -> int:
        """The coefficients of its matrices."""
        return sum(map(len, self._matrices))

    @property
    def may_be_solved(self) -> bool:
        return self._face.interior() is not None

    def solve(self, fixed: Mapping[str, Rational] | None = None) -> Certificate | None:
        """With these values for some unknowns that are numbers."""
        return self._solved(self._face, fixed or {})

    def minimise(self, name: str, below: float = inf) -> Certificate | None:
        """That unknown is a simple fraction at its least value, or else a little above."""
        if (found := self._face.interior()) is None:
            return None
        top, bottom = (self._functions[each].first for each in (name, UNITY))
        least = found[0].least_ratio(top, bottom, found[1])
        if not least < below:
            return None
        attempts = (self._solved(found[0], {name: each}) for each in _numbers_from(least))
        return next(filter(None, attempts), None) or self._rounded(*found)

    def _solved(self, face: Face, fixed: Mapping[str, Rational]) -> Certificate | None:
        firsts = {name: each.first for name, each in self._functions.items()}
        zeros = [{firsts[name]: fmpq(1), firsts[UNITY]: -value} for name, value in fixed.items()]
        found = face.where(zeros).interior()
        certificate = found and self._rounded(*found)
        for _ in range(_TIDYINGS if self._is_tidy else 0):
            if not (
                found and certificate and (idle := found[0].needless(self._of_facts, found[1]))
            ):
                break
            found = (
                found[0].where([row for i in idle for row in self._matrices[i].values()]).interior()
            )
            certificate = (found and self._rounded(*found)) or certificate
        return certificate

    def _rounded(self, face: Face, inside: Floats) -> Certificate | None:
        unit = self._functions[self._statement.positive]
        for numbers in face.roundings(inside, range(unit.first, unit.first + len(unit.numerators))):
            if UNITY in self._functions:
                if not (scale := numbers[unit.first]) > 0:
                    continue
                numbers = [each / scale for each in numbers]
            if proves(self._statement, certificate := self._certificate(numbers)):
                return certificate
        return None

    def _certificate(self, numbers: Sequence[Rational]) -> Certificate:
        def matrix(upper: Mapping[tuple[int, int], _Family]) -> list[list[Ratio]]:
            rows = range(max(upper)[0] + 1)
            return [[upper[min(i, j), max(i, j)].at(numbers) for j in rows] for i in rows]

        weights = {
            name: {
                label: found for label, each in own.items() if any(map(any, found := matrix(each)))
            }
            for name, own in self._weights.items()
        }
        return Certificate(
            {name: each.at(numbers) for name, each in self._functions.items()}, weights
        )

    def _family(self, degree: int, denominator: Polynomial = 1) -> _Family:
        self._count += degree + 1
        powers = [(T**power).numerator for power in range(degree + 1)]
        return _Family(self._count - degree - 1, powers, fmpq_poly(denominator))

    def _require_semidefinite(self, upper: Mapping[tuple[int, int], _Family]) -> None:
        self._matrices.append(
            {
                (i, j, power): {each.first + power: fmpq(1)}
                for (i, j), each in upper.items()
                for power in range(len(each.numerators))
            }
        )

    def _require(self, obligation: Obligation) -> dict[str, dict[tuple[int, int], _Family]]:
        """It gives the weights of the facts."""
        columns = [
            (_composed(self._functions[name], at), form) for name, form, at in obligation.terms
        ]
        degree, denominator = self._shape_of_weights(obligation, columns)
        weights: dict[str, dict[tuple[int, int], _Family]] = {}
        for label, (matrix, is_equality, _) in obligation.facts.items():
            places = combinations_with_replacement(range(len(matrix)), 2)
            weights[label] = upper = {at: self._family(degree, denominator) for at in places}
            columns += [
                (w, scaled(matrix[i][j], -1 if i == j else -2)) for (i, j), w in upper.items()
            ]
            if not is_equality:
                self._of_facts.add(len(self._matrices))
                self._require_semidefinite(upper)

        place = {name: i for i, name in enumerate(obligation.basis)}
        constant: dict[Place, Row] = {}
        products: dict[Place, Row] = {}
        moves = _moves(obligation)
        for key, by_power in _cleared(
            [(each, _moved(form, moves)) for each, form in columns]
        ).items():
            if len(key) == 1:
                self._zeros += by_power.values()
                continue
            i, j = sorted(place[name] for name in key) if key else (0, 0)
            for power, row in by_power.items():
                halved = row if i == j else {u: c / 2 for u, c in row.items()}
                (products if key else constant)[i, j, power] = halved
        self._matrices += filter(None, (products, constant))
        return weights

    def _shape_of_weights(
        self, obligation: Obligation, columns: Sequence[tuple[_Family, Terms]]
    ) -> tuple[int, Polynomial]:
        """The degree of their numerators, and their denominator."""
        if obligation.scale is None:
            return 0, 1
        families = (each for each, _ in columns)
        denominator = least_multiple(each.denominator for each in families)
        growth = self._degrees.functions * max(each.argument.growth for each in obligation.terms)
        denominator *= obligation.scale.denominator
        if self._degrees.divides:
            denominator *= obligation.coefficients.poles
        growth = max(growth, obligation.scale.growth)
        return denominator.degree() + growth + self._degrees.spare, denominator


def _composed(family: _Family, argument: Ratio) -> _Family:
    degree = len(family.numerators) - 1
    top, bottom = argument.numerator, argument.denominator
    return _Family(
        family.first, [top**i * bottom ** (degree - i) for i in range(degree + 1)], bottom**degree
    )


def _moves(obligation: Obligation) -> dict[str, tuple[str, Ratio]]:
    """A change of basis: each of some vectors becomes itself plus a multiple of another.

    Remainders are mostly least where all states move alike, or all gradients of a function do. As
    axes, those directions spare facial reduction most of its rounding.
    """
    run, moves = obligation.run, {}
    if run.is_from_any_states and not run.system.relations:
        shares = zip(obligation.basis, FixedPoints(run.method.system).direction(), strict=False)
        moving = [
            (name, Ratio(fmpq(int(c.p), int(c.q))))
            for name, c in shares
            if c != 0 and c.is_Rational
        ]
        moves = {name: (moving[-1][0], c / moving[-1][1]) for name, c in moving[:-1]}
    firsts: dict[str, str] = {}
    for step, each in run.inputs(0, run.steps):
        if isinstance(each, Call):
            name = stamp(own_name(each), step)
            if firsts.setdefault(each.function, name) != name:
                moves[name] = firsts[each.function], ONE
    return moves


def _moved(form: Terms, moves: Mapping[str, tuple[str, Ratio]]) -> Terms:
    def parts(name: str) -> list[tuple[str, Ratio]]:
        return [(name, ONE), moves[name]] if name in moves else [(name, ONE)]

    products: Iterator[Terms] = (
        {(min(i, j), max(i, j)): c * a * b}
        for key, c in form.items()
        if key[1:]
        for (i, a), (j, b) in product(*map(parts, key))
    )
    return total([{key: c for key, c in form.items() if not key[1:]}, *products])


def _cleared(columns: Sequence[tuple[_Family, Terms]]) -> dict[tuple[str, ...], dict[int, Row]]:
    """The coefficients of their sum by the power of t, after a scaling that leaves no denominator.

    The form is multiplied by a positive function, and each vector of the basis by another.
    """
    entries: dict[tuple[str, ...], list[tuple[_Family, Ratio]]] = defaultdict(list)
    for family, form in columns:
        for key, c in form.items():
            entries[key].append((family, c / Ratio(family.denominator)))
    contents = {
        key: Ratio(
            reduce(lambda a, b: a.gcd(b), (c.numerator for _, c in each)),
            least_multiple(c.denominator for _, c in each),
        )
        for key, each in entries.items()
    }
    factors = _row_factors({key: each for key, each in contents.items() if key[1:]})
    found: dict[tuple[str, ...], dict[int, Row]] = {}
    for key, listed in entries.items():
        heed()
        factor = factors.get(key, Ratio(contents[key].denominator))
        rows: dict[int, Row] = defaultdict(lambda: defaultdict(fmpq))
        for family, c in listed:
            polynomial = (c * factor).numerator
            for u, numerator in enumerate(family.numerators, family.first):
                for power, each in enumerate((polynomial * numerator).coeffs()):
                    rows[power][u] += each
        kept = {power: {u: c for u, c in row.items() if c != 0} for power, row in rows.items()}
        found[key] = {power: row for power, row in kept.items() if row}
    return found


def _row_factors(contents: Mapping[tuple[str, ...], Ratio]) -> dict[tuple[str, ...], Ratio]:
    """For each entry of a matrix, a factor d·dᵢ·dⱼ that makes it a polynomial of low degree."""
    common = least_multiple(each.denominator for each in contents.values())
    factors = dict.fromkeys(contents, Ratio(common))
    rows = list(dict.fromkeys(name for key in contents for name in key))
    for divisor, most in common.factor()[1]:
        for name in rows * most:
            smaller = {
                k: factors[k] / Ratio(divisor ** k.count(name)) for k in contents if name in k
            }
            if all((contents[k] * each).denominator == 1 for k, each in smaller.items()):
                factors |= smaller
    return factors


def _numbers_from(least: float) -> Iterator[Rational]:
    """Values to try for an unknown whose least value is about this."""
    if not least > 1e-9:
        yield from (fmpq(0), fmpq(1, 10**6))
        return
    if (
        int((simple := simplest_between(least * (1 - 2e-5), least * (1 + 1e-7))).q) ** 2 * least
        < 500
    ):
        yield simple
    for margin in (1e-5, 2e-4, 1e-2):
        step = fmpq(10) ** floor(log10(least * margin * 4))
        yield ceil(least * (1 + margin) / float(step)) * step
