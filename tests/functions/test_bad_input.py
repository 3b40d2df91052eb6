"""An error names the function, the place and the value."""

import re

import numpy as np
import pytest

from sala import InputError
from sala import functions as fn

W = [1.0, 2.0, 3.0, 4.0]


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (fn.Box([0, 5, 0, 0], 2), "Box: lower[1] = 5 is above upper[1] = 2"),
        (fn.Box([0, 1]), "Box: lower has shape (2,); expected (4,)"),
        (fn.Box(upper=np.nan), "upper = nan is not a number"),
        (fn.Box(lower=np.inf), "infinite on the wrong side"),
        (fn.SoftBox(0, 1, -2), "SoftBox: weight = -2 is negative"),
        (fn.Norm1("heavy"), "weight must hold real numbers"),
        (fn.Norm1(np.inf), "weight = inf is not a finite number"),
        (fn.Norm2(width=3), "width = 3 must be a whole number that divides the 4 rows"),
        (fn.NormInf([1, 2, 3], width=2), "weight has shape (3,); expected (2,)"),
        (fn.Ball1(-1), "Ball1: radius = -1 is negative"),
        (fn.Ball2(width=0), "width = 0"),
        (fn.BallInf([1, 1, -3, 1]), "radius[2] = -3 is negative"),
        (fn.SecondOrderCone(width=0.5), "width = 0.5"),
        (fn.AffineSet(np.ones((2, 3)), 0), "A has shape (2, 3); expected 4 columns"),
        (fn.AffineSet(np.ones((2, 4)), [1, 2]), "A w = b has no solution"),
        (fn.AffineSet(np.zeros((1, 4)), 1), "A w = b has no solution"),
        (fn.Quadratic([1, -1, 1, 1]), "Q[1] = -1 is negative"),
        (fn.Quadratic(np.triu(np.ones((4, 4)))), "Q is not symmetric"),
        (fn.Quadratic(np.eye(4) - 0.5), "Q is not positive semidefinite"),
        (fn.Quadratic(np.eye(3)), "Q has shape (3, 3); expected (4, 4)"),
        (fn.Quadratic(1, [1, 2]), "c has shape (2,)"),
    ],
)
def test_bad_data(function, message):
    for call in (function.value, function.prox, function.conjugate_prox):
        with pytest.raises(InputError, match=re.escape(message)):
            call(W)


@pytest.mark.parametrize(
    ("w", "step", "message"),
    [
        ([1, np.nan], 1, "w[1] = nan"),
        (np.ones((2, 2)), 1, "w has shape (2, 2); expected a vector"),
        (W, 0, "step = 0 must be positive"),
        (W, [1, 1, -1, 1], "step[2] = -1 must be positive"),
        (W, [1, 1], "step has shape (2,)"),
    ],
)
def test_bad_point_or_step(w, step, message):
    with pytest.raises(InputError, match=re.escape(message)):
        fn.Norm1().prox(w, step)


@pytest.mark.parametrize("kind", [fn.Norm2, fn.Ball2, fn.SecondOrderCone])
def test_steps_that_differ_within_a_round_group_are_refused(kind):
    with pytest.raises(InputError, match=r"no diagonal metric, but step\[2\] = 2 and step\[3\]"):
        kind(width=2).prox(W, [1, 1, 2, 3])
