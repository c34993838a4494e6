"""Results as text for people."""

from collections.abc import Mapping, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from math import ceil, isfinite, log10

from sweep.names import describe_bytes
from sweep.results import Estimate, Info, Method, Rate, Run

_MOST_ROWS = 40

_MEANINGS = {
    "diverges": "The method fails to converge on a quadratic of the class.",
    "no_certificate": "This analysis proves no rate below 1.",
    "unresolved": "The solver found neither a certificate nor evidence that there is none.",
}


def rate_text(rho: float | None, rounding: str = ROUND_CEILING) -> str:
    """A rate to seven places, and more near 1. Rounded up, it is still proved."""
    if rho is None or not isfinite(rho):
        return "-"
    if rho >= 10:
        return f"{rho:.7g}"
    places = max(7, ceil(-log10(1 - rho)) + 2) if rho < 1 else 7
    return f"{Decimal(rho).quantize(Decimal(10) ** -places, rounding):f}"


def spread(size: int, most: int) -> list[int]:
    """At most `most` indices below `size`, evenly spaced, with both ends."""
    if size <= most:
        return list(range(size))
    return [round(i * (size - 1) / (most - 1)) for i in range(most)]


def describe_methods(methods: Sequence[Method]) -> str:
    paragraphs = []
    for method in methods:
        rows = [("parameters", ", ".join(method.parameters))]
        rows += [("" if i else "update", step) for i, step in enumerate(method.steps)]
        for name, formulas in method.tunings.items():
            for i, (parameter, formula) in enumerate(formulas.items()):
                rows.append(("" if i else f"tuning {name}", f"{parameter} = {formula}"))
        paragraphs.append(f"{method.name}: {method.description}\n{_table(rows, '  ')}")
    return "\n\n".join(paragraphs)


def describe_rate(rate: Rate) -> str:
    point = ", ".join(f"{name} = {value:.12g}" for name, value in rate.parameters.items())
    rows = [("analysis", "status", "rho", "rho_lower", "rho_quadratic")]
    for result in rate.results:
        lower, quadratic = (_floor_text(r) for r in (result.rho_lower, result.rho_quadratic))
        rows.append((result.analysis, result.status, rate_text(result.rho), lower, quadratic))
    lines = [f"{rate.algorithm} at {point}", _table(rows)]
    return "\n".join([*lines, _MEANINGS[rate.status]] if rate.rho is None else lines)


def describe_estimate(estimate: Estimate) -> str:
    size = f"at most {describe_bytes(estimate.most_bytes)}"
    free = f"{describe_bytes(estimate.free_bytes)} free"
    fits = "" if estimate.most_bytes <= estimate.free_bytes else ": it does not fit"
    return _table(
        [
            ("cells", f"{estimate.cells:,}{_shape(estimate.dimensions)}"),
            ("tiles", f"{estimate.tiles:,}{_shape(estimate.tile)}"),
            ("size", f"{size}, with {free}{fits}"),
            ("store", str(estimate.store)),
        ]
    )


def describe_run(run: Run) -> str:
    heading = f"{run.config['algorithm']} by {run.config['analysis']}: {run.cells:,} cells"
    places = _table([("store", str(run.store)), ("figure", str(run.figure))])
    return "\n\n".join([f"{heading}\n{_counts(run)}", _best(run), places])


def describe_info(info: Info) -> str:
    config = info.config
    done = info.cells - info.counts["pending"]
    progress = f"{done:,} of {info.cells:,} cells, {info.finished_tiles:,} of {info.tiles:,} tiles"
    keys = ("algorithm", "tuning", "analysis", "solver", "tolerance")
    facts = [
        ("store", f"{info.store} (format version {info.format_version})"),
        *((key, str(config[key])) for key in keys if config[key] is not None),
        ("certificates", "stored" if config["certificates"] else "checked, not stored"),
        ("progress", progress),
        ("versions", ", ".join(f"{name} {version}" for name, version in info.versions.items())),
    ]
    axes = _table([(name, _axis(axis)) for name, axis in config["axes"].items()], "  ")
    return "\n\n".join([_table(facts), f"Axes\n{axes}", f"Cells\n{_counts(info)}", _best(info)])


def _floor_text(rho: float) -> str:
    # The nudge keeps 0.9 from showing as 0.8999999 when it was computed a hair below.
    return rate_text(rho if 1 - 1e-12 < rho < 1 else rho * (1 + 1e-15), ROUND_FLOOR)


def _axis(axis: object) -> str:
    match axis:
        case {"start": start, "stop": stop, "num": num, "scale": scale}:
            return f"{num:,} points from {start:.12g} to {stop:.12g}, {scale}"
        case list() if len(axis) > 10:
            return f"{len(axis):,} listed points between {min(axis):.12g} and {max(axis):.12g}"
        case list():
            return ", ".join(f"{value:.12g}" for value in axis)
    return f"= {axis:.12g}" if isinstance(axis, float) else f"= {axis}"


def _shape(sizes: Mapping[str, int]) -> str:
    return f" ({' x '.join(f'{size:,} {name}' for name, size in sizes.items())})" if sizes else ""


def _counts(info: Info) -> str:
    width = len(f"{info.cells:,}")
    rows = [
        (status, f"{count:>{width},}", f"{count / info.cells:6.1%}")
        for status, count in info.counts.items()
        if count or status != "pending"
    ]
    return _table(rows, "  ")


def _best(info: Info) -> str:
    count = info.best.sizes["kappa"]
    shown = info.best.isel(kappa=spread(count, _MOST_ROWS))
    parameters = ["kappa", *(str(name) for name in shown.data_vars if name != "rho")]
    rows = [(*parameters, "rho")]
    for *values, rho in zip(*(shown[name].values for name in rows[0]), strict=True):
        texts = (f"{value:.10g}" if isfinite(value) else "-" for value in values)
        rows.append((*texts, rate_text(rho) if isfinite(rho) else "none certified"))
    heading = "Best cell for each kappa" + (" so far" if info.counts["pending"] else "")
    if count > _MOST_ROWS:
        heading += f" ({_MOST_ROWS} of {count:,} shown; --json gives all)"
    return f"{heading}\n{_table(rows, '  ')}"


def _table(rows: Sequence[Sequence[str]], indent: str = "") -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)) for row in rows)
    return "\n".join((indent + line).rstrip() for line in lines)
