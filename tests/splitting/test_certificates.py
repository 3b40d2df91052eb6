from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

from sala import functions as f
from sala.splitting import Composite, Solver, Term, solve
from tests.splitting.cases import KINDS, random_problem, rescaled


def assert_infeasible(solution, problem):
    own, proof = problem.checked(), solution.certificate
    assert (solution.status, solution.objective) == ("infeasible", np.inf)
    parts = [own.A.T @ proof.equality_multipliers]
    parts += [term.L.T @ y for term, y in zip(own.terms, proof.multipliers, strict=True)]
    size = np.abs(np.concatenate([proof.equality_multipliers, *proof.multipliers])).max()
    assert np.abs(sum(parts)).max() <= 1e-6 * size


def unreachable(kind, seed):
    """The box holds the sum to 24."""
    problem = random_problem(kind, seed)
    return replace(problem, terms=[*problem.terms, Term(f.Box(lower=25), np.ones(12))])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(3))
def test_infeasible_problem_has_a_certificate(kind, seed):
    problem = unreachable(kind, seed)
    assert_infeasible(solve(problem), problem)
    assert solve(rescaled(problem, seed)).status == "infeasible"


@pytest.mark.parametrize("algorithm", ["admm", "fadmm", "ama", "fama", "pda", "fpda"])
def test_every_algorithm_finds_infeasibility(algorithm):
    problem = unreachable("qp", 0)
    assert_infeasible(solve(problem, algorithm=algorithm), problem)


@pytest.mark.parametrize("name", ["inverse", "dense", "sparse", "elimination", "nullspace"])
def test_contradictory_equalities_are_infeasible(name):
    problem = Composite(Q=1, c=[1, 2], A=[[1, 1], [2, 2]], b=[1, 3], terms=[Term(f.Box(-9, 9))])
    solution = solve(problem, linear_solver=name)
    assert_infeasible(solution, problem)
    assert solution.certificate.equality_multipliers @ [1, 3] < 0


@pytest.mark.parametrize(
    "data",
    [
        {},
        {"Q": [0, 1]},
        {"A": [[1, -1]], "b": [3], "terms": [Term(f.Orthant())]},
        {"terms": [Term(f.SecondOrderCone()), Term(f.Box(1, 2), [0, 1])]},
        {"terms": [Term(f.Norm1(0.5))]},
        {"terms": [Term(f.Quadratic([0, 1], [0.5, 0]))]},
    ],
)
def test_unbounded_problem_has_a_direction_and_a_feasible_point(data):
    problem = Composite(c=[-1, 0], **data).checked()
    solution = solve(problem)
    assert (solution.status, solution.objective) == ("unbounded", -np.inf)
    direction = solution.certificate.direction / solution.certificate.direction[0]
    assert solution.certificate.direction[0] > 0
    for x in solution.x, solution.x + 10 * direction:
        assert problem.A @ x == pytest.approx(problem.b, abs=1e-4)
        for term in problem.terms:
            if term.function.indicator:
                assert term.function.prox(term.L @ x) == pytest.approx(term.L @ x, abs=1e-4)


def test_falling_direction_without_a_feasible_point_is_infeasible():
    problem = Composite(c=[-1, 0], terms=[Term(f.Box([1, None], [None, 0]), [[0, 1], [0, 1]])])
    assert_infeasible(solve(problem), problem)


@pytest.mark.parametrize(
    ("data", "best"),
    [
        ({"terms": [Term(f.Box([0, 0], [1e9, 1]))]}, -1e9),
        ({"Q": [1e-9, 0], "terms": [Term(f.Box(0, [None, 1]))]}, -5e8),
        ({"terms": [Term(f.Norm1(1.001), offset=[-1, 0])]}, -1),
        ({"terms": [Term(f.Quadratic([1e-9, 1]))]}, -5e8),
    ],
)
def test_distant_solution_is_not_taken_for_unbounded(data, best):
    solution = solve(Composite(c=[-1, 0], **data))
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("tol", [1e-3, 1e-10])
def test_small_integer_lps_end_as_highs_says(tol):
    """They are often degenerate, with a solution or an objective of zero."""
    seen = set()
    for seed in range(60):
        random = np.random.default_rng(seed)
        size, count = random.integers(1, 8, 2)
        L, h = random.integers(-2, 3, (count, size)), random.integers(-1, 4, count)
        c, upper = random.integers(-2, 4, size), np.where(random.random(size) < 0.4, 3, np.inf)
        data = {"A_ub": L, "b_ub": h, "bounds": [(0, each) for each in upper]}
        best, feasible = linprog(c, **data), linprog(0 * c, **data).success
        status = "optimal" if best.success else "unbounded" if feasible else "infeasible"
        terms = [Term(f.Box(0, upper)), Term(f.Box(upper=h), L)]
        solution = solve(Composite(c=c, terms=terms), tol=tol)
        assert solution.status == status, seed
        if best.success:
            assert solution.objective == pytest.approx(best.fun, rel=10 * tol, abs=tol), seed
        seen.add(status)
    assert len(seen) == 3


def test_iteration_limit_is_reported_and_the_solve_can_go_on():
    solver = Solver(random_problem("lp", 0))
    stopped = solver.solve(max_iterations=7)
    assert (stopped.status, stopped.iterations, stopped.certificate) == ("max_rounds", 7, None)
    assert solver.solve().status == "optimal"


def test_overflow_is_a_numerical_error_and_spoils_no_later_solve():
    solver = Solver(Composite(Q=1, c=[1, 1], terms=[Term(f.Box(lower=0))]))
    solver.update(c=[-1e308, -1e308])
    assert solver.solve().status == "numerical_error"
    solver.update(c=[-1, 1])
    assert solver.solve().x == pytest.approx([1, 0], abs=1e-5)
