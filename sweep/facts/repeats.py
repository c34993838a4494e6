"""Recognise a call that only asks again for a sample that the method has had.

Papers write optimistic and reflected methods with A(x) at one step and A(p) at the next, where p is
the stored x. Taken as two samples, their inequalities force the two answers to be equal only in the
limit of an infinite multiplier, so the LMI has no interior and no bracket closes. Here the answer
is kept as a state instead, which gives the very LMI of a method that was written that way.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, NamedTuple

from sympy import cancel

from sweep.language.algebra.expressions import Form, Vector, basis_value, basis_vector, square
from sweep.language.algebra.scalars import Scalar
from sweep.language.oracles.inputs import Call, Input, Noise, calls_in
from sweep.language.syntax.evaluation import tidied
from sweep.language.tracing.fixed_points import generic
from sweep.language.tracing.states import without_redundancy
from sweep.language.tracing.system import System, open_answer


class Earlier(NamedTuple):
    """A sample: that of a call, some steps ago."""

    call: Call
    delay: int


@dataclass(frozen=True)
class Shortened:
    """A method with no repeated call. From step `settled` on, it runs as the one that was given."""

    system: System
    gradients: Mapping[str, Earlier] = field(default_factory=dict)  # by the new state that holds it
    values: Mapping[str, Earlier] = field(default_factory=dict)  # by the name that constraints use
    settled: int = 0


@lru_cache(maxsize=16)
def without_repeats(system: System) -> Shortened:
    """It keeps only the states that an oracle, a constraint, the measure or the iterate needs."""
    system = system.seen(system.iterate)
    if len(system.calls) == len(system.classes):
        return Shortened(system)
    steps = _repeats(system.mapped(generic(system)), len(system.states) + 1, lambda c: c)
    if not steps[-1]:
        return Shortened(system)
    # What held at one point of the parameters is confirmed for all.
    settled = steps.index(steps[-1])
    found = _repeats(system, settled, cancel)[-1]
    calls = {call.gradient: call for call in system.calls}
    repeats = {
        name: Earlier(calls[source], delay)
        for name, (source, delay) in found.items()
        if source not in found
    }
    return _shortened(system, repeats, settled + 1) if repeats else Shortened(system)


def _repeats(
    system: System, last: int, simplify: Callable[[Scalar], Scalar]
) -> list[dict[str, tuple[str, int]]]:
    """For each step, the calls that repeat another, with that one and its delay, by gradient."""
    samples: list[tuple[int, Call, Vector, Vector]] = []
    steps: list[dict[str, tuple[str, int]]] = []

    def answer(each: Input, anchor: Vector) -> Any:
        now = len(steps) - 1
        new = basis_vector(f"{each.name} at {now}")
        if not isinstance(each, Call):
            return new
        for step, call, y, u in samples if has_one_answer(system, each) else ():
            if answers(call, y, u, each, anchor, lambda v: not v.mapped(simplify).coefficients):
                steps[now][each.gradient] = call.gradient, now - step
                return y, u
        samples.append((now, each, *open_answer(each, anchor, new)))
        return samples[-1][2:]

    states = list(map(basis_vector, system.states))
    for _ in range(last + 1):
        steps.append({})
        states = [state.mapped(simplify) for state in system.step(states, answer)[1]]
    return steps


def answers(
    earlier: Call,
    y: Vector,
    u: Vector,
    call: Call,
    anchor: Vector,
    is_zero: Callable[[Vector], bool],
) -> bool:
    """Whether the sample (y, u) of an earlier call is an answer to this one."""
    is_same_oracle = (earlier.function, earlier.adjoint) == (call.function, call.adjoint)
    return is_same_oracle and is_zero(y + u * (call.step or 0) - anchor)


def may_repeat(system: System, call: Call, is_reading: bool) -> bool:
    """Whether an earlier sample that answers a call may stand for it.

    The method gets any answer that the oracle could give. A measure takes the one that the method
    has had, and its claim says so.
    """
    if call.inverse or call.minimised is not None:
        return False
    return is_reading or has_one_answer(system, call)


def has_one_answer(system: System, call: Call) -> bool:
    kind = system.classes[call.function]
    if call.step is None:
        return kind.is_single_valued and call.minimised is None
    return kind.least is not None and not str(kind.least).startswith("-")  # so it is monotone


def _shortened(system: System, repeats: Mapping[str, Earlier], settled: int) -> Shortened:
    def holder(call: Call, delay: int) -> str:
        return "old " * delay + call.gradient  # no name of the user's has a space

    gradients = {
        holder(call, ago): Earlier(call, ago)
        for call, delay in repeats.values()
        for ago in range(1, delay + 1)
    }
    known = {name: basis_vector(name) for name in system.open_loop[0]}
    values = {call.name: basis_value(call.name) for call in system.calls}
    inputs: list[Input] = []
    for each in system.inputs:
        if isinstance(each, Noise) and each.of in repeats:
            inputs.append(replace(each, of=holder(*repeats[each.of])))
        elif isinstance(each, Call) and each.gradient in repeats:
            known[each.gradient] = u = basis_vector(holder(*repeats[each.gradient]))
            known[each.point] = each.anchor.at(known) - u * (each.step or 0)
        else:
            inputs.append(each.moved(lambda vector: tidied(vector.at(known))))

    def form(old: Form) -> Form:
        return Form(tidied(old.at(known, values)).coefficients)

    kept = {each.gradient: each for each in calls_in(inputs)}
    removed = {call: repeats[call.gradient] for call in system.calls if call.gradient in repeats}
    iterate = tidied(system.iterate.at(known))
    short = replace(
        system,
        states=(*gradients, *system.states),
        inputs=tuple(inputs),
        updates=(
            *(basis_vector(holder(call, ago - 1)) for call, ago in gradients.values()),
            *(tidied(update.at(known)) for update in system.updates),
        ),
        constraints=tuple(each.mapped(form) for each in system.constraints),
        # The distance is that of the first call, which may have gone with its stored point.
        measure=square(iterate) if system.named_measure == "distance" else form(system.measure),
        iterate=iterate,
    )
    short = short.seen(short.iterate, *(basis_vector(noise.of) for noise in short.noises))
    smaller = without_redundancy(short)
    has_all = all(noise.of in (*smaller.states, *smaller.channels) for noise in smaller.noises)
    recalled = {
        call.name: Earlier(kept[source.gradient], delay)
        for call, (source, delay) in removed.items()
    }
    return Shortened(smaller if has_all else short, gradients, recalled, settled)
