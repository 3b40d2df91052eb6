"""The fit over shards is the fit that SciPy makes to all the data at once."""

import numpy as np
import pytest
from scipy.optimize import minimize

import sala
from examples import sharded_fit


def test_fit_is_that_of_the_pooled_data(capsys):
    shards = sharded_fit.measurements(4, 2)
    # The best baseline leaves each shard's errors a mean of zero.
    X, y = (np.concatenate([part - part.mean(0) for part in s]) for s in zip(*shards, strict=True))
    pooled = minimize(
        lambda w: np.mean((X @ w - y) ** 2),
        np.full(6, 1 / 6),
        bounds=[(0, None)] * 6,
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
        tol=1e-14,
    )
    assert pooled.x.min() < 1e-9  # A bound binds, so the constraints matter.
    result = sala.solve(sharded_fit.build(shards))
    assert result.objective == pytest.approx(pooled.fun, rel=1e-5)
    assert list(result.first_stage.values()) == pytest.approx(pooled.x, abs=1e-3)
    assert sharded_fit.main(["--shards", "4", "--seed", "2"]) == 0
    assert float(capsys.readouterr().out.split()[3][:-1]) == pytest.approx(pooled.fun, rel=1e-4)
