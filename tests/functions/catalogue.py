"""Functions on six rows, each with its definition written for CVXPY."""

import cvxpy as cp
import numpy as np
import scipy.sparse

from sala import functions as fn

ROWS = 6
_rng = np.random.default_rng(0)
LOWER = np.array([-1, -np.inf, 0.5, -np.inf, 0, -0.2])
UPPER = np.array([1, 0.3, 0.5, np.inf, np.inf, 0.1])
WEIGHT = np.array([1, 0.5, 0, 2, 0.1, 3])
A = np.array([[1, 0], [0, 1], [2, -1]]) @ _rng.normal(size=(2, ROWS))
B = A @ _rng.normal(size=ROWS)
HALF = _rng.normal(size=(4, ROWS))
C = _rng.normal(size=ROWS)
_LOW, _HIGH = np.flatnonzero(np.isfinite(LOWER)), np.flatnonzero(np.isfinite(UPPER))


def _soft(p):
    below = WEIGHT[_LOW] @ cp.pos(LOWER[_LOW] - p[_LOW])
    return below + WEIGHT[_HIGH] @ cp.pos(p[_HIGH] - UPPER[_HIGH]), []


def _norms(order):
    return lambda p: (0.7 * cp.norm(p[:3], order) + 4 * cp.norm(p[3:], order), [])


def _balls(order):
    return lambda p: (0, [cp.norm(p[:3], order) <= 0.5, cp.norm(p[3:], order) <= 3])


def _dense(p):
    return cp.sum_squares(HALF @ p) / 2 + C @ p, []


# name: the function, (cost, constraints) of a variable, and how many rows must share a step.
CASES = {
    "box": (
        fn.Box(LOWER, UPPER),
        lambda p: (0, [p[_LOW] >= LOWER[_LOW], p[_HIGH] <= UPPER[_HIGH]]),
        1,
    ),
    "orthant": (fn.Orthant(), lambda p: (0, [p >= 0]), 1),
    "affine": (fn.AffineSet(A, B), lambda p: (0, [A[:2] @ p == B[:2]]), 1),
    "norm-1": (fn.Norm1(WEIGHT), lambda p: (WEIGHT @ cp.abs(p), []), 1),
    "norm-2": (fn.Norm2(1.5), lambda p: (1.5 * cp.norm(p), []), 6),
    "norm-2-groups": (fn.Norm2([0.7, 4], width=3), _norms(2), 3),
    "norm-inf": (fn.NormInf(1.5), lambda p: (1.5 * cp.norm(p, "inf"), []), 1),
    "norm-inf-groups": (fn.NormInf([0.7, 4], width=3), _norms("inf"), 1),
    "ball-1": (fn.Ball1(2), lambda p: (0, [cp.norm(p, 1) <= 2]), 1),
    "ball-1-groups": (fn.Ball1([0.5, 3], width=3), _balls(1), 1),
    "ball-1-point": (fn.Ball1([0, np.inf], width=3), lambda p: (0, [p[:3] == 0]), 1),
    "ball-2": (fn.Ball2(2), lambda p: (0, [cp.norm(p) <= 2]), 6),
    "ball-2-groups": (fn.Ball2([0.5, 3], width=3), _balls(2), 3),
    "ball-2-point": (fn.Ball2([0, np.inf], width=3), lambda p: (0, [p[:3] == 0]), 3),
    "ball-inf": (fn.BallInf(WEIGHT), lambda p: (0, [cp.abs(p) <= WEIGHT]), 1),
    "cone": (fn.SecondOrderCone(), lambda p: (0, [cp.norm(p[1:]) <= p[0]]), 6),
    "cone-groups": (
        fn.SecondOrderCone(width=3),
        lambda p: (0, [cp.norm(p[1:3]) <= p[0], cp.norm(p[4:]) <= p[3]]),
        3,
    ),
    "cone-rays": (fn.SecondOrderCone(width=1), lambda p: (0, [p >= 0]), 1),
    "squares": (fn.Quadratic(WEIGHT, C), lambda p: (WEIGHT @ cp.square(p) / 2 + C @ p, []), 1),
    "quadratic": (fn.Quadratic(HALF.T @ HALF, C), _dense, 1),
    "quadratic-sparse": (fn.Quadratic(scipy.sparse.csr_array(HALF.T @ HALF), C), _dense, 1),
    "soft-box": (fn.SoftBox(LOWER, UPPER, WEIGHT), _soft, 1),
}


def minimum(cost, constraints=()):
    """Clarabel's optimal value, which is −∞ for an unbounded problem."""
    problem = cp.Problem(cp.Minimize(cost), list(constraints))
    return problem.solve(cp.CLARABEL, tol_gap_abs=1e-9, tol_gap_rel=1e-9)
