"""Douglas-Rachford's observed linear rate beside its bound, primal and dual.

python -m benchmarks.rates [tight] [random]
"""

from __future__ import annotations

import argparse
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from benchmarks.tables import Row, show
from sala import functions
from sala.arrays import Floats
from sala.splitting import douglas_rachford, rates

# The tight-bounds paper's examples: f has the curvatures σ and β, and L the gains ζ and θ. The
# dual reaches its bound only with the larger gain on the lesser curvature.
_CURVATURES, _GAINS = (0.5, 32.0), (3.0, 1.5)
# The step as a multiple of the optimal one, and the relaxation: where the paper proves tightness.
TIGHT_CASES = ((0.2, 0.5), (0.2, 1.0), (1.0, 1.0), (0.5, 2.0), (1.0, 2.0), (4.0, 2.0), (1.0, 2.03))
_ITERATIONS = 30
# Below this share of the first move, rounding would show in the ratio of two moves.
_RESOLVED = 1e-6
# Some problems attain the bound, and then rounding may put them this share above it.
ROUNDING = 1e-8
_SIZE, _ROWS = 12, 6
_SECOND = (
    functions.Box(-0.3, 0.5),
    functions.Norm1(0.7),
    functions.Ball2(0.5, width=3),
    functions.SecondOrderCone(width=3),
    functions.SoftBox(-0.2, 0.1, 2.0),
    functions.NormInf(1.5),
)


def iterates(f: Any, g: Any, start: Floats, **settings: Any) -> tuple[Floats, Any]:
    """The first iterates, in the coordinates in which the metric is Euclidean, and the outcome."""
    seen = [start]
    outcome = douglas_rachford(
        f, g, start, tol=1e-14, max_iterations=_ITERATIONS, callback=seen.append, **settings
    )
    return np.array(seen) / outcome.metric, outcome


def tight_example(form: str, multiple: float, relaxation: float) -> tuple[Floats, float]:
    """The error's factor in each iteration on the paper's example, and the bound."""
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(2, 2)))[0]
    f = functions.Quadratic(basis * _CURVATURES @ basis.T)
    moduli, L = rates.Curvature(*_CURVATURES), None
    g: functions.Function = functions.Box()
    flattest, steepest = basis.T
    if form == "dual":
        g, L = functions.Box(0, 0), basis * _GAINS @ basis.T
        moduli, flattest, steepest = moduli.dual(L), steepest, flattest
    step = multiple * moduli.optimal().step
    start = steepest if multiple > 1 or relaxation > 2 else flattest
    z, _ = iterates(f, g, start, L=L, metric="none", step=step, relaxation=relaxation)
    errors = np.linalg.norm(z, axis=1)  # The fixed point is zero.
    return errors[1:] / errors[:-1], moduli.rate(step, relaxation)


def random_problem(form: str, seed: int) -> tuple[Any, Any, dict[str, Any]]:
    """f, g and settings: a strongly convex problem, with a random step and relaxation."""
    rng = np.random.default_rng(seed)
    half = rng.normal(size=(_SIZE, 2 * _SIZE)) * np.exp(rng.normal(size=(_SIZE, 1)) / 2)
    f = functions.Quadratic(half @ half.T / _SIZE, 3 * rng.normal(size=_SIZE))
    g, L = _SECOND[seed % len(_SECOND)], rng.normal(size=(_ROWS, _SIZE)) if form == "dual" else None
    start = rng.normal(size=_SIZE if L is None else _ROWS)
    method = str(rng.choice(["none", "jacobi", "optimal"]))
    metric = douglas_rachford(f, g, start, L=L, metric=method, max_iterations=1).metric
    moduli = rates.primal(f.Q, metric=metric) if L is None else rates.dual(f.Q, L, metric=metric)
    step = moduli.optimal().step * np.exp(rng.normal())
    relaxation = rng.uniform(0.1, 0.999) * moduli.relaxation_limit(step)
    return f, g, {"start": start, "L": L, "metric": metric, "step": step, "relaxation": relaxation}


def worst_factor(form: str, seed: int) -> tuple[float, float]:
    """The largest ratio of two successive moves, which a contraction bounds too, and the bound."""
    f, g, settings = random_problem(form, seed)
    z, outcome = iterates(f, g, **settings)
    moves = np.linalg.norm(np.diff(z, axis=0), axis=1)
    resolved = moves[:-1] > _RESOLVED * moves[0]
    return float((moves[1:][resolved] / moves[:-1][resolved]).max()), outcome.rate_bound


def tight(problems: int) -> Iterator[Row]:
    yield "form", "step / optimal", "relaxation", "bound", "observed", "largest difference"
    for form in ("primal", "dual"):
        for multiple, relaxation in TIGHT_CASES:
            factors, bound = tight_example(form, multiple, relaxation)
            cells = f"{bound:.8f}", f"{factors[-1]:.8f}", f"{np.abs(factors - bound).max():.0e}"
            yield form, multiple, relaxation, *cells


def random(problems: int) -> Iterator[Row]:
    yield "form", "problems", "above the bound", "worst factor / bound: median", "largest"
    for form in ("primal", "dual"):
        shares = np.divide(*np.transpose([worst_factor(form, seed) for seed in range(problems)]))
        above = (shares > 1 + ROUNDING).sum()
        yield form, problems, above, f"{np.median(shares):.4f}", f"{shares.max():.12f}"


_PARTS: dict[str, Callable[[int], Iterator[Row]]] = {"tight": tight, "random": random}


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", choices=[[], *_PARTS], default=[])
    parser.add_argument("--problems", type=int, default=200, help="random problems of each form")
    options = parser.parse_args(arguments)
    for part in options.parts or _PARTS:
        show(_PARTS[part](options.problems))
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
