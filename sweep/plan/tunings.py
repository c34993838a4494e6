"""The values of a method's named tunings."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sweep.errors import InputError
from sweep.language.methods.tables import method_from
from sweep.language.syntax.formulas import Formula
from sweep.language.tracing.system import System
from sweep.plan.class_constants import class_formulas
from sweep.proofs.family import Floats


def tunings_at(
    config: Mapping[str, Any], beside: Mapping[str, ArrayLike]
) -> dict[str, dict[str, Floats]]:
    """Every axis under each tuning, with L = 1. `beside` gives those that it does not."""
    if config.get("schedule"):  # a tuning is for parameters that are the same at every step
        return {}
    method = method_from(config["algorithm"], config["functions"])
    axes = dict(zip(beside, np.broadcast_arrays(*beside.values()), strict=True))
    tuned = {}
    for tuning, formulas in method.tunings.items():
        try:
            values = _tuned(method.system, formulas, axes)
        except InputError:  # a user's tuning is only checked when it is chosen
            continue
        if all(np.isfinite(each).all() for each in values.values()):
            tuned[tuning] = values
    return tuned


def _tuned(
    system: System, formulas: Mapping[str, str], axes: Mapping[str, Floats]
) -> dict[str, Floats]:
    kappa, constants = axes["kappa"], system.constants
    known = {**axes, "m": 1 / kappa, "L": 1 + 0 * kappa}
    own = {name: f(known) for name, f in class_formulas(system, known).items()}
    known = {k: v for k, v in known.items() if k not in formulas}
    for name, text in formulas.items():
        formula = Formula.parse(text, [k for k in known | own if k not in constants.ambiguous])
        known[name] = np.broadcast_to(formula(known | own), kappa.shape)
    for name, text in system.derived.items():
        known[name] = np.broadcast_to(Formula.parse(text, known)(known), kappa.shape)
    return {name: known[name] for name in ("kappa", *system.parameters)}
