"""Read LP text through HiGHS, which names the line of most faults but only warns of some."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import scipy.sparse

from sala.errors import InputError
from sala.formats.highs import TINY, Reading, read_with_highs
from sala.formats.program import Program
from sala.formats.text import line_at

_COMMENT = re.compile(r"\\.*")
_HEADING = re.compile(
    r"^[ \t]*+(?:(?P<rows>subject\s+to|such\s+that|s\.?t\.?)|(?P<binaries>bin|binary|binaries)"
    r"|bounds?|gen|generals?|integers?|semis?|semi-continuous|sos|end)(?=\s)(?![ \t]*+:)",
    re.MULTILINE | re.IGNORECASE,
)
# A number that begins a word, and not one within a name.
_NUMBER = r"(?<![^\s:+<>=-])(?:\d++\.?+\d*+|\.\d++)(?:[eE][+-]?+\d++)?+"
_RIGHT_SIDE = rf"[<>=][\s+-]*+{_NUMBER}"
_CONSTANT = re.compile(rf"{_RIGHT_SIDE}|({_NUMBER})(?=\s*+[-+<>=])")
_TERM = re.compile(rf"{_RIGHT_SIDE}|({_NUMBER})(\s*+)([^\s:+<>=-]++)")
# HiGHS reads 1,5 x as 1 times a variable called ",5", and takes a final semicolon into a name.
_MISREAD = re.compile(r"^(?:[,'’]\d.*|.*;$)", re.MULTILINE)
# Warnings that lose nothing, or that `_refuse_constants` looks into.
_UNDERSTOOD = re.compile(
    "appears more than once|row names cleared|constant on the left|more warnings? w(as|ere) not"
)
_STAND_IN = "sala_tiny_"


def read_lp(text: str, path: Path) -> Reading:
    reading = read_with_highs(text, "lp")
    if reading.program is None:
        return reading
    text = _COMMENT.sub("", text)
    if reading.complaints:
        _refuse_constants(text, path)
    if any("at/below tolerance" in complaint for complaint in reading.complaints):
        reading = _with_tiny_entries(text)
    if (program := reading.program) is None:
        return reading
    if found := _MISREAD.search("\n".join(program.named_columns())):
        raise InputError(
            f"{path}, line {line_at(text, text.find(found[0]))}: {found[0]!r:.60} would be read as "
            "a name; write numbers with a decimal point and no separators, and no semicolons"
        )
    if reading.integers:
        program = _with_binary_bounds(program, text)
    return reading._replace(
        program=replace(program, row_names=program.row_names or None),
        complaints=[said for said in reading.complaints if not _UNDERSTOOD.search(said)],
    )


def _spans(text: str, section: str) -> list[tuple[int, int]]:
    headings = list(_HEADING.finditer(text))
    ends = [found.start() for found in headings[1:]] + [len(text)]
    return [
        (found.end(), end) for found, end in zip(headings, ends, strict=False) if found[section]
    ]


def _refuse_constants(text: str, path: Path) -> None:
    """HiGHS ignores a constant on the left of a constraint, and shows only its first warnings."""
    for span in _spans(text, "rows"):
        for found in _CONSTANT.finditer(text, *span):
            if found[1] and float(found[1]):
                raise InputError(
                    f"{path}, line {line_at(text, found.start())}: the constant {found[1]} is on "
                    "the left of a constraint; move it to the right-hand side"
                )


def _with_tiny_entries(text: str) -> Reading:
    """Read again, with a new variable standing in for each term that HiGHS would drop."""
    terms: dict[str, tuple[str, float]] = {}

    def stand_in(found: re.Match[str]) -> str:
        if not found[1] or not 0 < float(found[1]) <= TINY:
            return found[0]
        terms[name := f"{_STAND_IN}{len(terms)}"] = found[3], float(found[1])
        return f"1 {name} + 0 {found[2]}{found[3]}"

    for start, end in reversed(_spans(text, "rows") if _STAND_IN not in text else []):
        text = text[:start] + _TERM.sub(stand_in, text[start:end]) + text[end:]
    reading = read_with_highs(text, "lp")
    if (program := reading.program) is None:
        return reading
    names = program.named_columns()
    kept = [k for k, name in enumerate(names) if name not in terms]
    place = {names[k]: column for column, k in enumerate(kept)}
    meant = [terms.get(name, (name, 1.0)) for name in names]
    columns = [place[name] for name, _ in meant]
    back = scipy.sparse.csr_array(([factor for _, factor in meant], (range(len(names)), columns)))
    program = replace(
        program,
        A=(program.A @ back).sorted_indices(),
        Q=None if program.Q is None else program.Q[kept][:, kept],
        c=program.c[kept],
        lower=program.lower[kept],
        upper=program.upper[kept],
        column_names=list(place),
    )
    return reading._replace(program=program)


def _with_binary_bounds(program: Program, text: str) -> Program:
    """HiGHS lets a binary variable keep wider bounds, which its relaxation must not have."""
    listed = {name for start, end in _spans(text, "binaries") for name in text[start:end].split()}
    binary = np.array([name in listed for name in program.named_columns()])
    return replace(
        program,
        lower=np.where(binary, np.maximum(program.lower, 0), program.lower),
        upper=np.where(binary, np.minimum(program.upper, 1), program.upper),
    )
