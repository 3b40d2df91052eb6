"""The quadratic blocks of a shard that share a way of solving: dense, or sparse."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import cast

import numpy as np

from sala.arrays import Floats
from sala.blocks import quadratic_model, quadratic_support, stack
from sala.blocks.base import Piece
from sala.blocks.batch import COST_FLOOR, PRICE_FLOOR, Batch, Point, Request
from sala.blocks.quadratic import QuadraticBlock
from sala.blocks.quadratic_model import Model, span
from sala.blocks.quadratic_scales import VariableScales
from sala.blocks.subproblem import Solver, Subproblem
from sala.scaling.start import Scales, Survey
from sala.stopping import ZERO, relative_violation
from sala.tally import Place, Tally

# The proximal term in x, as a share of each variable's curvature: enough to make the solution
# unique and well conditioned, too little to hold the block back.
_PROXIMAL = 1e-2


class QuadraticBatch(Batch):
    def __init__(
        self, pieces: Sequence[Piece], sign: float, solver: Callable[[Model, Floats], Solver]
    ) -> None:
        self._blocks = [cast(QuadraticBlock, piece.block) for piece in pieces]
        self.spans = [(piece.entry, 0, 1) for piece in pieces]
        self._sign, self._new_solver = sign, solver
        self._model = model = quadratic_model.build(self._blocks, sign)
        self.starts, self.row = model.starts, model.row
        self.costless = not (model.Q.data.size or model.c.any())
        self._x, self._multipliers = np.zeros(model.c.size), np.zeros(model.row_lower.size)
        self._best = self._x.copy(), self._multipliers.copy()
        self._held: Floats | None = None
        self._infeasible: Place | None = None

    def survey(self, reach: Floats, survey: Survey) -> None:
        self._scales = VariableScales(self._model, reach, survey)

    def prepare(self, scales: Scales) -> float:
        least = self._scales.settle(scales)
        self.estimate = self._scales.estimate(self._blocks, self._sign)
        self._blocks = []
        self._choose_solver()
        self.confine()
        return least

    def _choose_solver(self) -> None:
        """Add a proximal term to the variables of blocks whose solution may not be unique."""
        coupled, curvature = self.estimate[: self.row.size], self._scales.curvature
        self._solver = self._new_solver(self._model, self._scales.size)
        flat = self._solver.flat_blocks(coupled, curvature)
        self._proximal = np.flatnonzero(np.repeat(flat, np.diff(self._model.first)))
        linear = 1 - stack.diagonal(self._model.Q) / curvature
        linear[self._proximal] = 1
        self.linearity = float(linear.mean())
        self.estimate = np.concatenate([coupled, _PROXIMAL * curvature[self._proximal]])

    def load(self, index: int, point: Point) -> None:
        variables, rows = span(self._model, index)
        self._x[variables], self._multipliers[rows] = point.x, self._sign * point.row_multipliers

    def confine(self) -> None:
        model = self._model
        np.clip(self._x, model.lower, model.upper, out=self._x)
        unheld = np.where(self._multipliers > 0, model.row_lower, model.row_upper)
        self._multipliers[np.isinf(unheld)] = 0
        self._solver.guess(self._x, self._multipliers)

    def solve(self, request: Request, tally: Tally) -> None:
        model, coupled = self._model, self.row.size
        pull = request.factor * self.metric.times(self.y)
        pull[:coupled] += request.prices[self.row]
        linear = model.c - stack.transposed_times(model.G, pull[:coupled], model.c.size)[0]
        linear[self._proximal] -= pull[coupled:]
        if not np.isfinite(linear).all():
            tally.objective = np.nan
            return
        subproblem = Subproblem(self.metric, self._proximal, request.factor, linear)
        for block in self._solver.solve(subproblem, self._x, self._multipliers, tally.sensitivity):
            if self.is_infeasible(block, 0):
                self._infeasible = Place(self.spans[block][0])
                break
        self.measure(request.shown, tally)
        miss = self.g - self.y
        tally.distance += request.factor * float(miss @ self.metric.times(miss))

    def measure(self, prices: Floats, tally: Tally) -> None:
        model, x, multipliers = self._model, self._x, self._multipliers
        g, size = stack.times(model.G, x)
        self.g = np.concatenate([g, x[self._proximal]])
        tally.activity += np.bincount(self.row, g, prices.size)
        tally.magnitude += np.bincount(self.row, size, prices.size)

        reduced, held, scale, bend = self._reduced_costs(x, multipliers, prices)
        error = np.abs(reduced - held)
        scale += np.where(model.c == 0, PRICE_FLOOR, COST_FLOOR) * self._scales.price
        gap = float(error @ np.abs(x))
        violation = relative_violation(
            x, np.abs(x), model.lower, model.upper, ZERO * self._scales.size
        )
        if multipliers.size:
            used, size = stack.times(model.A, x)
            floor = ZERO * self._scales.row_size
            violation = max(
                violation, relative_violation(used, size, model.row_lower, model.row_upper, floor)
            )
            slack = used - np.where(multipliers > 0, model.row_lower, model.row_upper)
            gap += float(np.abs(multipliers * np.where(multipliers != 0, slack, 0.0)).sum())
        curved, linear = 0.5 * float(x @ bend), model.c * x
        tally.record(
            linear.sum() + curved,
            np.abs(linear).sum() + curved,
            gap,
            (error / scale).max(),
            violation,
        )
        tally.infeasible = tally.infeasible or self._infeasible

    def _reduced_costs(
        self, x: Floats, multipliers: Floats, prices: Floats
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """Qx + c − Gᵀv − Aᵀλ; the part that bounds hold; the size of its terms; and Qx."""
        model = self._model
        bend, scale = stack.times(model.Q, x)
        reduced = model.c + bend
        scale += np.abs(model.c)
        for matrix, values in ((model.G, prices[self.row]), (model.A, multipliers)):
            product, size = stack.transposed_times(matrix, values, x.size)
            reduced -= product
            scale += size
        held = np.where(reduced > 0, x <= model.lower, x >= model.upper)
        return reduced, np.where(held, reduced, 0.0), scale, bend

    def keep(self) -> None:
        self._best, self._held = (self._x.copy(), self._multipliers.copy()), None

    def recall(self) -> None:
        self._x[:], self._multipliers[:] = self._best

    def point(self, index: int, prices: Floats | None) -> Point:
        if self._held is None and prices is not None:
            self._held = self._sign * self._reduced_costs(*self._best, prices)[1]
        variables, rows = span(self._model, index)
        x = self._best[0][variables].copy()
        held = x[:0] if self._held is None else self._held[variables].copy()
        return Point(self.spans[index][0], 0, x, self._sign * self._best[1][rows], held)

    def support(self, direction: Floats) -> tuple[float, float]:
        return quadratic_support.support(self._model, self._scales.size, direction)

    def is_infeasible(self, index: int, member: int) -> bool:
        return quadratic_support.is_infeasible(self._model, index, self._scales.size)
