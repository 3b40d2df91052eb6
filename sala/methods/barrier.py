"""A regularised primal-dual interior-point method: Mehrotra's predictor-corrector on shards.

Each block factorises its own KKT matrix and returns its part of the Schur complement on the border,
which is the coupling rows and the linking columns. The coordinator solves that dense system. One
round is one iteration, and takes several exchanges.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from sala.arrays import Floats
from sala.barrier.border import Border
from sala.barrier.interior import Aim, Reach
from sala.barrier.side import BarrierSide
from sala.barrier.unknowns import Regularisation, Units
from sala.exchange import Exchange
from sala.methods.base import Round
from sala.settings import Settings
from sala.tally import Tally

_RUIZ_PASSES = 6
# ρ and δ, in the iterate's units: what stays in the system, and what the factors get. The first
# slows the last digits of a large solution; refinement removes the difference.
_REGULARISATION, _IN_FACTORS = 1e-11, 1e-9
_REFINEMENTS = 6
# A solve is accurate enough at this share of μ, or at the second figure, in the iterate's units.
_ACCURACY, _BEST_ACCURACY = 1e-3, 1e-13
# A solve that misses that by this factor calls for a more careful order of elimination.
_UNRELIABLE = 100.0
_TO_BOUNDARY = 0.995
# A centring corrector is tried while a step is shorter than this; it aims this much further.
_SHORT, _FURTHER, _CORRECTORS = 0.7, 0.2, 2
# A warm start is pushed inside its bounds by this share of the root of its error.
_WARM_PUSH = 0.3


class Barrier:
    name = "barrier"
    patience = 5, 25

    def __init__(self, exchange: Exchange, settings: Settings) -> None:
        self._exchange = exchange
        self._careful = self._unreliable = False
        self._waiting: list[tuple[Any, ...]] = []

    def start(self, prices: Floats, tally: Tally, error: float | None) -> None:
        exchange, judge, links = self._exchange, self._exchange.judge, self._exchange.traits.links
        exchange.enlist(BarrierSide, links)
        self._scale = scale = self._equilibrated()
        squares, count = np.sum(self._ask("costs"), axis=0)
        self._money = math.sqrt(squares / count) if count else 1.0
        rows = scale[: exchange.rows]
        ends = ((judge.lower, -np.inf), (judge.upper, np.inf))
        self._own = own = Border(links, *(np.where(exchange.touched, b * rows, e) for b, e in ends))
        self._tell("assemble", scale, self._money)
        self._units = Units(1.0, 1.0)
        self._mu, self._sizes = 1.0, np.zeros(2)

        if error is None or not error < 1:
            self._tell("load")
            self._linearise()
            self._factorise(first=True)
            for half in ("primal", "dual"):
                self._solve(half, check=True)
                self._all("take_half", half)
                self._linearise()
        else:
            own.point = np.append(tally.shared(links), -prices / self._money) / own.ours(scale)
            self._tell("load")
            self._linearise()
        self._push_inside(error if error is not None and error < 1 else None)
        self._linearise()
        self._first: Floats | None = None

    def step(self) -> Round:
        self._factorise(first=False)
        lengths, sums = self._direction(Aim(0.0), check=False)
        mu = self._mu = sums[0] / max(self._pairs, 1)
        primal, dual = self._limited(lengths, 1.0)
        after = sums @ (1, primal, dual, primal * dual) / max(self._pairs, 1)
        target = mu * min(1.0, max(after / mu, 0.0) ** 3) if mu > 0 else 0.0
        lengths = self._limited(self._direction(Aim(target, 1.0)).lengths, _TO_BOUNDARY)
        if self._unreliable and not self._careful:
            self._careful = True
            self._tell("analyse", True)
            return self.step()
        for _ in range(_CORRECTORS):
            if min(lengths) >= _SHORT:
                break
            trial = min(1.0, lengths[0] + _FURTHER), min(1.0, lengths[1] + _FURTHER)
            better = self._limited(self._direction(Aim(target, trial=trial)).lengths, _TO_BOUNDARY)
            if not sum(better) > 1.01 * sum(lengths):
                self._all("go_back")
                break
            lengths = better
        self._all("step", *lengths)
        self._lengths = lengths
        self._linearise()

        own, rows = self._own, self._exchange.rows
        prices = -self._money * own.point[own.variables :] * self._scale[:rows]
        prices = self._exchange.judge.allowed(prices)
        tally = Tally.total(self._ask("report", prices, self._units))
        return Round(tally, prices, merit=self._merit())

    def _tell(self, *call: Any) -> None:
        """Have a call ride on the next exchange."""
        self._waiting.append(call)

    def _all(self, name: str, *arguments: Any) -> None:
        self._tell(name, *arguments)
        getattr(self._own, name)(*arguments)

    def _ask(self, *call: Any) -> list[Any]:
        order, self._waiting = [*self._waiting, call], []
        return [reply for replies in self._exchange.round(order) for reply in replies]

    def _everywhere(self, name: str, *arguments: Any) -> list[Any]:
        return [*self._ask(name, *arguments), getattr(self._own, name)(*arguments)]

    def _equilibrated(self) -> Floats:
        """Scale the blocks, and return the border's scale."""
        largest = np.max(self._ask("equilibrate", None), axis=0)
        scale: Floats = 1 / np.where(largest > 0, largest, 1)
        for _ in range(_RUIZ_PASSES):
            largest = scale * np.max(self._ask("equilibrate", scale), axis=0)
            scale = scale / np.sqrt(np.where(largest > 0, largest, 1))
        return scale

    def _linearise(self) -> None:
        own = self._own
        own.note(own.ours(np.sum(self._ask("linearise", own.theirs(own.point)), axis=0)))

    def _push_inside(self, error: float | None) -> None:
        """Mehrotra's start: shift the slacks and multipliers until all are well above zero."""
        primal, dual, count = np.sum(self._everywhere("guess"), axis=0)
        self._units = Units(*(math.sqrt(value / count) or 1.0 for value in (primal, dual)))
        if error is None:
            shifts = 1.5 * np.max(self._everywhere("deficits"), axis=0) + np.multiply(
                P["push"], self._units
            )
        else:
            shifts = _WARM_PUSH * math.sqrt(max(error, 1e-8)) * np.array(self._units)
        self._all("push_inside", shifts, self._units, error is not None)
        self._all("close_rows")
        self._pairs = sum(self._everywhere("pairs"))
        self._curved = any(self._ask("is_curved"))

    def _factorise(self, first: bool) -> None:
        (primal, dual), (most_x, most_y) = (
            self._units,
            np.maximum(self._units, P["big"] * self._sizes),
        )
        excess = _IN_FACTORS / _REGULARISATION - 1
        regularisation = Regularisation(
            _REGULARISATION * dual / most_x, _REGULARISATION * primal / most_y, excess
        )
        self._own.factorise(
            regularisation, np.sum(self._ask("factorise", regularisation, first), axis=0), first
        )

    def _direction(self, aim: Aim, check: bool = True) -> Reach:
        lengths, sums = zip(*self._everywhere("reach", self._solve(aim, check)), strict=True)
        return Reach(np.min(lengths, axis=0), np.sum(sums, axis=0))

    def _solve(self, aim: Aim | str, check: bool) -> bool:
        """Solve Newton's system, refining if `check`. Say if the last refinement did harm."""
        own, (primal, dual) = self._own, self._units
        own.set_right(aim)
        own.direction, rest, pushes = 0 * own.right, own.right, self._ask("begin", aim)
        enough, least = (
            max(_BEST_ACCURACY, _ACCURACY * min(1e-3, self._mu / (primal * dual))),
            math.inf,
        )
        for refinement in range(_REFINEMENTS + 1):
            step = own.solve(own.theirs(rest) + np.sum(pushes, axis=0))
            own.previous, own.direction = own.direction, own.direction + own.ours(step)
            if not check:
                self._tell("finish", step, step, False)
                return False
            errors, products = zip(
                *self._ask("finish", step, own.theirs(own.direction), True), strict=True
            )
            rest = own.right - own.ours(np.sum(products, axis=0)) - own.diagonal * own.direction
            border = [np.abs(part).max(initial=0.0) for part in np.split(rest, [own.variables])]
            error = (np.max([*errors, border], axis=0) / (dual, primal)).max()
            if error <= enough or not error < 0.5 * least or refinement == _REFINEMENTS:
                break
            least, pushes = error, self._ask("refine")
        self._stat = refinement, error
        self._unreliable = not error <= max(_UNRELIABLE * enough, 1e-9)
        return bool(error > least)

    def _limited(self, lengths: Floats, share: float) -> tuple[float, float]:
        """The primal and the dual step. Curvature ties the two together."""
        primal, dual = np.minimum(
            1.0, share * (lengths.min() if self._curved else lengths) * np.ones(2)
        )
        return float(primal), float(dual)

    def _merit(self) -> float:
        """The largest of μ and the two residuals, each over its value after the first round."""
        units = self._units
        misses, self._sizes = np.split(np.max(self._everywhere("misses"), axis=0), 2)
        misses /= (units.dual, units.primal)
        now = np.append(misses, self._mu / (units.primal * units.dual))
        if P.get("log"):
            print(
                "   ",
                *("%.1e" % v for v in now),
                "steps %.2f %.2f" % self._lengths,
                "ref %d %.0e" % self._stat,
                end=" ",
            )
        if self._first is None:
            self._first = np.maximum(now, 1.0)
        return float((now / self._first).max())


P = dict(push=1.0, big=0.1)
