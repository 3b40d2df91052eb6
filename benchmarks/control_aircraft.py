"""AFTI-16 in closed loop: what the metric saves, and a warm re-solve against OSQP's.

Every solver is given the states of the loop that Clarabel closes, so all meet the same problems
and each plan can be checked against Clarabel's.
"""

from __future__ import annotations

import argparse
import contextlib
import copy
import io
import itertools
import time
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import osqp  # type: ignore[import-untyped]

from benchmarks.control_forms import aircraft_qp, flight, plan_error
from benchmarks.tables import Row
from examples import aircraft
from sala.arrays import Floats
from sala.splitting import Controller

Resolve = Callable[[Floats, Floats | None], tuple[Floats, int]]
"""From a state, and the reference if it is new, to the inputs and the iterations."""

_TOL = 1e-4
# A replay is given up when one solve takes the first, or the mean is sure to pass the second.
_MOST_ITERATIONS, _MOST_MEAN = 50_000, 6000
# No search for a step or a tolerance goes on past this mean.
_SLOW_MEAN = 1500
_STEPS = 10 ** np.linspace(-0.5, 1.5, 9)
"""Multiples of the step that the papers' rule gives."""
_RULE = int(np.argmin(abs(_STEPS - 1)))
PUBLISHED: dict[str, Any] = {"adaptive": False, "acceleration": "none"}
"""An algorithm as it was published, without what the solver adds by default."""
# Name, metric, relaxation, and the best average in Giselsson and Boyd's paper on diagonal scaling.
_VARIANTS = (
    ("unscaled", "none", 1.0, 446.1),
    ("metric", "optimal", 1.0, 24.9),
    ("metric, relaxation 1.6", "optimal", 1.6, 15.9),
    ("metric, relaxation 1.98", "optimal", 1.98, 15.9),
)
# How many of a plan's inputs are checked, and to what share of their limit.
_ACCURACIES = {"plan to 0.1%": (None, 1e-3), "first input to 1%": (2, 1e-2)}
_TOLERANCES = 10 ** -np.arange(1.5, 8.5, 0.5)
_REPEATS = 3
# OSQP gets the best of these: its default, and the two fastest that a search by trial found.
_OSQP_SETTINGS: tuple[dict[str, Any], ...] = (
    {},
    {"polishing": True, "check_termination": 5},
    {"polishing": True, "check_termination": 5, "adaptive_rho": False, "rho": 1e-3},
)


class Replay(NamedTuple):
    """The mean iterations and seconds of a sample, and all the plans."""

    iterations: float
    seconds: float
    plans: list[Floats]

    def error(self, inputs: int | None = None) -> float:
        return plan_error(self.plans, inputs) if self.plans else np.inf


_GIVEN_UP = Replay(np.inf, np.inf, [])


def _sala(controller: Controller, tol: float, cold: bool = False) -> Resolve:
    """Works on a copy, so that no replay gains from the one before."""
    controller = copy.deepcopy(controller)

    def resolve(state: Floats, reference: Floats | None) -> tuple[Floats, int]:
        controller.update(state=state, reference=reference)
        plan = controller.solve(tol=tol, cold=cold)
        return plan.inputs, plan.solution.iterations

    return resolve


def _controller(condensed: bool = False, **options: Any) -> Controller:
    return Controller(aircraft.build(condensed), max_iterations=_MOST_ITERATIONS, **options)


def _osqp(condensed: bool, soft: bool, tol: float, **options: Any) -> Resolve:
    qp, solver, held = aircraft_qp(condensed, soft), osqp.OSQP(), aircraft.REFERENCES[0]
    q, lower, upper = qp.at(np.zeros(4), held)
    options |= {"eps_abs": tol, "eps_rel": tol, "max_iter": _MOST_ITERATIONS, "verbose": False}
    # Every problem has a solution, so a loose tolerance must not end in a claim that it has none.
    solver.setup(qp.P, q, qp.A, lower, upper, eps_prim_inf=1e-12, eps_dual_inf=1e-12, **options)

    def resolve(state: Floats, reference: Floats | None) -> tuple[Floats, int]:
        nonlocal held
        held = held if reference is None else reference
        q, lower, upper = qp.at(state, held)
        solver.update(q=q if condensed or reference is not None else None, l=lower, u=upper)
        result = solver.solve(raise_error=False)
        return result.x[: 2 * aircraft.HORIZON], result.info.iter

    return resolve


def _replay(resolve: Resolve, most: float = _MOST_MEAN) -> Replay:
    wanted = aircraft.REFERENCES
    news = [r if k == 0 or (r != wanted[k - 1]).any() else None for k, r in enumerate(wanted)]
    states, plans, total = flight()[0], [], 0
    start = time.perf_counter()
    for state, reference in zip(states, news, strict=True):
        plan, iterations = resolve(state, reference)
        plans.append(plan)
        total += iterations
        if iterations >= _MOST_ITERATIONS or total > most * len(news):
            return _GIVEN_UP
    return Replay(total / len(news), (time.perf_counter() - start) / len(news), plans)


def _sweep(at_step: Callable[[float], Controller]) -> list[Replay]:
    """Replay cold at each step, outwards from the rule's, while that is quick or improving."""
    runs = [_GIVEN_UP] * len(_STEPS)
    for side in range(_RULE, len(_STEPS)), range(_RULE - 1, -1, -1):
        for index in side:
            run = runs[index] = _replay(_sala(at_step(_STEPS[index]), _TOL, cold=True))
            if run.iterations > max(_SLOW_MEAN, min(each.iterations for each in runs)):
                break
    return runs


def _fixed(method: str, relaxation: float) -> Callable[..., Controller]:
    """Plain ADMM at a multiple of the rule's step."""
    options = PUBLISHED | {"algorithm": "admm", "metric": method, "relaxation": relaxation}
    rule = _controller(**options).solve().solution.step
    return cache(
        lambda times, condensed=False: _controller(condensed, step=rule * times, **options)
    )


def metric(options: argparse.Namespace) -> Iterator[Row]:
    """ADMM's mean iterations at the fixed step that is best from cold, with the plans' errors."""
    yield (
        f"AFTI-16, ADMM to {_TOL:g}",
        *("cold (error)", "cut", "paper", "warm (error)", "condensed, cold (error)"),
        *("step over the rule's", "cold at the rule's"),
    )
    curves = {}
    for name, method, relaxation, paper in _VARIANTS:
        at_step = _fixed(method, relaxation)
        runs = _sweep(at_step)
        counts = curves[name] = np.array([run.iterations for run in runs])
        best = np.argmin(counts)
        warm = _replay(_sala(at_step(_STEPS[best]), _TOL))
        condensed = _replay(_sala(at_step(_STEPS[best], True), _TOL, cold=True))
        cold, *others = (
            f"{r.iterations:.1f} ({r.error():.0e})" for r in (runs[best], warm, condensed)
        )
        cut = f"{curves['unscaled'].min() / counts[best]:.1f}×"
        yield name, cold, cut, paper, *others, f"{_STEPS[best]:.2g}", f"{counts[_RULE]:.1f}"
    if options.plot:
        _plot(curves, options.plot)


def _plot(curves: dict[str, Floats], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, 3.8), layout="constrained")
    axes = figure.subplots()
    for (name, counts), marker in zip(curves.items(), "os^v", strict=False):
        axes.loglog(_STEPS, counts, marker=marker, markersize=4, label=name)
    axes.axvline(1, color="grey", linestyle=":")
    axes.grid(which="both", alpha=0.2)
    axes.set(
        title=f"ADMM on AFTI-16 in closed loop, cold, tol = {_TOL:g}",
        xlabel="step, over that of the papers' rule",
        ylabel="mean iterations a sample",
    )
    figure.legend(frameon=False, loc="outside right center")
    figure.savefig(path, dpi=90)


def _tighten(make: Callable[[float], Resolve]) -> dict[str, tuple[Replay, float]]:
    """For each accuracy that is reached, the replay at the loosest tolerance that reaches it."""
    found: dict[str, tuple[Replay, float]] = {}
    for tol in _TOLERANCES:
        run = _replay(make(tol), _SLOW_MEAN)
        for name, (inputs, accuracy) in _ACCURACIES.items():
            if name not in found and run.error(inputs) <= accuracy:
                again = [_replay(make(tol)) for _ in range(_REPEATS)]
                found[name] = min(again, key=lambda each: each.seconds), tol
        if run is _GIVEN_UP or len(found) == len(_ACCURACIES):
            break
    return found


def resolve(options: argparse.Namespace) -> Iterator[Row]:
    """The time of an update and a warm solve, from Python, at equal distance from Clarabel."""
    yield "AFTI-16, warm re-solve", "accuracy", "tol", "iterations", "error", "µs", "over the best"
    rivals: dict[str, list[Callable[[float], Resolve]]] = {}
    forms = {"sparse": False, "condensed": True}
    for (form, condensed), method in itertools.product(forms.items(), ("auto", "optimal")):
        controller = _controller(condensed, metric=method)
        rivals[f"sala, {form}, metric {method}"] = [partial(_sala, controller)]
    for (form, condensed), soft in itertools.product(forms.items(), (True, False)):
        rivals[f"OSQP, {form}, {'slacks' if soft else 'hard bounds instead'}"] = [
            partial(_osqp, condensed, soft, **settings) for settings in _OSQP_SETTINGS
        ]
    # OSQP reports on its polishing even when it is told to be quiet.
    with contextlib.redirect_stdout(io.StringIO()):
        found = {name: [_tighten(make) for make in makes] for name, makes in rivals.items()}
    for accuracy, (inputs, _) in _ACCURACIES.items():
        never = _GIVEN_UP, np.nan
        best = {
            name: min((one.get(accuracy, never) for one in each), key=lambda one: one[0].seconds)
            for name, each in found.items()
        }
        fastest = min(run.seconds for run, _ in best.values())
        for name, (run, tol) in best.items():
            if run is _GIVEN_UP:
                yield name, accuracy, "", f"not in {_SLOW_MEAN}", "", "", ""
                continue
            cells = f"{tol:.0e}", f"{run.iterations:.1f}", f"{run.error(inputs):.0e}"
            yield name, accuracy, *cells, f"{1e6 * run.seconds:.0f}", f"{run.seconds / fastest:.1f}"
