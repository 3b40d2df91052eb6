"""AFTI-16 in closed loop: what the metric saves, and a warm re-solve against OSQP's.

Every solver is given the states of the loop that Clarabel closes, so all meet the same problems
and each plan can be checked against Clarabel's.
"""

from __future__ import annotations

import argparse
import itertools
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import osqp  # type: ignore[import-untyped]
from examples import aircraft

from benchmarks.control_forms import aircraft_qp, flight, plan_error
from sala.arrays import Floats
from sala.splitting import Controller

Row = tuple[Any, ...]
Resolve = Callable[[Floats, Floats | None], tuple[Floats, int]]
"""From a state, and the reference if it is new, to the inputs and the iterations."""

_TOL = 1e-4
_MOST_ITERATIONS = 20_000
_DECADES = np.linspace(-3, 3, 25)
# Name, metric, relaxation, and the best average in Giselsson and Boyd's paper on diagonal scaling.
_VARIANTS = (
    ("unscaled", "none", 1.0, 446.1),
    ("metric", "optimal", 1.0, 24.9),
    ("metric, over-relaxed", "optimal", 1.98, 15.9),
)
_ACCURACY = 1e-3
_TOLERANCES = 10 ** -np.arange(2, 10.5, 0.5)
_REPEATS = 5


def _sala(condensed: bool = False, cold: bool = False, **options: Any) -> Resolve:
    controller = Controller(aircraft.build(condensed), **options)

    def resolve(state: Floats, reference: Floats | None) -> tuple[Floats, int]:
        controller.update(state=state, reference=reference)
        plan = controller.solve(cold=cold)
        return plan.inputs, plan.solution.iterations

    return resolve


def _osqp(condensed: bool, soft: bool, tol: float, **options: Any) -> Resolve:
    qp, solver, held = aircraft_qp(condensed, soft), osqp.OSQP(), aircraft.REFERENCES[0]
    q, lower, upper = qp.at(np.zeros(4), held)
    options |= {"eps_abs": tol, "eps_rel": tol, "max_iter": _MOST_ITERATIONS, "verbose": False}
    solver.setup(qp.P, q, qp.A, lower, upper, **options)

    def resolve(state: Floats, reference: Floats | None) -> tuple[Floats, int]:
        nonlocal held
        held = held if reference is None else reference
        q, lower, upper = qp.at(state, held)
        solver.update(q=q if condensed or reference is not None else None, l=lower, u=upper)
        result = solver.solve(raise_error=False)
        return result.x[: 2 * aircraft.HORIZON], result.info.iter

    return resolve


def _replay(resolve: Resolve, most: float = np.inf) -> tuple[float, float, float]:
    """Mean iterations, mean seconds and the plans' error. Gives up on a mean above `most`."""
    wanted = aircraft.REFERENCES
    news = [r if k == 0 or (r != wanted[k - 1]).any() else None for k, r in enumerate(wanted)]
    states, plans, total = flight()[0], [], 0
    start = time.perf_counter()
    for state, reference in zip(states, news, strict=True):
        plan, iterations = resolve(state, reference)
        plans.append(plan)
        total += iterations
        if iterations >= _MOST_ITERATIONS or total > most * len(news):
            return np.inf, np.inf, np.inf
    return total / len(news), (time.perf_counter() - start) / len(news), plan_error(plans)


def metric(options: argparse.Namespace) -> Iterator[Row]:
    """ADMM's mean iterations at fixed steps around the papers' rule, cold and warm."""
    columns = "best step / rule's", "iterations", "cut", "plan error", "at the rule's step"
    yield f"AFTI-16, ADMM to {_TOL:g}", "start", *columns, "paper"
    curves = {}
    for start, (name, method, relaxation, paper) in itertools.product(("cold", "warm"), _VARIANTS):
        fixed = {"algorithm": "admm", "metric": method, "relaxation": relaxation, "adaptive": False}
        rule = Controller(aircraft.build(), **fixed).solve(max_iterations=1).solution.step
        runs = np.array(
            [
                _replay(
                    _sala(
                        cold=start == "cold",
                        step=rule * 10**decade,
                        tol=_TOL,
                        max_iterations=_MOST_ITERATIONS,
                        **fixed,
                    ),
                    most=_MOST_ITERATIONS / 4,
                )
                for decade in _DECADES
            ]
        )
        counts = curves[start, name] = runs[:, 0]
        best = np.argmin(counts)
        cut = curves[start, "unscaled"].min() / counts[best]
        yield (
            *(name, start, f"{10 ** _DECADES[best]:.2g}", f"{counts[best]:.1f}", f"{cut:.1f}×"),
            *(f"{runs[best, 2]:.0e}", f"{counts[len(counts) // 2]:.1f}", paper),
        )
    if options.plot:
        _plot(curves, options.plot)


def _plot(curves: dict[tuple[str, str], Floats], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 3.6), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for axes, start in zip(panels, ("cold", "warm"), strict=True):
        for (name, *_), marker in zip(_VARIANTS, "os^", strict=True):
            axes.loglog(10**_DECADES, curves[start, name], marker=marker, markersize=3, label=name)
        axes.axvline(1, color="grey", linestyle=":")
        axes.grid(alpha=0.3)
        axes.set(title=f"{start} starts", xlabel="step, over that of the papers' rule")
    panels[0].set_ylabel("mean iterations a sample")
    panels[0].legend(frameon=False)
    figure.suptitle(f"ADMM on AFTI-16 in closed loop, tol = {_TOL:g}")
    figure.savefig(path, dpi=90)


def _at_its_best(make: Callable[..., Resolve]) -> tuple[float, float, float, float]:
    """Seconds, iterations, error and tolerance, at the loosest tolerance that is accurate."""
    for tol in _TOLERANCES:
        iterations, seconds, error = _replay(make(tol=tol))
        if error <= _ACCURACY:
            seconds = min(_replay(make(tol=tol))[1] for _ in range(_REPEATS))
            return seconds, iterations, error, tol
        if seconds == np.inf:
            break
    return np.inf, np.inf, np.inf, np.nan


def resolve(options: argparse.Namespace) -> Iterator[Row]:
    """The time of an update and a warm solve, from Python, with every plan equally accurate."""
    yield f"plans within {_ACCURACY:g}", "tol", "iterations", "error", "µs", "over sala's"
    rivals: dict[str, list[Callable[..., Resolve]]] = {}
    forms = {"sparse": False, "condensed": True}
    for form, condensed in forms.items():
        ours = partial(_sala, condensed, max_iterations=_MOST_ITERATIONS)
        rivals[f"sala, {form}"] = [partial(ours, metric="optimal")]
    for (form, condensed), soft in itertools.product(forms.items(), (True, False)):
        # OSQP gets the best of its default, of testing for the end more often, and of polishing.
        rivals[f"OSQP, {form}, {'slacks' if soft else 'hard bounds instead'}"] = [
            partial(_osqp, condensed, soft, **settings)
            for settings in ({}, {"check_termination": 5}, {"polishing": True})
        ]
    best = {name: min(map(_at_its_best, makes)) for name, makes in rivals.items()}
    fastest = min(best[f"sala, {form}"][0] for form in forms)
    for name, (seconds, iterations, error, tol) in best.items():
        if seconds == np.inf:
            yield name, "never accurate", "", "", "", ""
        else:
            times = f"{1e6 * seconds:.0f}", f"{seconds / fastest:.1f}"
            yield name, f"{tol:.0e}", f"{iterations:.1f}", f"{error:.0e}", *times
