"""The `sweep` command, and those of its subcommands that compute."""

import io
import sys
from typing import Any

import click

import sweep
from sweep import api
from sweep.cli import options, reading
from sweep.cli.options import assigned
from sweep.errors import InputError, SweepError
from sweep.report import documents, tables


class _Commands(click.Group):
    """Turns each failure into one message and an exit status."""

    def invoke(self, ctx: click.Context) -> Any:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")  # a path may not fit the encoding
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            raise
        except (SweepError, OSError) as error:
            click.echo(f"error: {error}", err=True)
            ctx.exit(2 if isinstance(error, InputError) else 1)
        except KeyboardInterrupt:
            resumes = ctx.invoked_subcommand == "run"
            hint = " Finished tiles are kept: run again, without --overwrite, to resume."
            click.echo(f"Interrupted.{hint if resumes else ''}", err=True)
            ctx.exit(1)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(sweep.__version__, prog_name="ratesweep")
def main() -> None:
    """Map the certified convergence rates of first-order methods."""


@main.command()
@click.argument("config")
@click.option("--store", metavar="PATH", help="Where to write, in place of the config's store.")
@options.workers
@options.scheduler
@click.option("--dry-run", is_flag=True, help="Print cells, tiles and size, and write nothing.")
@click.option("--overwrite", is_flag=True, help="Replace the store, if it is one of ours.")
@options.as_json
def run(config: str, dry_run: bool, as_json: bool, **settings: Any) -> None:
    """Plan, compute and store a sweep. The same command resumes it."""
    if dry_run:
        estimate = api.run(config, dry_run=True, **settings)
        click.echo(documents.to_json(estimate) if as_json else tables.describe_estimate(estimate))
    else:
        result = api.run(config, **settings)
        click.echo(documents.to_json(result) if as_json else tables.describe_run(result))


@main.command()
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


@main.command()
@options.as_json
def algorithms(as_json: bool) -> None:
    """List the built-in methods: update rule, parameters, tunings."""
    methods = api.algorithms()
    click.echo(documents.to_json(methods) if as_json else tables.describe_methods(methods))


@main.command()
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


for _command in (reading.info, reading.query, reading.verify, reading.plot, reading.report):
    main.add_command(_command)
