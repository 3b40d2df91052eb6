"""The extensive form has each node once, and its judge tells a wrong answer from a right one."""

import numpy as np
import pytest

import sala
from benchmarks import peers
from benchmarks.extensive import extensive_form, measure


def test_blocks_of_both_kinds_share_their_variables_and_rows():
    rows = {"A": [[1, 0], [1, 1]], "row_upper": [5, None], "lower": 0}
    many = sala.ScenarioBlocks(c=[1, 3], row_lower=[[0, 2], [0, 4]], offset=[1, 2], **rows)
    one = sala.QuadraticBlock(c=[1, 3], G=None, row_lower=[0, 8], **rows)
    flat = extensive_form(sala.ConsensusProblem([many, one], shared=1, weights=[0.5, 0.3, 0.2]))
    assert flat.A.shape == (4, 4)
    answer = peers.solve("highs-simplex", flat, 1e-9)
    assert answer.objective == pytest.approx(4 + 0.2 * 3 * 4 + 0.5 + 0.6)
    assert measure(flat, answer.x).error(answer.objective) < 1e-12
    # The mean of these copies is the optimum, and each block is feasible.
    apart = [np.array([[3.5, 0], [4, 0]]), np.array([4.5, 4])]
    assert measure(flat, apart).violation > 0.1
    assert measure(flat, [0 * part for part in answer.x]).absolute_violation == 8
