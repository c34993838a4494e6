"""The commands that compute a sweep, here or through the service."""

import sys
from typing import TYPE_CHECKING, Any

import click

import sweep
from sweep.cli import options
from sweep.cli.designing import exit_if_interrupted
from sweep.execution import forking
from sweep.lazy import lazy_module
from sweep.rendering import design_tables, jobs, json_output

if TYPE_CHECKING:  # it needs numpy and sympy, and `--help` does not
    from sweep.rendering import sweep_tables
else:
    sweep_tables = lazy_module("sweep.rendering.sweep_tables")

_store = click.option(
    "--store", metavar="PATH_OR_URL", help="Where to write, in place of the config's store."
)
_overwrite = click.option(
    "--overwrite", is_flag=True, help="Replace the store, if it is one of ours."
)
_extend = click.option(
    "--extend", is_flag=True, help="Add the config's further values to the store."
)
_cluster = click.option("--cluster", metavar="FILE", help="Take workers from a batch scheduler.")
_service = click.option(
    "--scheduler", metavar="DIR/scheduler.json", required=True, help="The service's file."
)


@click.command()
@click.argument("config")
@_store
@options.workers
@options.scheduler
@_cluster
@click.option(
    "--dry-run", is_flag=True, help="Print cells, tiles, size and job script, and write nothing."
)
@_overwrite
@_extend
@options.as_json
def run(config: str, dry_run: bool, as_json: bool, **settings: Any) -> None:
    """Plan, compute and store a sweep. The same command resumes it."""
    if dry_run:
        estimate = sweep.run(config, dry_run=True, **settings)
        click.echo(
            json_output.to_json(estimate) if as_json else sweep_tables.describe_estimate(estimate)
        )
        if estimate.job_script and not as_json:
            click.echo(f"\n{estimate.job_script.rstrip()}")
    else:
        with forking.allowed():
            result = sweep.run(config, **settings)
        compared = (
            design_tables.describe_comparison(result.comparison) if result.comparison else None
        )
        click.echo(
            json_output.to_json(result) if as_json else sweep_tables.describe_run(result, compared)
        )
        if result.comparison:
            exit_if_interrupted(row.design for row in result.comparison.rows)


@click.command()
@click.argument("store")
@options.selection
@click.option("--around", default="best", metavar="WHAT", help="best (default) or edges.")
@click.option(
    "--levels",
    type=int,
    metavar="N",
    help="How often to halve the grid's spacing [default: 20 for best, 4 for edges].",
)
@options.workers
@options.scheduler
@_cluster
@options.as_json
def refine(store: str, assignments: tuple[str, ...], as_json: bool, **settings: Any) -> None:
    """Add finer cells where they matter. The same command resumes.

    \b
      sweep refine STORE --around best
      sweep refine STORE kappa=10 --around edges --levels 5
    """
    with forking.allowed():
        result = sweep.refine(store, **settings, **options.keywords(assignments, sweep.refine))
    click.echo(json_output.to_json(result) if as_json else sweep_tables.describe_run(result, None))


@click.command()
@click.option("--state", metavar="DIR", required=True, help="For its keys and its list of sweeps.")
@options.workers
@_cluster
@click.option("--interface", metavar="NAME", help="A network to listen on [default: loopback].")
@click.option(
    "--dashboard",
    type=click.IntRange(0, 65535),
    is_flag=False,
    flag_value=8787,
    metavar="[PORT]",
    help="Offer Dask's dashboard on loopback, at 8787 if no port is given.",
)
def serve(state: str, dashboard: int | None, **settings: Any) -> None:
    """Hold workers for submitted sweeps, and resume unfinished ones.

    It writes DIR/scheduler.json when it is ready, and outlives the terminal. Ctrl-C or `kill`
    stops it.
    """
    sweep.serve(state, dashboard=False if dashboard is None else dashboard, **settings)


@click.command()
@click.argument("config")
@_service
@_store
@_overwrite
@_extend
@options.as_json
def submit(config: str, as_json: bool, **settings: Any) -> None:
    """Hand a sweep to the service, and print its id."""
    result = sweep.submit(config, **settings)
    click.echo(json_output.to_json(result) if as_json else result.id)


@click.command()
@click.argument("job", required=False)
@_service
@click.option("--watch", is_flag=True, help="Follow to the end. Exits with 1 unless they are done.")
@options.as_json
def status(job: str | None, scheduler: str, watch: bool, as_json: bool) -> None:
    """Show the service's sweeps, or one of them."""
    result = sweep.status(job, scheduler=scheduler)
    past = {each.id for each in result.jobs if job is None and not each.is_active}
    if watch:
        result = sweep.status(job, scheduler=scheduler, watch=True)
    click.echo(json_output.to_json(result) if as_json else jobs.describe_jobs(result.jobs))
    if watch and any(each.state != "done" and each.id not in past for each in result.jobs):
        sys.exit(1)


@click.command()
@click.argument("job")
@_service
@options.as_json
def cancel(job: str, scheduler: str, as_json: bool) -> None:
    """Stop a submitted sweep. Submitting it again resumes it."""
    result = sweep.cancel(job, scheduler=scheduler)
    click.echo(json_output.to_json(result) if as_json else jobs.describe_jobs([result]))


AFTER_CTRL_C = {
    "run": "Finished tiles are kept: run again, without --overwrite, to resume.",
    "refine": "Finished cells are kept: run again to resume.",
    "status": "The sweeps go on.",
}
COMMANDS = (run, refine, serve, submit, status, cancel)
