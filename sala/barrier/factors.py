"""The bordered KKT matrix of a batch, with one symbolic analysis for each pattern of block."""

from __future__ import annotations

from typing import Any

import numpy as np

from sala.arrays import Floats, Ints
from sala.barrier import factor_kernel
from sala.barrier.ordering import Pattern, analyse
from sala.blocks.quadratic_model import offsets


class Factors:
    """K is block-diagonal once its unknowns are grouped by `owner`; B is its border.

    `lower` is K's strict lower triangle, and both it and `border` are SciPy matrices.
    """

    def __init__(
        self, lower: Any, border: Any, owner: Ints, kinds: Ints, blocks: int, careful: bool
    ) -> None:
        K, B = lower.tocoo(), border.tocoo()
        # A block's nodes are its unknowns, and then the places in the border that it touches.
        pairs, pair = np.unique(owner[B.col] * B.shape[0] + B.row, return_inverse=True)
        owners = np.concatenate([owner, pairs // max(1, B.shape[0])])
        names = np.concatenate([np.arange(owner.size), pairs % max(1, B.shape[0])])
        by_block = np.argsort(owners, kind="stable")
        inner, size = np.bincount(owner, minlength=blocks), np.bincount(owners, minlength=blocks)
        node_at = offsets(size)
        local = np.empty_like(by_block)
        local[by_block] = np.arange(by_block.size) - np.repeat(node_at[:-1], size)

        left, right = np.concatenate([K.row, owner.size + pair]), np.concatenate([K.col, B.col])
        sequence = np.argsort(owner[right], kind="stable")
        edges = offsets(np.bincount(owner[right], minlength=blocks))
        left, right = local[left[sequence]], local[right[sequence]]
        known: dict[tuple[bytes, int, bytes, bytes], int] = {}
        patterns: list[Pattern] = []
        kind = np.empty(blocks, np.int64)
        for i, (a, b) in enumerate(zip(edges.tolist(), edges[1:].tolist(), strict=False)):
            own = kinds[by_block[node_at[i] : node_at[i] + inner[i]]]
            key = own.tobytes(), int(size[i]), left[a:b].tobytes(), right[a:b].tobytes()
            kind[i] = known.setdefault(key, len(patterns))
            if kind[i] == len(patterns):
                patterns.append(analyse(own, key[1], left[a:b], right[a:b], careful))
        self.patterns = len(patterns)

        entries = np.array([pattern.rows.size for pattern in patterns])
        value_at = offsets(entries[kind])
        order = np.concatenate([patterns[k].order for k in kind]) + np.repeat(node_at[:-1], size)
        self._layout = factor_kernel.Layout(
            inner=inner,
            size=size,
            node_at=node_at,
            column_at=offsets([pattern.starts.size for pattern in patterns])[kind],
            row_at=offsets(entries)[kind],
            value_at=value_at,
            nodes=names[by_block[order]].astype(np.uint32),
            starts=np.concatenate([pattern.starts for pattern in patterns]).astype(np.uint64),
            split=np.concatenate([np.append(p.split, 0) for p in patterns]).astype(np.uint64),
            rows=np.concatenate([pattern.rows for pattern in patterns]),
        )
        self._slots = np.concatenate([patterns[k].slots for k in kind])
        self._slots += np.repeat(value_at[:-1], np.diff(edges))
        self._values = np.concatenate([K.data, B.data])[sequence]
        self._L, self._inverse = np.empty(value_at[-1]), np.empty(owner.size)

    def factorise(self, diagonal: Floats, least: Floats, schur: Floats, slots: Ints) -> None:
        """Factorise with this diagonal, and subtract from `schur` what gives B K⁻¹ Bᵀ when it is
        added to its transpose. No pivot is smaller than `least`, which also gives its sign."""
        self._L[:] = 0
        self._L[self._slots] = self._values
        factor_kernel.factorise(self._layout, self._L, diagonal, least, self._inverse, schur, slots)

    def forward(self, vector: Floats, border: Floats) -> None:
        factor_kernel.forward(self._layout, self._L, self._inverse, vector, border)

    def backward(self, vector: Floats, border: Floats) -> None:
        factor_kernel.backward(self._layout, self._L, vector, border)
