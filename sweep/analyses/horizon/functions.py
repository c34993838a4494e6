"""A class's own inequalities, as templates in two samples."""

from collections.abc import Iterable
from dataclasses import replace

from sweep.analyses.horizon.coefficients import Coefficients
from sweep.analyses.horizon.recipe import SLOTS, Function, Template
from sweep.facts.class_facts import class_facts
from sweep.facts.samples import OPTIMUM, gain_of, gradient_of, height_of, sample_of
from sweep.language.classes import Inequality, Sample
from sweep.language.expressions import Form, Vector, basis_value, basis_vector
from sweep.language.linearity import Linearity
from sweep.language.relations import letter_of
from sweep.language.system import System

_I, _J = (
    Sample(basis_vector(y), basis_vector(w), basis_value(phi), basis_vector(echo))
    for y, w, phi, echo in SLOTS
)
UNIT = 1  # of a gradient whose class has no gain


def function_of(book: Coefficients, system: System, name: str, gradient: Vector | None) -> Function:
    """`gradient` is that at the minimiser, or None if nothing depends on it."""

    def stated(forms: Iterable[Form], is_equality: bool = False) -> tuple[Template, ...]:
        return tuple(
            book.template(form, f"the class of {name}", is_equality, form) for form in forms
        )

    kind, known = system.classes[name], class_facts(system, name, gradient)
    singles = [each(_I, OPTIMUM) for each in known.with_optimum]
    singles += [each(OPTIMUM, _I) for each in known.with_optimum if known.is_ordered]
    singles += [each(_I) for each in (*known.limits, *known.at_minimum)]
    zeros = stated((each(_I) for each in known.zeros), is_equality=True)
    y, w = basis_vector("y"), basis_vector("w")
    legend = f"u = {gradient_of(kind, y, w, UNIT)}"
    if kind.has_values:
        legend += f",  {name} = {height_of(kind, sample_of(kind, y, w, 'φ'), UNIT)}"
    has_own_value = kind.has_values and not kind.linearity
    tilt = OPTIMUM.w if gradient is None else gradient
    return Function(
        pairs=stated(each(_I, _J) for each in known.pairs),
        is_ordered=known.is_ordered,
        spans=stated(each(_I, _J) for each in known.spans),
        singles=stated(singles),
        members=stated(each(_I, OPTIMUM) for each in known.spans) + zeros,
        givens=stated(known.givens),
        value=book.template(height_of(kind, _I, UNIT), "") if has_own_value else None,
        gradient=tuple((book.index(c), g) for g, c in tilt.coefficients.items()),
        shift=book.index(kind.shift),
        gain=book.index(gain_of(kind, UNIT)),
        is_single_valued=kind.is_single_valued,
        legend=legend,
        linearity=_linearity(book, name, kind.linearity) if kind.linearity else None,
        adjoint=letter_of(name, True) if kind.linearity and kind.linearity.joins_spaces else "",
    )


def _linearity(book: Coefficients, name: str, facts: Linearity[Inequality]) -> Linearity[Template]:
    def entry(inequality: Inequality) -> Template:
        title = f"the class of {name}: a matrix is that of the inner products of some vectors s"
        if inequality is facts.with_echoes:
            title += ", and v is w mapped back"
        template = book.template(form := inequality(_I, _J), title, True)
        return template._replace(formula=f"{form} − ⟨s[i], s[j]⟩ = 0")

    zero = facts.symmetry(_I, _J)
    symmetry = book.template(zero, f"the class of {name}", True, zero)
    return replace(facts.mapped(entry), symmetry=symmetry)
