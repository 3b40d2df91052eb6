"""The one loop that runs every method, and owns limits, progress and statuses."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sala import certificates
from sala.arrays import Floats
from sala.blocks.batch import Point
from sala.exchange import Exchange
from sala.methods.base import Round
from sala.methods.choice import choose
from sala.result import Certificate, Progress, Result, Status
from sala.settings import Settings
from sala.source import Start
from sala.stopping import Errors
from sala.watchdog import Watchdog

Callback = Callable[[Progress], object]


class _Verdict(NamedTuple):
    status: Status
    message: str
    certificate: Certificate | None = None


class Run:
    """One solve. The best point stays on the shards, from which `points` reads it.

    `began` is on the clock of `time.perf_counter`, and `history` holds the rounds of an earlier
    run that this one continues.
    """

    def __init__(
        self, exchange: Exchange, settings: Settings, began: float, history: Sequence[Progress] = ()
    ) -> None:
        self._exchange, self._settings = exchange, settings
        self._methods = choose(exchange, settings)
        self.history = list(history)
        self._best: Round
        self._least = Errors(math.nan, math.nan, math.nan)
        self._watchdog = Watchdog(np.zeros(exchange.rows))
        self._ray: Certificate | None = None
        self._began = self._looped = self._ended = began

    def solve(self, start: Start | None, callback: Callback) -> Result:
        """Run to the end, and return a result without the blocks' arrays."""
        self._looped = time.perf_counter()
        verdict = self._loop(start, callback)
        self._ended = time.perf_counter()
        objective, errors, sign = self._objective(self._best), self._least, self._exchange.sign
        if verdict.certificate is not None:
            objective = sign * (math.inf if verdict.status is Status.infeasible else -math.inf)
        elif self._ray is not None:
            objective = math.nan
        if self._ray is not None:  # The point was measured without its costs.
            errors = errors._replace(dual_residual=1.0, gap=1.0)
        return Result(
            objective=objective,
            prices=self.prices(),
            rounds=len(self.history),
            method=self._methods[0].name,
            x=[],
            row_multipliers=[],
            bound_multipliers=[],
            activity=self._best.tally.activity.copy(),
            history=self.history,
            timings=self.timings(),
            **errors._asdict(),
            **verdict._asdict(),
        )

    def prices(self) -> Floats:
        """The prices of the best point so far, in the user's sign."""
        return self._exchange.sign * self._best.prices + 0.0

    def points(self, bound_multipliers: bool = True) -> Iterator[Point]:
        """The best point so far. A callback may read it too, which does not disturb the solve."""
        return self._exchange.points(self._best.prices if bound_multipliers else None)

    def rays(self) -> Iterator[tuple[int, int, Floats]]:
        """The entry, first block and direction of each piece of an unbounded problem's ray."""
        return self._exchange.rays()

    def timings(self) -> dict[str, float]:
        now = time.perf_counter()
        return {
            "setup": self._looped - self._began,
            "rounds": self._ended - self._looped,
            "finish": now - self._ended,
            "total": now - self._began,
        }

    def _loop(self, start: Start | None, callback: Callback) -> _Verdict:
        exchange, settings = self._exchange, self._settings
        prices = np.zeros(exchange.rows)
        if start is not None:
            prices = exchange.judge.allowed(exchange.load(start)) * exchange.touched
        last = Round(exchange.measure(prices, None if start is None else "confine"), prices)
        error = self._consider(last).worst
        if (empty := certificates.empty_row(exchange)) is not None:
            return self._proved(Status.infeasible, empty)
        if start is None or not error <= settings.tol:
            self._begin(last, None if start is None else error)
            last = self._step()
        while True:
            errors = self._consider(last)
            progress = self._record(last, errors)
            answer = callback(progress)
            if (verdict := self._settled(last, errors) or self._examine(last, errors)) is not None:
                return verdict
            if answer is True or answer is np.True_:
                return self._stopped(Status.cancelled, "cancelled")
            if progress.round >= settings.max_rounds:
                return self._stopped(Status.max_rounds, f"stopped at {progress.round} rounds")
            if settings.time_limit is not None and progress.seconds >= settings.time_limit:
                return self._stopped(Status.time_limit, f"stopped at {settings.time_limit:g} s")
            last = self._step()

    def _begin(self, point: Round, error: float | None) -> None:
        with np.errstate(all="ignore"):
            self._methods[0].start(point.prices, point.tally, error)
        self._watchdog = Watchdog(point.prices)

    def _step(self) -> Round:
        with np.errstate(all="ignore"):
            return self._methods[0].step()

    def _settled(self, last: Round, errors: Errors) -> _Verdict | None:
        """The verdict, if the round's own figures give one."""
        tol = self._settings.tol
        if (place := last.tally.infeasible) is not None:
            certificate = Certificate(block=place.entry, member=place.member)
            return _Verdict(Status.infeasible, f"{place} is infeasible by itself", certificate)
        if self._ray is not None and errors.primal_residual <= tol:
            self._keep(last, errors)
            return self._proved(Status.unbounded, self._ray)
        if errors.worst <= tol:
            self._keep(last, errors)
            return _Verdict(Status.optimal, f"optimal to a tolerance of {tol:g}")
        return None

    def _examine(self, last: Round, errors: Errors) -> _Verdict | None:
        """When the error stops falling, look for a certificate, and at last change method."""
        exchange, watchdog, broken = self._exchange, self._watchdog, math.isnan(errors.worst)
        directions = [] if broken else watchdog.suspects(last, errors)
        if directions and errors.primal_residual > self._settings.tol:
            proof = certificates.infeasibility(exchange, directions, np.array(watchdog.seen))
            if proof is not None:
                return self._proved(Status.infeasible, proof)
        if not broken and self._ray is None and watchdog.drifting(last):
            self._ray = certificates.unboundedness(exchange)
            if self._ray is not None:
                # A ray proves nothing without a feasible point, so look for one, ignoring costs.
                self._methods, prices = choose(exchange, self._settings), np.zeros(exchange.rows)
                point = Round(exchange.measure(prices, "drop_costs"), prices)
                self._keep(point, self._errors(point))
                self._begin(point, None)
                return None
        if (broken or watchdog.stalled) and len(self._methods) > 1:
            del self._methods[0]
            prices = self._best.prices
            self._begin(Round(exchange.measure(prices, "recall"), prices), self._least.worst)
        elif broken:
            return self._stopped(Status.numerical_error, "a round gave a number that is not finite")
        return None

    def _errors(self, point: Round) -> Errors:
        with np.errstate(all="ignore"):
            return self._exchange.judge.errors(point.tally, point.prices)

    def _consider(self, point: Round) -> Errors:
        """Keep the shards' current point if it is the best so far."""
        errors = self._errors(point)
        if errors.worst <= self._least.worst or math.isnan(self._least.worst):
            self._keep(point, errors)
        return errors

    def _keep(self, point: Round, errors: Errors) -> None:
        self._best, self._least = point, errors
        self._exchange.keep()

    def _record(self, last: Round, errors: Errors) -> Progress:
        progress = Progress(
            round=len(self.history) + 1,
            method=self._methods[0].name,
            objective=self._objective(last),
            **errors._asdict(),
            seconds=time.perf_counter() - self._began,
            scaling=float(last.scaling),
            scaling_change=float(last.scaling_change),
        )
        self.history.append(progress)
        return progress

    def _objective(self, point: Round) -> float:
        return float(self._exchange.sign * (point.tally.objective + self._exchange.judge.offset))

    def _proved(self, status: Status, certificate: Certificate) -> _Verdict:
        return _Verdict(
            status, certificates.explain(certificate, self._exchange.source), certificate
        )

    def _stopped(self, status: Status, why: str) -> _Verdict:
        if self._ray is not None:
            return _Verdict(status, f"{why}; the problem is unbounded if it is feasible at all")
        return _Verdict(status, f"{why}; the point returned is the best so far, and is not optimal")
