"""In-process sala against the fastest peer that reaches the same checked accuracy.

python -m benchmarks.speed [--rows NAME...] [--peers NAME...] [--repeats N] [--time-limit S]
"""

from __future__ import annotations

import argparse
import sys
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import sala
from benchmarks import peers, problems
from benchmarks.accuracy import ACCURACY, flatten, measure

# A peer that takes this many times the fastest one's seconds is out of the race, and is stopped.
_PATIENCE = 1.1
# A first run in a new process is slower, by less than these seconds.
_COLD_SECONDS = 0.5


class Row(NamedTuple):
    problem: str
    settings: dict[str, Any]
    peers: Sequence[str]


ROWS = {name: Row(name, {}, list(peers.PEERS)) for name in problems.NAMED} | {
    "charging-qp-sala": Row("charging-qp", {"method": "sala"}, ["piqp"])
}


def time_sala(problem: sala.Problem, repeats: int, **settings: Any) -> tuple[sala.Result, float]:
    """The result, and the least seconds of `repeats` solves after one that loads the kernels."""
    result = sala.solve(problem, **settings)
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = sala.solve(problem, **settings)
        seconds.append(time.perf_counter() - start)
    return result, min(seconds)


def fastest_peer(
    problem: sala.Problem, optimum: float, names: Sequence[str], time_limit: float, repeats: int
) -> peers.Answer | None:
    """Race the peers that suit `problem`, and tell standard error how each did."""
    flat = flatten(problem)
    best = None
    for name in (name for name in names if peers.suits(name, flat)):
        answer = peers.at_its_best(name, problem, optimum, time_limit, repeats)
        outcome = {"optimal": "accurate", "time_limit": "stopped"}.get(answer.status, "inaccurate")
        print(f"  {name}: {outcome} at {answer.seconds:.3f} s, tol {answer.tol:g}", file=sys.stderr)
        if answer.status == "optimal" and (best is None or answer.seconds < best.seconds):
            best = answer
            time_limit = min(time_limit, _PATIENCE * answer.seconds + _COLD_SECONDS)
    return best


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=list(ROWS))
    parser.add_argument("--peers", nargs="*", choices=peers.PEERS, help="default: all that suit")
    parser.add_argument(
        "--repeats", type=int, default=3, help="timed runs, of which the best counts"
    )
    parser.add_argument("--time-limit", type=float, default=60, help="seconds for a peer's run")
    options = parser.parse_args(arguments)
    if options.repeats < 1:
        parser.error("--repeats must be at least 1")
    print("| problem | method | rounds | seconds | error | peer | seconds | error | speed-up |")
    print("|---|---|---:|---:|---:|---|---:|---:|---:|")
    optima: dict[str, float] = {}
    wrong = False
    for name in options.rows:
        row = ROWS[name]
        problem = problems.NAMED[row.problem]()
        if row.problem not in optima:
            optima[row.problem] = peers.reference(problem).objective
        optimum = optima[row.problem]
        result, seconds = time_sala(problem, options.repeats, **row.settings)
        error = measure(problem, result.x).error(optimum)
        right = result.status == "optimal" and error <= ACCURACY
        wrong |= not right
        rivals = row.peers if options.peers is None else options.peers
        peer = fastest_peer(problem, optimum, rivals, options.time_limit, options.repeats)
        cells = [name, result.method, result.rounds, f"{seconds:.3f}", f"{error:.0e}"]
        if peer is None:
            cells += ["none", "", "", ""]
        else:
            cells += [peer.peer, f"{peer.seconds:.3f}"]
            cells += [
                f"{measure(problem, peer.x).error(optimum):.0e}",
                f"{peer.seconds / seconds:.1f}×",
            ]
        if not right:
            cells[-1] = f"not accurate ({result.status})"
        print("|", " | ".join(map(str, cells)), "|", flush=True)
    return int(wrong)


if __name__ == "__main__":
    sys.exit(main())
