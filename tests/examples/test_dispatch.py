"""The dispatch example gives the published optimum, and prices that are marginal costs."""

import json

import pytest

from benchmarks import files, peers
from examples import dispatch

CASE = "power/pglib_uc/rts_gmlc/2020-07-06.json"


@pytest.mark.parametrize("reserve_variables", [False, True])
def test_either_formulation_has_the_known_optimum(data_dir, reserve_variables):
    answer = peers.reference(dispatch.build(data_dir / CASE, reserve_variables))
    assert answer.objective == pytest.approx(files.optima(data_dir)[CASE], rel=1e-8)


def test_hourly_prices_are_the_marginal_units_costs(tmp_path, capsys):
    def unit(*points):
        return {
            "piecewise_production": [{"mw": mw, "cost": cost} for mw, cost in points],
            "power_output_maximum": points[-1][0],
            "ramp_up_limit": 90,
            "ramp_down_limit": 90,
        }

    case = {
        "time_periods": 2,
        "demand": [50, 130],
        "reserves": [10, 10],
        # The first point of the cheap unit lies above the hull, so all its output costs 10.
        "thermal_generators": {"cheap": unit((20, 600), (100, 1000)), "dear": unit((100, 3000))},
        "renewable_generators": {
            "wind": {"power_output_minimum": [0, 0], "power_output_maximum": [5, 5]}
        },
    }
    (tmp_path / "case.json").write_text(json.dumps(case))
    assert dispatch.main([str(tmp_path / "case.json")]) == 0
    cost, _, *hours = (line.split() for line in capsys.readouterr().out.splitlines())
    assert float(cost[1]) == pytest.approx(450 + 1000 + 750, abs=0.02)
    assert [float(hour[2]) for hour in hours] == pytest.approx([10, 30], abs=0.01)


def test_other_json_is_refused(tmp_path, capsys):
    (tmp_path / "case.json").write_text("{}")
    with pytest.raises(SystemExit):
        dispatch.main([str(tmp_path / "case.json")])
    assert "time_periods" in capsys.readouterr().err
