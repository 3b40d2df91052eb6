"""Many small jobs from several clients at once; then one warm job against a bare Ray call.

python -m benchmarks.load [--jobs N] [--clients N] [--waves N] [--max-queue N] [--repeats N]
"""

from __future__ import annotations

import argparse
import os
import statistics
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import patch

import ray
from ray._private import ray_constants
from sala_workers.connection import connect

import sala
from benchmarks.accuracy import ACCURACY, measure
from benchmarks.coordinator import Cluster, Coordinator, lasting_ray
from sala.charging import fleet

WORKERS = 2
_VEHICLES = 100
_PROBLEMS = 8
# A client that is refused pauses, or it would use up its jobs while the queue is full.
_PAUSE_SECONDS = 0.1
_CALLS_PER_REPEAT = 20

Case = tuple[sala.Problem, float]


class Idle:
    def call(self) -> None:
        pass


def send(address: str, cases: Sequence[Case]) -> Counter[str]:
    outcomes: Counter[str] = Counter()
    with sala.Client(address) as client:
        for problem, optimum in cases:
            try:
                result = client.solve(problem)
            except sala.ServiceError as error:
                outcomes["busy" if "it is busy" in str(error) else "wrong"] += 1
                time.sleep(_PAUSE_SECONDS)
                continue
            right = measure(problem, result.x).error(optimum) <= ACCURACY
            outcomes["right" if right and result.status == "optimal" else "wrong"] += 1
    return outcomes


def against_bare_call(
    cluster: Cluster, client: sala.Client, problem: sala.Problem, repeats: int
) -> tuple[float, float, int]:
    """The median seconds of a call to one idle actor, and of a whole job, with its rounds."""
    os.environ.update(cluster.environment)
    calls, jobs = [], []
    # While this switch is on, Ray looks for the machine's outward address.
    with (
        patch.object(ray_constants, "ENABLE_RAY_CLUSTER", False),
        connect(cluster.address, WORKERS),
    ):
        actor = ray.remote(Idle).options(num_cpus=0, enable_task_events=False).remote()
        ray.get(actor.call.remote())
        # The two take turns, so that a slow spell of the machine falls on both.
        for _ in range(repeats):
            for _ in range(_CALLS_PER_REPEAT):
                began = time.perf_counter()
                ray.get(actor.call.remote())
                calls.append(time.perf_counter() - began)
            began = time.perf_counter()
            rounds = client.solve(problem).rounds
            jobs.append(time.perf_counter() - began)
    return statistics.median(calls), statistics.median(jobs), rounds


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--jobs", type=int, default=200, help="in each wave")
    parser.add_argument("--clients", type=int, default=8)
    parser.add_argument("--waves", type=int, default=3, help="the first also warms the server")
    parser.add_argument("--max-queue", default="100", help="fewer than the clients gives refusals")
    parser.add_argument("--repeats", type=int, default=30, help="of the warm job")
    options = parser.parse_args(arguments)
    problems = [fleet(_VEHICLES, seed=seed).problem() for seed in range(_PROBLEMS)]
    known = [(problem, sala.solve(problem, tol=1e-8).objective) for problem in problems]
    cases = [known[number % len(known)] for number in range(options.jobs)]
    shares = [cases[first :: options.clients] for first in range(options.clients)]
    flags = ("--workers", str(WORKERS), "--max-queue", options.max_queue)
    wrong = 0
    with (
        tempfile.TemporaryDirectory() as folder,
        lasting_ray(WORKERS) as cluster,
        Coordinator(folder, *flags, cluster=cluster, quiet=True) as server,
        sala.Client(server.address) as client,
        ThreadPoolExecutor(options.clients) as threads,
    ):
        server.wait_ready()
        print("| wave | right | busy | wrong | seconds | coordinator MB | actors | actors' MB |")
        print("|---:|---:|---:|---:|---:|---:|---:|---:|")
        for wave in range(options.waves + 1):
            began = time.perf_counter()
            sent = threads.map(lambda share: send(server.address, share), shares if wave else [])
            outcomes = sum(sent, Counter())
            seconds, actors = time.perf_counter() - began, server.actors()
            wrong += outcomes["wrong"]
            print(
                f"| {wave or 'before'} | {outcomes['right']} | {outcomes['busy']} "
                f"| {outcomes['wrong']} | {seconds:.1f} "
                f"| {server.process.memory_info().rss / 1e6:.1f} | {len(actors)} "
                f"| {sum(actor.memory_info().rss for actor in actors) / 1e6:.1f} |",
                flush=True,
            )
        call, job, rounds = against_bare_call(cluster, client, problems[0], options.repeats)
    print(
        f"\nA warm job of {_VEHICLES} vehicles takes {1e3 * job:.0f} ms from submission to result: "
        f"{1e3 * job / rounds:.2f} ms for each of its {rounds} rounds.\nA bare call to one Ray "
        f"actor takes {1e3 * call:.2f} ms. The ratio is {job / rounds / call:.1f}."
    )
    return int(wrong > 0)


if __name__ == "__main__":
    sys.exit(main())
