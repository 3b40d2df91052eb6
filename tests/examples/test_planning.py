"""The planning example prints the plan that HiGHS finds on the extensive form."""

import pytest

from benchmarks import peers
from benchmarks.extensive import extensive_form
from examples import planning


def test_printed_plan_is_the_extensive_forms(capsys):
    answer = peers.solve("highs-simplex", extensive_form(planning.build(30, 1)), 1e-9)
    assert planning.main(["--scenarios", "30", "--seed", "1"]) == 0
    cost, *plants, _ = (line.split() for line in capsys.readouterr().out.splitlines())
    assert float(cost[2]) == pytest.approx(answer.objective, rel=1e-5)
    expected = dict(zip(planning.PLANTS, answer.x[0][0], strict=False))
    assert {plant[0]: float(plant[1]) for plant in plants} == pytest.approx(expected, abs=0.02)
