import numpy as np
import pytest

from benchmarks.accuracy import measure
from sala.charging import Fleet, fleet


def one_vehicle(arrival, stay, energy):
    own = {"arrival": arrival, "stay": stay, "power": 4, "energy": energy}
    vehicle = {name: np.array([float(value)]) for name, value in own.items()}
    return Fleet(**vehicle, price=np.ones(96), limit=np.ones(96), q=0)


def nonzeros(row):
    return {int(slot): row[slot] for slot in np.flatnonzero(row)}


def test_stay_past_midnight_wraps_with_shares_of_its_end_slots():
    problem = one_vehicle(23.625, 0.6875, 1).problem()
    assert nonzeros(problem.blocks[0].upper[0]) == {94: 0.5, 95: 1, 0: 1, 1: 0.25}
    assert problem.names[94] == "23:30"


def test_stay_of_a_whole_day_fills_every_slot_once():
    assert one_vehicle(7.1, 24, 1).problem().blocks[0].upper == pytest.approx(1)


def test_uncoordinated_vehicle_charges_at_full_power_from_arrival():
    schedule = one_vehicle(23.625, 9, 2).uncoordinated()
    assert nonzeros(schedule[0]) == {94: 0.5, 95: 1, 0: 0.5}


def test_cost_is_the_objective_of_the_problem():
    cars = fleet(3000)
    schedule = cars.uncoordinated()
    assert schedule.sum(axis=1) == pytest.approx(cars.energy)
    assert cars.cost(schedule) == pytest.approx(measure(cars.problem(), [schedule]).objective)
