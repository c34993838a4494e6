"""The command that proves a theorem."""

from typing import Any

import click

import sweep
from sweep.cli import options
from sweep.rendering import json_output, theorem_tables


@click.command()
@click.argument("algorithm")
@options.selection
@click.option("--rate", metavar="FORMULA", help="To hold for every kappa, or over a range.")
@click.option(
    "--decay", metavar="FORMULA", help="In N. The measure is at most a constant times it."
)
@click.option("--constant", metavar="NUMBER", help="That constant [default: the least found].")
@options.goal_options
@options.tuning
@click.option("--time-limit", type=float, default=120, show_default=True, metavar="SECONDS")
@click.option("--explain", is_flag=True, help="Write out the proof.")
@click.option("--latex", is_flag=True, help="Explain in LaTeX.")
@options.save_proof
@options.as_json
def prove(
    algorithm: str,
    assignments: tuple[str, ...],
    explain: bool,
    latex: bool,
    as_json: bool,
    **settings: Any,
) -> None:
    """Prove a theorem: for every N, for every kappa, or over a range.

    ALGORITHM is a built-in name, or a config that defines one. With no formula, one is
    guessed and then proved:

    \b
      sweep prove nesterov_convex --decay '1/(N+1)^2'
      sweep prove nesterov --tuning standard --rate 'sqrt(1 - 1/sqrt(kappa))'
      sweep prove gradient kappa=10 h=0:1.8 --rate '1 - h/10'
      sweep prove gradient --tuning optimal
    """
    given = options.keywords(assignments, sweep.prove)
    result = sweep.prove(algorithm, explain="latex" if latex else explain, **settings, **given)
    click.echo(json_output.to_json(result) if as_json else theorem_tables.describe_theorem(result))


COMMANDS = (prove,)
