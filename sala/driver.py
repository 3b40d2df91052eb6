"""The one loop that runs every method, and owns limits, progress and statuses."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from sala import certificates
from sala.arrays import Floats
from sala.blocks.batch import Point
from sala.exchange import Exchange, opened
from sala.methods.base import Round
from sala.methods.choice import choose
from sala.recession import RAY_TOLERANCE, Rays, without_costs
from sala.result import Certificate, Progress, Result, Status
from sala.settings import Settings
from sala.source import Source, Start
from sala.stopping import Errors
from sala.tally import Place
from sala.watchdog import Watchdog

Callback = Callable[[Progress], object]
Goal = Literal["optimum", "feasibility"]

# A search for a ray that takes longer than this is given up, and the solve goes on.
_SEARCH_ROUNDS = 300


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
        self,
        exchange: Exchange,
        settings: Settings,
        began: float,
        history: Sequence[Progress] = (),
        goal: Goal = "optimum",
    ) -> None:
        self._exchange, self._settings = exchange, settings
        self._methods = choose(exchange, settings)
        self.history = list(history)
        self._best: Round
        self._least = Errors(math.nan, math.nan, math.nan)
        self._watchdog = Watchdog(np.zeros(exchange.rows), self._methods[0].patience)
        self._blocks_searched = False
        self._rays: Rays | None = None
        self._goal, self._cancelled = goal, False
        self._began = self._looped = self._ended = began

    def solve(self, start: Start | None, callback: Callback) -> Result:
        """Run to the end, and return a result without the blocks' arrays."""
        self._looped = time.perf_counter()
        self._callback = callback
        verdict = self._loop(start)
        self._ended = time.perf_counter()
        objective, errors, sign = self._objective(self._best), self._least, self._exchange.sign
        if verdict.certificate is not None:
            objective = sign * (math.inf if verdict.status is Status.infeasible else -math.inf)
        result = Result(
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
        if (names := self._exchange.source.first_stage_names) is None:
            return result
        values = self._best.tally.shared(len(names))[: len(names)] + 0.0
        first_stage = dict(zip(names, values.tolist(), strict=True))
        return replace(result, first_stage=first_stage, scenario_costs=self._exchange.costs())

    def prices(self) -> Floats:
        """The prices of the best point so far, in the user's sign."""
        return self._exchange.sign * self._best.prices + 0.0

    def points(self, bound_multipliers: bool = True) -> Iterator[Point]:
        """The best point so far. A callback may read it too, which does not disturb the solve."""
        return self._exchange.points(self._best.prices if bound_multipliers else None)

    def rays(self) -> Iterator[tuple[int, int, Floats]]:
        """The entry, first block and direction of each piece of an unbounded problem's ray."""
        assert self._rays is not None
        return self._rays.pieces()

    def timings(self) -> dict[str, float]:
        now = time.perf_counter()
        return {
            "setup": self._looped - self._began,
            "rounds": self._ended - self._looped,
            "finish": now - self._ended,
            "total": now - self._began,
        }

    def _loop(self, start: Start | None) -> _Verdict:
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
            self._report(self._progress(last, errors))
            verdict = self._settled(last, errors) or self._limit()
            if (verdict := verdict or self._examine(last, errors) or self._limit()) is not None:
                return verdict
            last = self._step()

    def _report(self, progress: Progress) -> None:
        self.history.append(progress)
        answer = self._callback(progress)
        self._cancelled |= answer is True or answer is np.True_

    def _limit(self) -> _Verdict | None:
        settings, last = self._settings, self.history[-1]
        if self._cancelled:
            return self._stopped(Status.cancelled, "cancelled")
        if last.round >= settings.max_rounds:
            return self._stopped(Status.max_rounds, f"stopped at {last.round} rounds")
        if settings.time_limit is not None and last.seconds >= settings.time_limit:
            return self._stopped(Status.time_limit, f"stopped at {settings.time_limit:g} s")
        return None

    def _begin(self, point: Round, error: float | None) -> None:
        with np.errstate(all="ignore"):
            self._methods[0].start(point.prices, point.tally, error)
        self._watchdog = Watchdog(point.prices, self._methods[0].patience)

    def _step(self) -> Round:
        with np.errstate(all="ignore"):
            return self._methods[0].step()

    def _settled(self, last: Round, errors: Errors) -> _Verdict | None:
        """The verdict, if the round's own figures give one."""
        tol = self._settings.tol
        if (place := last.tally.infeasible) is not None:
            return _alone(place)
        if (errors.worst if self._goal == "optimum" else errors.primal_residual) <= tol:
            self._keep(last, errors)
            return _Verdict(Status.optimal, f"optimal to a tolerance of {tol:g}")
        return None

    def _examine(self, last: Round, errors: Errors) -> _Verdict | None:
        """When the error stops falling, look for a certificate, and at last change method."""
        exchange, watchdog, broken = self._exchange, self._watchdog, math.isnan(errors.worst)
        directions = [] if broken else watchdog.suspects(last, errors)
        suspect = (directions or broken) and not errors.primal_residual <= self._settings.tol
        if suspect and (found := self._infeasibility(last, errors, directions)):
            return found
        unsearched = self._rays is None and self._goal == "optimum"
        if unsearched and (broken or watchdog.running_away(errors)):
            doubtful = last.merit is not None and not errors.primal_residual <= self._settings.tol
            if found := self._search(doubtful):
                return found
        if (broken or watchdog.stalled) and len(self._methods) > 1:
            del self._methods[0]
            prices = self._best.prices
            self._begin(Round(exchange.measure(prices, "recall"), prices), self._least.worst)
        elif broken:
            return self._stopped(Status.numerical_error, "a round gave a number that is not finite")
        elif watchdog.stalled and last.merit is not None:
            return self._stopped(Status.numerical_error, "rounding has stopped all progress")
        return None

    def _infeasibility(
        self, last: Round, errors: Errors, directions: list[Floats]
    ) -> _Verdict | None:
        exchange, tally = self._exchange, last.tally
        if not self._blocks_searched and not tally.violation <= self._settings.tol:
            self._blocks_searched = True
            if place := next(filter(None, exchange.shards.each("find_infeasible")), None):
                return _alone(place)
        # Only points that the blocks can reach rule a direction out.
        exact = last.merit is None
        seen = (
            np.array(self._watchdog.seen) if exact and directions else np.zeros((0, exchange.rows))
        )
        proof = certificates.infeasibility(exchange, directions + [last.prices] * (not exact), seen)
        if proof is None and tally.links and directions:
            proof = certificates.disagreement(exchange, last.prices, tally.links)
            if proof is not None:  # The point's multipliers are a part of that proof.
                self._keep(last, errors)
        return None if proof is None else self._proved(Status.infeasible, proof)

    def _search(self, doubtful: bool) -> _Verdict | None:
        """Look for a ray, once. A ray alone proves nothing, so then look for a feasible point.

        That is done too if feasibility is `doubtful`: without costs, prices that run away are an
        exact certificate.
        """
        exchange, settings, place = self._exchange, self._settings, None
        self._rays = rays = Rays(exchange.source)
        if (cone := rays.source()) is not None:
            with self._aside(cone, RAY_TOLERANCE, _SEARCH_ROUNDS) as (found, run):
                if found.status is Status.optimal and rays.descends(run._best.tally):
                    place = rays.accept(run.points(bound_multipliers=False))
        if self._limit() or not (place or doubtful):
            return None
        rounds = settings.max_rounds if place else _SEARCH_ROUNDS
        with self._aside(without_costs(exchange.source), settings.tol, rounds) as (found, run):
            if found.status is not Status.infeasible and place is None:
                return None
            exchange.load(Start(found.prices, lambda: run.points(bound_multipliers=False)))
        point = Round(exchange.measure(run._best.prices), run._best.prices)
        self._keep(point, self._errors(point))
        if found.status is Status.infeasible:
            return _Verdict(found.status, found.message, found.certificate)
        if found.status is Status.optimal and place is not None:
            ray = Certificate(block=place.entry, member=place.member)
            return self._proved(Status.unbounded, ray)
        why = f"the problem is unbounded if it is feasible at all, but: {found.message}"
        return _Verdict((self._limit() or found).status, why)

    @contextmanager
    def _aside(self, source: Source, tol: float, rounds: int) -> Iterator[tuple[Result, Run]]:
        """Find a feasible point of another problem. Its rounds count, and have no objective."""

        def report(progress: Progress) -> bool:
            number = len(self.history) + 1
            self._report(replace(progress, round=number, method="certificate", objective=math.nan))
            return self._limit() is not None

        with opened(source, self._exchange.pool) as exchange:
            run = Run(
                exchange, Settings(tol=tol, max_rounds=rounds), self._began, (), "feasibility"
            )
            yield run.solve(None, report), run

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

    def _progress(self, last: Round, errors: Errors) -> Progress:
        return Progress(
            round=len(self.history) + 1,
            method=self._methods[0].name,
            objective=self._objective(last),
            **errors._asdict(),
            seconds=time.perf_counter() - self._began,
            scaling=float(last.scaling),
            scaling_change=float(last.scaling_change),
        )

    def _objective(self, point: Round) -> float:
        return (
            float(self._exchange.sign * (point.tally.objective + self._exchange.judge.offset)) + 0.0
        )

    def _proved(self, status: Status, certificate: Certificate) -> _Verdict:
        return _Verdict(
            status, certificates.explain(certificate, self._exchange.source), certificate
        )

    def _stopped(self, status: Status, why: str) -> _Verdict:
        return _Verdict(status, f"{why}; the point returned is the best so far, and is not optimal")


def _alone(place: Place) -> _Verdict:
    certificate = Certificate(block=place.entry, member=place.member)
    return _Verdict(Status.infeasible, f"{place} is infeasible by itself", certificate)
