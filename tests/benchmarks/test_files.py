"""The table of files runs, and tells a right answer from a wrong one."""

import numpy as np
import pytest

from benchmarks import accuracy, files, peers
from benchmarks.angular import bordered


@pytest.mark.parametrize(("optimum", "status"), [(-464.7531429, 0), (-464.7, 1)])
def test_answers_are_held_to_the_optimum(data_dir, tmp_path, capsys, optimum, status):
    (tmp_path / "netlib").symlink_to(data_dir / "netlib")
    (tmp_path / "optima.tsv").write_text(f"\nnetlib/feasible/afiro.mps.gz\t{optimum}\t\n")
    assert files.main(["--data", str(tmp_path)]) == status
    assert capsys.readouterr().out.count("failed") == 4 * status


def test_growth_finds_the_structure_at_both_sizes(capsys):
    files.main(["--growth", "6"])
    assert "60 / 20 / 5" in capsys.readouterr().out


def test_copies_that_disagree_are_a_violation():
    problem = bordered(3, 1, 1, size=4)
    assert accuracy.measure(problem, peers.reference(problem).x).violation < 1e-8
    flat = accuracy.flatten(problem)
    flat.row_lower[-2:], flat.row_upper[-2:] = -np.inf, np.inf
    assert accuracy.measure(problem, peers.solve("clarabel", flat, 1e-9).x).violation > 1e-3
