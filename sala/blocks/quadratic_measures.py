"""How far a point of quadratic blocks is from meeting the optimality conditions."""

from __future__ import annotations

from typing import NamedTuple

from sala.arrays import Floats
from sala.blocks import stack
from sala.blocks.quadratic_model import Model
from sala.blocks.quadratic_scales import VariableScales
from sala.compiled import kernel
from sala.stopping import ZERO


class Stationarity(NamedTuple):
    gap: float
    residual: float
    violation: float
    """Of the variables' bounds."""
    bend: Floats
    """Qx."""
    held: Floats
    """The multipliers of the bounds."""


def stationarity(
    model: Model, scales: VariableScales, x: Floats, multipliers: Floats, prices: Floats
) -> Stationarity:
    bend, terms = stack.times(model.Q, x)
    reduced = model.c + bend
    for matrix, values in ((model.G, prices[model.row]), (model.A, multipliers)):
        product, size = stack.transposed_times(matrix, values, x.size)
        reduced -= product
        terms += size
    return Stationarity(
        *_variables(model, scales.size, scales.floor, x, reduced, terms), bend, reduced
    )


def own_rows(
    model: Model, scales: VariableScales, x: Floats, multipliers: Floats
) -> tuple[float, float]:
    """Σ |multiplier × slack| over the blocks' own rows, and their largest relative violation."""
    return _rows(model, scales.row_size, multipliers, *stack.times(model.A, x))


@kernel
def _variables(
    model: Model, size: Floats, floor: Floats, x: Floats, reduced: Floats, terms: Floats
) -> tuple[float, float, float]:
    """Leave in `reduced` the part that bounds hold.

    A bound that is nearer than the variable's size and than |x| holds the reduced cost, at an
    error in proportion to its distance; that is what an interior point needs.
    """
    gap = residual = violation = 0.0
    for k in range(x.size):
        cost, low, high = model.c[k], model.lower[k], model.upper[k]
        scale = terms[k] + abs(cost) + floor[k]
        distance = max(x[k] - low if reduced[k] > 0 else high - x[k], 0.0)
        held = distance < size[k] and distance <= abs(x[k])
        gap += abs(reduced[k]) * (distance if held else abs(x[k]))
        residual = max(residual, abs(reduced[k]) / scale * (distance / size[k] if held else 1.0))
        reduced[k] = reduced[k] if held else 0.0
        excess = max(low - x[k], x[k] - high)
        if excess > 0:
            violation = max(violation, excess / max(abs(x[k]), excess, ZERO * size[k]))
    return gap, residual, violation


@kernel
def _rows(
    model: Model, size: Floats, multipliers: Floats, used: Floats, terms: Floats
) -> tuple[float, float]:
    slackness = violation = 0.0
    for i in range(model.first.size - 1):
        # Huge bounds inflate a row's size, so the block's largest activity caps it.
        rows = range(model.first_row[i], model.first_row[i + 1])
        largest = 0.0
        for r in rows:
            largest = max(largest, terms[r])
        for r in rows:
            low, high = model.row_lower[r], model.row_upper[r]
            if multipliers[r] != 0 and model.link[r] < 0:
                slackness += abs(multipliers[r] * (used[r] - (low if multipliers[r] > 0 else high)))
            excess = max(low - used[r], used[r] - high)
            if excess > 0:
                own = max(terms[r], excess)
                relative = excess / max(own, ZERO * min(size[r], largest))
                violation = max(violation, min(relative, own / (ZERO * size[r])))
    return slackness, violation
