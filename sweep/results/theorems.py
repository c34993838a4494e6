"""What `prove` returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sweep.results.display import Displayed


@dataclass(frozen=True, kw_only=True)
class Theorem(Displayed):
    """A claim about every N or about a whole range, and whether it is proved.

    Attributes
    ----------
    algorithm : str
    kind : {"rate", "decay"}
    status : {"proved", "refuted", "undecided"}
    formula : str or None
        As it was given. One that was guessed is None unless it is proved.
    is_guessed : bool
    constant : float or None
        Of a proved decay: the measure is at most this times the formula. It is rounded up.
    exact_constant : str or None
        The same, as a fraction.
    variable : str or None
        What varies. It is None for a rate at one point.
    range : mapping or None
        Its `low` and `high`, with None for no end, and `includes_low` and `includes_high`.
    parameters : mapping
        Each other parameter and each schedule, as the text of its exact value or its formula.
    counterexample : mapping or None
        Of a refuted claim: the `parameters`, the value `claimed` there, the value `attained`, and
        the `witness` in words. A measure that has no bound attains infinity, which is null in JSON.
    tried : tuple of str
        What the search did, in sentences.
    is_out_of_time : bool
        The time limit ended the search.
    meaning : str
        The result, in sentences.
    claim : mapping
        What is claimed, part by part, as for a `Rate` or a `Bound`.
    assumptions : tuple of str
        All that the proof assumes and you did not write, in sentences.
    explanation : str or None
        The theorem and its proof, if they were asked for.
    saved_proof : pathlib.Path or None
        The folder in which the proof was saved.

    Examples
    --------
    >>> theorem = sweep.prove("halpern", decay="1/(N + 1)^2")
    >>> theorem.status, theorem.constant
    ('proved', 4.0)
    """

    algorithm: str
    kind: str
    status: str
    formula: str | None
    is_guessed: bool
    constant: float | None
    exact_constant: str | None
    variable: str | None
    range: Mapping[str, Any] | None
    parameters: Mapping[str, str]
    counterexample: Mapping[str, Any] | None
    tried: tuple[str, ...] = field(repr=False)
    is_out_of_time: bool
    meaning: str = field(repr=False)
    claim: Mapping[str, Any] = field(repr=False)
    assumptions: tuple[str, ...] = field(repr=False)
    explanation: str | None = field(repr=False)
    saved_proof: Path | None = field(repr=False)
