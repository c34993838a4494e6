"""LMIs that show a method's constraints to be met by no function.

If the classes and the constraints hold over a few steps only where all samples of some function
are at its minimiser, then every rate is certified, and says nothing. A certificate here makes

    t (ε |z|² − |that function's samples in the first step|²) − Σ μ·(facts)

a definite form, with t > 0. The small ε stands for zero: it spares the parts of z that no fact
sees, which differ from cell to cell.
"""

from collections.abc import Iterator

from sympy import Rational

from sweep.analyses.family import Family, Loop
from sweep.analyses.multipliers import remainder_of, signs
from sweep.analyses.parts import parts_of
from sweep.analyses.symbolic import Inequality, L, Workbook, m
from sweep.analyses.windows import Window
from sweep.facts.repeats import Shortened
from sweep.language.expressions import Form, square

_NEGLIGIBLE = Rational(1, 10**10)


def emptiness_tests(method: Shortened, last: int, loop: Loop) -> tuple[Family, ...]:
    """On the steps from 0 to `last`: one for each function that the constraints can rule out."""
    return tuple(_test(method, name, last, loop) for name in dict.fromkeys(_constrained(method)))


def _constrained(method: Shortened) -> Iterator[str]:
    system = method.system
    names = set().union(*(each.names for each in system.constraints))
    for i, call in enumerate(system.calls if names else ()):
        if i == 0 or names & {call.point, call.gradient}:
            yield call.function


def _test(method: Shortened, function: str, last: int, loop: Loop) -> Family:
    book = Workbook(method.system)
    window = Window(method, last + 1, book)
    system, t = window.system, book.unknown()
    samples = [window.sample((0, call), 0) for call in system.calls if call.function == function]
    # Without strong convexity a constant function meets any constraint, at any point.
    is_curved = any(kind.least not in (0, None) for kind in system.classes.values())
    size = Form.total(square(each.w) + square(each.y) * int(is_curved) for each in samples)
    slack = Form.total(map(square, window.vectors(0, last))) * _NEGLIGIBLE
    known, zeros = window.facts(last), window.orthogonalities(last)
    left = remainder_of((slack - size) * t, known, zeros, window, book)
    inequalities = [
        *parts_of(Inequality(left.form.matrix(window.basis(last)), window.sizes(last)), system),
        Inequality(((t,),), ((m / L,),)),
        *signs(left.weighted, m / L),
    ]
    return book.family({"t": t, "mu": left.unknown_weights, "nu": left.free}, inequalities, loop)
