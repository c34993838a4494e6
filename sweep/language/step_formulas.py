"""The formulas of a schedule: those of an axis, with the step k, indices and comparisons.

Like them, they are parsed against a list of allowed syntax, and never executed.
"""

import ast
from collections.abc import Callable, Collection, Generator, Iterable, Mapping
from copy import deepcopy
from dataclasses import dataclass
from math import isfinite
from numbers import Real
from typing import Any

import numpy as np

from sweep import names
from sweep.errors import InputError
from sweep.language import syntax
from sweep.language.arithmetic import CONSTANTS, FUNCTIONS, OPERATORS, Floats, respell, to_float

STEP, LAST = "k", "N"

_FUNCTIONS = FUNCTIONS | {"floor": np.floor, "ceil": np.ceil, "mod": np.mod, "log2": np.log2}
_COMPARISONS: dict[type[ast.AST], Callable[..., Any]] = {
    ast.Eq: np.equal,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}
_SYNTAX = (
    "Use numbers, k, N, axes, other schedules as in lam or lam[k-1], + - * / ^, comparisons, "
    f"and {names.join(_FUNCTIONS)}."
)


@dataclass(frozen=True)
class StepFormula:
    tree: ast.expr
    uses: frozenset[str]
    text: str | None = None  # as it was typed, where the tree is in other names

    @classmethod
    def parse(
        cls, given: object, known: Collection[str], scheduled: Collection[str]
    ) -> "StepFormula":
        """`known` are as `variables` gives them, or else just axes, if nothing is `scheduled`.

        Its errors complete a sentence that begins with the schedule's name.
        """
        if isinstance(given, Real) and not isinstance(given, bool) and isfinite(to_float(given)):
            return cls(ast.Constant(float(given)), frozenset())
        known = known if scheduled else variables(known, ())
        try:
            if not (isinstance(given, str) and isinstance(line := syntax.parse(given), ast.Expr)):
                raise SyntaxError
            return cls(line.value, frozenset(_check(line.value, known, scheduled)))
        except SyntaxError:
            raise InputError(
                f"has {names.quote(given)}, which is neither a finite number nor a formula. "
                + _SYNTAX
            ) from None

    @property
    def written(self) -> str | float:
        if self.text is None and isinstance(self.tree, ast.Constant):
            number = to_float(self.tree.value)
            return number if isfinite(number) else ast.unparse(self.tree)
        return self.text or ast.unparse(self.tree)

    def reading(self, meanings: Mapping[str, "StepFormula"]) -> "StepFormula":
        """With these formulas in the place of some of its names, and its text unchanged."""
        if self.uses.isdisjoint(meanings):
            return self

        class Substitution(ast.NodeTransformer):
            def visit_Name(self, node: ast.Name) -> ast.expr:
                return meanings[node.id].tree if node.id in meanings else node

        uses = (meanings[name].uses if name in meanings else {name} for name in self.uses)
        tree = Substitution().visit(deepcopy(self.tree))
        return StepFormula(tree, frozenset[str]().union(*uses), str(self.written))

    def at(self, known: Mapping[str, Floats]) -> Generator[tuple[str, int], Floats, Floats]:
        """Its value in doubles. It yields each scheduled name and step whose value it needs."""
        return _evaluate(self.tree, {**CONSTANTS, **known})


def variables(axes: Iterable[str], scheduled: Iterable[str]) -> names.Index:
    """All that a formula may use."""
    return names.Index([STEP, *scheduled, *axes, *CONSTANTS])


def _check(node: ast.expr, known: Collection[str], scheduled: Collection[str]) -> set[str]:
    """Refuse all but the allowed syntax, respell the names in place, and give the variables."""
    match node:
        case ast.Constant(value) if type(value) in (int, float):
            return set()
        case ast.Name():
            return {respell(node, known, "name")} - set(CONSTANTS)
        case ast.Subscript(ast.Name() as indexed, index):
            name, inside = (
                respell(indexed, known, "name"),
                _check(index, known, scheduled),
            )
            if name not in scheduled or not inside <= {STEP, LAST}:
                raise InputError(
                    f"has {names.quote(ast.unparse(node))}. Only a schedule takes an index, which "
                    "is a formula in k and N."
                )
            return {name, *inside}
        case ast.UnaryOp(op, operand) if type(op) in OPERATORS:
            operands = [operand]
        case ast.BinOp(left, op, right) if type(op) in OPERATORS:
            operands = [left, right]
        case ast.Compare(left, [comparison], [right]) if type(comparison) in _COMPARISONS:
            operands = [left, right]
        case ast.Call(ast.Name() as function, operands, []):
            name = respell(function, _FUNCTIONS, "function")
            if len(operands) != (count := _FUNCTIONS[name].nin):
                raise InputError(f"gives {name} {len(operands)} values, but it takes {count}.")
        case _:
            raise SyntaxError
    return set().union(*[_check(operand, known, scheduled) for operand in operands])


def _evaluate(node: ast.expr, known: Mapping[str, Any]) -> Generator[tuple[str, int], Floats, Any]:
    function: Callable[..., Any]
    match node:
        case ast.Constant(value):
            return to_float(value)
        case ast.Name(name):
            return known[name] if name in known else (yield name, int(known[STEP]))
        case ast.Subscript(ast.Name(name), index):
            step = float(np.ravel((yield from _evaluate(index, known)))[0])
            if not step.is_integer():
                raise InputError(
                    f"asks for {name}[{step:g}] at step k = {known[STEP]:g}. An index must be a "
                    "whole number: use floor."
                )
            return (yield name, max(0, int(step)))
        case ast.UnaryOp(op, operand):
            function, operands = OPERATORS[type(op)], [operand]
        case ast.BinOp(left, op, right):
            function, operands = OPERATORS[type(op)], [left, right]
        case ast.Compare(left, [comparison], [right]):
            function, operands = _COMPARISONS[type(comparison)], [left, right]
        case ast.Call(ast.Name(name), operands):
            function = _FUNCTIONS[name]
        case _:
            raise AssertionError(f"{node} passed the check")
    values = []
    for operand in operands:
        values.append((yield from _evaluate(operand, known)))
    with np.errstate(all="ignore"):
        return function(*values).astype(np.float64)
