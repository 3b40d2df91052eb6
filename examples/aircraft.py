"""Pitch the unstable AFTI-16 aircraft up by 10° and back, by model predictive control.

    python examples/aircraft.py [--condensed]

The model and weights are those of Giselsson and Boyd's paper on metric selection. A soft limit of
0.5° on the angle of attack sets how fast the pitch can change.
"""

from __future__ import annotations

import argparse
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from sala import splitting
from sala.arrays import Floats
from sala.functions import Box, SoftBox

A = np.array(
    [
        [0.999, -3.008, -0.113, -1.608],
        [0.0, 0.986, 0.048, 0.0],
        [0.0, 2.083, 1.009, 0.0],
        [0.0, 0.053, 0.050, 1.0],
    ]
)
B = np.array([[-0.080, -0.635], [-0.029, -0.014], [-0.868, -0.092], [-0.022, -0.002]])
"""The inputs are the elevator's and the flaperon's angles."""
C = np.array([[0.0, 1, 0, 0], [0, 0, 0, 1]])
"""The outputs are the angles of attack and of pitch."""
STATE_WEIGHT, INPUT_WEIGHT = np.array([0.0, 100, 0, 100]), 0.01
INPUT_LIMIT, OUTPUT_LIMIT, PENALTY = 25.0, np.array([0.5, 100]), 1e6
HORIZON, SAMPLE = 10, 0.05
"""Samples, and seconds."""
REFERENCES = np.outer(np.repeat([10.0, 0.0], 60), [0, 0, 0, 1])
"""The state wanted at each sample: three seconds at 10°, three at 0°. None is known in advance."""


def build(
    condensed: bool = False, state: ArrayLike = 0, reference: ArrayLike = 0
) -> splitting.ControlProblem:
    """The problem at one sample; by default, in level flight."""
    return splitting.control_problem(
        A,
        B,
        horizon=HORIZON,
        state=state,
        state_weight=STATE_WEIGHT,
        input_weight=INPUT_WEIGHT,
        reference=reference,
        input_bounds=Box(-INPUT_LIMIT, INPUT_LIMIT),
        C=C,
        output_bounds=SoftBox(-OUTPUT_LIMIT, OUTPUT_LIMIT, PENALTY),
        condensed=condensed,
    )


def fly(controller: splitting.Controller) -> Iterator[tuple[Floats, splitting.Plan]]:
    """Close the loop: yield each sample's state and the plan made from it."""
    state = np.zeros(4)
    for reference in REFERENCES:
        controller.update(state=state, reference=reference)
        plan = controller.solve()
        yield state, plan
        state = A @ state + B @ plan.input


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description="Fly the AFTI-16 through a pitch manoeuvre.")
    parser.add_argument("--condensed", action="store_true", help="eliminate the states")
    options = parser.parse_args(arguments)
    controller = splitting.Controller(build(condensed=options.condensed))
    iterations = []
    print("   s  attack   pitch elevator flaperon")
    for sample, (state, plan) in enumerate(fly(controller)):
        if plan.status != "optimal":
            print(f"sample {sample}: {plan.status}")
            return 1
        iterations.append(plan.solution.iterations)
        if not sample % 10:
            angles = " ".join(f"{angle:z7.2f}" for angle in (*C @ state, *plan.input))
            print(f"{sample * SAMPLE:4.1f} {angles}")
    print(f"{np.mean(iterations):.1f} iterations a sample, at most {max(iterations)}")
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
