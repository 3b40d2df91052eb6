"""Seeded composite problems, and Clarabel's answers to them."""

import cvxpy as cp
import numpy as np

from sala import functions as f
from sala.splitting import Composite, Term

KINDS = "lp", "qp", "socp", "mixed"


def random_problem(kind, seed, size=12, equalities=3):
    """Feasible and bounded. "qp" and "mixed" are strongly convex."""
    random = np.random.default_rng(seed)
    inside, A = random.uniform(-1, 1, size), random.normal(size=(equalities, size))

    def rows(count):
        return random.normal(size=(count, size))

    def around(function, count, centre=0.0):
        L = rows(count)
        return Term(function, L, centre - L @ inside)

    terms = [Term(f.Box(-2, 2)), around(f.Orthant(), size, random.uniform(0.1, 1, size))]
    if kind in ("socp", "mixed"):
        terms += [
            around(f.SecondOrderCone(width=3), 6, np.tile([1.0, 0, 0], 2)),
            around(f.Ball2(1.5), 4),
            Term(f.Norm2(0.5), rows(3)),
        ]
    if kind == "mixed":
        terms += [
            Term(f.Norm1(0.3), rows(3)),
            Term(f.NormInf(0.7), rows(3)),
            Term(f.SoftBox(-0.1, 0.1, 2.0), rows(3)),
            Term(f.Quadratic(random.uniform(0.1, 2, 2), random.normal(size=2)), rows(2)),
            around(f.Ball1(2.0), 3),
        ]
    root = rows(2 * size)
    Q = root.T @ root / size if kind in ("qp", "mixed") else None
    return Composite(Q=Q, c=3 * random.normal(size=size), A=A, b=A @ inside, terms=terms)


def rescaled(problem, seed, cost=1.0, decades=3):
    """The same problem with its variables and equalities in other units, and Q and c × `cost`."""
    random, own = np.random.default_rng(seed), problem.checked()
    u, r = (10 ** random.uniform(-decades, decades, v.size) for v in (own.c, own.b))
    return Composite(
        Q=cost * own.Q.toarray() * np.outer(u, u),
        c=cost * own.c * u,
        A=own.A.toarray() * np.outer(r, u),
        b=own.b * r,
        terms=[Term(term.function, term.L.toarray() * u, term.offset) for term in own.terms],
    )


def _modelled(g, w):
    """A cost and constraints."""
    match g:
        case f.Box():
            low, high = np.isfinite(g.lower), np.isfinite(g.upper)
            return 0, [w[low] >= g.lower[low]] * int(low.any()) + [w[high] <= g.upper[high]] * int(
                high.any()
            )
        case f.Orthant():
            return 0, [w >= 0]
        case f.SoftBox():
            return g.weight @ (cp.pos(g.lower - w) + cp.pos(w - g.upper)), []
        case f.Norm1():
            return g.weight @ cp.abs(w), []
        case f.Quadratic():
            return g.Q @ cp.square(w) / 2 + g.c @ w, []
    groups = cp.reshape(w, (-1, g.width), order="C")
    if isinstance(g, f.SecondOrderCone):
        return 0, [cp.norm(groups[:, 1:], 2, axis=1) <= groups[:, 0]]
    order = {f.Ball1: 1, f.NormInf: "inf"}.get(type(g), 2)
    sizes = cp.norm(groups, order, axis=1)
    return (0, [sizes <= g.radius]) if g.indicator else (g.weight @ sizes, [])


def clarabel(problem):
    """The optimal objective and point."""
    own = problem.checked()
    z = cp.Variable(own.c.size)
    cost = own.c @ z + (cp.quad_form(z, cp.psd_wrap(own.Q)) / 2 if own.Q.nnz else 0)
    constraints = [own.A @ z == own.b] if own.b.size else []
    for term in own.terms:
        more, limits = _modelled(term.function, term.L @ z + term.offset)
        cost, constraints = cost + more, constraints + limits
    model = cp.Problem(cp.Minimize(cost), constraints)
    model.solve(solver="CLARABEL", canon_backend="SCIPY")
    assert model.status == "optimal"
    return model.value, z.value


def assert_solves(solution, problem, best):
    """The objective is `best`, the point is feasible, and the multipliers balance the gradient."""
    own, x = problem.checked(), solution.x
    assert solution.status == "optimal"
    assert abs(solution.objective - best) <= 1e-5 * abs(best)
    np.testing.assert_allclose(own.A @ x, own.b, atol=1e-4)
    cost = x @ (own.Q @ x / 2 + own.c)
    gradient = own.Q @ x + own.c + own.A.T @ solution.equality_multipliers
    for term, prices in zip(own.terms, solution.multipliers, strict=True):
        w = term.L @ x + term.offset
        gradient += term.L.T @ prices
        if term.function.indicator:
            np.testing.assert_allclose(term.function.prox(w), w, atol=1e-4)
        else:
            cost += term.function.value(w)
    np.testing.assert_allclose(cost, solution.objective, rtol=1e-9)
    np.testing.assert_allclose(gradient, 0, atol=1e-4 * np.abs(own.c).max())
