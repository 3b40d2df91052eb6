"""The landing has the known cost, and its relaxation of the least thrust is exact."""

import numpy as np
import pytest

from examples import landing

CLARABELS_COST = 180.6919


def test_printed_landing_is_the_known_one(capsys):
    assert landing.main([]) == 0
    cost, _, *rows = capsys.readouterr().out.splitlines()
    assert float(cost.split()[1].rstrip(",")) == pytest.approx(CLARABELS_COST, rel=1e-5)
    _, across, height, thrust = np.loadtxt(rows).T
    assert (height >= landing.SLOPE * abs(across) - 0.01).all()
    assert 1 <= thrust.min() <= thrust.max() <= 4
