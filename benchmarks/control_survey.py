"""The control survey's comparisons on our examples: the algorithms, and the linear solvers."""

from __future__ import annotations

import argparse
import time
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

import sala
from benchmarks.control_aircraft import PUBLISHED
from benchmarks.control_forms import flight
from benchmarks.tables import Row
from examples import aircraft, landing
from examples.building import Building
from sala.functions import Box
from sala.splitting import Composite, Solver, control_problem, solve

_TOL = 1e-3
_MOST_ITERATIONS = 3000
_SOLVES = 4
# As in the survey, a step is found by trial, here among these multiples of the solver's own.
_TRIALS = 1, 0.1, 10
# Each algorithm's last enhancement, after the metric.
_ENHANCEMENTS = {
    "admm": "adaptive",
    "fadmm": "adaptive",
    "ama": "adaptive",
    "fama": "restart",
    "pda": "adaptive",
}
_LINEAR_SOLVERS = "inverse", "dense", "sparse", "elimination", "nullspace", "riccati"
_HORIZONS = 5, 10, 20, 40, 80
_TIMED_ITERATIONS = 100


def _sequences() -> dict[str, list[Composite]]:
    """For each example, problems that follow one another and differ only in their vectors."""
    flown = [
        aircraft.build(condensed=True, state=state, reference=reference).checked()
        for state, reference in zip(flight()[0], aircraft.REFERENCES, strict=True)
    ]
    shares = np.random.default_rng(0).uniform(0.9, 1.1, (_SOLVES, 4))
    building = Building()
    (A, B, _), state, heated = building.system, building.state, []
    for step in range(_SOLVES):
        heated.append(building.problem(state=state, step=step).checked())
        plan = Solver(heated[-1]).solve(tol=_TOL)
        state = A @ state + B @ plan.x[: building.zones] + building.disturbance(step)[0]
    return {
        "aircraft": flown,
        "landing": [landing.build(landing.START * share).checked() for share in shares],
        "building": heated,
    }


def _tried_step(problem: Composite, options: dict[str, Any]) -> float | None:
    """The best of the trials on one problem. AMA's step follows from the data."""
    if options["algorithm"] in ("ama", "fama"):
        return None
    best = own = solve(problem, max_iterations=1, **options).step
    least = _MOST_ITERATIONS
    for times in _TRIALS:
        trial = solve(problem, step=own * times, tol=_TOL, max_iterations=least, **options)
        if trial.iterations < least:
            best, least = own * times, trial.iterations
    return best


def _cells(problems: Sequence[Composite], **options: Any) -> list[str]:
    """The mean iterations on all problems but the first, cold and then warm."""
    try:
        solver = Solver(problems[0], tol=_TOL, max_iterations=_MOST_ITERATIONS, **options)
    except sala.InputError as error:
        if "strongly convex" not in str(error):
            raise
        return ["n/a", "n/a"]
    cells = []
    for cold in True, False:
        solutions = []
        for problem in problems[1:] if cold else problems:
            offsets = {index: term.offset for index, term in enumerate(problem.terms)}
            solver.update(c=problem.c, b=problem.b, offsets=offsets)
            solutions.append(solver.solve(cold=cold or not solutions))
        counted = solutions[1 - len(problems) :]
        statuses = {solution.status for solution in counted}
        assert statuses <= {"optimal", "max_rounds"}, (options, statuses)
        mean = np.mean([solution.iterations for solution in counted])
        cells.append(f"{'> ' * ('max_rounds' in statuses)}{mean:.0f}")
    return cells


def algorithms(options: argparse.Namespace) -> Iterator[Row]:
    """Mean iterations. With >, some solve met the limit; n/a needs a strongly convex cost."""
    sequences = _sequences()
    columns = (f"{name}, {start}" for name in sequences for start in ("cold", "warm"))
    yield f"iterations to {_TOL:g}", *columns
    for algorithm, last in _ENHANCEMENTS.items():
        basic = PUBLISHED | {"algorithm": algorithm, "metric": "none"}
        if last == "restart":
            basic["restart"] = False
        scaled = basic | {"metric": "auto"}
        rows: dict[str, list[str]] = {algorithm.upper(): [], "+ metric": [], f"+ {last}": []}
        for each in sequences.values():
            plain, tried = (one | {"step": _tried_step(each[0], one)} for one in (basic, scaled))
            for row, one in zip(rows.values(), (plain, tried, tried | {last: True}), strict=True):
                row += _cells(each, **one)
        yield from ((name, *cells) for name, cells in rows.items())
    yield "default settings", *(cell for each in sequences.values() for cell in _cells(each))


def linear(options: argparse.Namespace) -> Iterator[Row]:
    """ADMM's time for an iteration, on a random system of 8 states and 4 inputs with bounds."""
    yield "µs an iteration, horizon", *_LINEAR_SOLVERS, "auto picks"
    random = np.random.default_rng(0)
    A, B = np.linalg.qr(random.normal(size=(8, 8)))[0], random.normal(size=(8, 4))
    for horizon in _HORIZONS:
        problem = control_problem(
            A,
            B,
            horizon=horizon,
            state=np.ones(8),
            state_weight=1,
            input_weight=1,
            input_bounds=Box(-0.1, 0.1),
            state_bounds=Box(-5, 5),
        )
        # A poor step and a tolerance out of reach keep every solver busy for all the iterations.
        settings = PUBLISHED | {"algorithm": "admm", "metric": "none"}
        settings |= {"step": 1e-2, "tol": 1e-12, "max_iterations": _TIMED_ITERATIONS}
        picked, cells = Solver(problem, **settings).solve(), []
        for name in _LINEAR_SOLVERS:
            solver, seconds = Solver(problem, linear_solver=name, **settings), np.inf
            for _ in range(5):
                start = time.perf_counter()
                solution = solver.solve(cold=True)
                seconds = min(seconds, (time.perf_counter() - start) / solution.iterations)
            assert np.allclose(solution.x, picked.x, atol=1e-6), name
            cells.append(f"{1e6 * seconds:.1f}")
        yield horizon, *cells, picked.linear_solver
