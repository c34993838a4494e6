"""A worst case, as text for people."""

import numpy as np

from sweep.analyses.descriptions import Column
from sweep.rendering.tables import assumed, point_text, spread, table, value_text
from sweep.results.worst_cases import WorstCase

_ROWS = 11
_ENDS = (
    Column("rho_attained", "on this function", "down", is_rate=True),
    Column("rho", "certified on every function of the class", "up", is_rate=True),
    Column("bound_lower", "on this function", "down"),
    Column("bound", "certified on every function of the class", "up"),
)


def ends_of(worst: WorstCase) -> list[tuple[str, str, str]]:
    """The name, the value and the meaning of each end that it has."""
    values = ((column, getattr(worst, column.name)) for column in _ENDS)
    return [(c.name, value_text(c, value), c.label) for c, value in values if value is not None]


def describe_worst_case(worst: WorstCase) -> str:
    lines = [
        f"{worst.algorithm} at {point_text(worst.parameters)}",
        f"{worst.analysis}: {worst.status}",
        table(ends_of(worst)),
        *assumed(worst.assumptions),
    ]
    for name, samples in worst.samples.items():
        calls, dimension = samples.point.shape
        rows = [["call", "distance", "gradient norm", "value"]]
        for k in spread(calls, _ROWS):
            sizes = (np.linalg.norm(each[k]) for each in (samples.point, samples.gradient))
            numbers = (f"{x:.6g}" if np.isfinite(x) else "-" for x in (*sizes, samples.value[k]))
            rows.append([str(k), *numbers])
        lines += ["", f"{name}, in dimension {dimension}:", table(rows)]
    for name, vectors in worst.disturbances.items():
        steps = spread(len(vectors), _ROWS)
        rows = [["step", "norm"], *([str(k), f"{np.linalg.norm(vectors[k]):.6g}"] for k in steps)]
        lines += ["", f"the disturbance {name}:", table(rows)]
    lines += [
        "",
        "--json gives every vector, and sweep.worst_case the function itself.",
    ]
    return "\n".join([*lines, f"figure  {worst.figure}"] if worst.figure else lines)
