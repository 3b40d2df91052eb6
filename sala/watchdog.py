"""Notices when a method has stopped converging."""

from __future__ import annotations

import math
from collections import deque

from sala.arrays import Floats
from sala.methods.base import Round
from sala.stopping import Errors

# A search for a certificate costs a few exchanges. It is made when the error has not halved for
# this many rounds, and again at intervals that grow with the wait.
_PATIENCE = 12
_BACKOFF = 0.2
# After this many rounds without halving the error, the next method takes over.
_STALL = 100
_WIDE_GAP = 0.1
_REMEMBERED = 32


class Watchdog:
    def __init__(self, prices: Floats) -> None:
        self._least = math.inf
        self._idle, self._due = 0, _PATIENCE
        self.seen: deque[Floats] = deque(maxlen=_REMEMBERED)
        self._marked = self._before = prices

    @property
    def stalled(self) -> bool:
        return self._idle >= _STALL

    def suspects(self, last: Round, errors: Errors) -> list[Floats]:
        """Take in a round. If it is time for a search, return the ways that prices have gone."""
        self._idle += 1
        self.seen.append(last.tally.activity)
        if errors.worst < 0.5 * self._least:
            self._least, self._idle = errors.worst, 0
            self._due = _PATIENCE
        if last.trial:
            return []
        before, self._before = self._before, last.prices
        if self._idle < self._due:
            return []
        self._due = self._idle + max(_PATIENCE // 2, int(_BACKOFF * self._idle))
        marked, self._marked = self._marked, last.prices
        return [last.prices - before, last.prices - marked]

    def running_away(self, errors: Errors) -> bool:
        """Whether to look for a ray. Along one, the gap is as large as the objective."""
        return self.stalled or (self._idle >= _PATIENCE and not errors.gap < _WIDE_GAP)
