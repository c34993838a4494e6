"""Which space each vector lies in. Only a linear map between two spaces tells them apart."""

from collections.abc import Iterable, Iterator
from typing import TypeAlias

from sweep.errors import InputError
from sweep.language.algebra.expressions import Form
from sweep.language.oracles.inputs import Call, Input, ProxThrough
from sweep.language.tracing.system import System, located

Link: TypeAlias = tuple[str | None, list[str]]  # what made it, and names that share a space


def spaces_of(system: System, more: Iterable[Link] = ()) -> dict[str, str]:
    """For each name, one that stands for its space. It is empty if there is only one space."""
    maps = [
        k for k, kind in system.classes.items() if kind.linearity and kind.linearity.joins_spaces
    ]
    if not maps:
        return {}
    links = [*links_of(system, system.inputs)]
    links += [
        (name, [name, *update.coefficients])
        for name, update in zip(system.states, system.updates, strict=True)
    ]
    links += products_in(f for each in system.constraints for row in each.matrix for f in row)
    links += more
    # What a map is plainly given or gives goes first, so that a fault is laid on the sum.
    sides = {side for name in maps for side in _sides(name)}
    links.sort(key=lambda link: sides.isdisjoint(link[1]) or len(link[1]) > 3)

    space = {name: name for name in sides}
    for origin, linked in links:
        met = {space.setdefault(name, name) for name in linked}
        space = {name: min(met) if its in met else its for name, its in space.items()}
        for name in maps:
            if len({space[side] for side in _sides(name)}) == 1:
                raise InputError(located(system.name, system.origins.get(origin or ""), _why(name)))
    return space


def links_of(system: System, inputs: Iterable[Input]) -> Iterator[Link]:
    for each in inputs:
        if isinstance(each, Call):
            linearity = system.classes[each.function].linearity
            given = gives = f"the space of {each.function}"
            if linearity and linearity.joins_spaces:
                given, gives = _sides(each.function)[:: -1 if each.adjoint else 1]
            yield each.name, [gives, each.gradient]
            yield each.name, [given, each.point, *each.anchor.coefficients]
        else:
            own = _sides(each.matrix)[1] if isinstance(each, ProxThrough) else each.name
            yield each.name, [own, *(name for v in each.vectors for name in v.coefficients)]


def products_in(forms: Iterable[Form]) -> list[Link]:
    return [(None, list(key)) for form in forms for key in form.coefficients if key[1:]]


def _sides(function: str) -> tuple[str, str]:
    return f"the domain of {function}", f"the range of {function}"


def _why(name: str) -> str:
    return (
        f"it combines vectors of different spaces: the one that {name} maps from, and the one that "
        f"it maps to. Carry a vector across with {name}(x) or adjoint({name}, u). For a square "
        'matrix, use the class "symmetric", "skew" or "lipschitz".'
    )
