"""Solve seeded random problems, a third of them infeasible or unbounded, and judge each status.

python -m benchmarks.statuses [--count 2000] [--method auto]
"""

from __future__ import annotations

import argparse
import sys
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

import sala
from benchmarks import accuracy, peers
from benchmarks.random_problems import Case, case
from benchmarks.tables import show

_ACCURACY = 1e-5
_CLAIMS = ("optimal", "infeasible", "unbounded")


def verdict(made: Case, result: sala.Result) -> str:
    """'right', 'undecided' for a solve that stopped with no claim, or what is wrong."""
    if result.status not in _CLAIMS:
        return "undecided"
    if result.status != made.status:
        return f"wrong: {result.status} for {made.status}"
    if not (found := sala.check(made.problem, result)):
        return f"wrong: {found.message}"
    if made.status == "optimal":
        optimum = peers.reference(made.plain).objective
        own = accuracy.measure(made.problem, result.x).objective / made.money
        if abs(own - optimum) > _ACCURACY * max(abs(optimum), 1e-2):
            return f"wrong: objective {own} for {optimum}"
    return "right"


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=2000)
    parser.add_argument("--method", default="auto")
    parser.add_argument("--max-rounds", type=int, default=10_000)
    parser.add_argument("--large-every", type=int, default=25, help="add a large sparse block")
    options: Any = parser.parse_args(arguments)
    counts: Counter[str] = Counter()
    rounds = []
    for seed in range(options.first, options.first + options.count):
        made = case(seed, large=seed % options.large_every == 0)
        result = sala.solve(made.problem, method=options.method, max_rounds=options.max_rounds)
        found = verdict(made, result)
        counts[f"{made.status}: {found.partition(':')[0]}"] += 1
        rounds.append(result.rounds)
        if found != "right":
            print(f"seed {seed} ({made.status}): {found}; {result}", file=sys.stderr)
    show([("true status: verdict", "problems"), *sorted(counts.items())])
    shares = np.percentile(rounds, [50, 90, 99])
    print("Rounds: median {:.0f}, 90% {:.0f}, 99% {:.0f}.".format(*shares))
    return int(any("wrong" in name for name in counts))


if __name__ == "__main__":
    raise SystemExit(main())
