"""The options that shape a proof, as a user gives them."""

import re
from collections.abc import Mapping
from numbers import Real
from typing import Any

from sweep import names
from sweep.analyses.derivations.records import Wishes
from sweep.errors import InputError
from sweep.language.methods.algorithm import Algorithm
from sweep.plan.axes import whole_number
from sweep.plan.points import Given, table_given

MOST_DIGITS = 12


def wishes_given(digits: object = None, accuracy: object = None) -> Wishes:
    count = None if digits is None else whole_number(digits)
    if digits is not None and not (count and count <= MOST_DIGITS):
        raise InputError(
            f"digits is {names.quote(digits)}. Give a whole number from 1 to {MOST_DIGITS}."
        )
    if accuracy is None:
        return Wishes(count)
    if not (isinstance(accuracy, Real) and 0 < float(accuracy) < 1):
        raise InputError(f"accuracy is {names.quote(accuracy)}. It must be between 0 and 1.")
    return Wishes(count, float(accuracy))


def options_apart(
    algorithm: Given, parameters: Mapping[str, Any], texts: object, **options: Any
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The parameters and the options. A method may have had a parameter of an option's name before
    there was that option. It keeps the name, unless it is given in other capitals too.

    `texts` are the caller's further formulas, in any container.
    """
    given = {name: value for name, value in options.items() if value is not None}
    if not given:
        return dict(parameters), options
    table = {key: each for key, each in table_given(algorithm).items() if key != "store"}
    if isinstance(method := table["algorithm"], Algorithm):
        table["algorithm"] = method.parameters, method.schedule
    elif isinstance(method, Mapping):
        table["algorithm"] = [v for k, v in method.items() if not names.find(str(k), ["name"])]
    words = names.Index(re.findall(r"\w+", str([table, texts, *parameters.values()])))
    own = {k: v for k, v in given.items() if names.find(k, words) and not names.find(k, parameters)}
    return {**parameters, **own}, {k: None if k in own else v for k, v in options.items()}
