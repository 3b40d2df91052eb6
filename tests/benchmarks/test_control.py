"""The control benchmarks run, on a short flight and few settings."""

import numpy as np
import pytest

from benchmarks import control, control_aircraft, control_forms, control_survey
from examples import aircraft


@pytest.fixture(autouse=True)
def short_flight(monkeypatch):
    monkeypatch.setattr(aircraft, "REFERENCES", aircraft.REFERENCES[::15])
    control_forms.flight.cache_clear()
    yield
    control_forms.flight.cache_clear()


def table(capsys, *arguments):
    assert control.main(arguments) == 0
    head, _, *rows = (
        [cell.strip() for cell in line.split("|")[1:-1]]
        for line in capsys.readouterr().out.strip().splitlines()
    )
    return [dict(zip(["name", *head[1:]], row, strict=True)) for row in rows]


def test_metric_cuts_iterations_tenfold_and_relaxation_further(capsys, monkeypatch, tmp_path):
    monkeypatch.setattr(control_aircraft, "_STEPS", np.array([1.0, 2.0, 5.0]))
    monkeypatch.setattr(control_aircraft, "_RULE", 0)
    monkeypatch.setattr(control_aircraft, "_MOST_MEAN", np.inf)
    monkeypatch.setattr(control_aircraft, "_VARIANTS", control_aircraft._VARIANTS[:3])
    rows = table(capsys, "metric", "--plot", str(tmp_path / "steps.png"))
    _, scaled, relaxed = (float(row["cut"].rstrip("×")) for row in rows)
    assert 10 <= scaled < relaxed
    assert (tmp_path / "steps.png").read_bytes().startswith(b"\x89PNG")


def test_only_accurate_re_solves_are_timed(capsys, monkeypatch):
    monkeypatch.setattr(control_aircraft, "_TOLERANCES", [1e-1, 1e-5])
    monkeypatch.setattr(control_aircraft, "_OSQP_SETTINGS", control_aircraft._OSQP_SETTINGS[-1:])
    timed = [row for row in table(capsys, "resolve") if row["µs"]]
    assert {row["name"][:4] for row in timed} == {"sala", "OSQP"}
    for row in timed:
        assert float(row["error"]) <= control_aircraft._ACCURACIES[row["accuracy"]][1]


def test_survey_marks_what_does_not_apply_or_does_not_finish(capsys, monkeypatch):
    small = {"_SOLVES": 2, "_MOST_ITERATIONS": 200, "_TRIALS": [1]}
    for name, value in (small | {"_ENHANCEMENTS": {"admm": "adaptive", "fama": "restart"}}).items():
        monkeypatch.setattr(control_survey, name, value)
    rows = {row["name"]: row for row in table(capsys, "algorithms")}
    assert rows["ADMM"]["aircraft, cold"].startswith(">")
    assert rows["FAMA"]["building, cold"] == "n/a"
    assert int(rows["+ restart"]["aircraft, cold"]) < 200


def test_every_linear_solver_is_timed(capsys, monkeypatch):
    monkeypatch.setattr(control_survey, "_HORIZONS", [3])
    (row,) = table(capsys, "linear")
    assert float(row[row["auto picks"]]) > 0


def test_buildings_through_the_service_cost_what_highs_finds(capsys):
    highs, service = table(capsys, "district", "--buildings", "4", "--workers", "1")
    assert float(service["cost"]) == pytest.approx(float(highs["cost"]), rel=1e-4)
