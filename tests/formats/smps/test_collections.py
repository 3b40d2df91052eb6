"""The public stochastic programs, read and solved with default settings."""

import pytest

import sala
from benchmarks import extensive
from tests.formats.smps.shop import optimum
from tests.formats.test_collections import known_optima


def assert_solves(model, expected):
    result = sala.solve(model)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(expected, rel=1e-5)
    assert extensive.measure(extensive.extensive_form(model), result.x).error(expected) <= 1e-5
    assert model.probabilities @ result.scenario_costs == pytest.approx(result.objective, rel=1e-9)


# The one with 1,000 scenarios is for the benchmarks.
@pytest.mark.parametrize("line", [x for x in known_optima("smps/") if "-1000" not in x.id])
def test_public_file_gives_its_known_optimum(data_dir, line):
    assert_solves(sala.read(data_dir / line["file"]), float(line["optimum"]))


@pytest.mark.parametrize(
    ("name", "sample"),
    [
        ("baa99/baa99", None),
        ("farmer/farmer", None),
        ("20term/20", 10),
        ("ssn/ssn", 30),
        ("storm/storm", 5),
        ("pltexp_3stage/pltexpa-3-6", 10),
    ],
)
def test_others_agree_with_highs(data_dir, name, sample):
    model = sala.read(data_dir / f"smps/{name}.sto", relax_integers=True, sample=sample)
    assert_solves(model, optimum(model))


def test_too_many_scenarios_are_counted_and_refused(data_dir):
    with pytest.raises(sala.InputError, match=f"{2**40} .*--sample N --seed S"):
        sala.read(data_dir / "smps/20term/20.sto")
