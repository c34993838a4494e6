"""Of the functions on which a method is slowest."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sweep.errors import InputError
from sweep.results.display import Displayed

if TYPE_CHECKING:
    from numpy import float64
    from numpy.typing import ArrayLike, NDArray


@dataclass(frozen=True, kw_only=True, eq=False)
class Samples(Displayed):
    """What a function gave a method, with one entry for each call, in order.

    Attributes
    ----------
    point, gradient : numpy.ndarray
        By call and coordinate. The point of a prox is the one that it returns.
    value : numpy.ndarray
        By call. It is NaN for an operator, which has no values.

    Examples
    --------
    >>> sweep.worst_case("gradient", kappa=10, h=1, steps=3).samples["f"].value.round(4).tolist()
    [0.05, 0.0405, 0.0328]
    """

    point: NDArray[float64]
    gradient: NDArray[float64]
    value: NDArray[float64]


@dataclass(frozen=True, kw_only=True, eq=False)
class WorstFunction(Displayed):
    """A function of the class, on the whole space. Call it at a point for its value.

    A point is an array of `dimension` numbers. Arrays of points work too, coordinate last.

    Attributes
    ----------
    dimension : int
    value, gradient : callable
        Each takes a point.
    prox : callable
        It takes a step and a point.

    Examples
    --------
    >>> f = sweep.worst_case("gradient", kappa=10, h=1).function
    >>> round(float(f([2, 0])), 6), f.gradient([2, 0]).round(6).tolist()
    (0.2, [0.2, 0.0])
    """

    dimension: int
    value: Callable[[ArrayLike], Any] = field(repr=False)
    gradient: Callable[[ArrayLike], NDArray[float64]] = field(repr=False)
    prox: Callable[[float, ArrayLike], NDArray[float64]] = field(repr=False)

    def __call__(self, point: ArrayLike) -> Any:
        return self.value(point)


@dataclass(frozen=True, kw_only=True, eq=False)
class WorstCase(Displayed):
    """The worst function for a method, and a run on it. Its minimiser and least value are 0.

    Attributes
    ----------
    algorithm, analysis, status : str
    parameters : mapping
    rho_attained, rho : float or None
        The rate of the run, and the certified rate on the whole class.
    bound_lower, bound : float or None
        The same two ends, where the analysis gives a bound and no rate.
    samples : mapping
        The `Samples` of each function, by its name.
    start : mapping
        Each state of the method before its first step, by its name.
    functions : mapping
        Each `WorstFunction`, by its name. `function` is the only one, and `gradient` its gradient.
    figure : pathlib.Path or None
    disturbances : mapping
        Each of the method's disturbances as an array [step, coordinate], by its name.
    assumptions : tuple of str
        All that the bound assumes and you did not write, in sentences.

    Examples
    --------
    >>> worst = sweep.worst_case("gradient", kappa=10, h=1)
    >>> x = worst.start["x"]
    >>> (x - worst.gradient(x)).round(6).tolist()
    [0.9, 0.0]
    """

    algorithm: str
    parameters: Mapping[str, float]
    analysis: str
    status: str
    rho_attained: float | None = None
    rho: float | None = None
    bound_lower: float | None = None
    bound: float | None = None
    samples: Mapping[str, Samples] = field(repr=False)
    start: Mapping[str, NDArray[float64]] = field(repr=False)
    functions: Mapping[str, WorstFunction] = field(repr=False)
    figure: Path | None = None
    disturbances: Mapping[str, NDArray[float64]] = field(default_factory=dict, repr=False)
    assumptions: tuple[str, ...] = field(default=(), repr=False)

    @property
    def function(self) -> WorstFunction:
        if len(self.functions) != 1:
            raise InputError(
                f"there are {len(self.functions)} functions. Use `functions` or `samples`."
            )
        return next(iter(self.functions.values()))

    @property
    def gradient(self) -> Callable[[ArrayLike], NDArray[float64]]:
        return self.function.gradient
