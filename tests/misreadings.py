"""Patches, each of which puts back a way in which a release misread a method."""

from dataclasses import replace

from sweep.analyses.horizon import runs
from sweep.analyses.horizon import templates as functions
from sweep.facts import assumptions
from sweep.facts.deviations import Deviations
from sweep.language import goals
from sweep.language.tracing.trace import Trace
from sweep.plan import goals as bounds


def changed(owner, name, change):
    """A patch, in which `change` gets the true function and then its arguments."""
    true = getattr(owner, name)
    return owner, name, lambda *given, **named: change(true, *given, **named)


def unnamed(with_iterate, *given, **named):
    return replace(with_iterate(*given, **named), iterate_is_named=False)


def least_at_a_zero_gradient(class_facts, system, name, gradient):
    facts, is_zero = class_facts(system, name, gradient), not gradient.coefficients
    return replace(facts, at_minimum=system.classes[name].at_minimum) if is_zero else facts


MISREADINGS = {
    "the minimiser is the origin": (runs.IndexedRun, "_refuse_positions", lambda _: None),
    "a term is least with the sum": changed(functions, "class_facts", least_at_a_zero_gradient),
    "a named iterate is not checked": changed(goals, "with_iterate", unnamed),
    "a start is hidden": (assumptions, "_unknown_starts", lambda _: []),
    "a temporary is late": changed(Trace, "read", lambda read, *given, **_: read(*given)),
    "n is N, unsaid": (bounds, "on_step_letters", lambda *_, **__: ()),
    "a start has no order": changed(
        goals, "start_given", lambda read, *given: dict(reversed(read(*given).items()))
    ),
    "initial is a deviation, unsaid": changed(
        Deviations,
        "in_words",
        lambda say, each, where: [] if where == "initial" else say(each, where),
    ),
}
