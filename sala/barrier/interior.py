"""Slacks and multipliers for the bounds on a vector u of variables and then rows.

Inequality k is sign_k (u[at_k] − bound_k) = s_k ≥ 0, with multiplier z_k ≥ 0. Eliminating ds and dz
from Newton's equations leaves dw = e − D du, where w = Σ sign z is the multiplier of u.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sala.arrays import Floats, Ints
from sala.compiled import kernel

# A centring corrector pulls the products s z into this range around their target.
_LOW, _HIGH = 0.1, 10.0


class Aim(NamedTuple):
    """What a direction is for: to make each s z equal `target`."""

    target: float
    second_order: float = 0.0
    """The weight of the last direction's ds dz, which Mehrotra's corrector cancels."""
    trial: tuple[float, float] | None = None
    """For Gondzio's corrector: the lengths at which the last direction's outliers are mended."""


class Reach(NamedTuple):
    """The longest primal and dual steps; and Σ s z, Σ ds z, Σ s dz and Σ ds dz."""

    lengths: Floats
    sums: Floats


class Interior:
    def __init__(self, lower: Floats, upper: Floats) -> None:
        self.equal = lower == upper
        below, above = (np.flatnonzero(np.isfinite(b) & ~self.equal) for b in (lower, upper))
        self.at = np.concatenate([below, above]).astype(np.uint32)
        self.sign = np.repeat([1.0, -1.0], [below.size, above.size])
        self.bound = np.concatenate([lower[below], upper[above]])
        self.s, self.z = np.ones((2, self.at.size))
        self.miss, self._wanted, self._ds, self._dz = np.zeros((4, self.at.size))
        self._kept = self._wanted, self._ds, self._dz
        self._size = lower.size

    def distances(self, u: Floats) -> Floats:
        return np.asarray(self.sign * (u[self.at] - self.bound))

    def linearise(self, u: Floats) -> tuple[Floats, Floats]:
        """Note by how much the slacks miss u. Return w and D."""
        return _linearise(u, self.at, self.sign, self.bound, self.s, self.z, self.miss)

    def pull(self, aim: Aim) -> Floats:
        """Return e. The last direction is kept, to go back to."""
        self._kept = self._wanted, self._ds, self._dz
        s, z, ds, dz = self.s, self.z, self._ds, self._dz
        if aim.trial is None:
            self._wanted = aim.target - s * z - aim.second_order * ds * dz
        else:
            product = (s + aim.trial[0] * ds) * (z + aim.trial[1] * dz)
            change = np.clip(product, _LOW * aim.target, _HIGH * aim.target) - product
            self._wanted = self._wanted + np.maximum(change, -_HIGH * aim.target)
        return _pull(self._size, self.at, self.sign, s, z, self.miss, self._wanted)

    def follow(self, du: Floats) -> Reach:
        self._ds, self._dz, *rest = _follow(
            du, self.at, self.sign, self.s, self.z, self.miss, self._wanted
        )
        return Reach(*rest)

    def go_back(self) -> None:
        self._wanted, self._ds, self._dz = self._kept

    def step(self, primal: float, dual: float) -> None:
        self.s += primal * self._ds
        self.z += dual * self._dz


@kernel
def _linearise(
    u: Floats, at: Ints, sign: Floats, bound: Floats, s: Floats, z: Floats, miss: Floats
) -> tuple[Floats, Floats]:
    w, D = np.zeros(u.size), np.zeros(u.size)
    for k in range(at.size):
        miss[k] = sign[k] * (u[at[k]] - bound[k]) - s[k]
        w[at[k]] += sign[k] * z[k]
        D[at[k]] += z[k] / s[k]
    return w, D


@kernel
def _pull(
    size: int, at: Ints, sign: Floats, s: Floats, z: Floats, miss: Floats, wanted: Floats
) -> Floats:
    e = np.zeros(size)
    for k in range(at.size):
        e[at[k]] += sign[k] * (wanted[k] - z[k] * miss[k]) / s[k]
    return e


@kernel
def _follow(
    du: Floats, at: Ints, sign: Floats, s: Floats, z: Floats, miss: Floats, wanted: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    ds, dz = np.empty(at.size), np.empty(at.size)
    primal = dual = 1e300
    now = by_s = by_z = by_both = 0.0
    for k in range(at.size):
        ds[k] = sign[k] * du[at[k]] + miss[k]
        dz[k] = (wanted[k] - z[k] * ds[k]) / s[k]
        if s[k] + primal * ds[k] < 0:
            primal = -s[k] / ds[k]
        if z[k] + dual * dz[k] < 0:
            dual = -z[k] / dz[k]
        now, by_s = now + s[k] * z[k], by_s + ds[k] * z[k]
        by_z, by_both = by_z + s[k] * dz[k], by_both + ds[k] * dz[k]
    return ds, dz, np.array([primal, dual]), np.array([now, by_s, by_z, by_both])
