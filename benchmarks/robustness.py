"""How the default solve responds to size, to units, and to small changes of the data.

python -m benchmarks.robustness size [--vehicles N...] [--q Q] [--repeats N]
python -m benchmarks.robustness units [--rows NAME...]
python -m benchmarks.robustness warm [--rows NAME...] [--trials N]
"""

from __future__ import annotations

import argparse
import multiprocessing
import resource
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from statistics import median
from typing import Any

import numpy as np

import sala
from benchmarks import problems
from benchmarks.accuracy import ACCURACY, measure
from sala.charging import Fleet, fleet

FACTORS = (1e-6, 1e-3, 1e3, 1e6)
NOISE = 0.01
FLEETS: dict[str, Callable[[], Fleet]] = {
    "charging-qp": lambda: problems.sessions(0.01),
    "charging-lp": lambda: problems.sessions(0),
    "fleet-qp": lambda: fleet(10_000, 0.01),
    "fleet-lp": lambda: fleet(10_000, 0),
}


def checked(
    problem: sala.Problem, result: sala.Result, optimum: float | None = None
) -> sala.Result:
    """Stop at an answer that is not optimal, not feasible, or not worth `optimum`."""
    if result.status != "optimal":
        raise RuntimeError(f"{problem} ended as {result.status} after {result.rounds} rounds")
    error = measure(problem, result.x).error(result.objective if optimum is None else optimum)
    if not error <= ACCURACY:
        raise RuntimeError(f"{problem} is called optimal with an error of {error:.1e}")
    return result


def solved(problem: sala.Problem, optimum: float | None = None, **options: Any) -> sala.Result:
    return checked(problem, sala.solve(problem, **options), optimum)


def _one_size(vehicles: int, q: float, repeats: int) -> tuple[int, float, float]:
    """Rounds, the least seconds, and this process's peak GB, which include building the problem."""
    sala.solve(problems.fleet(1000, q))
    problem = problems.fleet(vehicles, q)
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = sala.solve(problem)
        seconds.append(time.perf_counter() - start)
        rounds = checked(problem, result).rounds
        del result  # Or the next solve's peak would include this solution.
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return rounds, min(seconds), peak / 1e9 * (1 if sys.platform == "darwin" else 1024)


def size(vehicles: Sequence[int], q: float, repeats: int) -> None:
    """Rounds, time and peak memory of ever larger fleets, each in a process of its own."""
    print("| vehicles | rounds | seconds | times the row above | peak GB |")
    print("|---:|---:|---:|---:|---:|")
    above = None
    for count in vehicles:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            rounds, seconds, peak = process.submit(_one_size, count, q, repeats).result()
        growth = "" if above is None else f"{seconds / above:.1f}×"
        print(f"| {count:,} | {rounds} | {seconds:.2f} | {growth} | {peak:.2f} |", flush=True)
        above = seconds


def units(rows: Sequence[str]) -> None:
    """Rounds when every quantity, or every cost, is multiplied by a factor."""
    cases = [(factor, 1.0) for factor in FACTORS] + [(1.0, factor) for factor in FACTORS]
    titles = [f"{kind} ×{factor:g}" for kind in ("quantities", "costs") for factor in FACTORS]
    print(f"| problem | as given | {' | '.join(titles)} | most / least |")
    print("|---|" + "---:|" * (len(cases) + 2))
    for name in rows:
        problem = problems.NAMED[name]()
        plain = solved(problem)
        rounds = [plain.rounds] + [
            solved(problems.rescaled(problem, quantity, cost), cost * plain.objective).rounds
            for quantity, cost in cases
        ]
        spread = max(rounds) / min(rounds)
        print(f"| {name} | {' | '.join(map(str, rounds))} | {spread:.2f} |", flush=True)


def perturbed(base: Fleet, seed: int) -> Fleet:
    """Multiply each slot's price and limit by its own normal factor with deviation `NOISE`."""
    price, limit = np.random.default_rng(seed).normal(1, NOISE, (2, base.price.size))
    return replace(base, price=base.price * price, limit=base.limit * limit)


def warm(rows: Sequence[str], trials: int) -> None:
    """Rounds from cold and from the old answer, after a random 1% change of prices and limits."""
    print("| problem | first solve | unchanged | cold | worst cold | warm | warm / cold |")
    print("|---|---:|---:|---:|---:|---:|---:|")
    for name in rows:
        base = FLEETS[name]()
        first = solved(base.problem())
        unchanged = solved(base.problem(), first.objective, warm_start=first)
        cold_rounds, warm_rounds = [], []
        for seed in range(trials):
            problem = perturbed(base, seed).problem()
            cold = solved(problem)
            cold_rounds.append(cold.rounds)
            warm_rounds.append(solved(problem, cold.objective, warm_start=first).rounds)
        ratio = np.median(np.divide(warm_rounds, cold_rounds))
        print(
            f"| {name} | {first.rounds} | {unchanged.rounds} | {median(cold_rounds):g} "
            f"| {max(cold_rounds)} | {median(warm_rounds):g} | {ratio:.2f} |",
            flush=True,
        )
    print(f"\nCold, warm and their ratio are medians of {trials} changed problems.")


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    commands = parser.add_subparsers(required=True)

    def command(run: Callable[..., None]) -> argparse.ArgumentParser:
        own = commands.add_parser(run.__name__, help=(run.__doc__ or "").replace("%", "%%"))
        own.set_defaults(run=run)
        return own

    own = command(size)
    own.add_argument("--vehicles", type=int, nargs="+", default=[10_000, 100_000, 1_000_000])
    own.add_argument("--q", type=float, default=0.01)
    own.add_argument("--repeats", type=int, default=2)
    own = command(units)
    own.add_argument("--rows", nargs="+", choices=problems.NAMED, default=list(problems.NAMED))
    own = command(warm)
    own.add_argument("--rows", nargs="+", choices=FLEETS, default=list(FLEETS))
    own.add_argument("--trials", type=int, default=20)
    options = vars(parser.parse_args(arguments))
    options.pop("run")(**options)


if __name__ == "__main__":
    main()
