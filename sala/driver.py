"""The one loop that runs every method, and owns limits, progress and statuses."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from sala import certificates, solution
from sala.arrays import Floats
from sala.blocks.batch import Point
from sala.errors import InputError
from sala.exchange import Exchange
from sala.methods.base import Round
from sala.methods.choice import choose
from sala.pool import Pool, ThreadPool
from sala.problem import Problem
from sala.result import Certificate, Progress, Result, Status
from sala.settings import Settings
from sala.source import Source, Start
from sala.stopping import Errors
from sala.threads import one_blas_thread
from sala.watchdog import Watchdog

Callback = Callable[[Progress], object]


def solve(
    problem: Problem,
    *,
    warm_start: Result | None = None,
    pool: Pool | None = None,
    callback: Callback | None = None,
    **settings: Any,
) -> Result:
    """Solve `problem`, in this process unless `pool` says otherwise.

    `settings` are the fields of `sala.settings.Settings`. `warm_start` is the result of a problem
    with the same shapes. `callback` gets each round's `Progress`, and cancels by returning True.
    """
    began = time.perf_counter()
    if not isinstance(problem, Problem):
        raise InputError(f"problem must be a sala.Problem, not {type(problem).__name__}")
    checked = Settings.of(**settings)
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function, not {type(callback).__name__}")
    start = None
    if warm_start is not None:
        start = solution.start_from(problem, warm_start, "warm_start")
        solution.check_finite(start, "warm_start")
    with opened(Source.of(problem), pool, checked.initial_scaling) as exchange:
        run = Run(exchange, checked, began)
        summary = run.solve(start, callback)
        x, row_multipliers, bound_multipliers = solution.assemble(problem, run.points(), 3)
        certificate = summary.certificate
        if summary.status is Status.unbounded and certificate is not None:
            certificate = replace(
                certificate, ray=solution.assemble(problem, exchange.rays(), 1)[0]
            )
    return replace(
        summary,
        x=x,
        row_multipliers=row_multipliers,
        bound_multipliers=bound_multipliers,
        certificate=certificate,
        timings=run.timings(),
    )


@contextmanager
def opened(source: Source, pool: Pool | None, initial_scaling: Any = "auto") -> Iterator[Exchange]:
    """Put a problem's blocks on a pool's shards for as long as the context lasts."""
    if pool is not None and not isinstance(pool, Pool):
        raise InputError(f"pool must be a ThreadPool or a RayPool, not {type(pool).__name__}")
    with one_blas_thread():
        shards = (pool or ThreadPool()).open(source.work)
        try:
            yield Exchange(source, shards, initial_scaling)
        finally:
            shards.close()


class Run:
    """One solve. The best point stays on the shards, from which `points` reads it."""

    def __init__(self, exchange: Exchange, settings: Settings, began: float) -> None:
        self._exchange, self._settings, self._began = exchange, settings, began
        self._methods = choose(exchange, settings)
        self._history: list[Progress] = []
        self._best: tuple[Round, Errors] | None = None
        self._ray: Certificate | None = None
        self._looped = self._ended = began

    def solve(self, start: Start | None, callback: Callback | None) -> Result:
        """Run to the end, and return a result without the blocks' arrays."""
        self._looped = time.perf_counter()
        status, certificate, message = self._loop(start, callback)
        self._ended = time.perf_counter()
        assert self._best is not None
        (tally, *_), errors = self._best
        objective = self._objective(self._best[0])
        if certificate is not None:
            objective = self._exchange.sign * (
                math.inf if status is Status.infeasible else -math.inf
            )
        return Result(
            status=status,
            objective=objective,
            prices=self.prices(),
            rounds=len(self._history),
            method=self._methods[0].name,
            x=[],
            row_multipliers=[],
            bound_multipliers=[],
            activity=tally.activity.copy(),
            **errors._asdict(),
            history=self._history,
            timings=self.timings(),
            certificate=certificate,
            message=message,
        )

    def prices(self) -> Floats:
        """The prices of the best point so far, in the user's sign."""
        assert self._best is not None
        return self._exchange.sign * self._best[0].prices + 0.0

    def points(self) -> Iterator[Point]:
        """The best point so far. A callback may read it too, which does not disturb the solve."""
        assert self._best is not None
        return self._exchange.points(self._best[0].prices)

    def timings(self) -> dict[str, float]:
        now = time.perf_counter()
        return {
            "setup": self._looped - self._began,
            "rounds": self._ended - self._looped,
            "finish": now - self._ended,
            "total": now - self._began,
        }

    def _loop(
        self, start: Start | None, callback: Callback | None
    ) -> tuple[Status, Certificate | None, str]:
        exchange, settings = self._exchange, self._settings
        prices = np.zeros(exchange.rows)
        if start is not None:
            prices = exchange.judge.allowed(exchange.load(start)) * exchange.touched
        last = Round(exchange.measure(prices, None if start is None else "confine"), prices)
        if start is None or self._errors(last).worst > settings.tol:
            self._consider(last)
            if (empty := certificates.empty_row(exchange)) is not None:
                return Status.infeasible, empty, certificates.explain(empty, exchange.source)
            self._begin(last, warm=start is not None)
            last = self._step()
        while True:
            errors = self._consider(last)
            progress = self._record(last, errors)
            cancelled = callback is not None and callback(progress) in (True,)
            if (verdict := self._verdict(last, errors)) is not None:
                return verdict
            if cancelled:
                return self._stopped(Status.cancelled, "cancelled")
            if progress.round >= settings.max_rounds:
                return self._stopped(Status.max_rounds, f"stopped at {progress.round} rounds")
            if settings.time_limit is not None and progress.seconds >= settings.time_limit:
                return self._stopped(Status.time_limit, f"stopped at {settings.time_limit:g} s")
            last = self._step()

    def _step(self) -> Round:
        with np.errstate(all="ignore"):
            return self._methods[0].step()

    def _begin(self, point: Round, warm: bool) -> None:
        error = self._errors(point).worst if warm else None
        self._methods[0].start(point.prices, point.tally, error)
        self._watchdog = Watchdog(point.prices)

    def _verdict(
        self, last: Round, errors: Errors
    ) -> tuple[Status, Certificate | None, str] | None:
        """End the solve if the round settles it; else react to what the watchdog sees."""
        exchange, tol = self._exchange, self._settings.tol
        if (place := last.tally.infeasible) is not None:
            certificate = Certificate(block=place.entry, member=place.member)
            return Status.infeasible, certificate, f"{place} is infeasible by itself"
        if self._ray is not None and errors.primal_residual <= tol:
            self._consider(last, force=True)
            return Status.unbounded, self._ray, certificates.explain(self._ray, exchange.source)
        if errors.worst <= tol:
            return Status.optimal, None, f"optimal to a tolerance of {tol:g}"
        broken = math.isnan(errors.worst)
        if not broken and (directions := self._watchdog.suspects(last, errors)) is not None:
            if errors.primal_residual > tol and (
                proof := certificates.infeasibility(exchange, directions)
            ):
                return Status.infeasible, proof, certificates.explain(proof, exchange.source)
            if self._ray is None and (ray := certificates.unboundedness(exchange)):
                # A ray proves nothing without a feasible point, so look for one, ignoring costs.
                self._ray, self._best = ray, None
                self._methods = choose(exchange, self._settings)
                self._restart(np.zeros(exchange.rows), "drop_costs")
                return None
        if (broken or self._watchdog.stalled) and len(self._methods) > 1:
            del self._methods[0]
            assert self._best is not None
            self._restart(self._best[0].prices, "recall")
        elif broken:
            return self._stopped(Status.numerical_error, "a round gave a number that is not finite")
        return None

    def _restart(self, prices: Floats, how: str) -> None:
        point = Round(self._exchange.measure(prices, how), prices)
        self._consider(point)
        self._begin(point, warm=how == "recall")

    def _errors(self, point: Round) -> Errors:
        with np.errstate(all="ignore"):
            return self._exchange.judge.errors(point.tally, point.prices)

    def _consider(self, point: Round, force: bool = False) -> Errors:
        """Keep the shards' current point if it is the best so far."""
        errors = self._errors(point)
        if (
            force
            or self._best is None
            or errors.worst <= self._best[1].worst
            or math.isnan(self._best[1].worst)
        ):
            self._best = point, errors
            self._exchange.keep()
        return errors

    def _record(self, last: Round, errors: Errors) -> Progress:
        progress = Progress(
            round=len(self._history) + 1,
            method=self._methods[0].name,
            objective=self._objective(last),
            **errors._asdict(),
            seconds=time.perf_counter() - self._began,
            scaling=float(last.scaling),
            scaling_change=float(last.scaling_change),
        )
        self._history.append(progress)
        return progress

    def _objective(self, point: Round) -> float:
        return float(self._exchange.sign * (point.tally.objective + self._exchange.judge.offset))

    def _stopped(self, status: Status, why: str) -> tuple[Status, None, str]:
        if self._ray is not None:
            # The costs were dropped, so the point is no more than an attempt at feasibility.
            assert self._best is not None
            point, errors = self._best
            unknown = point._replace(tally=replace(point.tally, objective=math.nan))
            self._best = unknown, errors._replace(dual_residual=1.0, gap=1.0)
            return status, None, f"{why}; the problem is unbounded if it is feasible at all"
        return status, None, f"{why}; the point returned is the best so far, and is not optimal"
