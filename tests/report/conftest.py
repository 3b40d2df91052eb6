import numpy as np
import pytest

import sala


@pytest.fixture(scope="session")
def plants():
    """Two plants that must each make 10 units, on two machines."""

    def problem(limit=(8.0, 30.0), names=("fast", "slow"), **others):
        blocks = sala.BudgetBlocks(
            c=np.array([[1.0, 4.0], [2.0, 3.0]]), q=0.1, upper=10, total_lower=10, total_upper=10
        )
        return sala.Problem(blocks, coupling_upper=limit, names=names, **others)

    return problem


@pytest.fixture(scope="session")
def optimal(plants):
    return sala.solve(plants())


@pytest.fixture(scope="session")
def infeasible(plants):
    return sala.solve(plants(limit=(8.0, 5.0)))


@pytest.fixture(scope="session")
def unbounded():
    block = sala.QuadraticBlock(c=[1, -1], G=[[1, 0]], lower=0)
    return sala.solve(sala.Problem([block], coupling_upper=1))


@pytest.fixture(scope="session")
def consensus():
    upper = [[50, 10], [50, 20], [50, 30]]
    days = sala.ScenarioBlocks(c=[1, -2.5], A=[[-1, 1]], row_upper=0, lower=0, upper=upper)
    return sala.solve(sala.ConsensusProblem(days, shared=1, weights=1 / 3, names=["order"]))
