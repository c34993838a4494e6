"""Forms as templates, whose coefficients are numbered, and a class's inequalities as such."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

from sweep.analyses.horizon.step_table import SLOTS, Coefficients, FunctionFacts, Template, Title
from sweep.analyses.workbook import Workbook
from sweep.facts.class_facts import OPTIMUM, class_facts, gain_of, height_of
from sweep.language.algebra.blocks import by_block, indicators
from sweep.language.algebra.expressions import Form, Vector, basis_value, basis_vector
from sweep.language.algebra.relations import letter_of
from sweep.language.algebra.scalars import Scalar, exact
from sweep.language.classes.catalogue import Rule, Sample
from sweep.language.classes.linearity import Linearity
from sweep.language.mentions import Mention
from sweep.language.tracing.fixed_points import generic_number
from sweep.language.tracing.system import System


class CoefficientTable:
    def __init__(self, system: System, scheduled: Collection[str]) -> None:
        self._system = system
        self.scheduled = tuple(name for name in system.parameters if name in scheduled)
        self._indices = {exact(value): i for i, value in enumerate((0, 1, -1))}
        self._by_block: dict[int, tuple[int, ...]] = {}

    def index(self, value: Scalar) -> int:
        """One that differs from block to block gets an index for each too. Its own entry in the
        table, with any numbers for the indicators, serves only to tell vectors apart."""
        if (value := exact(value)) not in self._indices:
            parts = tuple(map(self.index, values)) if len(values := by_block(value)) > 1 else ()
            self._by_block[len(self._indices)] = parts
        return self._indices.setdefault(value, len(self._indices))

    def template(self, form: Form, title: Title, is_equality: bool = False) -> Template:
        terms: list[Any] = [(self.index(c), *key) for key, c in form.coefficients.items() if key]
        return Template(
            tuple((term[0], term[1], term[2]) for term in terms if len(term) == 3),
            tuple((term[0], term[1]) for term in terms if len(term) == 2),
            self.index(form.coefficients.get((), 0)),
            is_equality,
            title,
        )

    def varies(self, value: Scalar) -> bool:
        return any(each.name in self.scheduled for each in value.free_symbols)

    def scheduled_for(self, part: object) -> tuple[str, ...]:
        """The scheduled parameters that some part of a step table depends on."""
        values = list(self._indices)
        used = {each.name for index in _indices_in(part) for each in values[index].free_symbols}
        return tuple(name for name in self.scheduled if name in used)

    def finished(self, late: tuple[str, ...]) -> Coefficients:
        system, count = self._system, self._system.blocks
        blocks = tuple(map(self.index, indicators(count)))
        point = {each: generic_number(each.name) for each in indicators(count)[:-1]}
        return Coefficients(
            system.parameters,
            self.scheduled,
            late,
            Workbook(system).circuit([each.xreplace(point) for each in self._indices]),
            tuple(map(self.varies, self._indices)),
            blocks,
            tuple(self._by_block.get(i) or (i,) * count for i in self._indices.values()),
        )


def _indices_in(part: object) -> Iterator[int]:
    if type(part) is int:
        yield part
    elif isinstance(part, Title | Mention):
        return
    elif isinstance(part, Linearity):
        yield from _indices_in([part.symmetry, part.limits, part.with_echoes])
    elif isinstance(part, tuple | list | Mapping):
        for each in part.values() if isinstance(part, Mapping) else part:
            yield from _indices_in(each)


_I, _J = (
    Sample(basis_vector(y), basis_vector(w), basis_value(phi), basis_vector(echo))
    for y, w, phi, echo in SLOTS
)
UNIT = 1  # of a gradient whose class has no gain


def function_of(
    book: CoefficientTable, system: System, name: str, gradient: Vector | None
) -> FunctionFacts:
    """`gradient` is that at the minimiser, or None if nothing depends on it."""

    def stated(
        rules: Iterable[Rule], slots: str, is_equality: bool = False
    ) -> tuple[Template, ...]:
        samples = [{"i": _I, "j": _J, "*": OPTIMUM}[slot] for slot in slots]
        return tuple(
            book.template(rule(*samples), _title(rule, name, slots), is_equality) for rule in rules
        )

    kind, known = system.classes[name], class_facts(system, name, gradient)
    singles = stated(known.with_optimum, "i*")
    singles += stated(known.with_optimum if known.is_ordered else (), "*i")
    has_own_value = kind.has_values and not kind.linearity
    tilt = OPTIMUM.w if gradient is None else gradient
    return FunctionFacts(
        pairs=stated(known.pairs, "ij"),
        is_ordered=known.is_ordered,
        spans=stated(known.spans, "ij"),
        singles=singles + stated((*known.limits, *known.at_minimum), "i"),
        members=stated(known.spans, "i*") + stated(known.zeros, "i", is_equality=True),
        givens=stated(known.givens, "*"),
        value=book.template(height_of(kind, _I, UNIT), Title("value")) if has_own_value else None,
        gradient=tuple((book.index(c), g) for g, c in tilt.coefficients.items()),
        shift=book.index(kind.shift),
        gain=book.index(gain_of(kind, UNIT)),
        is_single_valued=kind.is_single_valued,
        linearity=_linearity(book, name, kind.linearity) if kind.linearity else None,
        adjoint=letter_of(name, True) if kind.linearity and kind.linearity.joins_spaces else "",
    )


def _title(rule: Rule, function: str, slots: str) -> Title:
    if slots == "i*" and rule.beside_optimum:
        return Title(rule.beside_optimum.name, function, "i")
    return Title(rule.name, function, slots)


def _linearity(book: CoefficientTable, name: str, facts: Linearity[Rule]) -> Linearity[Template]:
    return facts.mapped(lambda rule: book.template(rule(_I, _J), _title(rule, name, "ij"), True))
