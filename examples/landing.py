"""Land on Mars with the least fuel: a second-order cone program.

    python examples/landing.py [--algorithm NAME]

The problem is (6.5) of the survey "Operator Splitting Methods in Control". The thrust u must have
a size from 1 to 4, which is not convex; paying for a σ ≥ max(1, ‖u‖) instead is. The starting state
is free, at a quadratic cost, so the problem is written as a `Composite` directly.
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sparse

from sala import splitting
from sala.arrays import Floats
from sala.functions import Ball2, Box, SecondOrderCone
from sala.splitting import Composite, Term

STEPS, SAMPLE = 45, 0.33
GRAVITY = np.array([0.0, -3.7114])
ROTATION = 1 / (1.026 * 86_400)
THRUST = 1.0, 4.0
SLOPE = 1 / np.sqrt(3)
"""Of the cone that the lander stays above."""
START, START_WEIGHT = np.array([-15.0, 20, -10, 1]), np.array([2.0, 2, 1, 1])
"""The position and velocity that are wished for at the start, and what a departure costs."""
TARGET = np.array([0.0, 0.1, 0, 0])


def system() -> tuple[Floats, Floats]:
    """A and B, with the acceleration held over a sample."""
    rates = np.eye(6, k=2)
    rates[2:4, :2] = -(ROTATION**2) * np.eye(2)
    rates[2:4, 2:4] = ROTATION * np.array([[0, 2], [-2, 0]])
    held = scipy.linalg.expm(SAMPLE * rates)
    return held[:4, :4], held[:4, 4:]


def _each(rows: Any, steps: int = STEPS) -> Any:
    """Apply `rows`, written over one step's (x, σ, u), at every step. The last has only x."""
    every = sparse.kron(sparse.eye_array(steps, STEPS + 1), rows, format="csr")
    every.eliminate_zeros()
    return every[:, :-3]


def build(start: Floats = START) -> Composite:
    """The variables are (x_0, σ_0, u_0, x_1, …, x_N)."""
    A, B = system()
    one = np.eye(7)
    x, sigma, u = one[:4], one[4:5], one[5:]
    states = _each(x, STEPS + 1)
    first = states[:4]
    return Composite(
        Q=first.T @ (2 * START_WEIGHT),
        c=_each(sigma).sum(axis=0) - first.T @ (2 * START_WEIGHT * start),
        A=sparse.vstack([states[4:] - _each(A @ x + B @ u), states[-4:]]),
        b=np.append(np.tile(B @ GRAVITY, STEPS), TARGET),
        terms=[
            Term(SecondOrderCone(width=2), _each(np.array([x[1], SLOPE * x[0]]), STEPS + 1)),
            Term(Ball2(THRUST[1], width=2), _each(u)),
            Term(SecondOrderCone(width=3), _each(one[4:])),
            Term(Box(lower=THRUST[0]), _each(sigma)),
        ],
    )


def cost(solution: splitting.Solution, start: Floats = START) -> float:
    """The objective with the constant that a `Composite` leaves out."""
    return solution.objective + float(START_WEIGHT @ start**2)


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description="Land on Mars with the least fuel.")
    parser.add_argument("--algorithm", default="auto", choices=("auto", "admm", "fadmm", "pda"))
    solution = splitting.solve(build(), algorithm=parser.parse_args(arguments).algorithm)
    if solution.status != "optimal":
        print(solution.status)
        return 1
    print(f"cost {cost(solution):.4f}, in {solution.iterations} iterations of {solution.algorithm}")
    steps = solution.x[:-4].reshape(STEPS, 7)
    print("    s  across  height  thrust")
    for k in range(0, STEPS, 4):
        thrust = np.linalg.norm(steps[k, 5:])
        print(f"{k * SAMPLE:5.2f} {steps[k, 0]:z7.2f} {steps[k, 1]:z7.2f} {thrust:7.2f}")
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
