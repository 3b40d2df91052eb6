"""One building's plan is the one that HiGHS finds, on a model that keeps the heat it is given."""

import numpy as np
import pytest

from benchmarks import peers
from benchmarks.accuracy import flatten
from benchmarks.control_forms import heating
from examples import building


def test_printed_cost_is_the_linear_programs(capsys):
    answer = peers.solve("highs-simplex", flatten(heating([building.Building()])), 1e-9)
    assert building.main(["--hours", "3"]) == 0
    plan, *hours, _ = (line.split() for line in capsys.readouterr().out.splitlines())
    assert float(plan[-2]) == pytest.approx(answer.objective, rel=1e-3)
    assert [21.9 < float(hour[1]) < 26.1 for hour in hours] == [True, True]


def test_sealed_building_stores_all_its_heat():
    sealed = building.Building(leak=0)
    A, B, _ = sealed.system
    capacity = np.repeat([sealed.air, sealed.wall], sealed.zones)
    np.testing.assert_allclose(capacity @ A, capacity)
    np.testing.assert_allclose(capacity @ B, sealed.hours)
