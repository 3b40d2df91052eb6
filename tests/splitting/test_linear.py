import numpy as np
import pytest
import scipy.sparse

import sala
from sala import functions as f
from sala.splitting import Composite, Term, control_problem, products, solve
from sala.splitting.linear import SOLVERS
from tests.splitting.cases import assert_solves, clarabel, random_problem


def steered(seed, horizon=6, **more):
    random = np.random.default_rng(seed)
    return control_problem(
        np.linalg.qr(random.normal(size=(3, 3)))[0],
        random.normal(size=(3, 2)),
        horizon=horizon,
        state=random.normal(size=3),
        disturbance=random.normal(size=(horizon, 3)) / 10,
        state_weight=1,
        input_weight=0.1,
        input_cost=0.1,
        input_bounds=f.Box(-0.3, 0.3),
        state_bounds=f.SoftBox(-0.5, 0.5, 10),
        **more,
    )


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("algorithm", ["admm", "fama", "pda"])
def test_every_linear_solver_takes_the_same_steps_to_clarabels_answer(algorithm, seed):
    problem = steered(seed)
    best, first = clarabel(problem)[0], solve(problem, algorithm=algorithm, max_iterations=3)
    for name in SOLVERS:
        options = {"algorithm": algorithm, "linear_solver": name}
        solution = solve(problem, **options)
        assert solution.linear_solver == name
        assert_solves(solution, problem, best)
        assert solve(problem, max_iterations=3, **options).x == pytest.approx(first.x, abs=1e-5)


@pytest.mark.parametrize("equalities", [0, 3])
@pytest.mark.parametrize("kind", ["lp", "mixed"])
def test_general_solvers_bear_redundant_equalities_or_none(kind, equalities):
    own = random_problem(kind, 0, equalities=equalities)
    best = clarabel(own)[0]
    problem = Composite(**vars(own) | {"A": np.tile(own.A, (2, 1)), "b": np.tile(own.b, 2)})
    for name in sorted(SOLVERS.keys() - {"riccati"}):
        assert_solves(solve(problem, linear_solver=name), problem, best)


def test_choice_follows_the_structure():
    assert solve(random_problem("qp", 0)).linear_solver == "inverse"
    long = steered(0, horizon=300)
    solution = solve(long)
    assert solution.linear_solver in ("sparse", "elimination", "riccati")
    assert_solves(solution, long, clarabel(long)[0])


def test_one_dense_row_does_not_fill_the_sparse_factors():
    c = np.random.default_rng(0).normal(size=500)
    terms = [Term(f.Box(0, 1)), Term(f.Box(upper=50), np.ones(500))]
    problem = Composite(Q=1, c=c, terms=terms)
    solution = solve(problem, algorithm="admm")
    assert solution.linear_solver == "sparse"
    assert_solves(solution, problem, clarabel(problem)[0])


def test_riccati_refuses_a_row_that_spans_stages():
    problem = steered(0, terms=[Term(f.Box(-1, 1), np.ones(33))])
    with pytest.raises(sala.InputError, match="spans two; use 'sparse'"):
        solve(problem, algorithm="admm", linear_solver="riccati")


def test_products_are_stored_by_their_fill():
    random = np.random.default_rng(0)
    full, x = random.normal(size=(101, 101)), random.normal(size=101)
    for matrix, form in (
        (full, products.FULL),
        (np.tril(full), products.DENSE),
        (full * (full > 2), products.SPARSE),
    ):
        packed, _ = products.pack([products.Product(scipy.sparse.csr_array(matrix), 0, 1)])
        out = np.ones(101)
        products.multiply(packed, 0, x, out)
        assert packed.headers[0, products.FORM] == form
        assert out == pytest.approx(1 + matrix @ x)
