"""Turn a theorem's symbolic matrices into the tables of an LMI family."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from itertools import chain

import numpy as np
from sympy import QQ, Dummy, Float, Integer, Rational, Symbol, field
from sympy.polys.matrices import DomainMatrix

from sweep.algorithms.expressions import Expression, Matrix
from sweep.algorithms.language import System
from sweep.analyses.family import Family, Field, Polynomials, Term
from sweep.errors import InputError

# Dummies, so that no parameter of a method can take their names.
m, L, rho2 = Dummy("m"), Dummy("L"), Dummy("rho2")

_CURVATURE_SAMPLES = 17


@dataclass(frozen=True)
class Inequality:
    """matrix ⪰ 0. `scale` is a guess at its multiplier, which solvers start from."""

    matrix: Matrix
    scale: Matrix
    definite: bool = False  # one of the inequalities marked so must hold strictly


def unknown() -> Expression:
    return Dummy()


def symmetric_unknown(order: int) -> Matrix:
    lower = [[unknown() for _ in range(i + 1)] for i in range(order)]
    return tuple(tuple(lower[max(i, j)][min(i, j)] for j in range(order)) for i in range(order))


def build_family(
    system: System,
    certificate: Mapping[str, Expression | Matrix],
    inequalities: Sequence[Inequality],
) -> Family:
    """The family of `inequalities`, which are linear in the unknowns that `certificate` names."""
    parts = {name: np.array(part, dtype=object) for name, part in certificate.items()}
    unknowns = list(dict.fromkeys(chain.from_iterable(part.flat for part in parts.values())))
    symbols = _symbols(system)
    rows = []
    for inequality in inequalities:
        rows += _clear_denominators(system, _lower(inequality.matrix), [rho2, *unknowns])

    terms = []
    for row, polynomial in enumerate(rows):
        for exponents, coefficient in polynomial.terms():
            power, *which = exponents[len(symbols) :]
            if power > 1 or sum(which) != 1:
                raise ValueError("an LMI must be linear in its unknowns and affine in rho²")
            entry = (power * len(rows) + row) * len(unknowns) + which.index(1)
            terms.append(Term(entry, exponents[: len(symbols)], _fraction(coefficient)))

    scale = [entry for inequality in inequalities for entry in _lower(inequality.scale)]
    return Family(
        parameters=system.parameters,
        blocks=tuple(len(inequality.matrix) for inequality in inequalities),
        definite=tuple(i for i, inequality in enumerate(inequalities) if inequality.definite),
        fields=tuple(
            Field(name, part.shape, tuple(map(unknowns.index, part.flat)))
            for name, part in parts.items()
        ),
        pencil=Polynomials((2, len(rows), len(unknowns)), tuple(sorted(terms))),
        scale=_table((len(rows),), _clear_denominators(system, scale)),
        characteristic=_characteristic(system),
    )


def has_fixed_point(system: System) -> bool:
    """Whether some ξ has Aξ = ξ and puts the iterate and every oracle call at the minimiser."""
    domain = QQ.frac_field(*_symbols(system))
    equations = [[*row, 0] for row in _minus_identity(system.A)]
    equations += [[*row, 1] for row in (*system.C, system.E)]
    rows = [[domain.from_sympy(_exact(entry)) for entry in row] for row in equations]
    augmented = DomainMatrix(rows, (len(rows), len(rows[0])), domain)
    return bool(augmented.rank() == augmented[:, :-1].rank())


def _characteristic(system: System) -> Polynomials:
    """The characteristic polynomial of A + qBC − I, for curvatures q from m to L."""
    order = len(system.states)
    # Up to order two, stability is a convex condition on q, so the ends decide it.
    samples = 2 if order <= 2 else _CURVATURE_SAMPLES
    (C,) = system.C
    coefficients = []
    for sample in range(samples):
        q = m + (L - m) * Rational(sample, samples - 1)
        loop = tuple(
            tuple(a + q * b * c for a, c in zip(row, C, strict=True))
            for row, (b,) in zip(system.A, system.B, strict=True)
        )
        domain = QQ.poly_ring(*_symbols(system))
        rows = [[domain.from_sympy(_exact(e)) for e in row] for row in _minus_identity(loop)]
        coefficients += DomainMatrix(rows, (order, order), domain).charpoly()[1:]
    return _table((samples, order), coefficients)


def _clear_denominators(
    system: System, entries: Iterable[Expression], more: Sequence[Expression] = ()
) -> list[Expression]:
    """The entries as polynomials, times one common factor that is positive wherever m, L > 0."""
    fractions, *_ = field([*_symbols(system), *more], QQ)
    ratios = [fractions.from_expr(_exact(entry)) for entry in entries]
    common = reduce(lambda a, b: a.lcm(b), (ratio.denom.monic() for ratio in ratios))
    if not common.as_expr().free_symbols <= {m, L} or min(common.coeffs()) < 0:
        raise InputError(f"{system.name} divides by a parameter. Its steps must be polynomial.")
    return [(ratio.numer * common).exquo(ratio.denom) for ratio in ratios]


def _table(shape: tuple[int, ...], polynomials: Iterable[Expression]) -> Polynomials:
    terms = (
        Term(entry, exponents, _fraction(coefficient))
        for entry, polynomial in enumerate(polynomials)
        for exponents, coefficient in polynomial.terms()
    )
    return Polynomials(shape, tuple(sorted(terms)))


def _symbols(system: System) -> list[Expression]:
    return [*map(Symbol, system.parameters), m, L]


def _exact(entry: Expression) -> Expression:
    expression = Integer(0) + entry
    return expression.xreplace({number: Rational(number) for number in expression.atoms(Float)})


def _fraction(coefficient: Expression) -> Fraction:
    return Fraction(int(coefficient.numerator), int(coefficient.denominator))


def _lower(matrix: Matrix) -> list[Expression]:
    return [entry for i, row in enumerate(matrix) for entry in row[: i + 1]]


def _minus_identity(matrix: Matrix) -> Matrix:
    return tuple(tuple(e - int(i == j) for j, e in enumerate(row)) for i, row in enumerate(matrix))
