"""The commands about methods at single points."""

from typing import Any

import click

import sweep
from sweep.cli import options
from sweep.lazy import lazy_module
from sweep.rendering import json_output, point_tables, simulation_tables

tables = lazy_module("sweep.rendering.worst_case_tables")  # it needs numpy, and --help does not


@click.command()
@click.argument("algorithm")
@options.assignments
@click.option("--analysis", metavar="NAME", help="horizon (default), sublinear or noise_floor.")
@options.goal_options
@options.tuning
@click.option("--history", type=int, metavar="H", help="Where there is a Lyapunov function.")
@options.solver
@click.option("--tolerance", type=float, default=1e-6, show_default=True, help="It is relative.")
@click.option("--explain", is_flag=True, help="Write out the proof.")
@click.option("--latex", is_flag=True, help="Explain in LaTeX.")
@options.save_proof
@options.digits
@options.as_json
def bound(
    algorithm: str,
    assignments: tuple[str, ...],
    explain: bool,
    latex: bool,
    as_json: bool,
    **settings: Any,
) -> None:
    """Certify the error after N steps, for every N or under noise, at one point.

    ALGORITHM is a built-in name, or a config that defines one. Give N and the method's
    parameters. A list, or a formula in the step k, is a schedule:

    \b
      sweep bound nesterov_convex N=10
      sweep bound gradient --analysis sublinear --function f=smooth_convex h=1
      sweep bound noisy_sgd --analysis noise_floor kappa=10 h=1 sigma=1
      sweep bound heavy_ball kappa=10 N=10 h=1 beta=0.5
      sweep bound gradient --function f=smooth_convex N=2 'h=[1.414, 1.877]'
    """
    point = options.keywords(assignments, sweep.bound)
    result = sweep.bound(algorithm, explain="latex" if latex else explain, **settings, **point)
    click.echo(json_output.to_json(result) if as_json else point_tables.describe_bound(result))


@click.command("worst-case")
@click.argument("algorithm")
@options.assignments
@options.tuning
@click.option("--analysis", metavar="NAME", help="two_sided, or horizon, the default with N.")
@options.goal_options
@click.option("--steps", type=int, metavar="N", help="Of the run [default: 60].")
@click.option("--tolerance", type=float, default=1e-6, show_default=True, help="Bracket width.")
@click.option("-o", "--output", metavar="FILE", help="Save a figure: .png, .svg or .pdf.")
@options.as_json
def worst_case(
    algorithm: str, assignments: tuple[str, ...], as_json: bool, **settings: Any
) -> None:
    """Show the function on which a method is slowest.

    \b
      sweep worst-case heavy_ball kappa=25 --tuning polyak -o path.png
      sweep worst-case nesterov_convex --analysis horizon N=5
    """
    point = options.keywords(assignments, sweep.worst_case)
    result = sweep.worst_case(algorithm, **settings, **point)
    click.echo(json_output.to_json(result) if as_json else tables.describe_worst_case(result))


analysis = click.option(
    "--analysis",
    metavar="NAME",
    help="fazlyab, interpolation, two_sided or all [default: the first two, where they apply].",
)
history = click.option("--history", type=int, metavar="H", help="For interpolation [default: 1].")


@click.command()
@click.argument("algorithm")
@options.assignments
@options.tuning
@analysis
@history
@options.solver
@click.option("--tolerance", type=float, default=1e-6, show_default=True, help="Bracket width.")
@click.option("--explain", is_flag=True, help="Write out the matrices and each proof.")
@click.option("--latex", is_flag=True, help="Explain in LaTeX.")
@options.save_proof
@options.digits
@click.option(
    "--accuracy", type=float, metavar="ERROR", help="Prove the fewest steps to this relative error."
)
@options.as_json
def rate(
    algorithm: str,
    assignments: tuple[str, ...],
    explain: bool,
    latex: bool,
    as_json: bool,
    **settings: Any,
) -> None:
    """Certify one point.

    ALGORITHM is a built-in name, or a config that defines one. Give kappa, or m and L,
    and the method's parameters, as numbers or formulas:

    \b
      sweep rate nesterov kappa=10 h=1 beta=0.5
      sweep rate gradient m=2 L=20 --tuning optimal
    """
    point = options.keywords(assignments, sweep.rate)
    result = sweep.rate(algorithm, explain="latex" if latex else explain, **settings, **point)
    click.echo(json_output.to_json(result) if as_json else point_tables.describe_rate(result))


@click.command()
@options.as_json
def algorithms(as_json: bool) -> None:
    """List the built-in methods: update rule, parameters, tunings."""
    methods = sweep.algorithms()
    listed = [method for method in methods if not method.size_of]
    click.echo(json_output.to_json(methods) if as_json else point_tables.describe_methods(listed))


@click.command()
@click.argument("algorithm")
@options.assignments
@options.tuning
@click.option("--analysis", metavar="NAME", help="As for `rate`, or as for `bound`.")
@history
@options.goal_options
@click.option("--steps", type=int, metavar="N", help="[default: enough for eight digits]")
@options.seed
@click.option("-o", "--output", metavar="FILE", help="Save a figure: .png, .svg or .pdf.")
@options.as_json
def simulate(
    algorithm: str,
    assignments: tuple[str, ...],
    as_json: bool,
    **settings: Any,
) -> None:
    """Run a method on real functions, against its certified bound.

    \b
      sweep simulate nesterov kappa=100 --tuning standard -o runs.png
      sweep simulate nesterov_convex N=20 -o runs.png
    """
    result = sweep.simulate(algorithm, **settings, **options.keywords(assignments, sweep.simulate))
    click.echo(
        json_output.to_json(result) if as_json else simulation_tables.describe_simulation(result)
    )


COMMANDS = (rate, algorithms, simulate, worst_case, bound)
