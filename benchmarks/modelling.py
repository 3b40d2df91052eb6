"""The charging QP in plain CVXPY: sala's solver time beside that of every installed solver.

python -m benchmarks.modelling [--spellings matrix bounds compact] [--time-limit SECONDS]

A time is all of `solve_via_data`, so for sala it includes presolve, detection and the way back.
"""

from __future__ import annotations

import argparse
import multiprocessing
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sparse

import sala
from benchmarks import problems
from benchmarks.accuracy import ACCURACY
from sala.arrays import Floats
from sala.charging import Fleet
from sala.cvxpy import SalaSolver

Row = Sequence[object]

# SciPy takes no QP, and DAQP would make the matrices dense: terabytes.
_UNFIT = ("SCIPY", "DAQP")
# Clarabel is the reference for the answer, so it gets the time that it needs.
_REFERENCE, _PATIENCE = "CLARABEL", 600
# Any other peer is ended at this many times sala's time, by when the comparison is decided.
_HEAD_START = 10
_REPEATS = 3
# Of the supply's duals, as a share of the highest tariff.
_PRICE_ERROR = 1e-4


class Day(NamedTuple):
    price: Floats
    q: float
    caps: Floats
    energy: Floats
    limit: Floats

    @classmethod
    def of(cls, fleet: Fleet) -> Day:
        block: Any = fleet.problem().blocks[0]
        return cls(fleet.price, fleet.q, block.upper, block.total_lower, fleet.limit)


def matrix(day: Day) -> cp.Problem:
    """A variable for each vehicle and slot. In all spellings the last constraint is the supply."""
    x = cp.Variable(day.caps.shape)
    return _by_matrix(day, x, [x >= 0, x <= day.caps])


def bounds(day: Day) -> cp.Problem:
    """The same, with the bounds as the variable's attribute."""
    return _by_matrix(day, cp.Variable(day.caps.shape, bounds=[0, day.caps]), [])


def _by_matrix(day: Day, x: cp.Variable, box: list[Any]) -> cp.Problem:
    cost = cp.sum(x @ day.price) + day.q / 2 * cp.sum_squares(x)
    sums = [cp.sum(x, axis=1) == day.energy, cp.sum(x, axis=0) <= day.limit]
    return cp.Problem(cp.Minimize(cost), box + sums)


def compact(day: Day) -> cp.Problem:
    """Variables only for the slots in which a vehicle is plugged in: the peers' best case."""
    vehicle, slot = np.nonzero(day.caps)
    x, each = cp.Variable(slot.size, bounds=[0, day.caps[vehicle, slot]]), np.arange(slot.size)
    by_vehicle, by_slot = (
        sparse.csr_array((np.ones(each.size), (row, each)), (rows, each.size))
        for row, rows in zip((vehicle, slot), day.caps.shape, strict=True)
    )
    cost = day.price[slot] @ x + day.q / 2 * cp.sum_squares(x)
    return cp.Problem(cp.Minimize(cost), [by_vehicle @ x == day.energy, by_slot @ x <= day.limit])


SPELLINGS: dict[str, Callable[[Day], cp.Problem]] = {
    spelling.__name__: spelling for spelling in (matrix, bounds, compact)
}


class Run(NamedTuple):
    seconds: float
    status: str
    objective: float = np.nan
    prices: Any = np.nan


def _serve(pipe: Connection, spelling: str, day: Day, name: str) -> None:
    model, ours = SPELLINGS[spelling](day), name == "SALA"
    data, chain, inverse = model.get_problem_data(SalaSolver() if ours else name, solver_opts={})
    pipe.send("ready")
    times = []
    for _ in range(1 + _REPEATS if ours else 1):  # The first solve loads sala's kernels.
        start = time.perf_counter()
        answer = chain.solver.solve_via_data(data, False, False, {})
        times.append(time.perf_counter() - start)
    pipe.send(min(times))
    model.unpack_results(answer, chain, inverse)
    if ours:
        blocks = model.solver_stats.extra_stats.problem.blocks
        assert all(isinstance(block, sala.BudgetBlocks) for block in blocks), blocks
    pipe.send((model.status, model.value, model.constraints[-1].dual_value))


def _run(spelling: str, day: Day, name: str, limit: float) -> Run:
    """Solve in a process of its own, since no solver checks its time limit during set-up."""
    print(f"{spelling}: {name}", file=sys.stderr, flush=True)
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(target=_serve, args=(theirs, spelling, day, name), daemon=True)
    with ours:
        process.start()
        theirs.close()
        try:
            ours.recv()
            return Run(ours.recv(), *ours.recv()) if ours.poll(limit) else Run(limit, "stopped")
        except EOFError:
            return Run(np.nan, "failed")
        finally:
            process.kill()
            process.join()


def table(
    fleet: Fleet, spellings: Sequence[str], peers: Sequence[str], limit: float | None
) -> Iterator[Row]:
    yield "model", "solver", "status", "seconds", "over sala's", "objective error", "price error"
    day = Day.of(fleet)
    # The optimum is the same in every spelling, and this one is the quickest.
    reference = _run("compact", day, _REFERENCE, _PATIENCE)
    assert reference.status == "optimal", reference
    for spelling in spellings:
        ours = _run(spelling, day, "SALA", _PATIENCE)
        assert ours.status == "optimal", ours
        assert abs(ours.objective / reference.objective - 1) <= ACCURACY, (ours, reference)
        assert np.allclose(ours.prices, reference.prices, 0, _PRICE_ERROR * day.price.max()), ours
        for name in ("SALA", *peers):
            seconds = limit or _HEAD_START * ours.seconds
            known = {"SALA": ours} | ({_REFERENCE: reference} if spelling == "compact" else {})
            run = known.get(name) or _run(spelling, day, name, seconds)
            over = "> " * (run.status == "stopped")
            errors = (
                abs(run.objective / reference.objective - 1),
                np.max(np.abs(run.prices - reference.prices)) / day.price.max(),
            )
            yield (
                spelling,
                name,
                run.status,
                f"{over}{run.seconds:.2f}",
                f"{over}{run.seconds / ours.seconds:.1f}",
                *("" if np.isnan(error) else f"{error:.0e}" for error in errors),
            )


def main(arguments: Sequence[str] | None = None) -> int:
    peers = [name for name in cp.installed_solvers() if name not in _UNFIT]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--spellings", nargs="+", choices=SPELLINGS, default=["matrix", "compact"])
    parser.add_argument("--peers", nargs="*", choices=peers, default=peers)
    parser.add_argument("--time-limit", type=float, help=f"by default {_HEAD_START} × sala's time")
    options = parser.parse_args(arguments)
    rows = table(problems.sessions(0.01), options.spellings, options.peers, options.time_limit)
    for number, row in enumerate(rows):
        print("|", " | ".join(map(str, row)), "|", flush=True)
        if not number:
            print("|", " | ".join(["---"] * len(row)), "|")
    print(
        "\nTimes leave out CVXPY's compilation, and every solver has its default settings. "
        f"SALA's is the best of {_REPEATS + 1} solves, with presolve and detection. "
        "Errors are against Clarabel."
    )
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
