"""When SALA changes its scaling."""

from __future__ import annotations

import math

from sala.settings import Settings

# Acceleration needs a fixed Λ. With it, Λ adapts in each of the opening rounds, where the weights
# are large, and then only between epochs, which lengthen as the weights fade.
_OPENING = 12
_EPOCH, _EPOCH_SHARE = 12, 0.15
# Where the data mislead the estimate of Λ, one residual stays far above the other. The estimate
# is then revised as a whole, a bounded number of times, which keeps the total change finite.
_WINDOW = 50
_IMBALANCE = 10.0
_LARGEST_REVISION = 100.0
_REVISIONS = 20


class Timetable:
    def __init__(self, settings: Settings, accelerated: bool) -> None:
        self._adapts = settings.scaling != "fixed"
        self._revisions = _REVISIONS * (self._adapts and settings.scaling_bounds == "auto")
        self._decay, self._accelerated = settings.adaptation_decay, accelerated
        self._kept, self._due, self._observed = 1.0, 0, False
        self._balance = self._noted = 0.0
        self._first = self._last = math.nan

    def plan(self, number: int) -> tuple[float, float, bool]:
        """For a round: the weight α of its update, a factor on the estimate, and whether to
        observe its point."""
        weight, factor = 0.0, 1.0
        if number > 2:
            # An epoch's update has the weight that its rounds' updates would have had together.
            self._kept *= 1 - (number - 1) ** -self._decay
            if self._observed:
                weight, self._kept = 1 - self._kept, 1.0
        if number > _OPENING + 1 and (number - 1 - _OPENING) % _WINDOW == 0:
            factor = self._revision()
        self._observed = self._adapts and number >= self._due
        if self._observed and self._accelerated and number >= _OPENING:
            self._due = number + max(_EPOCH, int(_EPOCH_SHARE * number))
        return weight, factor, self._observed

    def note(self, infeasibility: float, total: float) -> None:
        """Take in ‖r‖² in the metric W⁻¹, and ‖g − y‖²_Λ, of which it is one part."""
        if total > 0 and math.isfinite(total):
            least = total / _LARGEST_REVISION**4
            self._balance += math.log(max(infeasibility, least) / max(total - infeasibility, least))
            self._first, self._last = (self._first if self._noted else total), total
            self._noted += 1

    def _revision(self) -> float:
        ratio = math.exp(0.5 * self._balance / max(self._noted, 1))
        slow = self._last > self._first / _IMBALANCE**2
        self._balance = self._noted = 0.0
        if not (self._revisions and slow) or 1 / _IMBALANCE <= ratio <= _IMBALANCE:
            return 1.0
        self._revisions -= 1
        return math.sqrt(ratio)
