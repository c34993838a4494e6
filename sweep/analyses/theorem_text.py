"""A certified result as a theorem: the classes, the method, the point and the conclusion."""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

from sweep.analyses.paragraphs import CertifiedRate, Code, Line, Paragraph, Phrase, Words
from sweep.facts.claims import Claim
from sweep.facts.inequalities import stamp
from sweep.language.algebra.expressions import Form, basis_value, basis_vector, square
from sweep.language.algebra.relations import letter_of
from sweep.language.algebra.scalars import Scalar, constants, symbol
from sweep.language.classes.declarations import Declaration
from sweep.language.oracles.inputs import Call
from sweep.language.tracing import map_problems
from sweep.language.tracing.system import System

if TYPE_CHECKING:  # it needs sympy
    from sweep.language.goals import Goal

_DEVIATIONS = (
    "Measure each vector from its value at a fixed point of the method, and each function from its "
    "tangent there."
)

# Any other class is given by its name and its constants.
_CLASSES = {
    "smooth_strongly_convex": "{m}-strongly convex and {L}-smooth",
    "smooth_convex": "convex and {L}-smooth",
    "strongly_convex": "closed and {m}-strongly convex",
    "convex": "closed and convex",
    "smooth": "{L}-smooth",
    "sector_bounded": "sector bounded between {m} and {L}",
    "strongly_monotone": "{m}-strongly monotone",
    "lipschitz": "{L}-Lipschitz",
    "cocoercive": "{beta}-cocoercive",
    "quadratic": "a quadratic with curvatures from {m} to {L}",
    "linear": "a linear map that stretches each vector by a factor from {m} to {L}",
    "surjective": "a linear map whose adjoint stretches each vector by a factor from {m} to {L}",
    "symmetric": "a symmetric linear map with eigenvalues from {m} to {L}",
    "skew": "a skew linear map with singular values from {m} to {L}",
}


def theorem_on_rate(system: System, rate: CertifiedRate, measure: Form) -> list[Paragraph]:
    """That `measure`, a form in the names of one step, falls like ρ²ᵏ."""
    error = _at_step(system, measure)
    bound = ("𝔼 (", error, ")") if system.noises else (error,)
    paragraphs = [
        *_setting(system, _point(system, rate.values, rate.own_units)),
        Paragraph(_DEVIATIONS),
        _assumptions(system),
        *_conventions(rate.assumptions),
        Paragraph(
            "Then each run has a constant $c$ such that, at every step $k$",
            [(*bound, " ≤ c ρ^(2k),  ρ = ", rate.rho)],
        ),
    ]
    return [each._replace(is_theorem=True) for each in paragraphs]


def theorem_on_bound(
    goal: "Goal",
    values: Mapping[str, float],
    schedule: Mapping[str, Sequence[float]],
    claim: Claim,
    bound: float,
) -> list[Paragraph]:
    """`values` has m only if that was given."""
    system, start = goal.system, goal.start
    point = _point(system, {"kappa": 1.0, "L": 1.0, **values}, "m" in values)
    used = [
        name
        for call in start.calls
        for name in (call.point, call.gradient, *call.anchor.coefficients)
    ]
    named = {name: basis_vector(name) for name in used}
    first: list[Line] = [_call(system, call, named) for call in start.calls]
    for name, given in zip(system.states, start.updates, strict=True):
        first.append((basis_vector(f"{name}[0]"), " = ", given))
    steps: list[Line] = [(symbol(name), " = ", [list(each)]) for name, each in schedule.items()]
    count = f" Here N is {values['N']:.0f}." if "N" in values else ""
    paragraphs = [
        *_setting(system, point),
        Paragraph("These parameters take their values in turn, from step 0", steps),
        Paragraph(("It starts from a point ", goal.x0, ", with"), first if claim.start else []),
        Paragraph(_DEVIATIONS if system.constraints else ""),
        _assumptions(system),
        *_conventions(claim.assumptions),
        Paragraph((Words(claim.conclusion), count, " The bound is ", bound, ".")),
    ]
    return [each._replace(is_theorem=True) for each in paragraphs]


def _conventions(assumptions: Sequence[str]) -> list[Paragraph]:
    return [Paragraph((Words(each.removesuffix(".")), ".")) for each in assumptions]


def _setting(system: System, point: list[Line]) -> list[Paragraph]:
    blocks = (
        f"Split the coordinates into {system.blocks} blocks, in any way. "
        if system.blocks > 1
        else ""
    )
    if any(kind.by_block for kind in system.classes.values()):
        blocks += "A list of constants has one for each block. "
    problem = map_problems.equations_of(system) if system.relations else []
    return [
        Paragraph((*_hypotheses(system), blocks, "Consider the method"), list(_recurrence(system))),
        Paragraph("with these values, where a decimal stands for the nearest double", point),
        Paragraph(
            "Let the problem have a solution: for each function a point and a (sub)gradient there, "
            "marked with stars, such that",
            [(basis_vector(word), " = ", value) for word, value in problem],
        ),
    ]


def _at_step(system: System, form: Form) -> Form:
    known = {name: basis_vector(stamp(name, 0)) for name in system.open_loop[0]}
    return form.at(known, {call.name: basis_value(stamp(call.name, 0)) for call in system.calls})


def _assumptions(system: System) -> Paragraph:
    def size(name: str) -> Form:
        return square(basis_vector(stamp(name, 0)))

    lines: list[Line] = [
        *(("𝔼 ", size(e.name), " ≤ ", size(e.of) * e.variance) for e in system.noises),
        *(("𝔼 ", size(e.name), " ≤ 1") for e in system.additive_noises),
    ]
    lines += [(each.mapped(partial(_at_step, system)),) for each in system.constraints]
    return Paragraph("Assume that at each step", lines)


def _hypotheses(system: System) -> Iterator[object]:
    for name, declaration in system.declarations.items():
        yield from ("Let ", basis_vector(name), " be ")
        left = _constants(system, declaration)
        for i, kind in enumerate(declaration.classes):
            yield (" and " if i else "")
            words = re.split("[{}]", _CLASSES.get(kind, f"of the class {kind.replace('_', ' ')}"))
            yield from (left.pop(word) if j % 2 else word for j, word in enumerate(words))
        for key, value in left.items():
            yield from (", with its constant ", Code(key), " equal to ", value)
        yield ". "


def _constants(system: System, declaration: Declaration) -> dict[str, object]:
    known: dict[str, Scalar] = constants() | {name: symbol(name) for name in system.parameters}
    try:
        values = declaration.values(known)
    except LookupError:  # a root or the like has a symbol only while a method is traced
        return {key: Code(f"({text})") for key, text in declaration.constants}
    return {key: _shown(value) for key, value in values.items()}


def _shown(value: Scalar) -> object:
    if isinstance(value, list | tuple):
        return Phrase(("(", *[part for each in value for part in (", ", each)][1:], ")"))
    return value if value.is_Atom else Phrase(("(", value, ")"))


def _recurrence(system: System) -> Iterator[Line]:
    known = {name: basis_vector(stamp(name, 0)) for name in system.open_loop[0]}
    for call in system.calls:
        yield _call(system, call, known)
    for each in system.proxes_through:
        adjoint = basis_vector(letter_of(each.matrix, True))
        yield known[each.gradient], " = ", adjoint, "(", each.source.at(known), ")"
    for name, update in zip(system.states, system.updates, strict=True):
        yield basis_vector(stamp(name, 1)), " = ", update.at(known)


def _call(system: System, call: Call, known: dict[str, Scalar]) -> Line:
    y, u, kind = known[call.point], known[call.gradient], system.classes[call.function]
    anchor = call.anchor.at(known)
    applied = basis_vector(letter_of(call.function, call.adjoint)), "(", y, ")"
    place: Line = (u, " = ", anchor) if call.inverse else (y, " = ", anchor - u * (call.step or 0))
    if (block := call.minimised) is not None:
        place = y * (1 - block), " = ", anchor * (1 - block), ",  ", u * block, " = 0"
    if kind.is_map:
        return *place, ",  ", u, " = ", y, " − ", *applied
    relation, oracle = (" = ", "∇") if kind.is_single_valued else (" ∈ ", "∂")
    return *place, ",  ", u, relation, "" if kind.is_operator else oracle, *applied


def _point(system: System, values: Mapping[str, float], own_units: bool) -> list[Line]:
    lines: list[Line] = []
    if "m" in system.symbols:
        m = (values["m"],) if own_units else ("1/", values["kappa"])
        lines.append((symbol("m"), " = ", *m))
    if "L" in system.symbols or any(kind.gain is None for kind in system.classes.values()):
        lines.append((symbol("L"), " = ", values["L"]))
    for name in filter(values.__contains__, system.parameters):
        formula = (" ≈ ", Code(system.derived[name])) if name in system.derived else ()
        lines.append((symbol(name), " = ", values[name], *formula))
    joined = [part for i, line in enumerate(lines) for part in ((",  " if i else ""), *line)]
    return [joined] if joined else []
