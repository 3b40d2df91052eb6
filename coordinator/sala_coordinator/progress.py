"""Show the rounds of a solve on standard error."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from rich.console import Console
from rich.live import Live
from rich.text import Text

from sala_coordinator.terminal import say

if TYPE_CHECKING:
    from sala.result import Progress

# A log gets the first round, the last, and one in this many of those between.
_ROUNDS_PER_LINE = 10


@contextmanager
def showing_progress() -> Iterator[Callable[[Progress], None]]:
    """Yield a callback that draws one live line on a terminal, or else writes lines of a log."""
    console = Console(stderr=True)
    if console.is_interactive:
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
