"""A method with one oracle call a step in the frequency domain, and the two proofs of its rate.

On the quadratic of slope q the method is linear. Its characteristic polynomial p_q is affine in q,
so p_m and p_L say all that there is to say of it: the transfer function from u to y is
(p_m − p_L) / (L·p_m − m·p_L).
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sweep.proofs.circuits import Circuit
from sweep.proofs.family import Floats


@dataclass(frozen=True)
class Transfer:
    """The circuits' inputs are the parameters, then m and L."""

    parameters: tuple[str, ...]
    polynomials: Circuit  # [p_m or p_L, power of z]; the last coefficients are positive

    @property
    def order(self) -> int:
        return self.polynomials.shape[1] - 1


TERMS = 128  # of a multiplier, with its constant term
SPIRALS = 128
LONGEST_LAG = 1 << 15  # of a multiplier
LONGEST_TAIL = 1 << 19  # a witness must be plain from its slack beyond this lag


class TrueRateProofs(NamedTuple):
    """Each array has the cell as its first dimension."""

    rho: Floats  # NaN where no rate below 1 is certified
    rho_attained: Floats
    rho_quadratic: Floats
    # The certificate. Its first lag is 0, whose weight is h_0.
    lags: Floats
    weights: Floats
    # Where the quadratic that attains `rho_quadratic` has its slope: from 0 at m to 1 at L.
    share: Floats
    # The witness, unless that quadratic is it. A tangent is tan(θ/2), which makes z rational.
    tangents: Floats
    masses: Floats

    @classmethod
    def blank(cls, cells: int) -> "TrueRateProofs":
        return cls(*(np.full((cells, *SHAPES.get(name, ())), np.nan) for name in cls._fields))

    def certificate(self, cell: int) -> dict[str, Any]:
        """As JSON holds it, without the padding."""
        return {"lags": _listed(self.lags[cell]), "weights": _listed(self.weights[cell])}

    def witness(self, cell: int) -> dict[str, Any]:
        spirals = {"tangents": _listed(self.tangents[cell]), "masses": _listed(self.masses[cell])}
        return {"share": float(self.share[cell]), **spirals}


def _listed(padded: Floats) -> list[float]:
    return list(padded[~np.isnan(padded)].tolist())


SHAPES = {
    "lags": (TERMS,),
    "weights": (TERMS,),
    "share": (),
    "tangents": (SPIRALS,),
    "masses": (SPIRALS,),
}
