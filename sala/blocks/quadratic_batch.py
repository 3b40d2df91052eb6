"""The quadratic blocks of a shard that share a way of solving: dense, or sparse."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import cast

import numpy as np

from sala.arrays import Floats
from sala.blocks import quadratic_measures, quadratic_model, quadratic_support, stack
from sala.blocks.base import Piece
from sala.blocks.batch import PRICE_FLOOR, Batch, Point, Request
from sala.blocks.quadratic import QuadraticBlock
from sala.blocks.quadratic_model import Model, span
from sala.blocks.quadratic_scales import VariableScales
from sala.blocks.subproblem import Solver, Subproblem
from sala.scaling.start import Scales, Survey
from sala.tally import Links, Place, Tally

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
        self._solver: Solver | None = None
        self._proximal = np.zeros(0, np.intp)
        self._linked = np.flatnonzero(model.link >= 0)

    def survey(self, reach: Floats, survey: Survey) -> None:
        self._scales = VariableScales(self._model, reach, survey)

    def prepare(self, scales: Scales) -> float:
        least = self._scales.settle(scales)
        self.estimate = self._scales.estimate(self._blocks, self._sign)
        self._blocks = []
        self.confine()
        return least

    def equip(self) -> None:
        if self._solver is None:
            self._solver = self._new_solver(self._model, self._scales.size)
            self._add_proximal_terms(self._solver)
        self._solver.guess(self._x, self._multipliers)
        self.g = np.append(stack.times(self._model.G, self._x)[0], self._x[self._proximal])

    def _add_proximal_terms(self, solver: Solver) -> None:
        """Those are for the variables of blocks whose solution may not be unique."""
        coupled, curvature = self.estimate, self._scales.curvature
        flat = solver.flat_blocks(coupled, curvature)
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
        self._multipliers[np.isinf(unheld) & (model.link < 0)] = 0

    def program(self) -> tuple[Model, Floats]:
        return self._model, self._scales.size

    def current(self) -> tuple[Floats, Floats]:
        return self._x, self._multipliers

    def solve(self, request: Request, tally: Tally) -> None:
        model, coupled = self._model, self.row.size
        pull = request.factor * self.metric.times(self.y)
        pull[:coupled] += request.prices[self.row]
        linear = model.c - stack.transposed_times(model.G, pull[:coupled], model.c.size)[0]
        linear[self._proximal] -= pull[coupled:]
        if not np.isfinite(linear).all():
            tally.objective = np.nan
            return
        assert self._solver is not None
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

        stationarity = quadratic_measures.stationarity(model, self._scales, x, multipliers, prices)
        gap, residual, violation, bend, _ = stationarity
        if multipliers.size:
            slackness, excess = quadratic_measures.own_rows(model, self._scales, x, multipliers)
            gap, violation = gap + slackness, max(violation, excess)
        if self._linked.size:
            tally.add_links(self._links())
        curved, linear = 0.5 * float(x @ bend), model.c * x
        tally.record(
            linear.sum() + curved,
            np.abs(linear).sum() + curved,
            gap,
            residual,
            violation,
        )
        tally.infeasible = tally.infeasible or self._infeasible

    def _links(self) -> Links:
        model, scales = self._model, self._scales
        column, multipliers = model.link[self._linked], self._multipliers[self._linked]
        variable = model.A.indices[model.A.indptr[self._linked]]
        x, links = self._x[variable], Links.empty(self.links)
        sums = (
            multipliers,
            np.abs(multipliers) + PRICE_FLOOR * scales.price[variable],
            np.ones(x.size),
        )
        for total, values in zip(links.sums, sums, strict=True):
            np.add.at(total, column, values)
        for most, values in zip(links.maxima, (x, -x, -scales.size[variable]), strict=True):
            np.maximum.at(most, column, values)
        return links

    def keep(self) -> None:
        self._best, self._held = (self._x.copy(), self._multipliers.copy()), None

    def recall(self) -> None:
        self._x[:], self._multipliers[:] = self._best

    def point(self, index: int, prices: Floats | None) -> Point:
        if self._held is None and prices is not None:
            self._held = (
                self._sign
                * quadratic_measures.stationarity(self._model, self._scales, *self._best, prices)[
                    -1
                ]
            )
        variables, rows = span(self._model, index)
        x = self._best[0][variables].copy()
        held = x[:0] if self._held is None else self._held[variables].copy()
        return Point(self.spans[index][0], 0, x, self._sign * self._best[1][rows], held)

    def support(self, direction: Floats, centres: Floats | None) -> tuple[float, float]:
        pulls = np.zeros_like(self._multipliers)
        if centres is not None:
            pulls[self._linked] = (
                self._multipliers[self._linked] - centres[self._model.link[self._linked]]
            )
        return quadratic_support.support(self._model, self._scales.size, direction, pulls)

    def find_infeasible(self) -> Place | None:
        first, stop = 0, len(self.spans)
        if not quadratic_support.is_infeasible(self._model, first, stop, self._scales.size):
            return None
        while stop - first > 1:
            middle = (first + stop) // 2
            early = quadratic_support.is_infeasible(self._model, first, middle, self._scales.size)
            first, stop = (first, middle) if early else (middle, stop)
        return Place(self.spans[first][0])

    def is_infeasible(self, index: int, member: int) -> bool:
        return quadratic_support.is_infeasible(self._model, index, index + 1, self._scales.size)
