"""How long the command takes to answer, and whether a second solve compiles anything.

python -m benchmarks.startup [--repeats N]

The solves keep their kernels in a new folder, so the first is like the first after installing.
"""

from __future__ import annotations

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median
from time import perf_counter

# Two plants share a crew. Each makes as much of its dearer product as it can: 3·4 + 4·3 + 2·2.
MODEL = """\
Maximize
 profit: 3 a + 2 b + 4 c + d
Subject To
 crew: a + b + c + d <= 9
 north: a + 2 b <= 10
 south: 2 c + d <= 6
Bounds
 a <= 4
End
"""
BLOCKS = "NBLOCKS\n2\nBLOCK 1\nnorth\nBLOCK 2\nsouth\nMASTERCONSS\ncrew\n"
OPTIMUM = 28.0


def measure(command: list[str], repeats: int, folder: Path) -> tuple[float, int]:
    """The median seconds of a command, and the number of kernels that its runs compiled."""
    env = os.environ | {"NUMBA_CACHE_DIR": str(folder / "kernels")}
    before, seconds = _kernels(folder), []
    for _ in range(repeats):
        began = perf_counter()
        done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)
        seconds.append(perf_counter() - began)
        if done.returncode:
            sys.exit(f"{command} failed:\n{done.stderr}")
        if "--json" in command and abs(json.loads(done.stdout)["objective"] / OPTIMUM - 1) > 1e-5:
            sys.exit(f"the optimum is {OPTIMUM}, but sala says {done.stdout}")
    compiled = len(_kernels(folder) - before)
    if not compiled and "Compiling" in done.stderr:
        sys.exit(f"{command} compiled a kernel that it did not keep")
    return median(seconds), compiled


def _kernels(folder: Path) -> set[tuple[Path, int]]:
    return {(path, path.stat().st_mtime_ns) for path in folder.rglob("*.nbc")}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=5)
    repeats = parser.parse_args().repeats
    sala = shutil.which("sala", path=Path(sys.executable).parent) or "sala"
    solve = [sala, "solve", "plan.lp", "--json"]
    runs = {
        "`python -c pass`": ([sys.executable, "-c", "pass"], repeats),
        '`python -c "import sala"`': ([sys.executable, "-c", "import sala"], repeats),
        "`sala --help`": ([sala, "--help"], repeats),
        "`sala solve plan.lp`, the first time": (solve, 1),
        "`sala solve plan.lp`, again": (solve, repeats),
    }
    found = {}
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "plan.lp").write_text(MODEL)
        Path(scratch, "plan.dec").write_text(BLOCKS)
        for label, (command, times) in runs.items():
            print(label, file=sys.stderr)
            found[label] = measure(command, times, Path(scratch))
    print("| Command | Seconds | Kernels compiled |\n|---|--:|--:|")
    for label, (seconds, compiled) in found.items():
        print(f"| {label} | {seconds:.2f} | {compiled} |")
    print(
        f"\nThe model has four columns in two blocks. Repeated runs give the median of {repeats}."
    )
    compiling = [label for label, (_, compiled) in found.items() if compiled]
    return int(compiling != ["`sala solve plan.lp`, the first time"])


if __name__ == "__main__":
    sys.exit(main())
