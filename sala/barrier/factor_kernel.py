"""LDLᵀ of many quasi-definite blocks, their Schur complement on a border, and the two solves."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sala.arrays import Floats, Ints
from sala.compiled import U, sparse_kernel

# Columns that fill this share of the border are gathered, this many at a time, for BLAS.
_PANEL_SHARE, _PANEL_ROWS = 0.2, 256
# Every pivot is raised by this share of its terms, which outweighs their rounding; one that is
# nothing but rounding, by many times that.
_NOISE, _RAISED = 2e-15, 1e3


class Layout(NamedTuple):
    """Block i has `inner[i]` pivots and `size[i]` nodes, named in `nodes` from `node_at[i]`: first
    its unknowns, then its places in the border. Its pattern's columns begin at `column_at[i]` of
    `starts` and `split`, that pattern's rows at `row_at[i]`, and its values at `value_at[i]`."""

    inner: Ints
    size: Ints
    node_at: Ints
    column_at: Ints
    row_at: Ints
    value_at: Ints
    nodes: Ints
    starts: Ints
    split: Ints
    rows: Ints


@sparse_kernel
def factorise(
    layout: Layout,
    L: Floats,
    diagonal: Floats,
    least: Floats,
    inverse: Floats,
    schur: Floats,
    slots: Ints,
) -> None:
    """Turn the entries in `L` into the factor, and subtract B K⁻¹ Bᵀ from `schur`.

    Exact pivots have the sign of `least` and are no smaller.
    Of two mirrored entries of `schur`, only the sum has meaning. Its column for place p is
    `slots[p]`.
    """
    nodes, starts, rows = layout.nodes, layout.starts, layout.rows
    widest = layout.size.max()
    work, pivots = np.zeros(widest), np.empty(widest)
    head, link, cursor = (
        np.full(widest, -1),
        np.empty(widest, np.int64),
        np.empty(widest, np.uint64),
    )
    places, across = np.empty(widest, np.uint32), np.empty(widest, np.uint32)
    panel = np.zeros((2, _PANEL_ROWS if 8 < len(schur) == schur.shape[1] else 0, len(schur)))
    gathered = 0
    for i in range(layout.inner.size):
        n, c, r, v = (
            layout.inner[i],
            layout.column_at[i],
            U(layout.row_at[i]),
            U(layout.value_at[i]),
        )
        at = layout.node_at[i]
        for j in range(n):
            node, begin, end = nodes[at + j], starts[c + j], starts[c + j + 1]
            for p in range(begin, end):
                work[rows[r + p]] = L[v + p]
            pivot = diagonal[node]
            bulk = abs(pivot)
            k, head[j] = head[j], -1
            while k >= 0:
                p, stop, after = cursor[k], starts[c + k + 1], link[k]
                weight = L[v + p] * pivots[k]
                pivot -= weight * L[v + p]
                bulk += abs(weight * L[v + p])
                p += U(1)
                for t in range(p, stop):
                    work[rows[r + t]] -= weight * L[v + t]
                if p < layout.split[c + k]:
                    cursor[k], link[k], head[rows[r + p]] = p, head[rows[r + p]], k
                k = after
            sign, noise = np.sign(least[node]), _NOISE * bulk
            pivot = sign * (
                max(abs(pivot), abs(least[node]))
                + (noise if sign * pivot > noise else _RAISED * noise)
            )
            pivots[j], inverse[node] = pivot, 1.0 / pivot
            for p in range(begin, end):
                L[v + p] = work[rows[r + p]] * inverse[node]
            middle = layout.split[c + j]
            if begin < middle:
                cursor[j], link[j], head[rows[r + begin]] = begin, head[rows[r + begin]], j

            count = end - middle
            for a in range(count):
                places[a] = nodes[U(at) + rows[r + middle + a]]
                across[a] = slots[places[a]]
            if panel.size and count >= _PANEL_SHARE * len(schur):
                for a in range(count):
                    panel[0, gathered, places[a]] = L[v + middle + a]
                    panel[1, gathered, places[a]] = 0.5 * pivot * L[v + middle + a]
                gathered += 1
                if gathered == _PANEL_ROWS:
                    schur -= panel[0].T @ panel[1]
                    panel[:], gathered = 0.0, 0
                continue
            for a in range(count):
                weight, row = pivot * L[v + middle + a], places[a]
                for b in range(a):
                    schur[row, across[b]] -= weight * L[v + middle + b]
                schur[row, across[a]] -= 0.5 * weight * L[v + middle + a]
    if gathered:
        schur -= panel[0, :gathered].T @ panel[1, :gathered]


@sparse_kernel
def forward(layout: Layout, L: Floats, inverse: Floats, vector: Floats, border: Floats) -> None:
    """vector ← D⁻¹ L⁻¹ vector, and subtract B K⁻¹ vector from `border`."""
    nodes, starts, rows = layout.nodes, layout.starts, layout.rows
    work = np.empty(layout.size.max())
    for i in range(layout.inner.size):
        n, size, at = U(layout.inner[i]), U(layout.size[i]), U(layout.node_at[i])
        c, r, v = U(layout.column_at[i]), U(layout.row_at[i]), U(layout.value_at[i])
        for j in range(size):
            work[j] = vector[nodes[at + j]] if j < n else 0.0
        for j in range(n):
            value = work[j]
            for p in range(starts[c + j], starts[c + j + U(1)]):
                work[rows[r + p]] -= L[v + p] * value
            vector[nodes[at + j]] = value * inverse[nodes[at + j]]
        for j in range(n, size):
            border[nodes[at + j]] += work[j]


@sparse_kernel
def backward(layout: Layout, L: Floats, vector: Floats, border: Floats) -> None:
    """Finish the solve, given the border's unknowns."""
    nodes, starts, rows = layout.nodes, layout.starts, layout.rows
    work = np.empty(layout.size.max())
    for i in range(layout.inner.size):
        n, size, at = U(layout.inner[i]), U(layout.size[i]), U(layout.node_at[i])
        c, r, v = U(layout.column_at[i]), U(layout.row_at[i]), U(layout.value_at[i])
        for j in range(n, size):
            work[j] = border[nodes[at + j]]
        for step in range(n):
            j = n - U(1) - step
            value = vector[nodes[at + j]]
            for p in range(starts[c + j], starts[c + j + U(1)]):
                value -= L[v + p] * work[rows[r + p]]
            work[j] = vector[nodes[at + j]] = value
