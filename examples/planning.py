"""Choose the capacity of each kind of power plant before demand, wind and gas prices are known.

    python examples/planning.py [--scenarios N] [--seed S]

Capacity is the first stage. In each scenario the plants then serve a year of demand, or shed it.
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sparse

import sala

PLANTS = ("nuclear", "gas", "peaker", "wind")
RENT = np.array([330.0, 110.0, 55.0, 140.0])
"""Millions a year for each GW that is built."""
FUEL = np.array([0.010, 0.055, 0.110, 0.0])
"""Millions for each GWh that is made."""
SHED = 2.0
"""Millions for each GWh that is not served."""
# The year in three parts: peak, shoulder and night.
HOURS, DEMAND = np.array([500.0, 4260.0, 4000.0]), np.array([10.0, 7.0, 4.5])
BUDGET = 2200.0


def build(scenarios: int = 200, seed: int = 0) -> sala.ConsensusProblem:
    """The variables are the capacities, each plant's output in each part, and what is shed."""
    random = np.random.default_rng(seed)
    plants, parts = len(PLANTS), HOURS.size
    demand = DEMAND * random.lognormal(0, 0.12, (scenarios, 1))
    wind = random.uniform(0.1, 0.6, (scenarios, parts))
    fuel = np.tile(FUEL, (scenarios, 1))
    fuel[:, 1:3] *= random.lognormal(0, 0.3, (scenarios, 1))

    outputs, each = plants * parts, sparse.eye_array(parts)
    built = sparse.kron(sparse.eye_array(plants), np.ones((parts, 1)))
    A = sparse.block_array(
        [
            [-built, sparse.eye_array(outputs), None],  # output ≤ capacity
            [None, sparse.hstack([each] * plants), each],  # output + shed ≥ demand
            [RENT[None], None, None],  # rent ≤ budget
        ]
    )
    row_lower = np.full((scenarios, outputs + parts + 1), -np.inf)
    row_lower[:, outputs:-1] = demand
    rent, shed = np.tile(RENT, (scenarios, 1)), np.tile(SHED * HOURS, (scenarios, 1))
    blocks = sala.ScenarioBlocks(
        c=np.hstack([rent, np.kron(fuel, HOURS), shed]),
        A=A,
        row_lower=row_lower,
        row_upper=[0] * outputs + [np.inf] * parts + [BUDGET],
        lower=0,
        # Only a share of the wind farms' capacity is there when it is wanted.
        changes=(np.arange(outputs - parts, outputs), [plants - 1] * parts, -wind),
    )
    return sala.ConsensusProblem([blocks], shared=plants, weights=1 / scenarios, names=PLANTS)


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description="Plan generating capacity under uncertainty.")
    parser.add_argument("--scenarios", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args(arguments)
    if options.scenarios < 1 or options.seed < 0:
        parser.error("--scenarios must be at least 1, and --seed at least 0")
    result = sala.solve(build(options.scenarios, options.seed))
    if result.status != "optimal" or result.first_stage is None or result.scenario_costs is None:
        print(f"{result.status}: {result.message}")
        return 1
    print(f"expected cost {result.objective:.3f} million, in {result.rounds} rounds")
    for plant, capacity in result.first_stage.items():
        print(f"{plant:8} {capacity:z7.3f} GW")
    low, high = np.percentile(result.scenario_costs, [5, 95])
    print(f"nine scenarios in ten cost from {low:.0f} to {high:.0f} million")
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
