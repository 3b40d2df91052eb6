"""Put the pieces of a solution in order, on disk: shards return them in no particular order."""

from __future__ import annotations

import os
import pickle
from collections.abc import Iterator
from typing import IO

from sala.arrays import Floats
from sala.runs import Numbers
from sala.wire.results import Solution


class Spool:
    """The file is a nameless one of this process, so its pickles are our own."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._places: dict[tuple[int, int], list[tuple[str, int, tuple[int, ...]]]] = {}

    def add(self, entry: int, start: int, **arrays: Numbers) -> None:
        places = self._places.setdefault((entry, start), [])
        for name, array in arrays.items():
            places.append((name, self._file.seek(0, os.SEEK_END), array.shape))
            pickle.dump(array, self._file, pickle.HIGHEST_PROTOCOL)

    def add_across(self, entry: int, start: int, name: str, array: Floats) -> None:
        """Add an array over blocks that have been added already, perhaps in several runs."""
        done = 0
        while done < len(array):
            _, _, shape = self._places[entry, start + done][0]
            self.add(entry, start + done, **{name: array[done : done + shape[0]]})
            done += shape[0]

    def __iter__(self) -> Iterator[Solution]:
        for (entry, start), places in sorted(self._places.items()):
            arrays = {name: self._read(offset) for name, offset, _ in places}
            yield Solution(entry, start, arrays)

    def _read(self, offset: int) -> Numbers:
        self._file.seek(offset)
        array: Numbers = pickle.load(self._file)
        return array
