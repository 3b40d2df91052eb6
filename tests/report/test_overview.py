import pickle

import numpy as np
import pytest

import sala


def budget(mask):
    return sala.BudgetBlocks(c=1.0, q=1.0, upper=1.0 * mask, total_lower=0, total_upper=1)


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.parametrize("method", ["sala", "newton", "barrier"])
def test_pattern_of_a_small_problem_is_its_sparsity_however_it_is_sharded(workers, method):
    mask = np.random.default_rng(0).random((40, 5)) < 0.5
    mask[:, 0] = True
    single = sala.QuadraticBlock(c=[1, 1], Q=np.eye(2), G=np.eye(5)[:, [1, 3]], lower=0)
    problem = sala.Problem([budget(mask[:25]), single, budget(mask[25:])], coupling_upper=9)
    overview = sala.solve(problem, method=method, pool=sala.ThreadPool(workers), tol=1e-4).overview
    assert np.array_equal(overview.row_pattern, np.insert(mask, 25, [0, 1, 0, 1, 0], axis=0))
    assert overview.kinds == (("BudgetBlocks", 40, 200, 5, 5), ("QuadraticBlock", 1, 2, 2, 2))
    assert len(overview.shards) == workers
    assert sum(shard.blocks for shard in overview.shards) == 41
    assert all(shard.setup > 0 and shard.rounds > 0 for shard in overview.shards)
    assert overview.tol == 1e-4
    assert overview.coupling_upper.tolist() == [9] * 5


def test_many_blocks_are_sampled_evenly_and_take_no_more_room():
    def overview(blocks):
        early = np.arange(blocks)[:, None] < blocks // 4
        problem = sala.Problem(budget(early == [True, False]), coupling_upper=blocks)
        return sala.solve(problem, pool=sala.ThreadPool(2)).overview

    few, many = overview(400), overview(100_000)
    assert many.row_pattern.tolist() == [[1, 0]] * 32 + [[0, 1]] * 96
    assert many.blocks == 100_000
    assert len(pickle.dumps(many)) < len(pickle.dumps(few)) + 50


def test_many_rows_are_grouped_into_shares():
    mask = np.zeros((2, 512), bool)
    mask[0, :5], mask[1, -1] = True, True
    pattern = sala.solve(sala.Problem(budget(mask), coupling_upper=1)).overview.row_pattern
    expected = np.zeros((2, 128))
    expected[0, :2], expected[1, -1] = (1, 0.25), 0.25
    assert np.array_equal(pattern, expected)


def test_scenario_tree_shows_which_scenarios_share_a_node():
    days = sala.ScenarioBlocks(c=np.ones((4, 3)), lower=0, upper=1)
    tree = [[0, 0], [0, 0], [0, 1], [0, 1]]
    overview = sala.solve(sala.ConsensusProblem(days, shared=[[0], [1]], tree=tree)).overview
    assert overview.link_pattern.tolist() == [[1, 1, 0]] * 2 + [[1, 0, 1]] * 2
    assert overview.linking_columns == 3
    assert overview.kinds == (("ScenarioBlocks", 4, 12, 3, 3),)
