"""What proves that ρ is a rate for every t > 0. With a weight a > 0, it is

    ρ² V − V⁺ ≥ 0,     V ≥ a·measure.

At a rate that is attained at every frequency, V may have to ignore a mode that is faster. A second
function W then covers the measure, with a factor r below ρ²:

    ρ² V − V⁺ ≥ 0,     r W + V − W⁺ ≥ 0,     W ≥ a·measure.
"""

import ast
from dataclasses import dataclass
from typing import NamedTuple

from sweep.language.algebra.expressions import Form, basis_vector, square
from sweep.language.measures import Reading
from sweep.language.tracing.system import System
from sweep.theorems.lyapunov import Lyapunov, Runs, calls_at_iterate
from sweep.theorems.obligations import Obligation, Statement, Term, scaled
from sweep.theorems.ratios import ONE, Ratio, T
from sweep.theorems.values import Definitions, NotCovered, Step, Values

WEIGHT = "a"


class RateShape(NamedTuple):
    history: int
    sees_iterate: bool = False  # with the gradients and values there
    has_two: bool = False  # Lyapunov functions


@dataclass(frozen=True)
class RateProof:
    """For the values that the variable takes as `chart`."""

    chart: Ratio | None
    statement: Statement
    functions: list[Lyapunov]
    factors: list[Ratio]  # ρ² for a whole period, and r


def covered(system: System) -> Form:
    """The measure. The distance stands for every state that a rate covers."""
    if system.named_measure != "distance":
        return system.measure
    states = [basis_vector(name) for name in system.states]
    return Form.total(map(square, states if system.iterate_is_state else [*states, system.iterate]))


def rate_proof(
    system: System, definitions: Definitions, rate: ast.expr, chart: Ratio | None, shape: RateShape
) -> RateProof:
    values = Values(definitions, chart, is_closed=False)
    if not values.named("L").is_positive(at_zero=False):
        raise NotCovered("L must be positive, and for some values it is not.")
    for name, formula in definitions.alike.items():
        if values.of(formula) != values.named(name):
            raise NotCovered(
                f"{name} of the class is that of the sweep in only a part of the range."
            )
    factor, history = values.square_of(rate) ** system.period, shape.history
    varies = chart is not None and chart.degree > 0
    measure = covered(system)
    at_iterate = calls_at_iterate(system, system.open_loop[0]) if shape.sees_iterate else []
    runs = Runs(system, Reading(None, form=measure), at_iterate)

    window, in_window = runs.of(values, Step(0), history)
    runs.read(window, 0, history)
    functions = [Lyapunov(letter, runs, window, in_window) for letter in "VW"[: 1 + shape.has_two]]
    factors = [factor, factor * (1 + factor) / 2][: len(functions)]
    if shape.has_two and not (factor - factors[1]).is_positive(at_zero=False):
        raise NotCovered("two Lyapunov functions need a rate between 0 and 1.")

    run, in_run = runs.of(values, Step(0), history + 1)
    runs.read(run, 0, history + 1)
    obligations = []
    for i, (function, own) in enumerate(zip(functions, factors, strict=True)):
        terms = function.terms(run, in_run, 0, T, own) + function.terms(run, in_run, 1, T, -ONE)
        terms += functions[0].terms(run, in_run, 0, T, ONE) if i else []
        name = "second" if i else "decrease"
        obligations.append(Obligation.on(name, run, in_run, terms, own if varies else None))
    terms = [Term(WEIGHT, scaled(in_window.terms(runs.measured(window, 0)), -1))]
    terms += functions[-1].terms(window, in_window, 0, T, ONE)
    obligations.append(Obligation.on("measure", window, in_window, terms, ONE if varies else None))
    unknowns = [WEIGHT, *(name for each in functions for name in each.keys)]
    statement = Statement(obligations, unknowns, WEIGHT, is_closed=False)
    return RateProof(chart, statement, functions, factors)
