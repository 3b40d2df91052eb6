"""The listing of the public surface, one promise to a line, and how two listings compare."""

import re
from pathlib import Path

LISTING = Path(__file__).resolve().parents[1] / "surface.txt"
_NEEDS = re.compile(r"(.*) needs \((.*)\)")


def listed():
    return set(LISTING.read_text().splitlines()) if LISTING.exists() else set()


def needs(caller, required):
    """The promise that a call needs no other arguments than these."""
    return f"{caller} needs ({' '.join(sorted(required))})"


def broken(promised, present):
    """The promises that no longer hold. A call may come to need less, but never more."""
    needed = {m[1]: set(m[2].split()) for m in map(_NEEDS.fullmatch, present) if m}

    def is_eased(line):
        m = _NEEDS.fullmatch(line)
        return m and m[1] in needed and needed[m[1]] <= set(m[2].split())

    return sorted(line for line in promised - present if not is_eased(line))
