"""Dispatch a power system at least cost, one block per generator, and print its hourly prices.

    python examples/dispatch.py CASE.json

CASE.json is a case of PGLib-UC. No unit is committed: each may run at any output up to its
maximum, at the convex hull of its costs, within its ramp limits.
"""

from __future__ import annotations

import argparse
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sparse

import sala


def segments(unit: dict[str, Any]) -> tuple[list[float], list[float]]:
    """The widths and slopes of the lower convex hull of (0, 0) and the unit's cost points."""
    points = [(p["mw"], p["cost"]) for p in unit["piecewise_production"]]
    widths, slopes, mw, cost = [], [], 0.0, 0.0
    while ahead := [((y - cost) / (x - mw), -x, y) for x, y in points if x > mw]:
        slope, farthest, cost = min(ahead)
        widths.append(-farthest - mw)
        slopes.append(slope)
        mw = -farthest
    return widths, slopes


def thermal(unit: dict[str, Any], hours: int, reserve_variables: bool) -> sala.QuadraticBlock:
    """A variable for each hour and segment; output is their sum, as the cheapest fills first."""
    widths, slopes = segments(unit)
    most, up, down = unit["power_output_maximum"], unit["ramp_up_limit"], unit["ramp_down_limit"]
    outputs = hours * len(widths)
    n = outputs + hours * reserve_variables
    starts = np.arange(hours + 1) * len(widths)
    output = sparse.csr_array((np.ones(outputs), np.arange(outputs), starts), (hours, n))
    ramps = hours - 1 if min(up, down) < most else 0
    A = output[1 : ramps + 1] - output[:ramps]
    row_lower, row_upper, reserve = [-down] * ramps, [up] * ramps, -output
    if reserve_variables:
        reserve = sparse.eye_array(hours, n, k=outputs, format="csr")
        A = sparse.vstack([A, output + reserve])
        row_lower, row_upper = row_lower + [-np.inf] * hours, row_upper + [most] * hours
    return sala.QuadraticBlock(
        c=np.append(np.tile(slopes, hours), np.zeros(n - outputs)),
        G=sparse.vstack([output, reserve]),
        A=A,
        row_lower=row_lower,
        row_upper=row_upper,
        lower=0,
        upper=np.append(np.tile(widths, hours), np.full(n - outputs, np.inf)),
    )


def renewable(unit: dict[str, Any], hours: int) -> sala.QuadraticBlock:
    return sala.QuadraticBlock(
        c=np.zeros(hours),
        G=sparse.eye_array(2 * hours, hours, format="csr"),
        lower=unit["power_output_minimum"],
        upper=unit["power_output_maximum"],
    )


def build(path: str | Path, reserve_variables: bool = False) -> sala.Problem:
    """The coupling rows are each hour's demand, then each hour's reserve.

    Reserve is free, so a unit may as well offer all its spare capacity, and it needs no variable:
    Σ (maximum − output) ≥ reserves. `reserve_variables` writes it out, for the same optimum.
    """
    case = json.loads(Path(path).read_bytes())
    hours, units = case["time_periods"], case["thermal_generators"].values()
    capacity = 0 if reserve_variables else sum(unit["power_output_maximum"] for unit in units)
    return sala.Problem(
        [thermal(unit, hours, reserve_variables) for unit in units]
        + [renewable(unit, hours) for unit in case["renewable_generators"].values()],
        coupling_lower=np.append(case["demand"], np.subtract(case["reserves"], capacity)),
        coupling_upper=np.append(case["demand"], np.full(hours, np.inf)),
        names=[f"{kind} in hour {t + 1}" for kind in ("demand", "reserve") for t in range(hours)],
    )


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description="Dispatch a case of PGLib-UC.")
    parser.add_argument("case", type=Path)
    path = parser.parse_args(arguments).case
    try:
        problem = build(path)
    except (OSError, ValueError, KeyError, TypeError, sala.InputError) as error:
        parser.error(f"{path} cannot be read as a case of PGLib-UC: {error!r}")
    result = sala.solve(problem)
    if result.status != "optimal":
        print(f"{result.status}: {result.message}")
        return 1
    print(f"cost {result.objective:.2f} $, in {result.rounds} rounds of {result.method}")
    print("hour  demand MW  energy $/MWh  reserve $/MWh")
    for hour, (energy, reserve) in enumerate(result.prices.reshape(2, -1).T):
        print(f"{hour + 1:4} {problem.coupling_lower[hour]:10.1f} {energy:z13.3f} {reserve:z14.3f}")
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
