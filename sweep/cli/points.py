"""The commands about methods at single points."""

from typing import Any

import click

import sweep
from sweep.cli import options
from sweep.cli.options import assigned
from sweep.report import documents, tables


@click.command()
@click.argument("algorithm")
@options.assignments
@options.tuning
@options.analysis
@click.option(
    "--solver", metavar="NAME", default="native", help="native (default), scs or clarabel."
)
@click.option("--tolerance", type=float, default=1e-6, show_default=True, help="Bracket width.")
@options.as_json
def rate(algorithm: str, assignments: tuple[str, ...], as_json: bool, **settings: Any) -> None:
    """Certify one point.

    Give kappa, or m and L, and the method's parameters, as numbers or formulas:

    \b
      sweep rate nesterov kappa=10 h=1 beta=0.5
      sweep rate gradient m=2 L=20 --tuning optimal
    """
    from sweep.operations.point import rate_at

    result = rate_at(algorithm, assigned(assignments), **settings)
    click.echo(documents.to_json(result) if as_json else tables.describe_rate(result))


@click.command()
@options.as_json
def algorithms(as_json: bool) -> None:
    """List the built-in methods: update rule, parameters, tunings."""
    methods = sweep.algorithms()
    click.echo(documents.to_json(methods) if as_json else tables.describe_methods(methods))


@click.command()
@click.argument("algorithm")
@options.assignments
@options.tuning
@options.analysis
@click.option("--steps", type=int, metavar="N", help="[default: enough for eight digits]")
@options.seed
@click.option("-o", "--output", metavar="FILE", help="Save a figure: .png, .svg or .pdf.")
@options.as_json
def simulate(
    algorithm: str,
    assignments: tuple[str, ...],
    analysis: str | None,
    tuning: str | None,
    as_json: bool,
    **settings: Any,
) -> None:
    """Run a method on real functions, against its certified bound.

    \b
      sweep simulate nesterov kappa=100 --tuning standard -o runs.png
    """
    from sweep.operations.point import rate_at

    certified = rate_at(algorithm, assigned(assignments), analysis, tuning)

    from sweep.operations import simulations

    result = simulations.simulate(certified, **settings)
    click.echo(documents.to_json(result) if as_json else tables.describe_simulation(result))


COMMANDS = (rate, algorithms, simulate)
