"""Seeded random problems over shapes, ranks and units, whose status is known by construction."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

import sala

# Units of rows, variables and money are drawn from this many powers of ten either side of 1.
_DECADES = 3


class Case(NamedTuple):
    problem: sala.Problem
    plain: sala.Problem
    """The same problem in units near 1, which a peer can be trusted with."""
    money: float
    """The objective of `problem` over that of `plain`."""
    status: str


def case(seed: int, status: str | None = None, large: bool = False) -> Case:
    """One in six is infeasible and one in six unbounded. `large` adds a big sparse block."""
    rng = np.random.default_rng(seed)
    status = status or {0: "infeasible", 3: "unbounded"}.get(seed % 6, "optimal")
    m = int(rng.integers(1, 9))
    direction = rng.normal(size=m) * (rng.random(m) < 0.7)
    direction[rng.integers(m)] = rng.choice([-1.0, 1.0])
    kinds = rng.choice(["tight", "slack", "equal"], m)
    prices = rng.normal(size=m) * (kinds != "slack")
    # The blocks are built around a point that is optimal for `prices`, so costs are bounded below.
    # For infeasibility, that point also maximises direction·Gx, and the rows then ask for more.
    extreme = direction if status == "infeasible" else None
    made = [
        (_budget if rng.random() < 0.3 else _quadratic)(rng, prices, extreme)
        for _ in range(rng.integers(1, 7))
    ]
    if large:
        made.append(_quadratic(rng, prices, extreme, n=int(rng.integers(130, 200))))
    blocks, activity = [block for block, _ in made], sum(g for _, g in made)
    lower, upper = _around(rng, activity, prices, kinds == "equal")
    if status == "infeasible":
        wanted = activity + direction * 10 ** rng.uniform(-2, 1)
        lower, upper = _around(rng, wanted, direction, kinds == "equal")
    if status == "unbounded":
        blocks += _runaway(rng, m)
    plain = sala.Problem(blocks, coupling_lower=lower, coupling_upper=upper)

    decades = _DECADES * rng.integers(2)
    money = 10 ** rng.uniform(-decades, decades) * rng.choice([1, 1, -1])
    shared = any(isinstance(block, sala.BudgetBlocks) for block in blocks)
    rows = 10 ** rng.uniform(-decades, decades, 1 if shared else m) * np.ones(m)
    problem = sala.Problem(
        [_in_units(rng, block, rows, money, decades) for block in plain.blocks],
        coupling_lower=lower * rows,
        coupling_upper=upper * rows,
        maximize=bool(money < 0),
    )
    return Case(problem, plain, money, status)


def _around(rng: Any, value: Any, multiplier: Any, equal: Any) -> tuple[Any, Any]:
    """Bounds that hold `value`, and are active on the side that the multiplier's sign needs."""
    room = rng.exponential(size=(2, *np.shape(value)))
    room[rng.random(room.shape) < 0.4] = np.inf
    lower = np.where(equal | (multiplier > 0), value, value - room[0])
    return lower, np.where(equal | (multiplier < 0), value, value + room[1])


def _some(rng: Any, shape: Any, share: float) -> Any:
    return rng.normal(size=shape) * (rng.random(shape) < share)


def _quadratic(rng: Any, prices: Any, extreme: Any, n: int = 0) -> tuple[Any, Any]:
    fill = 3 / n if n else rng.choice([0.4, 1.0])
    large, n = bool(n), n or int(rng.integers(1, 10))
    rows = int(rng.integers(0, n // 2 + 2)) * int(rng.random() < 0.6)
    root = _some(rng, (int(rng.choice([0, rng.integers(n + 1), n + 2])), n), fill)
    Q, G, A = (
        root.T @ root,
        _some(rng, (prices.size, n), max(fill, 0.1)),
        _some(rng, (rows, n), fill),
    )
    x = rng.normal(size=n) * (rng.random(n) < 0.8)
    held, tight = _some(rng, n, rng.choice([0.0, 0.5])), _some(rng, rows, 0.5)
    c = G.T @ prices + A.T @ tight + held - Q @ x
    if extreme is not None:
        held = -G.T @ extreme - A.T @ tight
    lower, upper = _around(rng, x, held, rng.random(n) < 0.03)
    if extreme is None and not held.any() and rng.random() < 0.3:
        lower = upper = None
    row_lower, row_upper = _around(rng, A @ x, tight, rng.random(rows) < 0.3)
    form = scipy.sparse.csr_array if large or rng.random() < 0.3 else np.asarray
    block = sala.QuadraticBlock(
        c=c,
        G=form(G),
        Q=form(Q),
        A=form(A),
        row_lower=row_lower,
        row_upper=row_upper,
        lower=lower,
        upper=upper,
    )
    return block, G @ x


def _budget(rng: Any, prices: Any, extreme: Any) -> tuple[Any, Any]:
    p, n = int(rng.integers(1, 12)), int(rng.integers(1, prices.size + 1))
    rows = np.array([rng.permutation(prices.size)[:n] for _ in range(p)])
    q = rng.exponential(size=(p, n)) * (rng.random((p, n)) < rng.choice([0.0, 0.5, 1.0]))
    x = rng.exponential(size=(p, n)) * (rng.random((p, n)) < 0.7)
    held, tight = _some(rng, (p, n), 0.5), _some(rng, p, 0.6)
    c = prices[rows] + tight[:, None] + held - q * x
    if extreme is not None:
        held = -extreme[rows] - tight[:, None]
    lower, upper = _around(rng, x, held, rng.random((p, n)) < 0.05)
    least, most = _around(rng, x.sum(axis=1), tight, rng.random(p) < 0.5)
    block = sala.BudgetBlocks(
        c=c, q=q, lower=lower, upper=upper, total_lower=least, total_upper=most, rows=rows
    )
    return block, np.bincount(rows.ravel(), x.ravel(), prices.size)


def _runaway(rng: Any, m: int) -> list[Any]:
    """Blocks that hold zero, and together a ray that leaves every coupling row as it is."""
    count, n = int(rng.integers(1, 4)), int(rng.integers(1, 5))
    ray = rng.normal(size=count * n)
    flat = np.eye(ray.size) - np.outer(ray, ray) / (ray @ ray)
    G = rng.normal(size=(m, ray.size)) @ flat * (ray.size > 1)
    c = flat @ rng.normal(size=ray.size) - ray * 10 ** rng.uniform(-2, 0)
    blocks = []
    for part in np.split(np.arange(ray.size), count):
        own = ray[part]
        across = np.eye(n) - np.outer(own, own) / (own @ own)
        root, A = (rng.normal(size=(rng.integers(n), n)) @ across for _ in range(2))
        blocks.append(
            sala.QuadraticBlock(
                c=c[part],
                G=G[:, part],
                Q=root.T @ root,
                A=A,
                row_lower=-rng.exponential(size=len(A)),
                row_upper=rng.exponential(size=len(A)),
                lower=np.where(own > 0, -rng.exponential(size=n), -np.inf),
                upper=np.where(own < 0, rng.exponential(size=n), np.inf),
            )
        )
    return blocks


def _in_units(rng: Any, block: Any, rows: Any, money: float, decades: float) -> Any:
    if isinstance(block, sala.BudgetBlocks):
        unit, bounds = rows[0], ("lower", "upper", "total_lower", "total_upper")
        scaled = {name: getattr(block, name) * unit for name in bounds}
        return replace(block, c=block.c * money / unit, q=block.q * money / unit**2, **scaled)
    unit = 10 ** rng.uniform(-decades, decades, block.c.size)
    own = 10 ** rng.uniform(-decades, decades, block.row_lower.size)
    return sala.QuadraticBlock(
        c=block.c * money / unit,
        G=block.G * rows[:, None] / unit,
        Q=block.Q * (money / np.outer(unit, unit)),
        A=block.A * own[:, None] / unit,
        row_lower=block.row_lower * own,
        row_upper=block.row_upper * own,
        lower=block.lower * unit,
        upper=block.upper * unit,
    )
