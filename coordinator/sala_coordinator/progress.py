"""Show the rounds of a solve on standard error."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from sala_coordinator.terminal import say

if TYPE_CHECKING:
    from sala.result import Progress

# A log gets the first round, the last, and one in this many of those between.
_ROUNDS_PER_LINE = 10


@contextmanager
def noting_compilation(quiet: bool) -> Iterator[None]:
    """Explain the wait, once, if a kernel has to be compiled."""
    from sala.compiled import on_compile

    said = quiet

    def note(_name: str) -> None:
        nonlocal said
        if not said:
            said = True
            say("Compiling kernels, which later runs will load from disk ...", err=True)

    with on_compile(note):
        yield


@contextmanager
def showing_progress(quiet: bool) -> Iterator[Callable[[Progress], None]]:
    """Yield a callback that draws one live line on a terminal, or else writes lines of a log."""
    if quiet:
        yield lambda _: None
        return
    # FORCE_COLOR makes Rich take a pipe for a terminal, and would fill a log with redrawn lines.
    if sys.stderr is not None and sys.stderr.isatty():
        from rich.console import Console
        from rich.live import Live
        from rich.text import Text

        if (console := Console(stderr=True)).is_interactive:
            with Live(console=console, redirect_stdout=False) as live:
                yield lambda progress: live.update(Text(_line(progress)))
            return

    unshown: Progress | None = None

    def log(progress: Progress) -> None:
        nonlocal unshown
        unshown = progress
        if progress.round == 1 or progress.round % _ROUNDS_PER_LINE == 0:
            say(_line(progress), err=True)
            unshown = None

    yield log
    if unshown is not None:
        say(_line(unshown), err=True)


def _line(progress: Progress) -> str:
    return (
        f"round {progress.round:4}  objective {progress.objective:12.6g}  "
        f"primal {progress.primal_residual:7.1e}  dual {progress.dual_residual:7.1e}  "
        f"gap {progress.gap:7.1e}"
    )
