"""Each batch's subproblem against Clarabel, and its sensitivity against differences."""

import numpy as np
import pytest

import sala
from benchmarks import problems
from benchmarks.peers import reference
from benchmarks.random_problems import case
from sala.blocks.batch import Request
from sala.exchange import opened
from sala.source import Source
from sala.tally import Tally


def solve_all(batches, prices, factor):
    tally = Tally.empty(prices.size, sensitivity=True)
    for batch in batches:
        batch.solve(Request(prices, prices, factor), tally)
    return tally


@pytest.mark.parametrize(
    "problem",
    [
        *(case(seed, "optimal").plain for seed in range(12)),
        case(4, "optimal", large=True).plain,
        problems.fleet(30, 0.01),
        problems.fleet(30, 0),
    ],
)
def test_sensitivity_is_the_derivative_of_activity(problem):
    rng = np.random.default_rng(0)
    with opened(Source.of(problem), sala.ThreadPool(1)) as exchange:
        prices, direction = 0.1 * rng.normal(size=(2, exchange.rows))
        exchange.shards.each("equip")
        batches = exchange.shards.shards[0]._batches
        for batch in batches:
            batch.y = batch.g + 0.1 * rng.normal(size=batch.g.size)
        here, there = (solve_all(batches, prices + t * direction, 0.7) for t in (0, 1e-6))
    J = here.sensitivity + np.tril(here.sensitivity, -1).T
    change = (there.activity - here.activity) / 1e-6
    assert J @ direction == pytest.approx(change, abs=1e-4 * np.abs(change).max() + 1e-7)


@pytest.mark.parametrize("factor", [1, 1e-5])
@pytest.mark.parametrize("slots", [1, 7, 400])
def test_budget_kernel_agrees_with_clarabel(slots, factor):
    rng = np.random.default_rng(slots)
    upper = rng.exponential(size=(6, slots)) + 0.1
    least = rng.uniform(0, 1, 6) * upper.sum(axis=1)
    limits = {
        "upper": upper,
        "total_lower": least,
        "total_upper": least + np.array([0, 0, 0, 0.1, 9, np.inf]),
    }
    c, prices = rng.normal(size=(6, slots)), rng.normal(size=slots)
    with opened(
        Source.of(sala.Problem(sala.BudgetBlocks(c=c, **limits))), sala.ThreadPool(1)
    ) as exchange:
        exchange.shards.each("equip")
        (batch,) = exchange.shards.shards[0]._batches
        batch.y = rng.normal(size=c.size)
        solve_all([batch], prices, factor)
    q, y = factor * batch.metric.diagonal.reshape(c.shape), batch.y.reshape(c.shape)
    expected = reference(sala.Problem(sala.BudgetBlocks(c=c - prices - q * y, q=q, **limits)))
    assert batch.g == pytest.approx(expected.x[0].ravel(), abs=1e-4)
