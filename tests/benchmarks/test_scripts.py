"""The scripts run, on problems too small to measure anything."""

import numpy as np
import pytest

import sala
from benchmarks import problems, robustness, speed
from sala.charging import fleet


@pytest.fixture(autouse=True)
def small_fleet(monkeypatch):
    monkeypatch.setitem(problems.NAMED, "fleet-qp", lambda: problems.fleet(60, 0.01))
    monkeypatch.setitem(robustness.FLEETS, "fleet-qp", lambda: fleet(60))


def first_row(capsys):
    return [cell.strip() for cell in capsys.readouterr().out.splitlines()[2].split("|")[1:-1]]


def test_speed_names_the_accurate_peer(capsys):
    assert (
        speed.main(["--rows", "fleet-qp", "--peers", "piqp", "highs-simplex", "--repeats", "1"])
        == 0
    )
    row = first_row(capsys)
    assert row[5] == "piqp"
    assert max(float(row[4]), float(row[7])) <= 1e-5


def test_speed_gives_no_ratio_for_an_unfinished_solve(capsys, monkeypatch):
    monkeypatch.setitem(speed.ROWS, "fleet-qp", speed.Row("fleet-qp", {"max_rounds": 1}, []))
    assert speed.main(["--rows", "fleet-qp", "--repeats", "1"]) == 1
    assert first_row(capsys)[-1] == "not accurate (max_rounds)"


@pytest.mark.parametrize(
    "arguments",
    [
        ["size", "--vehicles", "60", "--repeats", "1"],
        ["units", "--rows", "fleet-qp"],
        ["warm", "--rows", "fleet-qp", "--trials", "2"],
    ],
    ids=lambda arguments: arguments[0],
)
def test_robustness_reports_the_rounds_of_the_default_solve(capsys, arguments):
    robustness.main(arguments)
    assert int(first_row(capsys)[1]) == sala.solve(problems.fleet(60, 0.01)).rounds


def test_each_price_and_limit_is_changed_by_about_one_percent():
    base = fleet(60)
    changed = robustness.perturbed(base, seed=0)
    for ratio in (changed.price / base.price, changed.limit / base.limit):
        assert np.std(ratio) == pytest.approx(0.01, rel=0.25)
