import numpy as np
import pytest
import scipy.sparse

import sala
from sala import functions as f
from sala.splitting import Composite, Solver, Term, solve
from tests.splitting.cases import KINDS, assert_solves, clarabel, random_problem, rescaled

ALGORITHMS = "admm", "fadmm", "ama", "fama", "pda", "fpda"
STRONG = "ama", "fama", "fpda"


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(3))
def test_every_algorithm_agrees_with_clarabel(kind, seed):
    problem = random_problem(kind, seed)
    best = clarabel(problem)[0]
    for algorithm in "auto", *ALGORITHMS:
        smoothing = float(algorithm in STRONG and kind in ("lp", "socp"))
        assert_solves(solve(problem, algorithm=algorithm, smoothing=smoothing), problem, best)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_every_variant_agrees_with_clarabel(algorithm):
    problem = random_problem("qp", 3, size=8)
    best = clarabel(problem)[0]
    metrics = "none", "optimal", "jacobi", "equilibrate-1", "equilibrate-2"
    variants = [{"metric": name} for name in metrics]
    variants += [{"restart": False}] if algorithm in ("fama", "fpda") else []
    for options in *variants, {"adaptive": False}, {"smoothing": 0.5}:
        solution = solve(problem, algorithm=algorithm, **options)
        assert solution.algorithm == algorithm
        assert_solves(solution, problem, best)


@pytest.mark.parametrize("algorithm", ["admm", "pda"])
@pytest.mark.parametrize("kind", KINDS)
def test_optimal_metric_drops_no_dependent_row(kind, algorithm):
    problem = random_problem(kind, 50)
    cheap, optimal = (solve(problem, algorithm=algorithm, metric=m) for m in ("jacobi", "optimal"))
    assert_solves(optimal, problem, clarabel(problem)[0])
    assert optimal.iterations <= 6 * cheap.iterations


@pytest.mark.parametrize(
    ("curvature", "term", "best"),
    [(1, Term(f.AffineSet([[1, 1]], [1])), 0.25), (0, Term(f.Ball2(1), offset=[5, 5]), 0)],
)
def test_pda_backtracks_from_a_step_that_diverges(curvature, term, best):
    solution = solve(Composite(Q=curvature, c=[0, 0], terms=[term]), algorithm="pda")
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(best, rel=1e-5))


@pytest.mark.parametrize("kind", KINDS)
def test_defaults_reach_a_tight_tolerance(kind):
    problem = random_problem(kind, 7, size=30, equalities=10)
    solution = solve(problem, tol=1e-11, max_iterations=5000)
    assert_solves(solution, problem, clarabel(problem)[0])
    assert max(solution.primal_residual, solution.dual_residual, solution.gap) <= 1e-11


@pytest.mark.parametrize("kind", ["lp", "qp"])
@pytest.mark.parametrize("cost", [1e-9, 1e9])
def test_units_change_neither_answer_nor_effort(kind, cost):
    problem = random_problem(kind, 5)
    plain, other = solve(problem), solve(rescaled(problem, 5, cost, decades=5))
    assert other.status == "optimal"
    assert other.objective / cost == pytest.approx(clarabel(problem)[0], rel=1e-5)
    assert other.iterations <= 2 * plain.iterations


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("tol", [1e-2, 1e-3, 1e-4])
def test_loose_optimal_is_right_to_ten_times_tol(kind, tol):
    problem = random_problem(kind, 6)
    assert solve(problem, tol=tol).objective == pytest.approx(clarabel(problem)[0], rel=10 * tol)


def test_fadmm_needs_no_restart_if_all_is_strongly_convex():
    problem = Composite(Q=[1, 5], c=[1, -2], terms=[Term(f.Quadratic([1, 2]), [[1, 1], [0, 3]])])
    solution = solve(problem, algorithm="fadmm", restart=False)
    assert_solves(solution, problem, clarabel(problem)[0])


def test_multipliers_are_subgradients():
    problem = random_problem("mixed", 0).checked()
    solution = solve(problem, tol=1e-10)
    for term, prices in zip(problem.terms, solution.multipliers, strict=True):
        w = term.L @ solution.x + term.offset
        assert term.function.prox(w + prices) == pytest.approx(w, abs=1e-7)


def test_default_is_fama_for_a_strongly_convex_qp_and_admm_otherwise():
    assert solve(random_problem("qp", 0)).algorithm == "fama"
    assert solve(random_problem("lp", 0)).algorithm == "admm"
    assert solve(random_problem("qp", 0), relaxation=1.5).algorithm == "admm"


def test_default_leaves_fama_when_the_curvature_is_too_slight():
    lp = random_problem("lp", 1)
    problem = Composite(**vars(lp) | {"Q": np.logspace(-9, 0, lp.c.size)})
    solution = solve(problem)
    assert solution.algorithm == "admm"
    assert_solves(solution, problem, clarabel(problem)[0])


def test_each_enhancement_saves_iterations():
    def count(kind, **options):
        return sum(solve(random_problem(kind, seed), **options).iterations for seed in range(3))

    assert 3 * count("lp", acceleration="anderson") < count("lp", acceleration="none")
    assert count("qp", algorithm="fama") < count("qp", algorithm="fama", restart=False)
    assert count("qp", algorithm="fama") < count("qp", algorithm="ama")
    assert count("qp", algorithm="ama") < count("qp", algorithm="ama", adaptive=False)
    for algorithm in "admm", "fadmm", "pda":
        poor = {"algorithm": algorithm, "step": 1e-2}
        assert 3 * count("qp", adaptive=True, **poor) < count("qp", **poor)


@pytest.mark.parametrize("algorithm", ["auto", *ALGORITHMS])
@pytest.mark.parametrize(
    ("data", "x"),
    [
        ({"c": [-2.0, 4]}, [1, -2]),
        ({"c": [0.0, 0]}, [0, 0]),
        ({"c": [0.0, 0], "A": [[1, 1], [2, 2], [0, 0]], "b": [2, 4, 0]}, [1, 1]),
        ({"c": [1.0, 1], "terms": [Term(f.Orthant())]}, [0, 0]),
        ({"c": [1.0, 1], "terms": [Term(f.Box([1, 2], [1, 2]))]}, [1, 2]),
        ({"c": [2.0, 2], "terms": [Term(f.Box(0, 1), np.zeros((0, 2)))]}, [-1, -1]),
        ({"c": [2.0, 2], "terms": [Term(f.Box(0, 1), np.zeros((1, 2)))]}, [-1, -1]),
        ({"c": [5.0, 1], "A": np.eye(2), "b": [1, 0], "terms": [Term(f.Orthant())]}, [1, 0]),
        ({"c": [0.0, 0], "terms": [Term(f.AffineSet([[1, -1]], [2]))]}, [1, -1]),
        ({"c": [-5.0, 0], "terms": [Term(f.Quadratic([[2, 1], [1, 2]]))]}, [4 / 3, -1 / 3]),
    ],
)
def test_degenerate_problems_are_solved(algorithm, data, x):
    solution = solve(Composite(Q=2, **data), algorithm=algorithm)
    assert solution.status == "optimal"
    assert solution.x == pytest.approx(x, abs=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_degenerate_sparse_lp_needs_no_tuning(seed):
    random = np.random.default_rng(seed)
    rows = (random.random((60, 120)) < 0.06) * 10 ** random.uniform(-1, 1, (60, 120))
    x = random.uniform(0, 5, 120) * (random.random(120) < 0.5)
    limits = Term(f.Box(upper=rows[30:] @ x + random.integers(0, 2, 30)), rows[30:])
    c = random.integers(0, 10, 120)
    problem = Composite(c=c, A=rows[:30], b=rows[:30] @ x, terms=[Term(f.Orthant()), limits])
    assert_solves(solve(problem, tol=1e-9, max_iterations=20_000), problem, clarabel(problem)[0])


def test_large_sparse_problem_is_solved():
    size = 600
    differences = scipy.sparse.eye_array(size - 1, size) - scipy.sparse.eye_array(
        size - 1, size, k=1
    )
    signal = np.repeat([0.0, 2, -1], size // 3) + np.random.default_rng(0).normal(size=size)
    problem = Composite(Q=1, c=-signal, terms=[Term(f.Norm1(2), differences)])
    best = clarabel(problem)[0]
    for algorithm in "auto", "fama", "pda":
        assert_solves(solve(problem, algorithm=algorithm), problem, best)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(({"algorithm": name}, "strongly convex.*(admm|pda).*smoothing") for name in STRONG),
        ({"algorithm": "fadmm", "restart": False}, "strongly convex.*restart=True"),
        ({"algorithm": "fama", "smoothing": 1, "step": 1e6}, "step = 1e.06 is above"),
        ({"algorithm": "adm"}, "did you mean 'admm'"),
        ({"algorithm": "pda", "relaxation": 1.5}, "does not apply to 'pda'"),
        ({"algorithm": "pda", "acceleration": "anderson"}, "needs algorithm='admm'"),
        ({"metric": np.ones(3)}, "metric = .*is not known"),
        ({"tolerance": 1e-3}, "tolerance is not an option"),
        ({"tol": np.nan}, "tol = nan"),
        ({"max_iterations": 0}, "max_iterations = 0"),
        ({"step": -1}, "step = -1"),
        ({"relaxation": 2.5}, "relaxation = 2.5"),
        ({"adaptive": "yes"}, "True or False"),
        ({"smoothing": -1}, "smoothing = -1"),
        ({"linear_solver": "riccati"}, "needs the problem's stages"),
        ({"warm_start": np.zeros(12)}, "pass an earlier Solution"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(sala.InputError, match=message):
        solve(random_problem("lp", 0), **options)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"c": [1, np.nan]}, r"c\[1\] = nan"),
        ({"Q": [[1, 2], [2, 1]]}, "not positive semidefinite"),
        ({"A": [[1, 1]]}, "A is given without b"),
        ({"terms": [f.Box(0, 1)]}, "term 0 is a Box"),
        ({"terms": [Term(f.Box(0, 1), np.ones((2, 3)))]}, "term 0: L has shape"),
    ],
)
def test_bad_problems_are_named(data, message):
    with pytest.raises(sala.InputError, match=message):
        Solver(Composite(**{"c": [1, 1]} | data))
