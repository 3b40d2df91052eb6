"""The plot of the coupling rows: their use against their limits, and their prices."""

from __future__ import annotations

from typing import Any

import numpy as np

from sala.arrays import Floats
from sala.report import canvas, facts
from sala.report.canvas import BLUE, GREEN, INK, RED, SKY, WHOLE
from sala.result import Result

# Up to this many rows are bars with their names below.
_MOST_NAMED = 30
_LONGEST_LABEL = 18
# About as many characters as fit side by side across the plot.
_LINE_CHARACTERS = 110
_NAMED_TICKS = 8
# Limits that differ by more than this are likely in different units, and one axis would hide some.
_COMPARABLE = 30.0


def plot_rows(result: Result, figure: Any = None) -> Any:
    """Each coupling row's use against its limits, above its price or its part in a certificate."""
    overview, rows = canvas.overview_of(result), result.prices.size
    if not rows:
        figure, (ax,) = canvas.panels(figure, WHOLE)
        canvas.say_empty(ax, "The problem has no coupling rows.")
        return figure
    figure, (top, bottom) = canvas.panels(figure, WHOLE, nrows=2, sharex=True, height_ratios=(3, 2))
    given = (facts.use(result), overview.coupling_lower, overview.coupling_upper)
    table = canvas.drawable(given)
    limits = np.abs(table[1:][np.abs(table[1:]) > 0])
    relative = limits.size and limits.max() > _COMPARABLE * limits.min()
    if relative:
        size = np.fmax.reduce(np.abs(table[1:]))
        size = np.where(size > 0, size, np.fmax(np.abs(table[0]), limits.min()))
        with np.errstate(over="ignore"):
            table = canvas.drawable(100 * table / size)
    use, lower, upper = table
    blamed = np.zeros(rows, bool)
    blamed[list(facts.blamed(result))] = True
    _fill(top, np.where(blamed, np.nan, use), SKY, "use")
    _fill(top, np.where(blamed, use, np.nan), RED, "use of a row to blame")
    equal = np.array_equal(lower, upper, equal_nan=True)
    _limit(top, upper, "required" if equal else "upper limit", INK, side=1)
    if not equal:
        _limit(top, lower, "lower limit", GREEN, side=0)
    top.set_ylabel("use, % of the row's limit" if relative else "use")
    top.use_sticky_edges = False
    canvas.legend(top)
    if (weights := facts.weights(result)) is None:
        _fill(bottom, canvas.drawable(result.prices), BLUE, "price")
    else:
        _fill(bottom, canvas.drawable(weights), RED, "weight")
    bottom.set_ylabel("price" if weights is None else "weight in the proof")
    bottom.axhline(0, color=canvas.GREY, linewidth=0.8)
    _name_rows(bottom, rows, overview.names)
    figure.align_ylabels([top, bottom])
    return figure


def _fill(ax: Any, values: Floats, colour: str, label: str) -> None:
    if np.isnan(values).all():
        return
    if values.size <= _MOST_NAMED:
        ax.bar(np.arange(values.size), values, 0.6, color=colour, label=label)
        return
    least, most = map(np.nan_to_num, canvas.extremes(values))
    edges = canvas.run_edges(values.size) - 0.5
    ax.stairs(
        most.clip(0), edges, baseline=least.clip(None, 0), fill=True, color=colour, label=label
    )


def _limit(ax: Any, values: Floats, label: str, colour: str, side: int) -> None:
    """A run of rows shows its widest limit, as it shows its widest use."""
    if not np.isnan(values).all():
        edges = np.repeat(canvas.run_edges(values.size) - 0.5, 2)[1:-1]
        levels = np.repeat(canvas.extremes(values)[side], 2)
        if values.size <= _MOST_NAMED:  # A mark over each bar, as the rows may be unrelated.
            ends = np.arange(values.size)[:, None] + [-0.4, 0.4, np.nan]
            edges, levels = ends.ravel(), np.repeat(values, 3)
        ax.plot(edges, levels, color=colour, linewidth=1.4, label=label)


def _name_rows(ax: Any, rows: int, names: tuple[str, ...] | None) -> None:
    margin = max(0, 6 - rows) / 2  # One row's bar should not fill the plot.
    ax.set_xlim(-0.5 - margin, rows - 0.5 + margin)
    runs = f", the extremes of each {rows / canvas.MOST_POINTS:,.0f} or so"
    ax.set_xlabel("coupling row" + runs * (rows >= 2 * canvas.MOST_POINTS))
    if names is None and rows > _MOST_NAMED:
        canvas.whole_ticks(ax.xaxis)
        return
    ticks = range(0, rows, 1 if rows <= _MOST_NAMED else -(-rows // _NAMED_TICKS))
    labels = [str(i) if names is None else facts.plain(names[i], _LONGEST_LABEL) for i in ticks]
    crowded = (max(map(len, labels)) + 1) * len(labels) > _LINE_CHARACTERS
    slant = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    # A name is neither mathematics between dollar signs nor TeX.
    ax.set_xticks(ticks, labels, parse_math=False, usetex=False, **slant)
