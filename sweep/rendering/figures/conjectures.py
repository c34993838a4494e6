"""A user's formulas in kappa or N, laid over what a sweep has found."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from sweep import names
from sweep.analyses.protocol import with_constants
from sweep.errors import InputError
from sweep.language.syntax.formulas import Formula
from sweep.proofs.family import Floats
from sweep.rendering.figures.style import plain

_POINTS = 400
_STYLES = "--", "-.", ":"
_PROBLEM = "kappa", "N"


class Conjecture(NamedTuple):
    name: str | None  # what it is a formula for, if that was said
    formula: Formula
    text: str


def conjectures_given(given: str | Sequence[str] | None, known: Sequence[str]) -> list[Conjecture]:
    """Each is FORMULA or NAME=FORMULA. `known` are the axes that state the problem."""
    found = []
    for text in [given] if isinstance(given, str) or np.isscalar(given) else given or ():
        name, _, right = str(text).rpartition("=")
        try:
            formula = Formula.parse(
                right.strip(), [*known, *(["m"] if "kappa" in known else []), "L"]
            )
        except InputError as error:
            raise InputError(f"the curve {error}") from None
        found.append(Conjecture(name.strip() or None, formula, right.strip()))
    return found


def draw_conjectures(
    panels: Mapping[str, Axes],
    conjectures: Sequence[Conjecture],
    curves: Sequence[Mapping[str, Floats]],
    against: str,
    shown: Callable[[Floats], Floats] = np.asarray,
) -> None:
    """`curves` are what the panels have. A formula with no name goes with the nearest of those."""
    for i, conjecture in enumerate(conjectures):
        name = _panel_for(conjecture, panels, curves)
        x = np.concatenate([curve[against] for curve in curves])
        x = np.geomspace(x.min(), x.max(), _POINTS)
        others = [k for k in _PROBLEM if k != against and k in curves[0]]
        for n, held in enumerate(dict.fromkeys(tuple(c[k][0] for k in others) for c in curves)):
            known = {k: np.array(v) for k, v in zip(others, held, strict=True)} | {against: x}
            y = np.broadcast_to(conjecture.formula(with_constants(known)), x.shape)
            words = None if n else plain(f"{name} = {conjecture.text}")
            panels[name].plot(x, shown(y), c="k", lw=1.2, ls=_STYLES[i % len(_STYLES)], label=words)


def _panel_for(
    conjecture: Conjecture, panels: Mapping[str, Axes], curves: Sequence[Mapping[str, Floats]]
) -> str:
    if conjecture.name is not None:
        return names.choose(conjecture.name, panels, "name for the curve")

    def distance(name: str) -> float:
        gaps = np.hstack(
            [abs(c[name] - conjecture.formula(with_constants(c))) for c in curves if name in c]
        )
        return float(np.median(gaps[np.isfinite(gaps)])) if np.isfinite(gaps).any() else np.inf

    return min(panels, key=distance)
