"""The control examples written out again for other solvers, by code that shares only their data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import scipy.sparse as sp

import sala
from benchmarks import peers
from examples import aircraft
from examples.aircraft import HORIZON
from examples.building import COMFORT, Building
from sala.arrays import Floats


def heating(buildings: Sequence[Building], limit: float = np.inf) -> sala.Problem:
    """The buildings' linear program. Each block's variables are its inputs, then its states."""
    blocks = []
    for building in buildings:
        A, B, _ = building.system
        steps, zones = building.steps, building.zones
        each, before = sp.eye_array(steps), sp.eye_array(steps, k=-1)
        known = building.disturbance()
        known[0] += A @ building.state
        lower, upper = (
            np.append(np.full(steps * zones, power), np.tile(np.repeat([air, wall], zones), steps))
            for power, air, wall in zip(
                (0, building.heater), COMFORT, (-np.inf, np.inf), strict=True
            )
        )
        blocks.append(
            sala.QuadraticBlock(
                c=np.append(building.cost(), np.zeros(known.size)),
                G=sp.hstack(
                    [sp.kron(each, np.ones((1, zones))), sp.csr_array((steps, known.size))]
                ),
                A=sp.hstack([-sp.kron(each, B), sp.eye_array(known.size) - sp.kron(before, A)]),
                row_lower=known.ravel(),
                row_upper=known.ravel(),
                lower=lower,
                upper=upper,
            )
        )
    return sala.Problem(blocks, coupling_upper=np.full(buildings[0].steps, limit))


def heating_point(buildings: Sequence[Building], inputs: Sequence[Floats]) -> list[Floats]:
    """The point of `heating` that the inputs lead to."""
    points = []
    for building, powers in zip(buildings, inputs, strict=True):
        (A, B, _), states = building.system, [building.state]
        for power, d in zip(
            powers.reshape(-1, building.zones), building.disturbance(), strict=True
        ):
            states.append(A @ states[-1] + B @ power + d)
        points.append(np.append(powers, states[1:]))
    return points


@dataclass(frozen=True)
class AircraftQP:
    """min ½vᵀPv + qᵀv, lower ≤ Av ≤ upper, where v starts with the inputs.

    q and the bounds are affine in the state and the reference.
    """

    P: Any
    A: Any
    q: Floats
    lower: Floats
    upper: Floats
    q_by_state: Floats | None
    q_by_reference: Floats
    bounds_by_state: Floats

    def at(self, state: Floats, reference: Floats) -> tuple[Floats, Floats, Floats]:
        """q, lower and upper."""
        q, shift = self.q + self.q_by_reference @ reference, self.bounds_by_state @ state
        if self.q_by_state is not None:
            q += self.q_by_state @ state
        return q, self.lower + shift, self.upper + shift


def aircraft_qp(condensed: bool = False, soft: bool = True) -> AircraftQP:
    """With a slack for each soft bound. Hard bounds give the same plan wherever they can be met."""
    N, each = HORIZON, np.eye(HORIZON)
    moves = np.eye(4 * N) - np.kron(np.eye(N, k=-1), aircraft.A)
    pushes, start = np.kron(each, aircraft.B), np.eye(4 * N, 4) @ aircraft.A
    size = 2 * N + 4 * N * (not condensed) + 2 * N * soft
    pick = np.eye(size)
    inputs, slacks = pick[: 2 * N], pick[size - 2 * N * soft :]
    power, limit = np.full(2 * N, aircraft.INPUT_LIMIT), np.tile(aircraft.OUTPUT_LIMIT, N)
    rows: list[tuple[Any, Any, Any, Any]] = [(inputs, -power, power, 0)]
    if condensed:
        states, drift = np.linalg.solve(moves, pushes) @ inputs, np.linalg.solve(moves, start)
    else:
        states, drift = pick[2 * N : 6 * N], np.zeros((4 * N, 4))
        rows.append((moves @ states - pushes @ inputs, 0, 0, start))
    seen = np.kron(each, aircraft.C)
    outputs, shift = seen @ states, -seen @ drift
    if soft:
        rows += [(outputs - slacks, -np.inf, limit, shift), (slacks, 0, np.inf, 0)]
        rows += [(outputs + slacks, -limit, np.inf, shift)]
    else:
        rows += [(outputs, -limit, limit, shift)]
    weighted = states.T * np.tile(aircraft.STATE_WEIGHT, N)
    return AircraftQP(
        P=sp.csc_matrix(weighted @ states + aircraft.INPUT_WEIGHT * inputs.T @ inputs),
        A=sp.csc_matrix(np.vstack([row[0] for row in rows])),
        q=aircraft.PENALTY * slacks.sum(axis=0),
        lower=np.concatenate([row[1] + np.zeros(len(row[0])) for row in rows]),
        upper=np.concatenate([row[2] + np.zeros(len(row[0])) for row in rows]),
        q_by_state=weighted @ drift if condensed else None,
        q_by_reference=-weighted @ np.tile(np.eye(4), (N, 1)),
        bounds_by_state=np.vstack([row[3] + np.zeros((len(row[0]), 4)) for row in rows]),
    )


@cache
def flight() -> tuple[Floats, Floats]:
    """The state and the optimal inputs at each sample of the loop that Clarabel closes."""
    qp = aircraft_qp()
    states, plans = [np.zeros(4)], []
    block = sala.QuadraticBlock(Q=qp.P, c=qp.q, G=None, A=qp.A)
    for reference in aircraft.REFERENCES:
        c, lower, upper = qp.at(states[-1], reference)
        answer = peers.reference(
            sala.Problem([replace(block, c=c, row_lower=lower, row_upper=upper)])
        )
        assert answer.status == "optimal", answer
        plans.append(answer.x[0][: 2 * HORIZON])
        states.append(aircraft.A @ states[-1] + aircraft.B @ plans[-1][:2])
    return np.array(states[:-1]), np.array(plans)


def plan_error(plans: Sequence[Floats], inputs: int | None = None) -> float:
    """The largest error in the first `inputs` of any plan along `flight`, over their limit."""
    exact = flight()[1]
    errors = np.abs(np.reshape(plans, exact.shape) - exact)
    return float(errors[:, :inputs].max() / aircraft.INPUT_LIMIT)
