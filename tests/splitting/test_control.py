"""Control problems and controllers give the plan that Clarabel finds from the plain statement."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sparse

import sala
from sala import splitting
from sala.functions import Box, Norm1, SoftBox
from sala.splitting import Controller, Term, control_problem

N, STATES, INPUTS = 6, 3, 2
both_forms = pytest.mark.parametrize("condensed", [False, True], ids=["sparse", "condensed"])


def drawn(seed):
    """Everything that `Controller.update` can change."""
    random = np.random.default_rng(seed)
    return {
        "state": random.normal(size=STATES),
        "disturbance": 0.1 * random.normal(size=(N, STATES)),
        "reference": 2 * random.normal(size=(N, STATES)),
        "input_reference": random.normal(size=INPUTS),
        "state_cost": random.normal(size=STATES),
        "input_cost": random.normal(size=(N, INPUTS)),
        "input_bounds": Box(-random.uniform(0.3, 1, (N, INPUTS)), [random.uniform(0.3, 1), 1e20]),
        "state_bounds": SoftBox([-0.3, -np.inf, -1], [0.2, np.inf, 1], random.uniform(1, 3, 3)),
        "output_bounds": SoftBox(-random.uniform(0.1, 0.5), 0.1, 2),
    }


@pytest.fixture
def system():
    random = np.random.default_rng(0)
    root = random.normal(size=(STATES, STATES))
    return {
        "A": 0.5 * random.normal(size=(STATES, STATES)),
        "B": random.normal(size=(STATES, INPUTS)),
        "C": random.normal(size=(2, STATES)),
        "horizon": N,
        "state_weight": root @ root.T,
        "terminal_weight": 5 * np.eye(STATES),
        "input_weight": np.diag([0.5, 1.0]),
    }


def clarabel(data, further=lambda u: 0):
    x, u = cp.Variable((N + 1, STATES)), cp.Variable((N, INPUTS))
    cost, rules = further(u), [x[0] == data["state"]]

    def at(value, k):
        return value[k] if np.ndim(value) == 2 else value

    for k in range(N):
        rules.append(x[k + 1] == data["A"] @ x[k] + data["B"] @ u[k] + data["disturbance"][k])
        weight = data["terminal_weight" if k == N - 1 else "state_weight"]
        cost += cp.quad_form(x[k + 1] - at(data["reference"], k), weight) / 2
        cost += cp.quad_form(u[k] - data["input_reference"], data["input_weight"]) / 2
        cost += data["state_cost"] @ x[k + 1] + data["input_cost"][k] @ u[k]
        for name, value in ("input", u[k]), ("state", x[k + 1]), ("output", data["C"] @ x[k + 1]):
            bounds = data[f"{name}_bounds"]
            lower, upper = (np.clip(at(side, k), -99, 99) for side in (bounds.lower, bounds.upper))
            if isinstance(bounds, Box):
                rules += [lower <= value, value <= upper]
            else:
                excess = cp.pos(value - upper) + cp.pos(lower - value)
                cost += cp.sum(cp.multiply(bounds.weight, excess))
    problem = cp.Problem(cp.Minimize(cost), rules)
    problem.solve(solver="CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10)
    assert problem.status == "optimal"
    return x.value, u.value


def assert_plan(states, inputs, expected):
    np.testing.assert_allclose(states, expected[0], atol=1e-4)
    np.testing.assert_allclose(inputs, expected[1], atol=1e-4)


@both_forms
def test_every_cost_and_bound_at_once(system, condensed):
    data = system | drawn(1)
    changes = sparse.kron(np.diff(np.eye(N), axis=0), np.eye(INPUTS))
    smooth = Term(Norm1(0.7), changes @ control_problem(**data).input_map, offset=0.1)
    problem = control_problem(**data, terms=[smooth], condensed=condensed)
    solution = splitting.solve(problem, tol=1e-8)
    assert solution.status == "optimal"
    expected = clarabel(data, lambda u: 0.7 * cp.sum(cp.abs(cp.diff(u) + 0.1)))
    assert_plan(problem.states(solution.x), problem.inputs(solution.x), expected)


@both_forms
def test_each_update_is_the_problem_built_anew(system, condensed):
    data = system | drawn(1)
    problem = control_problem(**data, condensed=condensed)
    controller = Controller(problem, tol=1e-8)
    first = controller.solve()
    expected = clarabel(data)
    for name, value in drawn(2).items():
        controller.update(**{name: value})
        data[name] = value
        plan = controller.solve()
        anew = Controller(control_problem(**data, condensed=condensed), tol=1e-8).solve()
        assert_plan(plan.states, plan.inputs, (anew.states, anew.inputs))
    assert_plan(plan.states, plan.inputs, clarabel(data))
    # Neither an earlier plan nor the problem itself has moved.
    for old in first, Controller(problem, tol=1e-8).solve():
        assert_plan(old.states, old.inputs, expected)


def test_riccati_recursion_takes_the_sparse_form(system):
    data = system | drawn(3)
    plan = Controller(control_problem(**data), linear_solver="riccati", tol=1e-8).solve()
    assert_plan(plan.states, plan.inputs, clarabel(data))


def test_small_change_is_quicker_warm_and_survives_pickling(system):
    data = system | drawn(1)
    controller = Controller(control_problem(**data))
    controller.solve()
    controller = pickle.loads(pickle.dumps(controller))
    controller.update(state=data["state"] + 1e-4)
    assert controller.solve().solution.iterations < controller.solve(cold=True).solution.iterations


@both_forms
def test_scalar_system_without_bounds_follows_a_list_of_references(condensed):
    problem = control_problem(
        1, 2, horizon=3, state=1, state_weight=1, reference=[3, 7, 5], condensed=condensed
    )
    np.testing.assert_allclose(Controller(problem).solve().inputs, [[1], [2], [-1]], atol=1e-4)


@both_forms
def test_state_out_of_reach_is_infeasible_and_the_controller_recovers(condensed):
    bounds = {"input_bounds": Box(-1, 1), "state_bounds": Box(-1, 1)}
    controller = Controller(
        control_problem(1, 1, horizon=3, state=5, input_weight=1, condensed=condensed, **bounds)
    )
    assert controller.solve().status == "infeasible"
    controller.update(state=1.5)
    assert controller.solve().input == pytest.approx([-0.5], abs=1e-4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"horizon": 0}, "horizon = 0"),
        ({"horizon": 2.5}, "horizon = 2.5"),
        ({"A": np.ones((3, 2))}, r"A has shape \(3, 2\)"),
        ({"B": np.ones((2, 2))}, r"B has shape \(2, 2\)"),
        ({"C": np.ones((2, 2))}, r"C has shape \(2, 2\)"),
        ({"C": None, "output_bounds": Box(0, 1)}, "output_bounds is given without C"),
        ({"state": [0, np.nan, 0]}, r"state\[1\] = nan"),
        ({"reference": np.zeros((N + 1, STATES))}, r"reference has shape \(7, 3\)"),
        ({"input_weight": [1, -1]}, "input_weight is not positive semidefinite"),
        ({"state_weight": np.triu(np.ones((3, 3)))}, "state_weight is not symmetric"),
        ({"input_bounds": (0, 1)}, "input_bounds is a tuple"),
        ({"input_bounds": Box([0, 2], 1)}, r"input_bounds.lower\[0, 1\] = 2 is above"),
        ({"state_bounds": SoftBox(0, 1, -1)}, "state_bounds.weight.* is negative"),
        ({"input_bounds": Box(0, 1), "terms": [Term(Box(), np.eye(2))]}, "term 0: L has shape"),
        ({"A": 3 * np.eye(3), "horizon": 40, "condensed": True}, "pass condensed=False"),
    ],
)
def test_bad_model_is_refused_by_name(system, change, message):
    with pytest.raises(sala.InputError, match=message):
        control_problem(**system | change)


@both_forms
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"disturbance": [1, 2]}, "disturbance has shape"),
        ({"state_bounds": Box(0, 1)}, "state_bounds had no finite bound"),
        ({"input_bounds": Box(0, 1)}, "input_bounds limits component 1"),
    ],
)
def test_refused_update_changes_nothing(system, condensed, change, message):
    problem = control_problem(**system, input_bounds=Box([-1, None]), condensed=condensed)
    controller = Controller(problem)
    with pytest.raises(sala.InputError, match=message):
        controller.update(state=[1, 2, 3], reference=1, **change)
    controller.update(input_cost=0)
    np.testing.assert_allclose(controller.solve().states, 0, atol=1e-9)


def test_controller_refuses_a_bare_composite():
    with pytest.raises(sala.InputError, match="control_problem"):
        Controller(splitting.Composite(Q=1, c=[1]))
