import pytest

import sala
from benchmarks import peers, problems


@pytest.mark.parametrize(
    "build",
    [
        lambda seed: problems.dense(3, 8, 4, seed),
        lambda seed: problems.paper_qp(5, 5, seed),
        lambda seed: problems.fleet(50, 0.01, seed),
    ],
    ids=["dense", "paper", "fleet"],
)
def test_generated_problems_are_solvable_and_follow_their_seed(build):
    first, again, other = (peers.reference(build(seed)) for seed in (0, 0, 1))
    assert first.status == other.status == "optimal"
    assert first.objective == again.objective != other.objective


def test_missing_data_folder_is_named(monkeypatch, tmp_path):
    monkeypatch.setenv("SALA_DATA", str(tmp_path))
    with pytest.raises(sala.InputError, match="set SALA_DATA"):
        problems.charging(0.01)


@pytest.mark.parametrize("problem", [problems.dense(3, 8, 4), problems.fleet(50, 0.01)], ids=repr)
def test_other_units_give_the_same_solution(problem):
    plain, other = peers.reference(problem), peers.reference(problems.rescaled(problem, 10, 0.5))
    assert other.objective == pytest.approx(0.5 * plain.objective)
    assert other.x[0] == pytest.approx(10 * plain.x[0], abs=1e-2)
