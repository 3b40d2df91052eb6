"""Read MPS and QPS text through HiGHS, which by itself would pass over many faults.

HiGHS takes a bad number for 0, a column called NAME for a heading, and a set's name for a row or
column of that name. Regular expressions show that a usual file has nothing of the kind, and HiGHS
reads it as it is. Any other file, and any that HiGHS complains of, is first tidied line by line.
"""

from __future__ import annotations

import re
from dataclasses import replace
from itertools import filterfalse
from pathlib import Path
from typing import Any

import scipy.sparse

from sala.errors import InputError
from sala.formats.highs import Reading, read_with_highs
from sala.formats.mps_sections import NUMBER, Outline, outline
from sala.formats.mps_tidy import LineError, Tidied

_GAP, _NAME = r"[ \t]++", r"[^ \t\n]++"
_PAIRS = rf"{_GAP}{_NAME}{_GAP}{NUMBER}(?:{_GAP}{_NAME}{_GAP}{NUMBER})?+"
_FIRST = rf"(?!(?i:name|objsense|[qc]section|qcmatrix)[ \t]|[*#]){_NAME}"
_SET = "<set>"
_PLAIN_LINES = {
    "ROWS": rf"[NELG]{_GAP}{_NAME}",
    "COLUMNS": rf"{_FIRST}(?:{_PAIRS}|{_GAP}'MARKER'{_GAP}'INT(?:ORG|END)')",
    "RHS": _SET + _PAIRS,
    "RANGES": _SET + _PAIRS,
    "BOUNDS": rf"(?:UP|LO|FX|LI|UI){_GAP}{_SET}{_GAP}{_NAME}{_GAP}{NUMBER}"
    rf"|(?:FR|MI|PL|BV){_GAP}{_SET}{_GAP}{_NAME}(?:{_GAP}{NUMBER})?+",
    "QUADOBJ": rf"{_FIRST}{_GAP}{_NAME}{_GAP}{NUMBER}",
    "QMATRIX": rf"{_FIRST}{_GAP}{_NAME}{_GAP}{NUMBER}",
}
_DATA_LINE = re.compile(r"\n(?!\*)[ \t]*+([^\n]++)")
_ROW_NAME = re.compile(rf"\n[ \t]*+[NELG]{_GAP}({_NAME})")
# A fractional bound on an integer variable is kept as it is.
_HARMLESS = re.compile("^Bound for .*: not integer$|^BOUNDS section: ignored 0 duplicate")
_ROW_IN_COMPLAINT = re.compile(r"Row +(\d+) \(Row R\d+\)")
_FREE_ROW = re.compile(rf"\n[ \t]*+N{_GAP}")
# An unknown row in a line this short sends HiGHS to its fixed-format reader, which checks nothing.
_SHORT_LINE = re.compile(r"\n[ \t]*+[^ \t\n*][^ \t\n]{0,5}+[ \t]{1,6}+([^ \t\n]{1,6}+)[ \t]")


def read_mps(text: str, path: Path) -> Reading:
    found = outline(text, path)
    return _with_sense(_read_plain(found) or _read_tidied(_tidied(found, path)), found)


def read_mps_as_stated(text: str, path: Path) -> tuple[Reading, Tidied]:
    """Also give what HiGHS forgets: the types of the rows, their ranges and the names of sets."""
    found = outline(text, path)
    tidied = _tidied(found, path)
    return _with_sense(_read_tidied(tidied), found), tidied


def _with_sense(reading: Reading, found: Outline) -> Reading:
    if reading.program is None:
        return reading
    return reading._replace(program=replace(reading.program, maximize=found.maximize))


def _read(text: str) -> Reading:
    reading = read_with_highs(text, "mps")
    return reading._replace(complaints=[*filterfalse(_HARMLESS.search, reading.complaints)])


def _read_plain(found: Outline) -> Reading | None:
    bodies = {keyword: section.body for keyword, section in found.sections.items()}
    if found.objective is not None or not _is_plain(bodies):
        return None
    parts = ["NAME", *(f"\n{keyword}{body}" for keyword, body in bodies.items()), "\nENDATA\n"]
    reading = _read("".join(parts))
    program = reading.program
    if program is None or reading.complaints or not program.column_names:
        return None
    # HiGHS silently adds a column that only a later section names, and sums repeats in Q.
    if not _begins_line(program.column_names[-1], bodies["COLUMNS"]):
        return None
    for keyword, stated in (("QUADOBJ", scipy.sparse.tril), ("QMATRIX", scipy.sparse.coo_array)):
        if keyword in bodies:
            entries = 0 if program.Q is None else stated(program.Q).nnz
            if entries != len(_DATA_LINE.findall(bodies[keyword])):
                return None
    return reading


def _is_plain(bodies: dict[str, str]) -> bool:
    rows = set(_ROW_NAME.findall(bodies["ROWS"]))
    for keyword, body in bodies.items():
        line = _PLAIN_LINES[keyword]
        if _SET in line and (first := _DATA_LINE.search(body)):
            name = "".join(first[1].split()[keyword == "BOUNDS" :][:1])
            taken = _begins_line(name, bodies["COLUMNS"]) if keyword == "BOUNDS" else name in rows
            if taken or not re.fullmatch(rf"{_FIRST} ", f"{name} "):
                return False
            line = line.replace(_SET, re.escape(name))
        if not re.fullmatch(rf"(?:\n(?:\*.*+|[ \t]*+(?:{line})?+[ \t]*+))*+", body, re.ASCII):
            return False
    # HiGHS takes the right-hand side of any further free row for the objective's constant.
    one_free_row = len(_FREE_ROW.findall(bodies["ROWS"])) == 1
    return one_free_row and rows.issuperset(_SHORT_LINE.findall(bodies["COLUMNS"]))


def _begins_line(name: str, body: str) -> bool:
    """Whether a line begins with this word. The search is from the end, where it usually is."""
    end = len(body)
    while name and (start := body.rfind(name, 0, end)) >= 0:
        end = body.rfind("\n", 0, start)
        stop = body.find("\n", start)
        if body[end + 1 : stop if stop >= 0 else None].split()[:1] == [name]:
            return True
    return False


def _tidied(found: Outline, path: Path) -> Tidied:
    try:
        return Tidied(found, path, fixed=False)
    except LineError as as_free:
        try:
            return Tidied(found, path, fixed=True)
        except LineError as as_fixed:
            # The format that explains more of the file is the one that its author meant.
            raise InputError(str(max(as_free, as_fixed, key=lambda fault: fault.line))) from None


def _read_tidied(tidied: Tidied) -> Reading:
    reading = _read(tidied.text)
    if (program := reading.program) is None:
        rows = list(tidied.rows)
        said = _ROW_IN_COMPLAINT.sub(
            lambda row: f"row {rows[int(row[1])]!r}", reading.complaints[0]
        )
        return Reading(None, [said])
    n = len(tidied.columns)
    program = replace(
        program,
        A=_with_entries(program.A, tidied.tiny["A"], (len(tidied.rows), n)),
        Q=_with_entries(program.Q, tidied.tiny["Q"], (n, n)),
        row_names=list(tidied.rows),
        column_names=list(tidied.columns),
    )
    return reading._replace(program=program)


def _with_entries(
    matrix: Any, entries: list[tuple[int, int, float]], shape: tuple[int, int]
) -> Any:
    if not entries:
        return matrix
    rows, columns, values = zip(*entries, strict=True)
    added = scipy.sparse.csr_array((values, (rows, columns)), shape)
    return added if matrix is None else matrix + added
