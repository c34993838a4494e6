"""The commands that read a store."""

import json
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import sweep
from sweep.cli import options
from sweep.errors import InputError
from sweep.lazy import lazy_module
from sweep.rendering import json_output
from sweep.rendering.printout import Printout

if TYPE_CHECKING:  # it needs numpy and sympy, and `--help` does not
    from sweep.rendering import sweep_tables
else:
    sweep_tables = lazy_module("sweep.rendering.sweep_tables")


@click.command()
@click.argument("store")
@options.as_json
def info(store: str, as_json: bool) -> None:
    """Show a store's axes, progress, counts by status and provenance."""
    result = sweep.info(store)
    click.echo(json_output.to_json(result) if as_json else sweep_tables.describe_info(result))


@click.command()
@click.argument("store", metavar="STORE...")
@options.selection
@click.option("--best", is_flag=True, help="Only the best cell for each kappa.")
@click.option("--fastest", is_flag=True, help="Only the least rate, as under a noise floor.")
@click.option("--per", metavar="NAME", help="With --best, for each value of this dimension too.")
@click.option("--below", type=float, metavar="X", help="Only cells with a lower rate or bound.")
@click.option("--certificates", is_flag=True, help="Include each cell's certificate.")
@options.save_proof
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV.")
@options.as_json
@click.option(
    "-o", "--output", metavar="FILE", help="Write a .csv, .json, .parquet, .nc or .tex file."
)
def query(
    store: str,
    assignments: tuple[str, ...],
    as_csv: bool,
    as_json: bool,
    output: str | None,
    **settings: Any,
) -> None:
    """Print the nearest cell, a slice, or the best cell for each kappa.

    \b
      sweep query STORE kappa=10 h=1 beta=0.5 --certificates
      sweep query STORE kappa=10 h=0.5:1.5 --below 0.85 --csv
      sweep query STORE OTHER --best
      sweep query STORE --fastest --below 0.5
    """
    if as_csv and as_json:
        raise InputError("--csv and --json each choose the format. Give only one.")
    if as_csv and output is not None and not output.lower().endswith(".csv"):
        raise InputError("-o takes its format from the file's name. End it in .csv, or drop --csv.")
    printout = Printout(sys.stdout, "json" if as_json else "csv" if as_csv else "table")
    others = [text for text in assignments if _is_store(text)]
    where = options.keywords((text for text in assignments if text not in others), sweep.export)
    path = sweep.export(
        [store, *others], printout if output is None else output, **settings, **where
    )
    if output is not None:
        _print_path(path, as_json)


@click.command()
@click.argument("store")
@click.option("--sample", type=int, metavar="N", help="Recheck only N random certificates.")
@options.seed
@click.option("--repair", is_flag=True, help="Make each tile with a fault pending, for `run`.")
@click.option(
    "--config", metavar="FILE", help="With --repair, for a store that lost its attributes."
)
@options.workers
@options.scheduler
@options.as_json
def verify(store: str, as_json: bool, repair: bool, **settings: Any) -> None:
    """Recheck a store, or a saved proof, in exact arithmetic. Exits with 1 at a fault."""
    result = sweep.verify(store, repair=repair, **settings)
    click.echo(
        json_output.to_json(result)
        if as_json
        else sweep_tables.describe_verification(result, repair)
    )
    sys.exit(0 if result.ok else 1)


@click.command()
@click.argument("arguments", nargs=-1, metavar="STORE... [NAME=VALUE or NAME=LOW:HIGH]...")
@click.option("-o", "--output", metavar="FILE", required=True, help="A .png, .svg or .pdf file.")
@click.option("--axes", metavar="X[,Y]", help="What to draw along [default: by the store's shape].")
@click.option(
    "--iterations",
    type=float,
    is_flag=False,
    flag_value=1e-6,
    metavar="[ACCURACY]",
    help="Show the iterations that gain this factor (1e-6 if left out) in the long run, in place "
    "of the rate.",
)
@click.option("--difference", is_flag=True, help="What the weaker of two stores gives away.")
@click.option("--best-parameters", is_flag=True, help="The best tuning against kappa or N.")
@click.option(
    "--curve", multiple=True, metavar="[NAME=]FORMULA", help="Lay a formula in kappa or N over it."
)
@click.option(
    "--hidden",
    default="slice",
    metavar="HOW",
    help="For parameters that a map does not show: slice (default), or best.",
)
@options.as_json
def plot(arguments: tuple[str, ...], output: str, as_json: bool, **settings: Any) -> None:
    """Draw a store, or several against kappa.

    \b
      sweep plot STORE kappa=10 -o map.pdf
      sweep plot STORE OTHER --iterations 1e-6 -o rates.svg
      sweep plot STORE OTHER --difference -o loss.png
      sweep plot STORE --best-parameters --curve 'beta=1 - 2/sqrt(kappa)' -o tuning.pdf
    """
    stores = [text for text in arguments if "=" not in text or os.path.exists(text)]
    where = options.keywords((text for text in arguments if text not in stores), sweep.plot)
    sweep.plot(stores, output, **settings, **where)
    _print_path(Path(os.path.expanduser(output)).absolute(), as_json)


@click.command()
@click.argument("store")
@options.selection
@click.option("-o", "--output", metavar="FILE.html", required=True, help="Where to write it.")
@options.as_json
def report(store: str, assignments: tuple[str, ...], output: str, as_json: bool) -> None:
    """Write an interactive page that works offline."""
    _print_path(sweep.report(store, output, **options.keywords(assignments, sweep.report)), as_json)


def _is_store(text: str) -> bool:
    """Among selections. A bare word is more likely one that has lost its value."""
    is_like_one = "=" not in text and (text.endswith((".zarr", ".zip")) or "/" in text)
    return is_like_one or "://" in text or os.path.exists(text)


def _print_path(path: Path, as_json: bool) -> None:
    click.echo(json.dumps({"output": str(path)}) if as_json else path)


COMMANDS = (info, query, verify, plot, report)
