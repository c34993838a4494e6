"""The values of a method's named tunings."""

import numpy as np
from numpy.typing import ArrayLike

from sweep.algorithms.methods import METHODS
from sweep.analyses.family import Floats
from sweep.plan.formulas import Formula


def tunings_at(algorithm: str, kappa: ArrayLike) -> dict[str, dict[str, Floats]]:
    """Each tuning's parameters, shaped as `kappa`, with L = 1."""
    kappa = np.asarray(kappa, dtype=np.float64)
    known = {"kappa": kappa, "m": 1 / kappa, "L": np.ones_like(kappa)}
    tunings = METHODS[algorithm].tunings if algorithm in METHODS else {}
    return {
        tuning: {
            name: np.broadcast_to(Formula.parse(text, known)(known), kappa.shape)
            for name, text in formulas.items()
        }
        for tuning, formulas in tunings.items()
    }
