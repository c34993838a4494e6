"""The `sweep` command."""

import io
import sys
from typing import Any

import click

import sweep
from sweep import api
from sweep.errors import InputError, SweepError
from sweep.names import quote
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


_json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON for programs.")


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(sweep.__version__, prog_name="ratesweep")
def main() -> None:
    """Map the certified convergence rates of first-order methods."""


@main.command()
@click.argument("config")
@click.option("--store", metavar="PATH", help="Where to write, in place of the config's store.")
@click.option("--workers", type=int, metavar="N", help="Local processes [default: usable cores].")
@click.option("--scheduler", metavar="ADDRESS_OR_FILE", help="Join a running Dask scheduler.")
@click.option("--dry-run", is_flag=True, help="Print cells, tiles and size, and write nothing.")
@click.option("--overwrite", is_flag=True, help="Replace the store, if it is one of ours.")
@_json_option
def run(config: str, dry_run: bool, as_json: bool, **options: Any) -> None:
    """Plan, compute and store a sweep. The same command resumes it."""
    if dry_run:
        estimate = api.run(config, dry_run=True, **options)
        click.echo(documents.to_json(estimate) if as_json else tables.describe_estimate(estimate))
    else:
        result = api.run(config, **options)
        click.echo(documents.to_json(result) if as_json else tables.describe_run(result))


@main.command()
@click.argument("algorithm")
@click.argument("assignments", nargs=-1, metavar="NAME=VALUE...")
@click.option("--tuning", metavar="NAME", help="Named formulas for the parameters left out.")
@click.option("--analysis", metavar="NAME", help="[default: every analysis that applies]")
@click.option(
    "--solver", metavar="NAME", default="native", help="native (default), scs or clarabel."
)
@click.option("--tolerance", type=float, default=1e-6, show_default=True, help="Bracket width.")
@_json_option
def rate(algorithm: str, assignments: tuple[str, ...], as_json: bool, **options: Any) -> None:
    """Certify one point.

    Give kappa, or m and L, and the method's parameters, as numbers or formulas:

    \b
      sweep rate nesterov kappa=10 h=1 beta=0.5
      sweep rate gradient m=2 L=20 --tuning optimal
    """
    from sweep.operations.point import rate_at

    given: dict[str, str] = {}
    for assignment in assignments:
        name, equals, value = assignment.partition("=")
        if not (name and equals):
            raise InputError(f"{quote(assignment)} is not NAME=VALUE. Write it as in kappa=10.")
        if name in given:
            raise InputError(f"{quote(name)} is given twice. Keep one.")
        given[name] = value
    result = rate_at(algorithm, given, **options)
    click.echo(documents.to_json(result) if as_json else tables.describe_rate(result))


@main.command()
@_json_option
def algorithms(as_json: bool) -> None:
    """List the built-in methods: update rule, parameters, tunings."""
    methods = api.algorithms()
    click.echo(documents.to_json(methods) if as_json else tables.describe_methods(methods))


@main.command()
@click.argument("store")
@_json_option
def info(store: str, as_json: bool) -> None:
    """Show a store's axes, progress, counts by status and provenance."""
    result = api.info(store)
    click.echo(documents.to_json(result) if as_json else tables.describe_info(result))
