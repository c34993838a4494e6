"""A recurrence or a measure that is written in Python: what it is given, and how it is called.

A method is traced once for all values. A bare symbol would answer `h == 1` with False, and the
rate at h = 1 would then be that of the other branch.
"""

import ast
import inspect
import operator
import textwrap
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NoReturn

from sweep import names
from sweep.errors import InputError
from sweep.language.algebra import derived
from sweep.language.algebra.expressions import Form, Vector
from sweep.language.algebra.scalars import Scalar, exact, formula_function, power
from sweep.language.oracles import recording
from sweep.language.oracles.basic import Function


def _arithmetic(operation: Callable[[Any, Any], Any]) -> tuple[Any, Any]:
    def apply(left: Any, right: Any) -> Any:
        if isinstance(left, Vector | Form) or isinstance(right, Vector | Form):
            return NotImplemented
        return Parameter(operation(exact(left), exact(right)))

    return apply, lambda right, left: apply(left, right)


_NUMPY_OPERATORS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negative": operator.neg,
    "square": lambda value: value * value,
    "power": power,
}
_NUMPY_NAMES = {"absolute": "abs", "minimum": "min", "maximum": "max"}


class Parameter:
    def __init__(self, value: Scalar) -> None:
        self._value = value

    def _sympy_(self) -> Scalar:
        return self._value

    __add__, __radd__ = _arithmetic(operator.add)
    __sub__, __rsub__ = _arithmetic(operator.sub)
    __mul__, __rmul__ = _arithmetic(operator.mul)
    __truediv__, __rtruediv__ = _arithmetic(operator.truediv)
    __pow__, __rpow__ = _arithmetic(power)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> "Parameter":
        """So that numpy.sqrt takes a parameter, and a numpy number times one is a parameter."""
        name = _NUMPY_NAMES.get(ufunc.__name__, ufunc.__name__)
        if method == "__call__" and not options and name in _NUMPY_OPERATORS:
            return Parameter(_NUMPY_OPERATORS[name](*map(exact, inputs)))
        if method == "__call__" and not options and name in derived.FUNCTIONS:
            return Parameter(formula_function(name, inputs))
        self._refuse()

    def __abs__(self) -> "Parameter":
        return Parameter(formula_function("abs", [self]))

    def __neg__(self) -> "Parameter":
        return Parameter(-self._value)

    def __pos__(self) -> "Parameter":
        return self

    def _refuse(self, *other: object) -> NoReturn:
        raise InputError(
            f"it needs the value of {self}, but a step must be one formula for all values. Use "
            "+ - * / **, abs, and numpy's sqrt, exp, log, log10, sin, cos, minimum and maximum."
        )

    __eq__ = __ne__ = __lt__ = __le__ = __gt__ = __ge__ = _refuse
    __bool__ = __float__ = __index__ = __hash__ = _refuse

    def __repr__(self) -> str:
        return str(self._value)


def keywords(function: Callable[..., Any], states: int) -> dict[str, inspect.Parameter]:
    """Its arguments after the states, under the names that we keep."""
    after = list(inspect.signature(function).parameters.values())[states:]
    return {names.spelt_out(each.name): each for each in after}


def call(
    function: Callable[..., Any], states: Sequence[Vector], values: Mapping[str, Scalar]
) -> Any:
    given = {}
    for name, argument in keywords(function, len(states)).items():
        value = values[name] if name in values else recording.current().constant(name)
        if value is None:
            raise InputError(f"its measure takes {name}, which is no parameter of the method.")
        given[argument.name] = Parameter(value)
    return function(*states, **given)


def steps_in(function: Callable[..., Any], states: Sequence[str]) -> tuple[str, ...]:
    """The recurrence as it was written, with its return value as an assignment."""
    try:
        definition = ast.parse(textwrap.dedent(inspect.getsource(function))).body[0]
    except (OSError, TypeError, SyntaxError, IndexError):  # as at an interactive prompt
        return ()
    outside = getattr(function, "__globals__", {})
    for node in ast.walk(definition):  # a function is listed under its name, not its variable's
        if isinstance(node, ast.Name) and isinstance(value := outside.get(node.id), Function):
            node.id = node.id if _is_local(function, node.id) else value._declaration.name
    steps = []
    for statement in getattr(definition, "body", ())[bool(function.__doc__) :]:
        if isinstance(statement, ast.Return) and (value := statement.value):
            updates = value.elts if isinstance(value, ast.Tuple) else [value]
            steps.append(f"{', '.join(states)} = {', '.join(map(ast.unparse, updates))}")
        else:
            steps.append(ast.unparse(statement))
    return tuple(steps)


def _is_local(function: Callable[..., Any], name: str) -> bool:
    code = function.__code__
    return name in (*code.co_varnames, *code.co_freevars, *code.co_cellvars)
