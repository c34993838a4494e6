"""A traced step, written back in the language of a config."""

from collections.abc import Sequence

from sweep.language.algebra.expressions import Vector
from sweep.language.algebra.printing import Source
from sweep.language.oracles.inputs import (
    Input,
    calls_in,
)
from sweep.language.tracing.system import System


class Writer(Source):
    """The calls `inline` have no step of their own, and are written out wherever they are used."""

    def __init__(self, system: System, inline: Sequence[Input] = ()) -> None:
        super().__init__(system.derived)
        self._system, self._inline = system, {each.name: each for each in inline}
        self.classes = system.classes
        self.calls = {call.name: call for call in calls_in((*system.inputs, *inline))}

    def name(self, name: str) -> str:
        return f"({self._inline[name].written(self)})" if name in self._inline else name

    def value(self, name: str) -> str:
        return f"{self.calls[name].function}({self.vector(self.calls[name].at)})"

    def vector(self, vector: Vector) -> str:
        return vector.written(self) if vector.coefficients else f"0*{self._system.states[0]}"


def steps_of(system: System) -> list[str]:
    writer = Writer(system)
    # Asking for the subgradient that prox_through has made would give another one.
    solved = system.proxes_through
    rough = (each for each in solved if not system.classes[each.function].is_single_valued)
    hidden = {name for each in rough for name in (each.gradient, each.echo)}
    steps = [f"{e.name} = {e.written(writer)}" for e in system.inputs if e.name not in hidden]
    return [*steps, f"{', '.join(system.states)} = {', '.join(map(writer.vector, system.updates))}"]
