"""The figure that a run leaves beside its store. Its kind follows the store's shape."""

from collections.abc import Mapping
from io import BytesIO
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from sweep.analyses.family import Floats
from sweep.report.tables import rate_text, spread
from sweep.solvers.rates import Status
from sweep.store.reading import Store
from sweep.store.summary import Summary

_SOFTWARE = "ratesweep"
_MOST_POINTS = 500  # along one axis of the figure
_MOST_KAPPAS = 6  # panels or curves
_SYMBOLS = {"kappa": "κ", "beta": "β", "gamma": "γ"}
_RATE = "certified rate ρ"
_SHADES = {
    Status.diverges: "#f2f2f2",
    Status.no_certificate: "#b5b5b5",
    Status.unresolved: "#d62728",
}
_STAR: dict[str, Any] = {
    "marker": "*",
    "ms": 14,
    "mfc": "#ff4b3e",
    "mec": "white",
    "c": "k",
    "ls": "",
}


def save_figure(store: Store, summary: Summary) -> Path:
    image = BytesIO()
    draw(store, summary).savefig(image, format="png", dpi=140, metadata={"Software": _SOFTWARE})
    path = _path_beside(store.path)
    try:
        path.write_bytes(image.getvalue())
    except OSError:
        path.unlink(missing_ok=True)
        raise
    return path


def draw(store: Store, summary: Summary) -> Figure:
    """Level curves over two parameters, curves over one, or the rate against kappa."""
    sizes = dict(zip(store.dims, store.tiling.shape, strict=True))
    fixes_kappa = store.dims_of("kappa")
    free = [dim for dim in store.dims if sizes[dim] > 1 and dim not in fixes_kappa]
    # The finest axes are drawn, in the config's order. The others are held at the best cell.
    drawn = sorted(sorted(free, key=lambda dim: -sizes[dim])[:2], key=free.index)
    shown = spread(len(summary.kappa), _MOST_KAPPAS)
    planes = [_Plane(store, drawn, summary.cell[k], summary.rho[k]) for k in shown if drawn]

    figure = Figure(figsize=(7.5, 5.4), layout="constrained")
    if len(drawn) == 2:
        _draw_panels(figure, planes)
    elif drawn:
        _draw_curves(figure.subplots(), planes)
    else:
        _draw_against_kappa(figure.subplots(), summary)
    tuning = f" ({store.config['tuning']} tuning)" if store.config["tuning"] else ""
    figure.suptitle(
        f"{store.config['algorithm']}{tuning}, by the {store.config['analysis']} analysis"
    )
    return figure


class _Plane:
    """The cells along `dims` through the best cell of one kappa, sorted and thinned."""

    def __init__(self, store: Store, dims: list[str], cell: int, rho: float) -> None:
        self.dims, self.best_rho = dims, rho
        self.best = {name: store.read_cells(name, np.array([cell]))[0] for name in store.axes}
        self.log = [_is_log(store.config["axes"][dim]) for dim in dims]
        self.axes: list[Floats] = []
        selection: list[Any] = list(map(int, np.unravel_index(cell, store.tiling.shape)))
        for dim in dims:
            values = store.read(dim)
            kept = np.argsort(values)[spread(len(values), _MOST_POINTS)]
            selection[store.dims.index(dim)] = kept
            self.axes.append(values[kept])
        self.rho = store.read("rho", tuple(selection))
        self.status = store.read("status", tuple(selection))
        others = (dim for dim in store.dims if dim not in dims and dim != "kappa")
        self.label = ", ".join(f"{_symbol(n)} = {self.best[n]:.6g}" for n in ("kappa", *others))


def _draw_panels(figure: Figure, planes: list[_Plane]) -> None:
    columns = len(planes) if len(planes) <= 3 else (len(planes) + 1) // 2
    rows = -(-len(planes) // columns)
    if len(planes) > 1:
        figure.set_size_inches(5.2 * columns, 4 * rows + 0.8)
    for i, plane in enumerate(planes):
        _draw_level_curves(figure, figure.add_subplot(rows, columns, i + 1), plane)
    handles: list[Any] = [
        Patch(facecolor=shade, edgecolor="#777777", label=status.name.replace("_", " "))
        for status, shade in _SHADES.items()
        if any((plane.status == status).any() for plane in planes)
    ]
    if any(np.isfinite(plane.best_rho) for plane in planes):
        handles.append(Line2D([], [], label="best cell", **_STAR))
    figure.legend(handles=handles, loc="outside lower center", ncols=4, frameon=False)


def _draw_level_curves(figure: Figure, axes: Axes, plane: _Plane) -> None:
    x, y = plane.axes
    shades = ListedColormap([_SHADES.get(status, "none") for status in Status])
    axes.pcolormesh(x, y, plane.status.T, cmap=shades, vmin=-0.5, vmax=len(Status) - 0.5)
    title = f"{plane.label}: nothing certified"
    if np.isfinite(plane.rho).any():
        rho = np.ma.masked_invalid(plane.rho.T)
        mesh = axes.pcolormesh(x, y, rho, cmap="viridis", vmin=plane.best_rho, vmax=1)
        figure.colorbar(mesh, label=_RATE).formatter.set_useOffset(False)  # type: ignore[attr-defined]
        levels = np.asarray(MaxNLocator(10).tick_values(plane.best_rho, 1))
        levels = levels[(levels > rho.min()) & (levels < rho.max())]
        if len(levels):
            middle = (plane.best_rho + 1) / 2
            inks = ["white" if level < middle else "black" for level in levels]
            curves = axes.contour(x, y, rho, levels=levels, colors=inks, linewidths=0.7)
            axes.clabel(curves, fontsize=8, fmt=lambda level: f"{level:.10g}")
    if np.isfinite(plane.best_rho):
        axes.plot(*(plane.best[dim] for dim in plane.dims), clip_on=False, zorder=5, **_STAR)
        title = f"{plane.label}: best ρ = {rate_text(plane.best_rho)}"
    xscale, yscale = ("log" if log else "linear" for log in plane.log)
    axes.set(xscale=xscale, yscale=yscale, xlim=x[[0, -1]], ylim=y[[0, -1]], title=title)
    axes.set(xlabel=_symbol(plane.dims[0]), ylabel=_symbol(plane.dims[1]))


def _draw_curves(axes: Axes, planes: list[_Plane]) -> None:
    (dim,), (x,), (log,) = planes[0].dims, planes[0].axes, planes[0].log
    for plane in planes:
        certified = np.isfinite(plane.best_rho)
        label = plane.label if certified else f"{plane.label}: nothing certified"
        axes.plot(x, plane.rho, marker="." if len(x) < 50 else "", label=label)
        axes.plot(plane.best[dim], plane.best_rho, zorder=5, **_STAR)
    axes.plot([], [], label="best cell", **_STAR)
    axes.set(xscale="log" if log else "linear", xlabel=_symbol(dim), ylabel=_RATE, xlim=x[[0, -1]])
    axes.grid(alpha=0.3)
    axes.legend()


def _draw_against_kappa(axes: Axes, summary: Summary) -> None:
    kept = spread(len(summary.kappa), _MOST_POINTS)
    kappa, rho = summary.kappa[kept], summary.rho[kept]
    marker = "o" if len(kept) < 50 else ""
    axes.plot(kappa, rho, marker=marker, label=_RATE)
    floor = (np.sqrt(kappa) - 1) / (np.sqrt(kappa) + 1)
    axes.plot(kappa, floor, "--", marker=marker, c="#777777", label="lower bound (√κ − 1)/(√κ + 1)")
    if (lacking := np.isnan(rho)).any():
        axes.plot(kappa[lacking], np.ones(lacking.sum()), "x", c="#777777", label="not certified")
    axes.set(xscale="log" if kappa[-1] > 20 * kappa[0] else "linear", xlabel="κ", ylabel="ρ")
    axes.grid(alpha=0.3)
    axes.legend()


def _symbol(name: str) -> str:
    return _SYMBOLS.get(name, name)


def _is_log(axis: object) -> bool:
    return isinstance(axis, Mapping) and axis["scale"] == "log"


def _path_beside(store: Path) -> Path:
    """The store's name with .png, and a number if a picture that is not ours has that name."""
    stem = store.name.removesuffix(".zarr")
    paths = (store.with_name(f"{stem}-{n}.png" if n > 1 else f"{stem}.png") for n in count(1))
    return next(path for path in paths if not path.exists() or _is_ours(path))


def _is_ours(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return f"tEXtSoftware\0{_SOFTWARE}".encode() in file.read(200)
