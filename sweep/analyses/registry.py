"""The analyses by name. This is the only list of them."""

from collections.abc import Collection, Iterable
from typing import Any

from sweep import names
from sweep.analyses.horizon.analysis import Horizon
from sweep.analyses.lyapunov.analysis import Fazlyab, Interpolation
from sweep.analyses.protocol import Analysis
from sweep.analyses.sums.analysis import NoiseFloor, Sublinear
from sweep.analyses.two_sided.analysis import TwoSided

ANALYSES: dict[str, Analysis[Any]] = {
    each.name: each
    for each in (Fazlyab(), Interpolation(), TwoSided(), Horizon(), Sublinear(), NoiseFloor())
}
_ALL = "all"


def analysis_named(name: str) -> Analysis[Any]:
    return ANALYSES[names.choose(name, ANALYSES, "analysis")]


def of_kind(*, is_rate: bool) -> dict[str, Analysis[Any]]:
    return {name: each for name, each in ANALYSES.items() if each.is_rate == is_rate}


def for_rate(name: str | None) -> list[Analysis[Any]]:
    """Those that are to run, where they apply."""
    known = of_kind(is_rate=True)
    if name is None:
        return [each for each in known.values() if each.is_default]
    name = names.choose(name, (*known, _ALL), "analysis")
    return list(known.values()) if name == _ALL else [known[name]]


def for_bound(name: str | None, stated: object = None) -> Analysis[Any]:
    """The one that is named, or else the one that a config has `stated`, or else the default."""
    known = of_kind(is_rate=False)
    default = next(each.name for each in known.values() if each.is_default)
    chosen = name or names.find(str(stated), known) or default
    return known[names.choose(chosen, known, "analysis of a bound")]


def sized_by(given: Collection[str]) -> list[Analysis[Any]]:
    """Those whose own axes, such as N, are all among these names."""
    sized = (each for each in ANALYSES.values() if each.axes)
    return [each for each in sized if all(names.find(axis, given) for axis in each.axes)]


def keys_of(analyses: Iterable[Analysis[Any]]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(key for each in analyses for key in each.keys))
