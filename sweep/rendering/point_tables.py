"""Methods, rates at a point and simulations, as text for people."""

from collections.abc import Mapping, Sequence
from math import isfinite

from sweep.analyses.catalogue import TWO_SIDED
from sweep.quantities.rate_description import LINEAR_RATE
from sweep.quantities.true_rate_description import TRUE_RATE
from sweep.rendering.bound_run_tables import describe_bound_runs
from sweep.rendering.tables import NOISE_MODEL, assumed, floor_text, point_text, rate_text, table
from sweep.results.points import Method, Rate, Simulation

_MORE = "--analysis all adds the true rate, for a method with one gradient or prox a step."


def describe_methods(methods: Sequence[Method]) -> str:
    paragraphs = []
    for method in methods:
        defaults = {name: f" (default {value:g})" for name, value in method.defaults.items()}
        parameters = ", ".join(p + defaults.get(p, "") for p in method.parameters)
        rows = [("parameters", parameters or "none")]
        rows += [("" if i else "update", step) for i, step in enumerate(method.steps)]
        for name, formulas in method.tunings.items():
            for i, (parameter, formula) in enumerate(formulas.items()):
                rows.append(("" if i else f"tuning {name}", f"{parameter} = {formula}"))
        paragraphs.append(f"{method.name}: {method.description}\n{table(rows, '  ')}")
    return "\n\n".join(paragraphs)


def _meaning(analysis: str, status: str) -> str:
    return (TRUE_RATE if analysis == TWO_SIDED else LINEAR_RATE).status_named(status).message


def _true_rate(rate: Rate) -> list[str]:
    """What is known of it, or else how to ask."""
    if rate.rho_attained is None:
        is_settled = TWO_SIDED in rate.not_applicable or rate.status == "diverges"
        return [] if is_settled or rate.schedule else [_MORE]
    attained = f"rho_attained = {floor_text(rate.rho_attained)}"
    where = "a quadratic" if rate.rho_attained == rate.results[-1].rho_quadratic else "a function"
    width = f", which is within {rate.rho - rate.rho_attained:.2g} of rho" if rate.rho else ""
    return [f"{attained} on {where} of the class{width}. `sweep worst-case` shows it."]


def describe_rate(rate: Rate) -> str:
    rows = [("analysis", "status", "rho", "rho_lower", "rho_quadratic")]
    for result in rate.results:
        lower, quadratic = (floor_text(r) for r in (result.rho_lower, result.rho_quadratic))
        rows.append((result.analysis, result.status, rate_text(result.rho), lower, quadratic))
    lists = [f"  {name} = {', '.join(each)}, repeated" for name, each in rate.schedule.items()]
    lines = [f"{rate.algorithm} at {point_text(rate.parameters)}", *lists, table(rows)]
    lines += [_meaning(rate.analysis, rate.status) if rate.rho is None else rate.meaning]
    lines += _true_rate(rate)
    lines += [NOISE_MODEL] if rate.in_mean_square else []
    lines += assumed(rate.assumptions)
    lines += [f"{name} does not apply: {why}" for name, why in rate.not_applicable.items()]
    return with_explanations(lines, {each.analysis: each.explanation for each in rate.results})


def with_explanations(lines: Sequence[str], explanations: Mapping[str, str | None]) -> str:
    """Beside LaTeX the other lines are comments, so that the whole can be compiled."""
    texts = {analysis: text for analysis, text in explanations.items() if text}
    summary, heading = "\n".join(lines), "== {} =="
    if any("\\begin" in text for text in texts.values()):
        summary, heading = "\n".join(f"%  {line}" for line in summary.splitlines()), "% {}"
    return "\n\n".join([summary, *(f"{heading.format(k)}\n{text}" for k, text in texts.items())])


def describe_simulation(simulation: Simulation) -> str:
    if simulation.measure is not None:
        return describe_bound_runs(simulation)
    runs, period = simulation.runs, int(simulation.runs["step"][1])
    verdict = f"rho = {rate_text(simulation.rho)}" if simulation.rho else simulation.status
    rows = [["problem", "steps", "first error", "last error", "bound", "observed rate"]]
    for name, errors, bounds in zip(
        *(runs[k].values for k in ("problem", "error", "bound")), strict=True
    ):
        errors = [error for error in errors if isfinite(error)]
        numbers = (errors[0], errors[-1], bounds[len(errors) - 1])
        texts = (f"{number:.3g}" if isfinite(number) else "-" for number in numbers)
        rows.append(
            [name, f"{(len(errors) - 1) * period:,}", *texts, _observed_rate(errors, period)]
        )
    lines = [
        f"{simulation.algorithm} at {point_text(simulation.parameters)}",
        f"{simulation.analysis}: {verdict}",
        table(rows),
        _meaning(simulation.analysis, simulation.status) or _standing(simulation),
    ]
    if simulation.repeats > 1:
        lines += [f"Errors are root mean squares over {simulation.repeats} runs.", NOISE_MODEL]
    return "\n".join([*lines, f"figure  {simulation.figure}"] if simulation.figure else lines)


def _standing(simulation: Simulation) -> str:
    runs = simulation.runs
    if runs["bound"].isnull().all():
        return "The rate is that of the method's measure, and does not bound the distance."
    if (runs["error"] <= runs["bound"]).all():
        return "The errors stay within the certified bound."
    return "The sample's mean passes the bound on the true mean. Try another seed."


def _observed_rate(errors: Sequence[float], period: int) -> str:
    """Over the second half of the run, short of underflow."""
    errors = [error for error in errors if error > 1e-300]
    half = len(errors) // 2
    return f"{(errors[-1] / errors[-1 - half]) ** (1 / half / period):.4f}" if half else "-"
