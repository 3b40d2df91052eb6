"""The core file: one scenario's program, and the places in it that may be random."""

from __future__ import annotations

import re
from difflib import get_close_matches
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from sala.arrays import Floats
from sala.errors import InputError
from sala.formats.mps import read_mps_as_stated
from sala.formats.mps_tidy import LineError
from sala.formats.refusals import curvature_fault, solvable
from sala.formats.text import read_bytes, words_of

Kind = Literal["cost", "constant", "entry", "rhs", "range", "lower", "upper", "unused"]

# What files call a set, whatever the core calls it.
_USUAL_SETS = {"RHS": ("RHS", "RIGHT"), "RANGES": ("RANGE", "RNG")}
# From this likeness on, a name is a slip for a column's: one letter wrong in four.
_ALIKE = 0.75


class Place(NamedTuple):
    """One number of the core. An "unused" one is in a free row other than the objective."""

    kind: Kind
    row: int = -1
    column: int = -1


class Core:
    """The program, with its rows as the file states them: a type, a right-hand side, a range."""

    def __init__(self, path: Path, relax_integers: bool) -> None:
        reading, stated = read_mps_as_stated(words_of(read_bytes(path), path), path)
        self.path, self.integers = path, reading.integers
        self.program = solvable(reading, path, relax_integers)
        if fault := curvature_fault(self.program):
            raise InputError(f"{path}: {fault}")
        self.rows, self.columns, self.free = stated.rows, stated.columns, stated.free
        self.has_spaces = any(" " in name for name in (*self.rows, *self.columns, *self.free))
        self._objective, self._sets = stated.objective, dict(stated.sets)
        self._known_sets: dict[str, str] = {}
        self._kinds = np.array(stated.kinds, dtype=str)
        self.rhs, self.ranges = np.zeros(len(self.rows)), np.full(len(self.rows), np.nan)
        for values, keyword in ((self.rhs, "RHS"), (self.ranges, "RANGES")):
            values[list(stated.sides[keyword])] = list(stated.sides[keyword].values())

    def has(self, name: str) -> bool:
        return name in self.columns or self.has_row(name)

    def has_row(self, name: str) -> bool:
        return name in self.rows or name in self.free

    def column(self, name: str) -> int:
        if name not in self.columns:
            raise LineError(f"column {name[:80]!r} is not in {self.path.name}")
        return self.columns[name]

    def row(self, name: str) -> int:
        """A row's index. A free row has that of the row that follows it."""
        if not self.has_row(name):
            raise LineError(f"row {name[:80]!r} is not in {self.path.name}")
        return self.rows[name] if name in self.rows else self.free[name]

    def place(self, first: str, second: str) -> Place:
        """The place that a column or a set, and a row, name."""
        if second in self.columns and not self.has_row(second):
            raise LineError(
                f"{second!r} is a column, not a row; a random bound begins with UP, LO or FX"
            )
        row = self.row(second)
        keyword = None if first in self.columns else self._set(first)
        column = self.columns.get(first, -1)
        if second in self.rows:
            if keyword is None:
                return Place("entry", row, column)
            return Place("rhs" if keyword == "RHS" else "range", row)
        if second != self._objective or keyword == "RANGES":
            return Place("unused", list(self.free).index(second), column)
        return Place("constant") if keyword else Place("cost", column=column)

    def value(self, place: Place) -> float:
        """What the core has at a place; NaN for a range that it lacks."""
        if place.kind == "entry":
            return float(self.program.A[place.row, place.column])
        if place.kind in ("rhs", "range"):
            return float((self.rhs if place.kind == "rhs" else self.ranges)[place.row])
        if place.kind in ("constant", "unused"):
            return -self.program.offset
        return float(
            getattr(self.program, "c" if place.kind == "cost" else place.kind)[place.column]
        )

    def describe(self, place: Place) -> str:
        row = place.row >= 0 and place.kind != "unused" and self.program.named_rows()[place.row]
        column = self.program.named_columns()[place.column]
        return {
            "cost": f"the cost of {column!r}",
            "constant": "the objective's constant",
            "entry": f"the entry of column {column!r} in row {row!r}",
            "rhs": f"the right-hand side of {row!r}",
            "range": f"the range of {row!r}",
            "unused": "an entry of a free row",
        }.get(place.kind, f"the {place.kind} bound of {column!r}")

    def row_bounds(self, rhs: Floats, ranges: Floats) -> tuple[Floats, Floats]:
        """The bounds that MPS gives rows with these right-hand sides and ranges (NaN for none)."""
        equal = self._kinds == "E"
        width = np.where(np.isnan(ranges), np.where(equal, 0.0, np.inf), np.abs(ranges))
        below = (self._kinds == "L") | (equal & (ranges < 0))
        step = np.where(below, -width, width)
        other = np.where(np.isinf(step), step, rhs + np.where(np.isinf(step), 0.0, step))
        return np.where(below, other, rhs), np.where(below, rhs, other)

    def _set(self, name: str) -> str:
        if name not in self._known_sets:
            self._known_sets[name] = self._new_set(name)
        return self._known_sets[name]

    def _new_set(self, name: str) -> str:
        """A name that the core lacks may be a misspelt column, and must not pass for a set."""
        word = name.upper()
        for keyword in _USUAL_SETS:
            if self._sets.get(keyword, "").upper() == word:
                return keyword
        columns = {column.upper(): column for column in self.columns}
        for keyword, usual in _USUAL_SETS.items():
            for start in filter(word.startswith, usual):
                if word != start:
                    self._refuse_slip(name, [v for k, v in columns.items() if k.startswith(start)])
                return keyword
        if self._sets.setdefault("RHS", name) != name:
            raise LineError(
                f"{name[:80]!r} is not a column of {self.path.name}, "
                f"nor its set of right-hand sides ({self._sets['RHS']!r}) or ranges"
            )
        letters = _letters(word)
        alike = get_close_matches(word, columns, 1, _ALIKE)
        alike += [column for column in columns if _letters(column) == letters]
        self._refuse_slip(name, [columns[column] for column in alike])
        return "RHS"

    def _refuse_slip(self, name: str, alike: list[str]) -> None:
        if alike:
            raise LineError(
                f"{name[:80]!r} is not a column of {self.path.name}, as {alike[0]!r} is; "
                "if it names a set, call it RHS or RANGE"
            )


def _letters(name: str) -> str:
    return re.sub(r"\d+", "", name)
