"""The cells that one panel or curve shows, and the marks that lie among them."""

from collections.abc import Mapping
from copy import copy
from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sweep.lazy import lazy_module
from sweep.plan.tiles import Tiling
from sweep.proofs.family import Floats
from sweep.rendering.figures.style import label
from sweep.rendering.tables import spread
from sweep.rendering.views import SHADING, VALUE, View
from sweep.store.queries.selection import Indices

if TYPE_CHECKING:  # it is slow to load, and only refined cells need it
    from scipy import spatial
else:
    spatial = lazy_module("scipy.spatial")

MOST_POINTS = 1000  # along one axis of a figure
_MOST_DESIGNS = 12
_PIXELS = 400  # along one axis of a map with refined cells
_MOST_DOTS = 200_000
_CELLS_AT_ONCE = 1 << 22
_NEAR = 1e-2  # relatively, between a tuning's value and a formula's at the nearest cell


class Plane:
    """The cells along `dims` through the k-th problem's best cell, sorted and thinned.

    With `is_projected`, each is the best over the other parameters. Those of cases always are,
    since no two cases need share a value.
    """

    def __init__(self, view: View, dims: list[str], k: int, is_projected: bool = False) -> None:
        source, cell = view.source, view.summary.cell[k]
        self.dims, self.best_value = dims, float(view.summary.best[k])
        self.best = {name: float(at[0]) for name, at in source.parameters_at(cell[None]).items()}
        self.log = [source.is_log(dim) for dim in dims]
        self.shadings, self.is_grid = view.shadings, not view.is_scattered

        moving = {*dims, *(view.problem_columns if view.is_sparse else ())}
        fixed = [k for k in source.problem_axes if not {k, *source.dims_of(k)} & moving]
        others = [
            d for d in source.dims if d in source.axes and d not in (*dims, *source.problem_axes)
        ]
        hidden = [d for d in view.free if d not in dims and (is_projected or d not in source.dims)]
        nearest = {
            dim: _nearest(view, dim, self.best[dim]) for dim in source.dims if dim in source.axes
        }
        self._held = {name: self.best[name] for name in fixed} | {
            dim: float(source.dimension(dim)[nearest[dim][0]])
            for dim in others
            if dim not in hidden
        }
        self._view, self._hidden = view, hidden
        shown = {k: v for k, v in self._held.items() if k not in view.meaningless}
        words = [f"{label(name)} = {value:.6g}" for name, value in shown.items()]
        over = f"{'best over' if self.is_grid else 'any'} {', '.join(map(label, hidden))}"
        self.label = ", ".join([*words, over] if hidden else words)

        self.axes = [np.array(view.ends(dim)) for dim in dims]
        if self.is_grid:
            kept = {dim: view.thinned(dim, MOST_POINTS) for dim in dims}
            self.axes = [source.dimension(dim)[kept[dim]] for dim in dims]
            self._kept = nearest | kept
        self.dots = self._dots_of(view)
        self.shading, self.values = self.cells_of(view)
        self.elsewhere = self._find_best_here()
        self.tunings = self._tunings(kappa_varies="kappa" not in fixed)
        here = np.ones(len(view.summary), dtype=bool)
        for name in fixed:
            here &= view.summary.problems[name] == self.best[name]
        problems = np.flatnonzero(here)
        self.designs = self._within(
            view.designed(problems[spread(len(problems), _MOST_DESIGNS)].tolist())
        )

    def cells_of(self, view: View) -> tuple[np.ndarray, np.ndarray]:
        """The shading and the values on this plane, in any store of the same box."""
        if not self.is_grid:
            dots = self.dots if view is self._view else self._dots_of(view)
            return dots[SHADING], dots[VALUE]
        first, shape = list(map(view.source.dims.index, self.dims)), list(map(len, self.axes))
        hidden = {dim: view.selection.indices[dim] for dim in self._hidden}
        shading: NDArray[Any] = np.empty((*shape, 0), np.int8)
        values: NDArray[Any] = np.empty((*shape, 0))
        for region in Tiling.fit(
            tuple(map(len, hidden.values())), max(1, _CELLS_AT_ONCE // prod(shape))
        ):
            some = {dim: at[part] for (dim, at), part in zip(hidden.items(), region, strict=True)}
            more = (
                np.moveaxis(each, first, range(len(shape))).reshape(*shape, -1)
                for each in view.cells(self._kept | some)
            )
            shading, values = (
                np.concatenate([each, next(more)], axis=-1) for each in (shading, values)
            )
            best = np.where(np.isnan(values), np.inf, values).argmin(axis=-1)
            hopeful = view.ranks[shading].argmin(axis=-1)
            chosen = np.where(np.isnan(values).all(axis=-1), hopeful, best)[..., None]
            shading, values = (np.take_along_axis(each, chosen, -1) for each in (shading, values))
        return shading[..., 0], values[..., 0]

    def sharpened(self) -> "Plane":
        """On a finer grid, each of whose cells shows the nearest cell, refined ones among them."""
        if not (self.is_grid and len(self.dots[VALUE])):
            return self
        steps = [np.arange(len(axis)) for axis in self.axes]
        finer = [np.linspace(0, s[-1], s[-1] * max(1, _PIXELS // s[-1]) + 1) for s in steps]
        scales = [np.log if log else np.asarray for log in self.log]
        along = list(zip(self.dims, self.axes, steps, scales, strict=True))
        dots = np.transpose([np.interp(f(self.dots[dim]), f(axis), s) for dim, axis, s, f in along])
        known, wanted = (np.stack(np.meshgrid(*each, indexing="ij"), -1) for each in (steps, finer))
        _, nearest = spatial.KDTree(np.vstack([known.reshape(-1, len(steps)), dots])).query(wanted)
        sharp = copy(self)
        places = (
            np.interp(at, s, f(axis)) for at, (_, axis, s, f) in zip(finer, along, strict=True)
        )
        sharp.axes = [np.exp(at) if log else at for at, log in zip(places, self.log, strict=True)]
        sharp.shading = np.append(self.shading, self.dots[SHADING])[nearest]
        sharp.values = np.append(self.values, self.dots[VALUE])[nearest]
        return sharp

    def _dots_of(self, view: View) -> dict[str, NDArray[Any]]:
        """Cases and refined cells."""
        return view.dots(self._is_here, _MOST_DOTS)

    def _is_here(self, points: Mapping[str, Floats]) -> NDArray[np.bool_]:
        """Of cells and designs, whose formulas hold. A helper that a tuning lacks is NaN."""
        view, here = self._view, np.ones(len(points[self.dims[0]]), dtype=bool)
        for name, value in self._held.items():
            here &= ~(abs(points[name] - value) > view.reach(name, value))
        for name in self._hidden:
            low, high = view.ends(name)
            here &= ~((points[name] < low) | (points[name] > high))
        return here

    def _within(self, points: Mapping[str, Floats]) -> dict[str, Floats]:
        here = self._is_here(points)
        return {name: values[here] for name, values in points.items()}

    def _find_best_here(self) -> tuple[float, str] | None:
        """A refined cell may be best, and lie between slices. Gives its value and its place."""
        if (
            np.isnan(self.best_value)
            or self._is_here({k: np.array([v]) for k, v in self.best.items()})[0]
        ):
            return None
        off = (
            f"{label(k)} = {self.best[k]:.6g}" for k, v in self._held.items() if self.best[k] != v
        )
        elsewhere, self.best_value = (self.best_value, ", ".join(off)), np.nan
        if np.isfinite(self.values).any():
            place = np.unravel_index(np.nanargmin(self.values), self.values.shape)
            along = self.axes if self.is_grid else [self.dots[dim] for dim in self.dims]
            places = place if self.is_grid else place * len(self.dims)
            self.best |= {
                dim: float(at[i]) for dim, at, i in zip(self.dims, along, places, strict=True)
            }
            self.best_value = float(self.values[place])
        return elsewhere

    def _tunings(self, kappa_varies: bool) -> dict[str, list[np.ndarray]]:
        """Where each named tuning lies along `dims`. It is NaN where it is off this plane."""
        if kappa_varies and "kappa" not in self.dims:
            return {}
        view, placed = self._view, {}
        kappa = (
            self.axes[self.dims.index("kappa")] if kappa_varies else np.array([self.best["kappa"]])
        )
        if kappa_varies and not self.is_grid:
            kappa = np.geomspace(kappa[0], kappa[-1], 100)
        for tuning, values in view.tunings(self.best | {"kappa": kappa}).items():
            here = self._is_here(values) & np.isfinite([values[dim] for dim in self.dims]).all(
                axis=0
            )
            if tuning != view.source.config["tuning"] and here.any():
                here &= self._meets_formulas(values)
            if here.any():
                placed[f"{tuning} tuning"] = [np.where(here, values[d], np.nan) for d in self.dims]
        return placed

    def _meets_formulas(self, tuned: Mapping[str, Floats]) -> NDArray[np.bool_]:
        """Whether the axes that are numbers or formulas have its values, at its nearest cells."""
        view, source = self._view, self._view.source
        places = [
            _nearest(view, dim, np.nan_to_num(tuned[dim], nan=self.best[dim]))
            if dim in source.axes
            else view.selection.indices[dim][:1]
            for dim in source.dims
        ]
        cells = source.parameters_at(np.ravel_multi_index(places, source.tiling.shape))
        meets = np.ones(len(tuned["kappa"]), dtype=bool)
        for name in set(source.axes) - {*source.dims, *source.case_axes, *source.problem_axes}:
            room = _NEAR if {*source.dims_of(name)} & {*view.varying} else 1e-9
            meets &= np.isnan(tuned[name]) | np.isclose(tuned[name], cells[name], room, 0)
        return meets


def _nearest(view: View, dim: str, values: float | Floats) -> Indices:
    """Among the selected indices."""
    indices = view.selection.indices[dim]
    along = view.source.dimension(dim)[indices]
    return indices[[abs(along - value).argmin() for value in np.ravel(values)]]
