"""When a point is optimal. Every measure is relative, in the user's units, and free of Λ."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sala.arrays import Floats
from sala.tally import Links, Tally

ZERO = 1e-3
"""An activity or an objective counts as zero below `tol` times this share of its least scale."""
# An objective whose terms cancel is measured against this share of their sum.
_CANCELLATION = 1e-4


class Errors(NamedTuple):
    primal_residual: float
    dual_residual: float
    gap: float

    @property
    def worst(self) -> float:
        """The largest of the three, or NaN if any is."""
        return float(np.max(self))


def _link_errors(links: Links) -> tuple[float, float, float]:
    """How far the copies differ, how far their multipliers are from cancelling, and the cost."""
    used = links.sums[2] > 0
    (imbalance, scale, _), (most, minus_least, minus_size) = (
        links.sums[:, used],
        links.maxima[:, used],
    )
    spread, size = most + minus_least, np.maximum(np.abs(most), np.abs(minus_least))
    return (
        float((spread / np.maximum(size, -ZERO * minus_size)).max()),
        float((np.abs(imbalance) / scale).max()),
        float(np.abs(imbalance) @ size + scale @ spread),
    )


@dataclass(frozen=True)
class Judge:
    """The coupling bounds, with floors that come from the problem's data."""

    lower: Floats
    upper: Floats
    row_floor: Floats
    cost_floor: float
    offset: float

    def errors(self, tally: Tally, prices: Floats) -> Errors:
        rows = self._violation(tally)
        priced = prices != 0
        slack = (tally.activity - np.where(prices > 0, self.lower, self.upper))[priced]
        gap = tally.gap + float(np.abs(prices[priced] * slack).sum())
        apart, unbalanced, cost = _link_errors(tally.links) if tally.links else (0.0, 0.0, 0.0)
        gap += cost
        objective = min(abs(tally.objective), abs(tally.objective + self.offset))
        size = max(objective, _CANCELLATION * tally.turnover, gap)
        relative = min(gap / size, size / self.cost_floor) if size > 0 else 0.0
        if not np.isfinite(tally.objective + tally.gap + tally.magnitude.sum() + prices.sum()):
            return Errors(np.nan, np.nan, np.nan)
        # A price on a bound that does not exist makes the gap infinite.
        return Errors(
            max(rows, tally.violation, apart),
            max(tally.dual_residual, unbalanced),
            relative if gap < np.inf else 1.0,
        )

    def _violation(self, tally: Tally) -> float:
        """The most that a row is missed by, over its own magnitude; or, for a row in which that is
        less, its magnitude over its floor."""
        excess = np.abs(tally.activity - np.clip(tally.activity, self.lower, self.upper))
        size = np.maximum(tally.magnitude, excess)
        relative = np.minimum(excess / np.where(size > 0, size, 1.0), size / self.row_floor)
        return float(relative.max(initial=0.0))

    def nearest(self, activity: Floats, prices: Floats) -> Floats:
        """The right-hand sides that the prices call for: a bound where there is a price."""
        inside = np.clip(activity, self.lower, self.upper)
        return np.where(prices > 0, self.lower, np.where(prices < 0, self.upper, inside))

    def allowed(self, prices: Floats) -> Floats:
        """The prices without those that lean on an infinite bound."""
        return np.where(np.isinf(np.where(prices > 0, self.lower, self.upper)), 0.0, prices)

    def worth(self, prices: Floats) -> float:
        """The minimum of prices·s over the coupling bounds, for allowed prices."""
        return float(prices @ self.nearest(np.zeros_like(prices), prices))
