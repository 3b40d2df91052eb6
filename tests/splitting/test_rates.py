"""The rate bound: its formulas, that it is attained, and that it is never exceeded."""

import re

import numpy as np
import pytest

from benchmarks import rates as measured
from sala import InputError, functions
from sala.splitting import douglas_rachford, rates

both_forms = pytest.mark.parametrize("form", ["primal", "dual"])


@both_forms
@pytest.mark.parametrize(("multiple", "relaxation"), measured.TIGHT_CASES)
def test_the_papers_examples_converge_at_exactly_the_bound(form, multiple, relaxation):
    factors, bound = measured.tight_example(form, multiple, relaxation)
    assert len(factors) >= 20
    assert bound < 1
    assert factors == pytest.approx(bound, abs=1e-6)


@both_forms
@pytest.mark.parametrize("seed", range(18))
def test_random_problems_are_never_slower_than_the_bound(form, seed):
    factor, bound = measured.worst_factor(form, seed)
    assert factor <= bound * (1 + measured.ROUNDING) < 1


@both_forms
@pytest.mark.parametrize("seed", range(6))
def test_distance_to_the_fixed_point_shrinks_by_the_bound(form, seed):
    f, g, settings = measured.random_problem(form, seed)
    end = douglas_rachford(f, g, tol=1e-12, **settings)
    assert end.status == "optimal"
    z, _ = measured.iterates(f, g, **settings)
    errors = np.linalg.norm(z - end.z / end.metric, axis=1)
    assert (errors[1:] <= end.rate_bound * errors[:-1] + 1e-9 * errors[0]).all()


def test_no_parameters_beat_the_optimal_ones():
    moduli = rates.Curvature(1, 100)
    best = moduli.optimal()
    assert best == pytest.approx((0.1, 2, 9 / 11))
    grid = [moduli.rate(s, r) for s in np.logspace(-3, 1, 41) for r in np.linspace(0.1, 4, 40)]
    assert min(grid) == pytest.approx(best.rate)


@pytest.mark.parametrize("step", [1e-3, 0.1, 7])
def test_the_relaxation_limit_is_where_the_bound_reaches_one(step):
    moduli = rates.Curvature(1, 100)
    assert moduli.relaxation_limit(step) > 2
    assert moduli.rate(step, moduli.relaxation_limit(step)) == pytest.approx(1, abs=1e-14)


def test_knowing_the_quadratic_sharpens_the_dual_bound():
    """The pairing as the paper prints it, which does not attain the general bound."""
    Q, L = [1.0, 16.0], np.diag([1.0, 2.0])
    assert rates.primal(Q).dual(L) == rates.Curvature(1 / 16, 4)
    assert rates.dual(Q, L) == rates.Curvature(1 / 4, 1)
    assert rates.dual(Q, L, metric=[1, 2]).optimal().rate == 0


def test_equalities_can_supply_the_curvature_that_q_lacks():
    moduli = rates.dual([2, 0], [[0, 3]], [[1, -1]])
    assert (moduli.convexity, moduli.smoothness) == pytest.approx((4.5, 4.5))


def test_the_right_metric_solves_a_separable_problem_at_once():
    f = functions.Quadratic([1e-4, 1, 1e4], [1, -2, 3])
    outcome = douglas_rachford(f, functions.Box(-1, 1), np.zeros(3))
    assert outcome.rate_bound == pytest.approx(0, abs=1e-12)
    assert (outcome.status, outcome.iterations) == ("optimal", 2)
    assert outcome.x == pytest.approx([-1, 1, -3e-4])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rates.Curvature(0, 1), "convexity = 0 must be positive"),
        (lambda: rates.Curvature(1, np.inf), "smoothness = inf"),
        (lambda: rates.Curvature(2, 1), "convexity = 2 is above smoothness = 1"),
        (lambda: rates.Curvature(1, 2).rate(-1, 1), "step = -1 must be positive"),
        (lambda: rates.Curvature(1, 2).rate([1, 2], 1), "step has shape (2,)"),
        (lambda: rates.Curvature(1, 2).rate(1, 0), "relaxation = 0 must be positive"),
        (lambda: rates.primal([1, 0]), "Q is singular, so no linear rate"),
        (lambda: rates.primal([1, 2], metric=[1, 2, 3]), "metric has shape (3,)"),
        (lambda: rates.dual([1, 0], [[1, 1]]), "Q is singular"),
        (lambda: rates.dual([1, 0], [[1, 1]], [[1, 0]]), "singular on the null space of A"),
        (lambda: rates.dual(1, [[1, 1], [2, 2]]), "the rows of L depend on each other"),
        (lambda: rates.dual(1, [[1, 1]], [[2, 2]]), "or on those of A"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=re.escape(message)):
        call()


def test_the_benchmark_prints_both_tables(capsys):
    assert measured.main(["--problems", "2"]) == 0
    printed = capsys.readouterr().out
    assert "| primal | 1.0 | 2.0 | 0.77777778 | 0.77777778 |" in printed
    assert "| dual | 2 | 0 |" in printed
