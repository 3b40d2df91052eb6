"""Write a consensus problem out whole, and judge an answer on that, sharing no code with sala.

flat = extensive_form(problem)          # for any function of benchmarks.peers that takes a Flat
measure(flat, result.x).error(optimum)  # or a peer's answer.x
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

import sala
from benchmarks.accuracy import Accuracy, Flat, _csc
from benchmarks.accuracy import measure as measure_blocks
from sala.arrays import Floats, Ints


@dataclass(frozen=True, kw_only=True, eq=False)
class Extensive(Flat):
    """A `Flat` in which each node of the tree has its variables and rows once."""

    columns: list[Ints]
    """For each entry of `blocks`, shaped like its x: which variable here each place is."""

    def split(self, x: Floats) -> list[Floats]:
        return [x[columns] for columns in self.columns]


def extensive_form(problem: sala.Problem) -> Extensive:
    entries: Sequence[Any] = problem.blocks
    n = shared = 1 + max(int(entry.links.max(initial=-1)) for entry in entries)
    columns = []
    for entry in entries:
        own = np.ones(entry.c.shape, bool)
        own[:, entry.shared] = False
        index = n + np.cumsum(own).reshape(own.shape) - 1
        index[:, entry.shared] = entry.links
        columns.append(index)
        n += int(own.sum())

    def joined(name: str) -> Floats:
        return np.concatenate([getattr(entry, name) for entry in entries], axis=None)

    where = np.concatenate(columns, axis=None)
    lower, upper = np.full(n, -np.inf), np.full(n, np.inf)
    np.maximum.at(lower, where, joined("lower"))
    np.minimum.at(upper, where, joined("upper"))
    costs = np.concatenate([entry.weights[:, None] * entry.c for entry in entries], axis=None)
    Q = sp.csr_array((n, n))
    for entry, index in zip(entries, columns, strict=True):
        if entry.Q is not None:
            one = sp.coo_array(entry.Q)
            at = index[:, one.row].ravel(), index[:, one.col].ravel()
            Q = Q + sp.csr_array((np.outer(entry.weights, one.data).ravel(), at), (n, n))
    A = sp.vstack([_rows(*pair, n) for pair in zip(entries, columns, strict=True)], format="csr")
    row_lower, row_upper = joined("row_lower"), joined("row_upper")
    kept = _first_copies(A, row_lower, row_upper, shared)
    sign = -1.0 if problem.maximize else 1.0
    return Extensive(
        Q=_csc(sign * Q),
        c=np.bincount(where, sign * costs, n).astype(float),
        A=_csc(A[kept]),
        row_lower=row_lower[kept],
        row_upper=row_upper[kept],
        lower=lower,
        upper=upper,
        coupling_rows=0,
        sign=sign,
        offset=problem.offset + sum(float(entry.weights @ entry.offset) for entry in entries),
        kept=[],
        columns=[c[0] if entry.single else c for entry, c in zip(entries, columns, strict=True)],
    )


def _rows(entry: Any, columns: Ints, n: int) -> Any:
    A, count = sp.coo_array(entry.A), len(columns)
    row, column, data = A.row.astype(np.int64), A.col, np.tile(A.data, (count, 1))
    if entry.changes is not None:
        rows, others, values = entry.changes
        width = np.int64(A.shape[1])
        stays = ~np.isin(row * width + column, rows * width + others)
        row, column = np.append(row[stays], rows), np.append(column[stays], others)
        data = np.hstack([data[:, stays], values])
    at = (row + A.shape[0] * np.arange(count)[:, None]).ravel(), columns[:, column].ravel()
    return sp.csr_array((data.ravel(), at), (count * A.shape[0], n))


def _first_copies(A: Any, lower: Floats, upper: Floats, shared: int) -> Any:
    """A mask without the repeats of rows that hold only shared variables, which come first."""
    A.sort_indices()
    kept = np.diff(A[:, shared:].indptr) > 0
    seen: dict[Any, int] = {}
    for row in np.flatnonzero(~kept).tolist():
        own = slice(A.indptr[row], A.indptr[row + 1])
        key = A.indices[own].tobytes(), A.data[own].tobytes(), lower[row], upper[row]
        seen.setdefault(key, row)
    kept[list(seen.values())] = True
    return kept


def measure(flat: Extensive, x: Sequence[Floats]) -> Accuracy:
    """Evaluate `x`, shaped like `Result.x`, with each shared variable at the mean of its copies.

    A copy's distance from that mean is a violation too.
    """
    if [part.shape for part in x] != [columns.shape for columns in flat.columns]:
        raise ValueError("x is not shaped like the problem's blocks")
    where, copies = np.concatenate(flat.columns, axis=None), np.concatenate(x, axis=None)
    point = np.bincount(where, copies) / np.bincount(where)
    names = "c", "A", "row_lower", "row_upper", "lower", "upper"
    block = sala.QuadraticBlock(G=None, **{name: getattr(flat, name) for name in names})
    whole = measure_blocks(sala.Problem(block), [point])
    apart = np.abs(copies - point[where])
    scale = np.maximum(np.maximum(np.abs(copies), np.abs(point).mean()), apart)
    relative = apart / np.where(scale > 0, scale, 1)
    return Accuracy(
        flat.objective(point),
        float(np.max([whole.violation, relative.max()])),
        float(np.max([whole.absolute_violation, apart.max()])),
    )
