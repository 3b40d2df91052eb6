import numpy as np
import pytest

import sala
from sala.charging import fleet


def test_fleet_follows_its_recipe():
    cars = fleet(20_000)
    caps = cars.problem().blocks[0].upper
    slots = np.count_nonzero(caps, axis=1)
    assert (slots.min(), slots.max()) == (24, 56)
    from_evening = (cars.arrival - 6) % 24 - 12
    assert (from_evening.mean(), from_evening.std()) == pytest.approx((0, 3), abs=0.1)
    kinds, counts = np.unique(caps.max(axis=1) * 4, return_counts=True)
    assert kinds.tolist() == [3.7, 7.4, 11, 22, 150]
    assert counts / len(cars) == pytest.approx([0.25, 0.35, 0.25, 0.13, 0.02], abs=0.01)
    share = cars.energy / caps.sum(axis=1)
    assert (share.min(), share.max()) == pytest.approx((0.1, 0.6), abs=1e-3)
    assert cars.limit == pytest.approx(0.9 * (share @ caps).max())


def test_prices_are_not_copied_for_each_vehicle():
    block = fleet(100).problem().blocks[0]
    assert block.c.strides[0] == block.q.strides[0] == block.lower.strides[0] == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"vehicles": 0}, "vehicles = 0"),
        ({"vehicles": 2.5}, "vehicles = 2.5"),
        ({"vehicles": 5, "seed": -1}, "seed = -1"),
        ({"vehicles": 5, "q": -1}, "q = -1"),
        ({"vehicles": 5, "q": np.nan}, "q = nan"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(sala.InputError, match=message):
        fleet(**arguments)
