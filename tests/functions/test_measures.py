"""Values, and the supports and directions that certificates rest on."""

import cvxpy as cp
import numpy as np
import pytest

from sala.functions import table
from tests.functions.catalogue import CASES, ROWS, minimum

each_function = pytest.mark.parametrize("name", CASES)
FAR = 1e7


def points(seed, count):
    return 2 * np.random.default_rng(seed).normal(size=(count, ROWS))


@each_function
def test_value_is_the_definitions(name):
    function, model, _ = CASES[name]
    for w in (*points(0, 4), *(function.prox(w) for w in points(1, 4))):
        cost, constraints = model(cp.Constant(w))
        inside = all(np.max(constraint.violation()) <= 1e-9 for constraint in constraints)
        expected = getattr(cost, "value", cost) if inside else np.inf
        assert function.value(w) == pytest.approx(expected)
        assert (table.violation(table.pack([function], [ROWS]), w) <= 1e-9) == inside


@each_function
def test_support_is_the_largest_product_over_the_domain(name):
    function, model, _ = CASES[name]
    normals = [w - function.prox(w) for w in points(3, 2)]
    for y in (*points(2, 2), *normals):
        p = cp.Variable(ROWS)
        expected = -minimum(-y @ p, model(p)[1])
        ours = table.support(table.pack([function], [ROWS]), y, 1e-9)
        assert ours == pytest.approx(expected, abs=1e-5)


@each_function
def test_recession_is_the_slope_far_out(name):
    function = CASES[name][0]
    packed, base = table.pack([function], [ROWS]), function.prox(np.zeros(ROWS))
    for d in (*points(4, 4), *(function.prox(FAR**2 * w) / FAR**2 for w in points(5, 4))):
        far = base + FAR * d
        slope = (table.value(packed, far) - table.value(packed, base)) / FAR
        leaves = table.violation(packed, far) > 1e-6 * FAR or slope > 1e3
        assert table.recession(packed, d, 1e-9) == pytest.approx(
            np.inf if leaves else slope, abs=1e-4
        )


@each_function
def test_the_polyhedron_contains_the_domain(name):
    function = CASES[name][0]
    matrix, lower, upper = function.domain(ROWS)
    for w in points(6, 20):
        activity = matrix @ function.prox(w)
        assert (lower - 1e-9 <= activity).all()
        assert (activity <= upper + 1e-9).all()


@each_function
def test_flat_directions_grow_by_no_more_than_their_slope(name):
    function = CASES[name][0]
    matrix, lower, upper, slope = function.flat(ROWS)
    low, high = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper))
    for w in points(7, 2):
        d = cp.Variable(ROWS)
        sides = [(matrix[low], lower[low]), (-matrix[high], -upper[high])]
        minimum(cp.sum_squares(d - w), [rows @ d >= limit for rows, limit in sides if limit.size])
        growth = table.recession(table.pack([function], [ROWS]), d.value, 1e-6)
        assert growth <= slope @ d.value + 1e-6
