import numpy as np
import pytest

import sala
from sala import Problem, ProxBlock, QuadraticBlock


def ball(cost, radius=1.0, support=True):
    """Minimise cost·x over a disc: no quadratic block can say that."""
    cost = np.array(cost, dtype=float)

    def prox(target, scaling):
        from scipy.optimize import brentq

        def point(multiplier):
            return (scaling * target - cost) / (scaling + multiplier)

        if np.linalg.norm(point(0)) <= radius:
            return point(0)
        most = np.linalg.norm(scaling * target - cost) / radius
        return point(brentq(lambda t: np.linalg.norm(point(t)) - radius, 0, most, xtol=1e-300))

    reach = (lambda d: radius * np.linalg.norm(d)) if support else None
    return ProxBlock(prox=prox, objective=lambda x: cost @ x, G=np.eye(2), support=reach)


def discs(scale=1.0):
    return Problem([ball([0, scale]), ball([0, scale])], coupling_lower=[1.2, None])


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_own_blocks_are_solved(scale):
    result = sala.solve(discs(scale))
    assert (result.status, result.method) == ("optimal", "sala")
    assert result.x[0] == pytest.approx([0.6, -0.8], abs=1e-4)
    assert result.prices == pytest.approx([0.75 * scale, 0], rel=1e-4)
    assert sala.check(discs(scale), result, tol=1e-5)


def test_closures_work_on_ray(ray_pool):
    assert sala.solve(discs(), pool=ray_pool).objective == pytest.approx(-1.6, rel=1e-5)


def test_own_block_mixes_with_others_and_maximises():
    # The user's block maximises −½(x − 3)², so its prox minimises the negative.
    own = ProxBlock(
        prox=lambda t, s: (3 + s * t) / (1 + s), objective=lambda x: -0.5 * (x[0] - 3) ** 2, G=[1]
    )
    other = QuadraticBlock(c=[1], Q=[[-1]], G=[1])
    result = sala.solve(Problem([own, other], coupling_upper=2, maximize=True))
    assert np.concatenate(result.x) == pytest.approx([2, 0], abs=1e-5)
    assert result.prices == pytest.approx([1], rel=1e-5)


@pytest.mark.parametrize(("support", "status"), [(True, "infeasible"), (False, "max_rounds")])
def test_infeasibility_needs_the_support_function(support, status):
    problem = Problem([ball([1, 0]), ball([0, 1], support=support)], coupling_lower=[1.5, 1.5])
    assert sala.solve(problem, max_rounds=200).status == status


def broken(prox):
    bad = ProxBlock(prox=prox, objective=lambda x: 0.0, G=np.eye(2))
    return Problem([ball([1, 1]), bad], coupling_lower=[1, 1])


@pytest.mark.parametrize("on_ray", [False, True])
def test_exception_reaches_the_user_with_the_blocks_index(on_ray, request):
    pool = request.getfixturevalue("ray_pool") if on_ray else sala.ThreadPool(2)
    with pytest.raises(sala.BlockError, match="block 1: prox raised ZeroDivisionError"):
        sala.solve(broken(lambda target, scaling: 1 / 0), pool=pool)


def test_wrong_shape_is_named():
    with pytest.raises(sala.BlockError, match=r"block 1: prox returned shape \(3,\)"):
        sala.solve(broken(lambda target, scaling: np.zeros(3)))


def test_nan_is_a_numerical_error():
    assert sala.solve(broken(lambda target, scaling: target * np.nan)).status == "numerical_error"


def test_newton_says_why_it_cannot():
    with pytest.raises(sala.InputError, match="ProxBlock"):
        sala.solve(discs(), method="newton")
