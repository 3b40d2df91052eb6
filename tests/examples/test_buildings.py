"""Buildings under a feeder limit cost what HiGHS finds on the whole linear program."""

import pytest

from benchmarks import peers
from benchmarks.accuracy import flatten
from benchmarks.control_forms import heating
from examples import buildings


def test_printed_cost_and_prices_are_the_linear_programs(capsys):
    district = buildings.district(6, 1)
    limit = buildings.feeder_limit(district)
    answer = peers.solve("highs-simplex", flatten(heating(district, limit)), 1e-9)
    assert answer.prices.min() < -0.005, "the feeder must bind"
    assert buildings.main(["--buildings", "6", "--seed", "1"]) == 0
    cost, _, *hours = (line.split() for line in capsys.readouterr().out.splitlines())
    assert float(cost[1]) == pytest.approx(answer.objective, rel=1e-4)
    assert max(float(hour[1]) for hour in hours) == pytest.approx(limit, abs=0.06)
    assert [float(hour[4]) for hour in hours] == pytest.approx(-100 * answer.prices, abs=0.02)
