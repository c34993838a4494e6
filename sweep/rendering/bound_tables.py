"""A bound at one point, as text for people."""

from sweep.quantities.bound_description import BOUND, RATE_WITHOUT_NOISE
from sweep.rendering.point_tables import with_explanations
from sweep.rendering.tables import assumed, point_text, table, value_text
from sweep.results.bounds import Bound

_MOST_STEPS = 6


def describe_bound(result: Bound) -> str:
    columns = (*BOUND.columns, *[RATE_WITHOUT_NOISE] * (result.rho is not None))
    values = {column: getattr(result, column.name) for column in columns}
    texts = ("-" if v is None else value_text(column, v) for column, v in values.items())
    header = "analysis", "status", *(column.name for column in columns)
    rows = [header, (result.analysis, result.status, *texts)]
    lines = [f"{result.algorithm} at {point_text(result.parameters)}".removesuffix(" at ")]
    lines += [f"  {name} = {_steps_text(steps)}" for name, steps in result.schedule.items()]
    lines += [table(rows), result.meaning, *assumed(result.assumptions)]
    return with_explanations(lines, {result.analysis: result.explanation})


def _steps_text(values: tuple[float, ...]) -> str:
    if len(set(values)) == 1:
        return f"{values[0]:.7g} at every step"
    texts = [f"{value:.7g}" for value in values]
    is_long = len(texts) > _MOST_STEPS
    return ", ".join([*texts[: _MOST_STEPS - 2], "...", texts[-1]] if is_long else texts)
