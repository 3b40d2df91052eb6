"""Fit one mixture to measurements that lie in many shards, by constrained least squares.

    python examples/sharded_fit.py [--shards N] [--seed S]

Each shard has its own measurements, and its instrument has its own unknown baseline. The shares of
the mixture, which are at least 0 and sum to 1, are common to all.
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence

import numpy as np

import sala
from sala.arrays import Floats

SHARES = np.array([0.45, 0.0, 0.3, 0.2, 0.0, 0.05])
NOISE = 0.2


def measurements(shards: int = 20, seed: int = 0) -> list[tuple[Floats, Floats]]:
    """For each shard, what each ingredient would read, and what the mixture did read."""
    random = np.random.default_rng(seed)
    tables = (random.normal(size=(random.integers(200, 2000), SHARES.size)) for _ in range(shards))
    return [(X, X @ SHARES + random.normal() + random.normal(0, NOISE, len(X))) for X in tables]


def build(shards: Sequence[tuple[Floats, Floats]]) -> sala.ConsensusProblem:
    """A shard's cost is its mean squared error, and its weight is its share of the readings.

    A block holds only XᵀX and Xᵀy, so its size does not grow with its readings.
    """
    k = shards[0][0].shape[1]
    blocks = []
    for table, y in shards:
        X = np.column_stack([table, np.ones(y.size)])
        block = sala.ScenarioBlocks(
            Q=2 * X.T @ X / y.size,
            c=-2 * X.T @ y / y.size,
            offset=y @ y / y.size,
            A=[[1] * k + [0]],
            row_lower=1,
            row_upper=1,
            lower=[0] * k + [None],
        )
        blocks.append(block)
    sizes = np.array([y.size for _, y in shards])
    names = [f"ingredient {j + 1}" for j in range(k)]
    return sala.ConsensusProblem(blocks, shared=k, weights=sizes / sizes.sum(), names=names)


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description="Fit a mixture over shards of data.")
    parser.add_argument("--shards", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args(arguments)
    if options.shards < 1 or options.seed < 0:
        parser.error("--shards must be at least 1, and --seed at least 0")
    result = sala.solve(build(measurements(options.shards, options.seed)))
    if result.status != "optimal" or result.first_stage is None:
        print(f"{result.status}: {result.message}")
        return 1
    print(f"mean squared error {result.objective:.6f}, in {result.rounds} rounds")
    for (name, share), true in zip(result.first_stage.items(), SHARES, strict=True):
        print(f"{name}  fitted {share:z.4f}  true {true:.4f}")
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
