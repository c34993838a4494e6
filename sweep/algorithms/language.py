"""Write a method as its recurrence, and trace it into a state-space system."""

import ast
import inspect
import textwrap
from collections.abc import Callable, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

from sweep.algorithms.expressions import Expression, Matrix, Vector, basis_vector
from sweep.errors import InputError

Recurrence: TypeAlias = Callable[..., Vector | tuple[Vector, ...]]
Tunings: TypeAlias = Mapping[str, Mapping[str, str]]


@dataclass(frozen=True)
class Function:
    """A function that a method may call an oracle of."""

    name: str


f = Function("f")
"""The objective: m-strongly convex and L-smooth."""

Oracle: TypeAlias = Callable[[Function, Any], Any]
_oracle: ContextVar[Oracle] = ContextVar("oracle")


def grad(function: Function, point: Vector) -> Vector:
    """The gradient of `function` at `point`, from whoever is taking the step."""
    gradient: Vector = _oracle.get()(function, point)
    return gradient


@dataclass(frozen=True)
class System:
    """ξ⁺ = Aξ + Bg, where g holds the gradients at y = Cξ + Dg. The iterate is x = Eξ."""

    name: str
    parameters: tuple[str, ...]
    states: tuple[str, ...]
    gradients: tuple[str, ...]
    A: Matrix
    B: Matrix
    C: Matrix
    D: Matrix
    E: tuple[Expression, ...]


@dataclass(frozen=True, eq=False)
class Algorithm:
    """A method: its recurrence, and named formulas in kappa, m and L for its parameters."""

    recurrence: Recurrence
    states: tuple[str, ...]
    iterate: str = "x"
    tunings: Tunings = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.recurrence.__name__

    @property
    def description(self) -> str:
        return inspect.getdoc(self.recurrence) or ""

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        return tuple(inspect.getfullargspec(self.recurrence).kwonlyargs)

    @property
    def steps(self) -> tuple[str, ...]:
        """The recurrence as it was written, with its return value as an assignment."""
        (definition,) = ast.parse(textwrap.dedent(inspect.getsource(self.recurrence))).body
        steps = []
        for statement in ast.iter_child_nodes(definition):
            if isinstance(statement, ast.Assign):
                steps.append(ast.unparse(statement))
            elif isinstance(statement, ast.Return) and statement.value:
                value = statement.value
                updates = value.elts if isinstance(value, ast.Tuple) else [value]
                steps.append(f"{', '.join(self.states)} = {', '.join(map(ast.unparse, updates))}")
        return tuple(steps)

    def step(
        self, states: Sequence[Any], parameters: Mapping[str, Any], oracle: Oracle
    ) -> tuple[Any, ...]:
        """The next states. Arrays and numbers run the method, and symbols trace it."""
        token = _oracle.set(oracle)
        try:
            result = self.recurrence(
                *states, **{name: parameters[name] for name in self.parameters}
            )
        finally:
            _oracle.reset(token)
        updated = result if isinstance(result, tuple) else (result,)
        if len(updated) != len(self.states):
            raise InputError(f"{self.name} must return a new value for each of its states.")
        return updated

    @cached_property
    def system(self) -> System:
        """One step on symbolic vectors and parameters, read off as matrices."""
        from sympy import Symbol

        calls: list[tuple[str, Vector]] = []

        def oracle(function: Function, point: Vector) -> Vector:
            calls.append((f"∇{function.name}[{len(calls)}]", point))
            return basis_vector(calls[-1][0])

        symbols = {name: Symbol(name) for name in self.parameters}
        updated = self.step(list(map(basis_vector, self.states)), symbols, oracle)
        gradients = tuple(name for name, _ in calls)
        return System(
            self.name,
            self.parameters,
            self.states,
            gradients,
            A=tuple(state.row(self.states) for state in updated),
            B=tuple(state.row(gradients) for state in updated),
            C=tuple(point.row(self.states) for _, point in calls),
            D=tuple(point.row(gradients) for _, point in calls),
            E=basis_vector(self.iterate).row(self.states),
        )


def algorithm(
    *, states: tuple[str, ...], iterate: str = "x", tunings: Tunings | None = None
) -> Callable[[Recurrence], Algorithm]:
    """Declare a function from states to next states. Its keyword arguments are the parameters."""
    return lambda recurrence: Algorithm(recurrence, states, iterate, tunings or {})
