"""The `sweep` command."""

import io
import logging
import sys
from typing import Any

import click

import sweep
from sweep import garbage_collection
from sweep.cli import designing, points, proving, reading, running
from sweep.errors import InputError, SweepError
from sweep.rendering.printout import REMARKS


class _Commands(click.Group):
    """Turns each failure into one message and an exit status."""

    def invoke(self, ctx: click.Context) -> Any:
        garbage_collection.relax()
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")  # a path may not fit the encoding
        REMARKS.setLevel(logging.INFO)
        REMARKS.handlers = [logging.StreamHandler()]
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            raise
        except (SweepError, OSError) as error:
            click.echo(f"error: {error}", err=True)
            ctx.exit(2 if isinstance(error, InputError) else 1)
        except KeyboardInterrupt:
            hint = running.AFTER_CTRL_C.get(ctx.invoked_subcommand or "", "")
            click.echo(f"Interrupted. {hint}".strip(), err=True)
            ctx.exit(1)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(sweep.__version__, prog_name="ratesweep")
def main() -> None:
    """Map the certified convergence rates of first-order methods."""


for _module in (running, points, proving, designing, reading):
    for _command in _module.COMMANDS:
        main.add_command(_command)
