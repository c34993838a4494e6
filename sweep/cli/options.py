"""Arguments and options that several commands take."""

import tomllib
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import click

from sweep.errors import InputError
from sweep.names import as_keywords, quote

as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON for programs.")
assignments = click.argument("assignments", nargs=-1, metavar="NAME=VALUE...")
selection = click.argument("assignments", nargs=-1, metavar="[NAME=VALUE or NAME=LOW:HIGH]...")
tuning = click.option(
    "--tuning", metavar="NAME", help="Named formulas for the parameters left out."
)
solver = click.option(
    "--solver", metavar="NAME", default="native", help="native (default), scs or clarabel."
)
save_proof = click.option(
    "--save-proof", metavar="FOLDER", help="Save the proof, with a checker that needs only Python."
)
digits = click.option(
    "--digits", type=int, metavar="N", help="Round the result up, for a proof with short numbers."
)
seed = click.option("--seed", type=int, default=0, show_default=True, help="Of the random choices.")
workers = click.option(
    "--workers", type=int, metavar="N", help="Local processes [default: usable cores]."
)
scheduler = click.option(
    "--scheduler", metavar="ADDRESS_OR_FILE", help="Join a running Dask scheduler."
)


def keywords(texts: Iterable[str], function: Callable[..., object]) -> dict[str, Any]:
    """NAME=VALUE arguments, for the **keywords of a public function."""
    given: dict[str, str] = {}
    for text in texts:
        name, equals, value = text.partition("=")
        if not (name and equals):
            raise InputError(f"{quote(text)} is not NAME=VALUE. Write it as in kappa=10.")
        if name in given:
            raise InputError(f"{quote(name)} is given twice. Keep one.")
        given[name] = value
    return as_keywords(given, function)


Command = TypeVar("Command", bound=Callable[..., Any])


def _table(_: click.Context, option: click.Parameter, texts: Iterable[str]) -> Any:
    """NAME=VALUE options as a table. A value in braces or brackets is TOML, and any other text."""
    table: dict[str, Any] = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals) or name in table:
            raise InputError(
                f"{option.opts[0]} has {quote(text)}. Give each name once, as {option.metavar}."
            )
        try:
            table[name] = tomllib.loads(f"v = {value}")["v"] if value[:1] in "{[" else value
        except (tomllib.TOMLDecodeError, RecursionError):
            raise InputError(
                f"{option.opts[0]} has {quote(value)}, which is not TOML. Put each formula or "
                "class inside it in double quotes."
            ) from None
    return table or None


def goal_options(command: Command) -> Command:
    """What a bound is about."""
    tables = [
        ("--function", "functions", "NAME=CLASS", "Another class for a function."),
        ("--schedule", "schedule", "NAME=FORMULA", "An entry of [schedule]."),
        ("--start", "start", "STATE=VECTOR", "A state that does not start at rest."),
    ]
    for flag, name, metavar, text in reversed(tables):
        option = click.option(
            flag, name, multiple=True, metavar=metavar, callback=_table, help=text
        )
        command = option(command)
    for flag, metavar, text in (
        ("--aggregate", "NAME", "last (default), best or mean."),
        ("--initial", "NAME_OR_EXPRESSION", "What is at most 1 at the start [default: distance]."),
        ("--measure", "NAME_OR_EXPRESSION", "What is bounded [default: function_gap]."),
    ):
        command = click.option(flag, metavar=metavar, help=text)(command)
    return command
