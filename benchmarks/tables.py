"""Tables as Markdown, on standard output."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

Row = Sequence[object]


def show(rows: Iterable[Row]) -> None:
    """Print each row as soon as it is made. The first is the header; short ones are filled up."""
    rest = iter(rows)
    header = next(rest)
    for part in ([header, ["---"] * len(header)], rest):
        for row in part:
            cells = [*map(str, row), *[""] * (len(header) - len(row))]
            print("|", " | ".join(cells), "|", flush=True)
    print()
