import numpy as np
import pytest
import scipy.sparse as sp

import sala
from benchmarks.accuracy import flatten, measure


@pytest.fixture
def problem():
    budget = sala.BudgetBlocks(
        c=[1, 2], q=2, upper=[[4, 0], [4, 4]], total_lower=[1, 2], total_upper=5, rows=[2, 0]
    )
    quadratic = sala.QuadraticBlock(
        c=[1, -1],
        Q=sp.csr_array([[2.0, 1], [1, 2]]),
        G=[[1, 0], [0, -3], [0, 0]],
        A=sp.csr_array([[1.0, 1]]),
        row_upper=3,
        lower=0,
    )
    return sala.Problem([budget, quadratic], coupling_upper=[4, 1e19, 6], offset=10)


def point(budget=((2, 0), (1, 2)), quadratic=(1, 1)):
    return [np.array(budget, dtype=float), np.array(quadratic, dtype=float)]


def test_feasible_point_has_its_objective_and_no_violation(problem):
    assert measure(problem, point()) == (10 + (6 + 2 + 8) + 3, 0, 0)


def test_flat_problem_drops_closed_slots_and_keeps_the_objective(problem):
    flat = flatten(problem)
    x = np.array([2.0, 1, 2, 1, 1])
    assert flat.objective(x) == 29
    assert (flat.A @ x).tolist() == [3, -3, 3, 2, 3, 2]
    assert [part.tolist() for part in flat.split(x)] == [part.tolist() for part in point()]


@pytest.mark.parametrize(
    ("x", "excess"),
    [
        pytest.param(point(budget=((2, 0.25), (1, 2))), 0.25, id="closed slot"),
        pytest.param(point(budget=((0.5, 0), (1, 2))), 0.5, id="total"),
        pytest.param(point(budget=((4, 0), (3, 2))), 1, id="coupling row"),
        pytest.param(point(quadratic=(1, 2.75)), 0.75, id="own row"),
        pytest.param(point(quadratic=(-0.125, 1)), 0.125, id="bound"),
    ],
)
def test_each_kind_of_violation_is_seen(problem, x, excess):
    accuracy = measure(problem, x)
    assert accuracy.absolute_violation == excess
    assert accuracy.error(accuracy.objective) > 0.05


def test_wrong_objective_is_an_error(problem):
    assert measure(problem, point()).error(20) == pytest.approx(0.45)


def test_nan_is_never_accurate(problem):
    assert np.isnan(measure(problem, point(quadratic=(np.nan, 1))).violation)
    assert np.isnan(measure(problem, point(quadratic=(np.nan, 1))).error(29))
