"""What commands print. A user's words stay text: nothing in them acts on the terminal."""

from __future__ import annotations

import json
import math
import sys
from collections.abc import Mapping
from typing import Any


def printable(text: str) -> str:
    """The text on one line, with its control characters spelt out."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def say(text: str, err: bool = False) -> None:
    """Print lines. Pass any part that must not start a line of its own through `printable`."""
    stream = sys.stderr if err else sys.stdout
    shown = "\n".join(map(printable, text.split("\n")))
    encoding = stream.encoding or "ascii"
    print(shown.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def print_json(fields: Mapping[str, Any]) -> None:
    """Print one object as strict JSON, which has no infinity or NaN: those become null."""
    print(json.dumps(_finite(fields), allow_nan=False), flush=True)


def _finite(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
