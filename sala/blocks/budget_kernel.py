"""The subproblem of a budget block, its sensitivity to prices, and the measure of its solution.

With e = 1 / (q + Λ) and t = v − c − q y, the solution is x = clip(y + (t + μ) e, lower, upper),
where μ, the multiplier of the block's total, is found by Newton's method on the piecewise-linear
Σx(μ).
"""

from __future__ import annotations

import numpy as np

from sala.arrays import Floats
from sala.blocks.batch import COST_FLOOR, PRICE_FLOOR
from sala.blocks.budget_packing import Packed
from sala.compiled import U, kernel
from sala.stopping import ZERO

# The search stops when the total is met to this share of Σ|x|, or μ has no digits left to change.
_TOTAL_ACCURACY = 1e-13
_ROUNDING = 4e-16
# On the staircase of a nearly linear block, Newton's method climbs a stair at a time. After this
# many steps, every other one doubles the distance or halves the bracket.
_NEWTON_STEPS = 8
_MAX_STEPS = 300


@kernel
def solve(
    data: Packed,
    scaling: Floats,
    factor: float,
    prices: Floats,
    y: Floats,
    x: Floats,
    multipliers: Floats,
    diagonal: Floats,
    outer: Floats,
    differenced: bool,
    widest: int,
) -> float:
    """Set `x` and `multipliers`, and return ‖x − y‖²_Λ.

    Over the free variables, J = diag(e) − e eᵀ / Σe, or just diag(e) if the total is not held.
    Unless `outer` is empty, add e to `diagonal` and one triangle of e eᵀ / Σe to `outer`. For
    `differenced`, rows must rise within a block, and the differences of e from row to row stand
    in for e: since e is mostly constant on runs of free slots, few of them are not zero.
    """
    t, e = np.empty(widest), np.empty(widest)
    rows, weights = np.empty(2 * widest + 1, np.uint32), np.empty(2 * widest + 1)
    row, c, q, lower, upper = data.row, data.c, data.q, data.lower, data.upper
    distance = 0.0
    for i in range(multipliers.size):
        s, n = U(data.starts[i]), U(data.starts[i + 1] - data.starts[i])
        sq, sl = s * U(data.q_step), s * U(data.lower_step)
        for j in range(n):
            t[j] = prices[np.uint32(row[s + j])]
        for j in range(n):
            t[j] -= c[s + j] + q[sq + j] * y[s + j]
            e[j] = 1.0 / (q[sq + j] + factor * scaling[s + j])

        least, most = data.total_lower[i], data.total_upper[i]
        target, ranged = least, least < most
        mu = 0.0 if ranged else multipliers[i]
        first, below, above = mu, -np.inf, np.inf
        for step in range(_MAX_STEPS):
            total = size = slope = 0.0
            for j in range(n):
                wanted = y[s + j] + (t[j] + mu) * e[j]
                low, high = lower[sl + j], upper[s + j]
                value = low if wanted < low else wanted
                value = high if value > high else value
                x[s + j] = value
                total += value
                size += abs(value)
                slope += e[j] if (wanted > low) & (wanted < high) else 0.0
            if ranged and step == 0:
                target = min(max(total, least), most)
            miss = target - total
            if not abs(miss) > _TOTAL_ACCURACY * size:
                break
            if miss > 0:
                below = mu
            else:
                above = mu
            if ranged and step == 0 and below < multipliers[i] < above:
                mu = multipliers[i]
                continue
            if slope > 0:
                trial = mu + miss / slope
            else:
                nearest, rate = np.inf, 0.0
                for j in range(n):
                    start, end = lower[sl + j], upper[s + j]
                    if miss < 0:
                        start, end = end, start
                    away = abs((start - y[s + j]) / e[j] - t[j] - mu)
                    if x[s + j] != end and away < nearest:
                        nearest, rate = away, e[j]
                if rate == 0:
                    break
                trial = mu + np.sign(miss) * nearest + miss / rate
            if abs(trial - mu) <= _ROUNDING * abs(mu):
                break
            hurry = step >= _NEWTON_STEPS and step % 2 == 0
            if above - below == np.inf:
                if hurry:
                    trial += mu - first
            elif hurry or not below < trial < above:
                trial = 0.5 * (below + above)
                if not below < trial < above:
                    break
            mu = trial
        multipliers[i] = mu

        for j in range(n):
            distance += scaling[s + j] * (x[s + j] - y[s + j]) ** 2
        if outer.size == 0 or slope == 0:
            continue
        for j in range(n):
            e[j] = e[j] if (x[s + j] > lower[sl + j]) & (x[s + j] < upper[s + j]) else 0.0
        count, before, following = U(0), 0.0, np.uint32(0)
        for j in range(n):
            r = np.uint32(row[s + j])
            diagonal[r] += e[j]
            if r != following and before != 0:
                rows[count], weights[count], before = following, -before, 0.0
                count += U(1)
            rows[count], weights[count] = r, e[j] - before
            count += U(e[j] != before)
            before, following = e[j] if differenced else 0.0, r + np.uint32(1)
        rows[count], weights[count] = following, -before
        count += U(before != 0)
        for a in range(U(0) if ranged and mu == 0 else count):
            weight = weights[a] / slope
            for b in range(a + U(1)):
                outer[rows[a], rows[b]] += weight * weights[b]
    return factor * distance


@kernel
def measure(
    data: Packed,
    usual_price: Floats,
    usual_size: Floats,
    prices: Floats,
    x: Floats,
    multipliers: Floats,
    activity: Floats,
    magnitude: Floats,
    widest: int,
) -> tuple[float, float, float, float, float]:
    """Add to the rows' sums, and return the arguments of `Tally.record`."""
    v = np.empty(widest)
    row, c, q, lower, upper = data.row, data.c, data.q, data.lower, data.upper
    objective = turnover = gap = residual = violation = 0.0
    for i in range(multipliers.size):
        s, n = U(data.starts[i]), U(data.starts[i + 1] - data.starts[i])
        sq, sl = s * U(data.q_step), s * U(data.lower_step)
        for j in range(n):
            r = np.uint32(row[s + j])
            v[j] = prices[r]
            activity[r] += x[s + j]
            magnitude[r] += abs(x[s + j])
        mu = multipliers[i]
        no_cost, some_cost = PRICE_FLOOR * usual_price[i], COST_FLOOR * usual_price[i]
        total = size = outside = worse = 0.0
        for j in range(n):
            value, cost, bend = x[s + j], c[s + j], q[sq + j] * x[s + j]
            low, high = lower[sl + j], upper[s + j]
            reduced = cost + bend - v[j] - mu
            held = ((reduced > 0) & (value <= low)) | ((reduced < 0) & (value >= high))
            error = 0.0 if held else abs(reduced)
            scale = abs(cost) + abs(bend) + abs(v[j]) + abs(mu)
            v[j] = error / (scale + (no_cost if cost == 0 else some_cost))
            worse += 1.0 if v[j] > residual else 0.0
            objective += (cost + 0.5 * bend) * value
            turnover += abs(cost * value) + 0.5 * bend * value
            gap += error * abs(value)
            total += value
            size += abs(value)
            outside += low - value if value < low else (value - high if value > high else 0.0)
        if worse > 0:  # A maximum in the loop above would keep it from vectorising.
            for j in range(n):
                residual = max(residual, v[j])
        least, most = data.total_lower[i], data.total_upper[i]
        outside += max(least - total, total - most, 0.0)
        if outside > 0:
            size = max(size, outside)
            violation = max(violation, min(outside / size, size / (ZERO * usual_size[i])))
        if mu != 0:
            gap += abs(mu * (total - (least if mu > 0 else most)))
    return objective, turnover, gap, residual, violation


@kernel
def bound_multipliers(
    data: Packed, prices: Floats, x: Floats, multipliers: Floats, first: int, out: Floats
) -> None:
    """The reduced costs that a bound holds, for the blocks from `first` with these multipliers."""
    base = U(data.starts[first])
    for i in range(multipliers.size):
        for k in range(U(data.starts[first + i]), U(data.starts[first + i + 1])):
            reduced = data.c[k] + data.q[k * U(data.q_step)] * x[k]
            reduced -= prices[np.uint32(data.row[k])] + multipliers[i]
            at_lower = x[k] <= data.lower[k * U(data.lower_step)]
            held = ((reduced > 0) & at_lower) | ((reduced < 0) & (x[k] >= data.upper[k]))
            out[k - base] = reduced if held else 0.0
