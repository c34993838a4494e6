"""The commands that compute a sweep."""

from typing import Any

import click

import sweep
from sweep.cli import options
from sweep.cli.designing import exit_if_interrupted
from sweep.report import designs, documents, tables


@click.command()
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
        estimate = sweep.run(config, dry_run=True, **settings)
        click.echo(documents.to_json(estimate) if as_json else tables.describe_estimate(estimate))
    else:
        result = sweep.run(config, **settings)
        compared = designs.describe_comparison(result.comparison) if result.comparison else None
        click.echo(documents.to_json(result) if as_json else tables.describe_run(result, compared))
        if result.comparison:
            exit_if_interrupted(row.design for row in result.comparison.rows)


AFTER_CTRL_C = {"run": "Finished tiles are kept: run again, without --overwrite, to resume."}
COMMANDS = (run,)
