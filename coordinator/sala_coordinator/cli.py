"""The `sala` command. Each command imports what it needs, so that `sala --help` is quick."""

from __future__ import annotations

import os
import signal
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from sala.errors import InputError, SalaError

_FAILED = 1
_BAD_INPUT = 2
_DATA_FLAG = "--charging-data"
# A signal that lands on another thread is handled only when the main thread next wakes.
_WAKE_SECONDS = 0.2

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


@app.command()
def serve(
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="The port on 127.0.0.1; 0 picks a free one.")
    ] = 50051,
    workers: Annotated[
        int | None, typer.Option(min=1, help="The number of Ray actors.", show_default="all CPUs")
    ] = None,
    state_dir: Annotated[
        Path | None,
        typer.Option(help="The server's own folder.", show_default="~/.local/state/sala"),
    ] = None,
    ray_address: Annotated[
        str | None, typer.Option(help="Join the Ray cluster at this address; do not start one.")
    ] = None,
) -> None:
    """Run the gRPC service until Ctrl-C or SIGTERM."""
    from sala_coordinator.server import Server

    if state_dir is None:
        state_dir = Path(os.environ.get("XDG_STATE_HOME") or "~/.local/state", "sala")
    folder = os.path.expanduser(state_dir)
    with (
        suppress(KeyboardInterrupt),
        Server(port=port, workers=workers, state_dir=folder, ray_address=ray_address) as server,
    ):
        _say(f"Listening on {server.address}")
        pool = server.pool
        if pool.dashboard_url:
            _say(f"Ray dashboard: {pool.dashboard_url}")
        if pool.token_path:
            _say(f"The dashboard's token is in {pool.token_path}")
        _say(f"Ready, with {pool.workers} worker{'s' if pool.workers > 1 else ''}")
        while True:
            time.sleep(_WAKE_SECONDS)


def main() -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _interrupt)
    try:
        app(prog_name="sala")
    except SalaError as error:
        _say(f"sala: {error}", err=True)
        sys.exit(_BAD_INPUT if isinstance(error, InputError) else _FAILED)


def _interrupt(*_: object) -> None:
    """Unwind, so that everything is shut down in order. A second Ctrl-C does not wait for that."""
    signal.signal(signal.SIGTERM, lambda *_: None)
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    raise KeyboardInterrupt


def _say(text: str, err: bool = False) -> None:
    """Print text that may hold a user's words, whose control characters must not act."""
    shown = (c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)
    typer.echo("".join(shown), err=err)
