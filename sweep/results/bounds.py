"""Of bounds at single points."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from sweep.results.display import Displayed


@dataclass(frozen=True, kw_only=True)
class Bound(Displayed):
    """A bound at one point, as `bound` gives it.

    Attributes
    ----------
    algorithm, analysis : str
    parameters : mapping
        The values that are the same at every step, with N.
    schedule : mapping
        For each other parameter, the very doubles that the bound is for, from step 0.
    measure, initial, aggregate : str or None
        What is bounded, what is at most 1 at the start, and at which steps the measure counts.
    status : str
        "certified", "unbounded" or "unresolved" after N steps. The other analyses have the
        statuses of a rate.
    bound : float or None
        It is proved, and None unless the status is "certified".
    bound_lower : float or None
        The solver's evidence that no bound below this can be proved. It is not itself a proof.
    rho : float or None
        Beside a noise floor, the certified rate with that noise left out, if there is one.
    meaning : str
        What the result says, in a sentence.
    claim : mapping
        What is proved, part by part, as a store's attribute `claim` has it.
    assumptions : tuple of str
        All that the proof assumes and you did not write, in sentences.
    certificate : mapping or None
        The weights of the proof.
    explanation : str or None
        The proof written out, if that was asked for.

    Examples
    --------
    >>> import sweep
    >>> found = sweep.bound("nesterov_convex", N=2)
    >>> found.status, round(found.bound, 5), found.schedule["h"]
    ('certified', 0.1, (1.0, 1.0))
    """

    algorithm: str
    analysis: str
    parameters: Mapping[str, float]
    schedule: Mapping[str, tuple[float, ...]] = field(repr=False)
    measure: str
    initial: str | None
    aggregate: str | None
    status: str
    bound: float | None
    bound_lower: float | None
    rho: float | None = None
    meaning: str = field(repr=False)
    claim: Mapping[str, Any] = field(default_factory=dict, repr=False)
    assumptions: tuple[str, ...] = field(default=(), repr=False)
    certificate: Mapping[str, Any] | None = field(repr=False)
    explanation: str | None = field(default=None, repr=False)
