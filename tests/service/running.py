"""Real server processes, and problems to send them."""

import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np

import sala

SALA = Path(sys.executable).with_name("sala")
# With a scaling this far off, and held there, a solve runs until it is stopped.
ENDLESS = {
    "method": "sala",
    "scaling": "fixed",
    "acceleration": "none",
    "initial_scaling": 1e9,
    "max_rounds": 10**9,
}


@contextmanager
def serving(state_dir, workers):
    """Run `sala serve`, and yield its process as soon as the port is open."""
    command = [SALA, "serve", "--port", "0", "--workers", str(workers), "--state-dir", state_dir]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            process.address = process.stdout.readline().split()[-1]
            process.state_dir = state_dir
            yield process
        finally:
            process.terminate()
            try:
                process.wait(120)
            finally:
                process.kill()


def sala_command(*words):
    return subprocess.run([SALA, *words], capture_output=True, text=True, timeout=120)


def shared_limit(limit=3.0):
    """Minimise ½a² − 4a + ½b² − 2b with a + b ≤ limit: for 3, a = 2.5 and b = 0.5 at price −1.5."""
    blocks = [sala.QuadraticBlock(c=[c], Q=[[1]], G=[[1]]) for c in (-4, -2)]
    return sala.Problem(blocks, coupling_upper=[limit])


def budgets(count, slots=24):
    rng = np.random.default_rng(0)
    upper = rng.uniform(0.5, 1, (count, slots))
    total = upper.sum(axis=1) / 3
    blocks = sala.BudgetBlocks(
        c=np.linspace(1, 2, slots), q=0.5, upper=upper, total_lower=total, total_upper=total
    )
    return sala.Problem([blocks], coupling_upper=1.5 * total.sum() / slots)
