"""The `sala` command. Each command imports what it needs, so that `sala --help` is quick."""

from __future__ import annotations

import signal
import sys
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from sala.errors import InputError, SalaError
from sala_coordinator import job_commands, model_commands
from sala_coordinator.serve_command import serve
from sala_coordinator.terminal import say

_FAILED = 1
_BAD_INPUT = 2
_DATA_FLAG = "--charging-data"

app = typer.Typer(
    help="Solve large convex problems made of many blocks tied by a few constraints.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)


class _ManyFiles(TyperCommand):
    """Lets one `--charging-data` take several files, as a shell's wildcard supplies them."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        spelt: list[str] = []
        listing = False
        for word in args:
            if word.startswith("-"):
                listing = word.partition("=")[0] == _DATA_FLAG
            elif listing and spelt[-1] != _DATA_FLAG:
                spelt.append(_DATA_FLAG)
            spelt.append(word)
        return super().parse_args(ctx, spelt)


@app.command(cls=_ManyFiles)
def demo(
    charging_data: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE...", help="Use these charging records, in ACN's CSV format."),
    ] = None,
    vehicles: Annotated[int, typer.Option(min=1, help="The size of the generated fleet.")] = 10_000,
    workers: Annotated[int, typer.Option(min=1, help="The number of Ray actors.")] = 2,
) -> None:
    """Plan the charging of a fleet of vehicles, through the service and Ray."""
    from sala_coordinator.demo import run_demo

    raise typer.Exit(run_demo(charging_data or [], vehicles, workers))


model_commands.add_to(app)
app.command()(serve)
job_commands.add_to(app)


def main() -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _interrupt)
    try:
        app(prog_name="sala")
    except SalaError as error:
        say(f"sala: {error}", err=True)
        sys.exit(_BAD_INPUT if isinstance(error, InputError) else _FAILED)


def _interrupt(*_: object) -> None:
    """Unwind, so that everything is shut down in order. A second Ctrl-C does not wait for that."""
    signal.signal(signal.SIGTERM, lambda *_: None)
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    raise KeyboardInterrupt
