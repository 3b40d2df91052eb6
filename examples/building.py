"""Heat a building of three zones as cheaply as comfort allows, planning a day ahead at each step.

    python examples/building.py [--hours H]

Each zone has its air and its walls, as heat capacities joined by conductances. Electricity is dear
from 10:00 to 16:00, so the plan stores heat in the walls beforehand.
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from sala import splitting
from sala.arrays import Floats
from sala.functions import Box

COMFORT = 22.0, 26.0
"""°C."""
CHEAP, DEAR = 0.04, 0.2
"""Dollars for each kWh."""


@dataclass(frozen=True)
class Building:
    """A row of zones. The states are their air temperatures, then their walls'; inputs are kW."""

    zones: int = 3
    steps: int = 72
    """In a day, which is also the horizon."""
    heater: float = 15.0
    """kW in each zone."""
    air: float = 1.5
    """kWh/K of each zone's air and furniture."""
    wall: float = 12.0
    """kWh/K of each zone's walls."""
    leak: float = 0.25
    """kW/K from each zone to the outside: half through windows, half through walls."""
    contact: float = 1.2
    """kW/K between a zone's air and its walls."""
    doorway: float = 0.15
    """kW/K between neighbouring zones."""
    sun: float = 1.5
    """kW at noon in the first zone. Each further zone gets half of what the one before does."""
    start: float = 22.5
    """°C of the air at midnight."""

    @property
    def hours(self) -> float:
        """The length of a step."""
        return 24 / self.steps

    @cached_property
    def system(self) -> tuple[Floats, Floats, Floats]:
        """A, B, and the states' response to the outside temperature, held over a step."""
        z, one = self.zones, np.eye(self.zones)
        doors = np.diff(one, axis=0)
        loss = np.kron([[1, -1], [-1, 1]], self.contact * one) + self.leak / 2 * np.eye(2 * z)
        loss[:z, :z] += self.doorway * doors.T @ doors
        flows = np.column_stack([-loss, np.eye(2 * z, z), np.full(2 * z, self.leak / 2)])
        rates = flows / np.repeat([self.air, self.wall], z)[:, None]
        held = scipy.linalg.expm(self.hours * np.pad(rates, ((0, z + 1), (0, 0))))[: 2 * z]
        return held[:, : 2 * z], held[:, 2 * z : -1], held[:, -1]

    @property
    def state(self) -> Floats:
        """At midnight, when the walls are a little cooler than the air."""
        return np.repeat([self.start, self.start - 1.5], self.zones)

    def clock(self, step: int = 0) -> Floats:
        """The hour in the middle of each step of the day that starts at `step`."""
        return (step + 0.5 + np.arange(self.steps)) * self.hours % 24

    def disturbance(self, step: int = 0) -> Floats:
        """What weather and occupants add to the states in each step."""
        hour, (_, B, outside) = self.clock(step), self.system
        temperature = 2 - 4 * np.cos((hour - 3) * np.pi / 12)
        daylight = np.maximum(np.cos((hour - 12) * np.pi / 9), 0) * (abs(hour - 12) < 4.5)
        gains = np.outer(daylight, self.sun / 2 ** np.arange(self.zones))
        gains += 0.4 * (abs(hour - 13) < 5)[:, None]
        return np.outer(temperature, outside) + gains @ B.T

    def cost(self, step: int = 0) -> Floats:
        """Dollars for each kW in each step and zone."""
        price = np.where(abs(self.clock(step) - 13) < 3, DEAR, CHEAP)
        return np.outer(price * self.hours, np.ones(self.zones))

    def problem(self, step: int = 0, state: Floats | None = None) -> splitting.ControlProblem:
        """The day that starts at `step`: a linear program in the inputs alone."""
        A, B, _ = self.system
        return splitting.control_problem(
            A,
            B,
            horizon=self.steps,
            state=self.state if state is None else state,
            disturbance=self.disturbance(step),
            input_cost=self.cost(step),
            input_bounds=Box(0, self.heater),
            C=np.eye(self.zones, 2 * self.zones),
            output_bounds=Box(*COMFORT),
            condensed=True,
        )


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description="Heat one building at the least cost.")
    parser.add_argument("--hours", type=int, default=24)
    options = parser.parse_args(arguments)
    if options.hours < 1:
        parser.error("--hours must be at least 1")
    building = Building()
    controller = splitting.Controller(building.problem(), tol=1e-4)
    (A, B, _), state, bill = building.system, building.state, 0.0
    for step in range(round(options.hours / building.hours)):
        disturbance, cost = building.disturbance(step), building.cost(step)
        controller.update(state=state, disturbance=disturbance, input_cost=cost)
        plan = controller.solve()
        if plan.status != "optimal":
            print(f"step {step}: {plan.status}")
            return 1
        if not step:
            print(f"the first day's plan costs {np.sum(cost * plan.inputs):.3f} dollars")
        if not step % (building.steps // 12):
            hour, air = step * building.hours % 24, state[: building.zones].mean()
            print(f"{hour:02.0f}:00 {air:5.1f} °C {plan.input.sum():z5.1f} kW")
        bill += cost[0] @ plan.input
        state = A @ state + B @ plan.input + disturbance[0]
    print(f"paid {bill:.3f} dollars")
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
