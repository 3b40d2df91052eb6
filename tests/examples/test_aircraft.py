"""The aircraft flies the manoeuvre that Clarabel flies."""

import numpy as np
import pytest

from benchmarks.control_forms import flight
from examples import aircraft


@pytest.mark.parametrize("arguments", [[], ["--condensed"]], ids=["sparse", "condensed"])
def test_printed_flight_is_clarabels(capsys, arguments):
    assert aircraft.main(arguments) == 0
    printed = np.loadtxt(capsys.readouterr().out.splitlines()[1:-1])
    states, plans = flight()
    expected = np.column_stack([states @ aircraft.C.T, plans[:, :2]])[::10]
    np.testing.assert_allclose(printed[:, 1:], expected, atol=0.02)
