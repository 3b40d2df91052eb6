"""Units in which a problem's matrices are balanced, whatever units the user chose."""

from __future__ import annotations

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import cg

from sala.arrays import Floats, Ints, Matrix

# Costs vary for reasons other than units, so they only settle what the matrices leave open.
_COST_WEIGHT = 1e-3
# An entry this far below the others of its row is rounding, and says nothing about units.
_NOISE = 1e-13
_SWEEPS, _MOST_STEPS = 8, 300


def balance(rows: Matrix, groups: Ints, curvature: Floats, cost: Floats) -> tuple[Floats, Floats]:
    """r and u for which diag(r) rows diag(u) has entries near one. A group of rows shares its r.

    A least-squares fit of the logarithms does not depend on the units that it starts from, and
    Ruiz's sweeps then take away the sway that small entries have over it.
    """
    entries, size = rows.tocoo(), rows.shape[1]
    count = int(groups.max(initial=-1)) + 1
    row, column, sizes = groups[entries.row], entries.col, np.abs(entries.data)
    kept = sizes > _NOISE * np.minimum(
        _largest(row, sizes, count)[row], _largest(column, sizes, size)[column]
    )
    row, column, sizes = row[kept], column[kept], sizes[kept]

    # Each equation ties a variable to a group of rows, or to the level of Q or of c.
    curved, priced = np.flatnonzero(curvature), np.flatnonzero(cost)
    variable = np.concatenate([column, curved, priced])
    other = size + np.concatenate([row, 0 * curved + count, 0 * priced + count + 1])
    logs = np.log(np.concatenate([sizes, np.sqrt(curvature[curved]), np.abs(cost[priced])]))
    weights = np.append(np.ones(row.size + curved.size), np.full(priced.size, _COST_WEIGHT))
    ends, others = np.append(variable, other), np.append(other, variable)
    total, twice = size + count + 2, np.tile(weights, 2)
    degree = np.bincount(ends, twice, total)
    root = np.where(degree > 0, degree, 1.0) ** -0.5
    links = scipy.sparse.csr_array(
        (twice * root[ends] * root[others], (ends, others)), (total,) * 2
    )
    # The equations leave a common factor open; the shift picks one.
    normal = links + (1 + 1e-12) * scipy.sparse.eye_array(total, format="csr")
    target = -root * np.bincount(ends, twice * np.tile(logs, 2), total)
    fit = np.exp(root * cg(normal, target, rtol=1e-8, atol=1e-10, maxiter=_MOST_STEPS)[0])

    u, r = fit[:size], fit[size : size + count]
    for _ in range(_SWEEPS):
        scaled = sizes * r[row] * u[column]
        r = r / np.sqrt(_largest(row, scaled, count))
        u = u / np.sqrt(_largest(column, scaled, size))
    return r[groups], u


def _largest(labels: Ints, values: Floats, count: int) -> Floats:
    result = np.zeros(count)
    np.maximum.at(result, labels, values)
    return np.where(result > 0, result, 1.0)
