"""Heat many buildings for a day at the least cost, under the limit of the feeder that they share.

    python -m examples.buildings [--buildings N] [--seed S] [--address HOST:PORT]

Each building is a composite block. Alone, all would heat at full power just before electricity
becomes dear; the feeder's prices spread that over the night.
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sparse

import sala
from examples.building import Building

HOURS, TOL = 24, 1e-5
FEEDER = 27.0
"""The feeder carries what would hold every building this many kelvin above the outside."""


def district(count: int = 200, seed: int = 0) -> list[Building]:
    """Buildings of one or two zones that differ in every respect, in steps of an hour."""
    random = np.random.default_rng(seed)
    return [
        Building(
            zones=int(random.integers(1, 3)),
            steps=HOURS,
            heater=random.uniform(10, 15),
            air=random.uniform(1, 2),
            wall=random.uniform(8, 20),
            leak=random.uniform(0.15, 0.35),
            contact=random.uniform(0.9, 1.5),
            doorway=random.uniform(0.1, 0.2),
            sun=random.uniform(0.5, 2),
            start=random.uniform(22.5, 23.5),
        )
        for _ in range(count)
    ]


def feeder_limit(buildings: Sequence[Building]) -> float:
    """kW."""
    return FEEDER * sum(building.zones * building.leak for building in buildings)


def build(buildings: Sequence[Building]) -> sala.Problem:
    """A block for each building and a coupling row for each hour."""
    blocks = []
    for building in buildings:
        problem = building.problem()
        hourly = sparse.kron(sparse.eye_array(HOURS), np.ones((1, building.zones)))
        blocks.append(sala.CompositeBlock(problem, G=hourly @ problem.input_map))
    return sala.Problem(blocks, coupling_upper=np.full(HOURS, feeder_limit(buildings)))


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description="Heat many buildings under one feeder limit.")
    parser.add_argument("--buildings", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--address", help="of a running `sala serve`; by default, solve here")
    options = parser.parse_args(arguments)
    if options.buildings < 1 or options.seed < 0:
        parser.error("--buildings must be at least 1, and --seed at least 0")
    buildings = district(options.buildings, options.seed)
    problem = build(buildings)
    if options.address:
        with sala.Client(options.address) as client:
            result = client.solve(problem, tol=TOL)
    else:
        result = sala.solve(problem, tol=TOL)
    if result.status != "optimal":
        print(f"{result.status}: {result.message}")
        return 1
    print(f"cost {result.objective:.3f} dollars, in {result.rounds} rounds")
    print(f"feeder limit {feeder_limit(buildings):.1f} kW")
    load = sum(x.reshape(HOURS, -1).sum(axis=1) for x in result.x)
    for hour, (power, price) in enumerate(zip(np.asarray(load), result.prices, strict=True)):
        print(f"{hour:02}:00 {power:z8.1f} kW, congestion {-100 * price:z5.2f} cents/kWh")
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
