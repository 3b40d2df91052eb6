"""Every method, and linking columns, through the service."""

import pytest

import sala
from benchmarks.random_problems import case
from benchmarks.statuses import verdict


@pytest.mark.parametrize("seed", [0, 1, 3], ids=["infeasible", "optimal", "unbounded"])
def test_status_and_its_evidence_arrive(client, seed, method):
    made = case(seed)
    assert verdict(made, client.solve(made.problem, **method)) == "right"


def test_linking_columns_travel(client):
    blocks = [sala.QuadraticBlock(c=[-c], Q=[[1]], G=None, links=[0]) for c in (1, 5)]
    problem = sala.Problem(blocks)
    result = client.solve(problem)
    assert [x[0] for x in result.x] == pytest.approx([3, 3], rel=1e-5)
    assert sala.check(problem, result)
    assert client.solve(problem, warm_start=result).rounds == 1
