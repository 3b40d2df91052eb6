"""Time and bytes per round of plain SALA on Ray actors.

python -m benchmarks.actors [--vehicles N] [--rounds N] [--repeats N]
"""

import argparse
from typing import NamedTuple

import numpy as np
from sala_workers import RayPool

import sala
from sala.charging import fleet

SMALL_FLEET = 1_000


class Round(NamedTuple):
    milliseconds: float
    exchanges: float
    sent: float
    received: float


def median_round(problem: sala.Problem, pool: RayPool, rounds: int) -> Round:
    traffic = []
    result = sala.solve(
        problem,
        method="sala",
        acceleration="none",
        max_rounds=rounds,
        pool=pool,
        callback=lambda _: traffic.append(pool.traffic),
    )
    seconds = np.diff([progress.seconds for progress in result.history])
    return Round(1e3 * np.median(seconds), *np.median(np.diff(traffic, axis=0), axis=0))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--vehicles", type=int, default=100_000)
    parser.add_argument("--rounds", type=int, default=60, help="rounds in each solve")
    parser.add_argument("--repeats", type=int, default=3, help="solves on each pool")
    options = parser.parse_args()
    small, large = fleet(SMALL_FLEET).problem(), fleet(options.vehicles).problem()
    with RayPool(workers=1) as one, RayPool(workers=2) as two:
        # The pools take turns, so that a slow spell of the machine falls on both.
        runs = [
            [median_round(large, pool, options.rounds) for pool in (one, two)]
            for _ in range(options.repeats)
        ]
        alone, paired = (Round(*row) for row in np.median(runs, axis=0))
        rows = [
            (options.vehicles, 1, alone),
            (options.vehicles, 2, paired),
            (SMALL_FLEET, 2, median_round(small, two, options.rounds)),
        ]
    print("| vehicles | actors | ms per round | exchanges | bytes sent | bytes received |")
    print("|---:|---:|---:|---:|---:|---:|")
    for vehicles, actors, row in rows:
        print(
            f"| {vehicles:,} | {actors} | {row.milliseconds:.1f} | {row.exchanges:g} "
            f"| {row.sent:,.0f} | {row.received:,.0f} |"
        )
    print(f"\nTwo actors are {alone.milliseconds / paired.milliseconds:.2f}× as fast as one.")


if __name__ == "__main__":
    main()
