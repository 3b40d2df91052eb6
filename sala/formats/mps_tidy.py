"""Restate an MPS file in the one dialect that HiGHS cannot misread, or name its faulty line.

This is the slow path, with Python work for each line. Names become R0, C0 and so on, since HiGHS
takes some for keywords and loses others. What the entries mean is still left to HiGHS.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator
from pathlib import Path

from sala.arrays import INFINITE_BOUND
from sala.errors import InputError
from sala.formats.highs import TINY
from sala.formats.mps_sections import NUMBER, Outline

_NUMBER = re.compile(NUMBER, re.ASCII)
_SQUARED = re.compile(r"\n[ \t]*+(\S++)[ \t]++\1[ \t]")
# The six fields of a fixed-format card. Columns 73 to 80 may hold its sequence number.
_CARD = re.compile(r" (..) (.{8})  (.{8})  (.{12})   (.{8})  (.{12}) {11}.{8} *")
_CARD_WIDTH = 80
# The sides that each type of bound sets, and the types that need no value.
_SIDES = {
    **dict.fromkeys(("LO", "LI", "MI"), ("lower",)),
    **dict.fromkeys(("UP", "UI", "PL", "SC", "SI"), ("upper",)),
    **dict.fromkeys(("FX", "FR", "BV"), ("lower", "upper")),
}
_VALUELESS = ("MI", "PL", "FR", "BV")


class LineError(InputError):
    """A fault in one line."""

    line = 0


class Tidied:
    """The restated text, the names that it replaces, and the entries too small for HiGHS.

    It also keeps how the file states its rows, which an SMPS file's random data refer to.
    """

    def __init__(self, outline: Outline, path: Path, fixed: bool) -> None:
        self.rows: dict[str, int] = {}
        self.columns: dict[str, int] = {}
        self.tiny: dict[str, list[tuple[int, int, float]]] = {"A": [], "Q": []}
        self.objective = outline.objective
        self.free: dict[str, int] = {}
        """For each N row, how many of `rows` come before it."""
        self.kinds: list[str] = []
        self.sets: dict[str, str] = {}
        self.sides: dict[str, dict[int, float]] = {"RHS": {}, "RANGES": {}}
        self._column = ""
        quadratic = outline.sections.get("QUADOBJ") or outline.sections.get("QMATRIX")
        self._squared = set(_SQUARED.findall(quadratic.body if quadratic else ""))
        lines = ["NAME"]
        for keyword, section in outline.sections.items():
            self._keyword = keyword
            self._seen: set[object] = set()
            lines += [keyword, " N COST"] if keyword == "ROWS" else [keyword]
            restate: Callable[[list[str]], Iterator[str]] = {
                "ROWS": self._row,
                "COLUMNS": self._coefficients,
                "RHS": self._sides,
                "RANGES": self._sides,
                "BOUNDS": self._bound,
            }.get(keyword, self._curvature)
            for number, line in section.lines():
                try:
                    lines += restate(self._fields(line, fixed)) if self._is_data(line) else ()
                except LineError as fault:
                    error = LineError(f"{path}, line {number}: {fault}")
                    error.line = number
                    raise error from None
        if self.objective is not None and self.objective not in self.free:
            raise InputError(f"{path}: OBJNAME names {self.objective!r}, which is not an N row")
        self.text = "\n".join([*lines, "ENDATA\n"])

    def _is_data(self, line: str) -> bool:
        """A line that begins with * or # is a comment, unless a name begins so."""
        if line.lstrip()[0] not in "*#":
            return True
        words = line.split()
        return len(words) > 2 and (self._is_row(words[1]) or words[0] in self.columns)

    def _fields(self, line: str, fixed: bool) -> list[str]:
        if fixed and "'" not in line and (fields := card_fields(line)):
            if self._keyword == "COLUMNS":
                fields[1] = fields[1] or self._column
            fields = [field for field in fields if field]
        else:
            fields = line.split()
        for k, field in enumerate(fields[2:], 2):
            if field[0] in "$*" and not self._is_row(field) and field not in self.columns:
                return fields[:k]
        return fields

    def _is_row(self, name: str) -> bool:
        return name in self.rows or name in self.free

    def _row(self, fields: list[str]) -> Iterator[str]:
        if len(fields) != 2 or fields[0].upper() not in ("N", "E", "L", "G"):
            raise expected("a type (N, E, L or G) and a row's name", fields)
        kind, name = fields[0].upper(), fields[1]
        if self._is_row(name):
            raise LineError(f"two rows are named {name!r}")
        if kind == "N":
            self.free[name] = len(self.rows)
            self.objective = self.objective or name
        else:
            self.kinds.append(kind)
            yield f" {kind} R{self.rows.setdefault(name, len(self.rows))}"

    def _coefficients(self, fields: list[str]) -> Iterator[str]:
        words = [field.strip("'\"").upper() for field in fields[-2:]]
        if words in (["MARKER", "INTORG"], ["MARKER", "INTEND"]):
            yield f" M 'MARKER' '{words[1]}'"
            return
        pairs = pairs_in(fields, 1, "a column, then one or two rows, each with a number")
        name = fields[0]
        if name != self._column:
            if name in self.columns:
                raise LineError(f"column {name!r} comes a second time; keep its lines together")
            self._column, self._seen = name, set()
        column = self.columns.setdefault(name, len(self.columns))
        for row, value in pairs:
            self._once(row, f"the entry of column {name!r} in row {row!r}")
            if not math.isfinite(value):
                raise LineError(f"the entry of column {name!r} in row {row!r} is infinite")
            label = self._label(row)
            if row in self.rows and 0 < abs(value) <= TINY:
                self.tiny["A"].append((self.rows[row], column, value))
                label = None
            yield f" C{column} {label} {value!r}" if label else f" C{column} COST 0"

    def _sides(self, fields: list[str]) -> Iterator[str]:
        named = len(fields) % 2
        pairs = pairs_in(fields, named, "a set's name, then one or two rows, each with a number")
        if named:
            self._one_set(fields[0])
        for row, value in pairs:
            label = self._label(row)
            if row in self.rows and self.sides[self._keyword].get(self.rows[row]) == value:
                continue  # Published files repeat a line, which leaves no doubt about the value.
            self._once(row, f"the {self._keyword} entry of row {row!r}")
            if row in self.rows:
                self.sides[self._keyword][self.rows[row]] = value
            if row in self.rows or (label and self._keyword == "RHS"):
                yield f" SET {label} {value!r}"

    def _bound(self, fields: list[str]) -> Iterator[str]:
        kind, rest = fields[0].upper(), fields[1:]
        if kind not in _SIDES:
            raise expected(f"a type of bound ({', '.join(_SIDES)})", fields)
        value = 0.0
        if kind not in _VALUELESS and len(rest) < 2:
            raise expected("a type of bound, a set's name, a column and a number", fields)
        spare = len(rest) == 2 and rest[0] in self.columns and rest[1] not in self.columns
        if kind not in _VALUELESS or len(rest) == 3 or spare:
            value = number_in(rest.pop())
        if len(rest) not in (1, 2):
            raise expected("a type of bound, a set's name, a column and a number", fields)
        if len(rest) == 2:
            self._one_set(rest[0])
        column = self._index(rest[-1])
        for side in _SIDES[kind]:
            self._once((side, column), f"the {side} bound of {rest[-1]!r}")
            wrong_way = value if side == "lower" else -value
            if kind not in _VALUELESS and wrong_way >= INFINITE_BOUND:
                raise LineError(f"the {side} bound of {rest[-1]!r} is infinite on the wrong side")
        yield f" {kind} SET C{column} {value!r}"

    def _curvature(self, fields: list[str]) -> Iterator[str]:
        half = self._keyword == "QUADOBJ"
        for name, value in pairs_in(fields, 1, "two columns and a number"):
            i, j = self._index(fields[0]), self._index(name)
            what = f"the entry of {fields[0]!r} and {name!r}"
            if half:
                what += ", of which QUADOBJ takes one triangle and QMATRIX both,"
            self._once((min(i, j), max(i, j)) if half else (i, j), what)
            yield f" C{i} C{j} {value if abs(value) > TINY else 0}"
            if 0 < abs(value) <= TINY:
                self.tiny["Q"] += {(i, j, value), (j, i, value)} if half else [(i, j, value)]

    def _label(self, row: str) -> str | None:
        """A row's new name, or None for a free row other than the objective: it binds nothing."""
        if row in self.rows:
            return f"R{self.rows[row]}"
        if row not in self.free:
            raise LineError(f"row {row!r} is not in the ROWS section")
        return "COST" if row == self.objective else None

    def _index(self, column: str) -> int:
        """A column with only a quadratic term may lack a line in COLUMNS; any other is a slip."""
        if column not in self.columns and column not in self._squared:
            raise LineError(f"column {column!r} is not in the COLUMNS section")
        return self.columns.setdefault(column, len(self.columns))

    def _once(self, key: object, what: str) -> None:
        if key in self._seen:
            raise LineError(f"{what} is given twice")
        self._seen.add(key)

    def _one_set(self, name: str) -> None:
        if (first := self.sets.setdefault(self._keyword, name)) != name:
            raise LineError(f"{self._keyword} has two sets, {first!r} and {name!r}; keep one")


def card_fields(line: str) -> list[str]:
    """The six fields of a line in fixed format, or none if it is not one."""
    card = _CARD.fullmatch(line.ljust(_CARD_WIDTH))
    return [field.strip() for field in card.groups()] if card else []


def is_number(word: str) -> bool:
    return _NUMBER.fullmatch(word) is not None


def pairs_in(fields: list[str], start: int, wanted: str) -> list[tuple[str, float]]:
    if len(fields) - start not in (2, 4):
        raise expected(wanted, fields)
    return [(fields[k], number_in(fields[k + 1])) for k in range(start, len(fields), 2)]


def number_in(word: str) -> float:
    if not is_number(word):
        hint = "; write it with a decimal point and no separators" if "," in word else ""
        raise LineError(f"{word[:40]!r} is not a number{hint}")
    return float(word.lower().replace("d", "e"))


def expected(wanted: str, fields: list[str]) -> LineError:
    return LineError(f"expected {wanted}, not {' '.join(fields)[:80]!r}")
