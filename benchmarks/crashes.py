"""SIGKILL an actor or the coordinator at a random moment, and check every job's answer.

python -m benchmarks.crashes [--runs N] [--seed N] [--vehicles N] [--embedded]
"""

from __future__ import annotations

import argparse
import random
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from itertools import takewhile
from typing import Any, NamedTuple

import sala
from benchmarks.accuracy import ACCURACY, measure
from benchmarks.coordinator import Coordinator, lasting_ray
from sala.charging import fleet

WORKERS = 2
# Kills fall in this share of an undisturbed run, so that nearly all meet a job.
_SPAN = 0.9


class Case(NamedTuple):
    problem: sala.Problem
    settings: dict[str, Any]
    optimum: float


class Outcome(NamedTuple):
    seconds: float
    restarts: int
    error: float
    faults: list[str]


def cases(vehicles: int) -> list[Case]:
    """One job long enough for checkpoints, and two that queue with it."""
    plain = {"method": "sala", "acceleration": "none"}
    made = []
    for size, q, settings in ((vehicles, 0.01, plain), (300, 0.0, {}), (200, 0.01, {})):
        problem = fleet(size, q).problem()
        made.append(Case(problem, settings, sala.solve(problem, tol=1e-8).objective))
    return made


def run(client: sala.Client, name: str, jobs: list[Case], mishap: Callable[[], None]) -> Outcome:
    """Solve the jobs at once, each from its upload to its result, while `mishap` happens."""

    def solve(case: Case) -> tuple[list[int], sala.Result]:
        job = client.submit(case.problem, name=name, **case.settings)
        return [progress.round for progress in job.watch()], job.result()

    began = time.perf_counter()
    with ThreadPoolExecutor(len(jobs)) as threads:
        futures = [threads.submit(solve, case) for case in jobs]
        mishap()
    seconds, errors, faults = time.perf_counter() - began, [0.0], []
    for case, future in zip(jobs, futures, strict=True):
        if (failure := future.exception()) is not None:
            faults.append(str(failure))
            continue
        rounds, result = future.result()
        errors.append(measure(case.problem, result.x).error(case.optimum))
        if result.status != "optimal" or not errors[-1] <= ACCURACY:
            faults.append(f"{result.status}, with error {errors[-1]:.0e}")
        if rounds != list(range(1, max(len(rounds), result.rounds) + 1)):
            faults.append("the watch skipped or repeated a round")
    stored = list(takewhile(lambda info: info.name == name, client.jobs()))
    if len(stored) != len(jobs):
        faults.append(f"{len(stored)} jobs are stored for {len(jobs)} submitted")
    return Outcome(seconds, sum(info.restarts for info in stored), max(errors), faults)


def crash(
    server: Coordinator, client: sala.Client, jobs: list[Case], seed: int, seconds: float
) -> tuple[str, float, Outcome]:
    """Kill within `seconds`: an actor for an even seed, and the coordinator for an odd one."""
    rng = random.Random(seed)
    moment, victim = rng.uniform(0, _SPAN * seconds), ("actor", "coordinator")[seed % 2]

    def mishap() -> None:
        time.sleep(moment)
        if victim == "actor":
            rng.choice(server.actors()).kill()
            return
        server.process.kill()
        server.start()
        server.wait_ready()

    return victim, moment, run(client, f"seed {seed}", jobs, mishap)


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0, help="the first run's seed")
    parser.add_argument("--vehicles", type=int, default=30_000, help="the size of the long job")
    parser.add_argument("--embedded", action="store_true", help="Ray dies with the coordinator")
    options = parser.parse_args(arguments)
    jobs, wrong, restarts = cases(options.vehicles), 0, 0
    with (
        tempfile.TemporaryDirectory() as folder,
        nullcontext() if options.embedded else lasting_ray(WORKERS) as cluster,
        Coordinator(folder, "--workers", str(WORKERS), cluster=cluster, quiet=True) as server,
        sala.Client(server.address) as client,
    ):
        server.wait_ready()
        calm = run(client, "calm", jobs, lambda: None)
        for seed in range(options.seed, options.seed + options.runs):
            victim, moment, outcome = crash(server, client, jobs, seed, calm.seconds)
            wrong, restarts = wrong + bool(outcome.faults), restarts + outcome.restarts
            print(f"seed {seed}: killed the {victim} at {moment:.2f} s; {outcome}", file=sys.stderr)
    print(
        f"{options.runs - wrong} of {options.runs} runs that kill an actor or the coordinator lose "
        f"no job and get every answer right.\nTheir jobs are restarted {restarts} times."
    )
    return int(bool(wrong or calm.faults))


if __name__ == "__main__":
    sys.exit(main())
