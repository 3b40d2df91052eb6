"""Newton coordination: the proximal method of multipliers, with Newton's method on the prices.

The blocks solve SALA's subproblem around fixed centres y, and also report J = ∂g/∂v. With
W = Σ Λ⁻¹, the prices take damped Newton steps on the dual, with Hessian ΣJ + εW, and a line
search. Once the rows hold well enough, the centres move to g and Λ shrinks.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sala.arrays import Floats
from sala.blocks.batch import Batch, Request
from sala.exchange import Exchange
from sala.methods.base import Round
from sala.methods.price_step import best_prices
from sala.scaling.metric import add_weights, diagonal_of
from sala.settings import Settings
from sala.tally import Tally

P = dict(
    eps0=0.1,
    inner=0.01,
    shrink=0.3,
    floor=1e-6,
    f0=1.0,
    down=10,
    up=10,
    fast=0.3,
    quick=3,
    epsmin=1e-10,
    warm=10,
    vfast=0.3,
)


class Order(NamedTuple):
    request: Request
    recentre: bool


class NewtonSide:
    """The blocks' side: their centres."""

    def __init__(self, batches: Sequence[Batch], rows: int) -> None:
        self._batches, self._rows = batches, rows
        for batch in batches:
            batch.y = batch.g.copy()

    def round(self, order: Order | None) -> Tally | Floats:
        """With no order, return the diagonal of Σ Λ⁻¹."""
        if order is None:
            own = [batch.metric.weights(batch.row, self._rows) for batch in self._batches]
            return diagonal_of(add_weights([np.zeros(self._rows), *own]))
        tally = Tally.empty(self._rows, sensitivity=True)
        for batch in self._batches:
            if order.recentre:
                batch.y[:] = batch.g
            batch.solve(order.request, tally)
        return tally


class Newton:
    name = "newton"

    def __init__(self, exchange: Exchange, settings: Settings) -> None:
        self._exchange, self._judge = exchange, exchange.judge

    def start(self, prices: Floats, tally: Tally, error: float | None) -> None:
        self._exchange.enlist(NewtonSide)
        self._weights = np.sum(self._exchange.round(None), axis=0) + ~self._exchange.touched
        self._factor = P["f0"] if error is None else P["warm"]
        self._damping = P["eps0"]
        self._base = self._aim = prices
        self._length, self._steps = 1.0, 0
        self._recentre, self._fresh = False, True
        self._value = self._slope = self._change = 0.0

    def step(self) -> Round:
        judge, length, factor = self._judge, self._length, self._factor
        direction = self._aim - self._base
        prices = self._aim if length == 1 else self._base + length * direction
        order = Order(Request(prices, prices, factor), self._recentre)
        tally = Tally.total(self._exchange.round(order))
        done = Round(tally, prices, factor, self._change)
        self._recentre, self._change = False, 0.0
        self._steps += 1
        residual = judge.nearest(tally.activity, prices) - tally.activity
        value = tally.objective + 0.5 * tally.distance + prices @ residual
        if not np.isfinite(value):
            return done
        if not self._fresh:
            slope = direction @ (
                judge.nearest(tally.activity, np.where(prices != 0, prices, -direction))
                - tally.activity
            )
            gain = value - self._value
            if gain < 1e-4 * length * self._slope and slope < -0.1 * self._slope:
                share = self._slope / (self._slope - slope)
                cross = (gain / length - slope) / (self._slope - slope)
                self._length *= (
                    min(max(cross if P.get("cross") else share, 0.1), 0.7)
                    if P.get("interp", 1)
                    else 0.5
                )
                if P.get("log"):
                    print("   reject", length, gain, self._slope, slope)
                return done._replace(trial=True)
            self._damping = (
                max(self._damping / P["down"], P["epsmin"])
                if length == 1
                else min(1.0, self._damping * P["up"])
            )
        self._fresh = False
        weights = self._weights / factor
        assert tally.sensitivity is not None
        curvature = tally.sensitivity + np.tril(tally.sensitivity, -1).T
        curvature.flat[:: len(weights) + 1] += self._damping * weights
        self._base, self._value, self._length = prices, value, 1.0
        self._aim = best_prices(judge, prices, tally.activity, curvature)
        direction = self._aim - prices
        self._slope = direction @ (
            judge.nearest(tally.activity, np.where(prices != 0, prices, direction)) - tally.activity
        )
        rr = residual @ (residual / weights)
        if P.get("log"):
            print(
                f"f {factor:.1e} eps {self._damping:.0e} r/d {np.sqrt(rr / tally.distance):.2e} d {tally.distance:.2e}",
                ["%.1e" % e for e in judge.errors(tally, prices)],
            )
        if rr <= P["inner"] ** 2 * tally.distance:
            shrink = (
                P["vfast"]
                if self._steps <= 1
                else P["fast"]
                if self._steps <= P["quick"]
                else P["shrink"] ** 0.5
            )
            self._factor = max(factor * shrink, P["floor"])
            self._change = factor - self._factor
            self._recentre = self._fresh = True
            self._steps = 0
        return done
