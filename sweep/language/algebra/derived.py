"""Parameters that a method needs and its user did not name, such as sqrt(kappa).

An LMI's coefficients are ratios of polynomials. So any other function of the parameters becomes a
parameter of its own, whose axis is that formula.
"""

import re
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from itertools import chain, count
from typing import Any

from sweep import names
from sweep.errors import InputError
from sweep.language import limits

# With the number of values that each takes.
FUNCTIONS = dict.fromkeys(("sqrt", "exp", "log", "log10", "sin", "cos", "abs"), 1)
FUNCTIONS |= {"min": 2, "max": 2}


class DerivedParameters:
    def __init__(self, taken: list[str], written: Callable[[Any], str]) -> None:
        """`taken` gains each new name. `written` gives an argument as a formula."""
        self._taken, self._written = taken, written
        self.formulas: dict[str, str] = {}

    def symbol(self, function: str, arguments: Sequence[Any]) -> Any:
        from sympy import Symbol

        texts = list(map(self._written, arguments))
        if function == "power":
            formula = "({})**({})".format(*texts)
        else:
            formula = f"{function}({', '.join(texts)})" if texts else function
        name = next((name for name, known in self.formulas.items() if known == formula), None)
        if name is None:
            if len(self.formulas) == limits.DERIVED:
                raise InputError(
                    f"it goes over the limit of {limits.DERIVED} roots, logarithms and the like."
                )
            name = self._name(function, texts)
            self._taken.append(name)
            self.formulas[name] = formula
        return Symbol(name)

    def _name(self, function: str, texts: list[str]) -> str:
        plain = "_".join([function, *(texts or ["value"])])
        telling = [plain] if re.fullmatch(r"\w{1,40}", plain) else []
        candidates = chain(telling, (f"{function}{i}" for i in count(1)))
        return next(n for n in candidates if not names.find(n, [*self._taken, *FUNCTIONS]))


in_progress: ContextVar[DerivedParameters] = ContextVar("derived parameters")


def applied(function: str, arguments: Sequence[Any]) -> Any:
    """The parameter for a function of sympy expressions, or the root of a perfect square."""
    from sympy import sqrt

    if function == "sqrt" and arguments[0].is_Rational:
        if arguments[0] < 0:
            raise InputError("it takes the root of a negative number.")
        if (root := sqrt(arguments[0])).is_Rational:
            return root
    return in_progress.get().symbol(function, arguments)


def rational(scalar: Any) -> Any:
    """With a parameter in the place of each root or function that sympy itself has made."""
    if in_progress.get(None) is None or (scalar.is_Atom and not scalar.is_NumberSymbol):
        return scalar
    parts, name = list(map(rational, scalar.args)), type(scalar).__name__.lower()
    if scalar.is_Pow and not scalar.exp.is_Integer:
        if scalar.exp.is_Rational and scalar.exp.q == 2:
            return applied("sqrt", parts[:1]) ** scalar.exp.p
        return applied("power", parts)
    if name == "pi" or FUNCTIONS.get(name) == len(parts):
        return applied(name, parts)
    return scalar if parts == list(scalar.args) else scalar.func(*parts)
