"""The coordinator's unknowns in the barrier method: the linking columns, then the coupling rows."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import scipy.linalg

from sala.arrays import Floats
from sala.barrier.unknowns import Regularisation, Unknowns


class Border(Unknowns):
    """The blocks list the border the other way round, rows first; `theirs` and `ours` convert."""

    def __init__(self, links: int, lower: Floats, upper: Floats) -> None:
        endless = np.full(links, np.inf)
        super().__init__(links, np.append(-endless, lower), np.append(endless, upper))
        self.point = np.zeros(links + lower.size)

    def theirs(self, vector: Floats) -> Floats:
        return np.append(vector[self.variables :], vector[: self.variables])

    def ours(self, vector: Floats) -> Floats:
        rows = vector.size - self.variables
        return np.append(vector[rows:], vector[:rows])

    def factorise(self, regularisation: Regularisation, schur: Floats, first: bool) -> None:
        self.weigh(regularisation, first)
        matrix = schur + schur.T
        matrix.flat[:: len(matrix) + 1] += self.theirs(self.diagonal + self.shift)
        self._unit = 1 / np.sqrt(np.abs(matrix.diagonal()))
        matrix *= -self._unit * self._unit[:, None]
        self._factors: Any = None
        if not self.variables and len(matrix):
            self._factors, failed = scipy.linalg.lapack.dpotrf(matrix.T)
            self._definite = not failed
        if self.variables or (len(matrix) and not self._definite):
            with warnings.catch_warnings(action="ignore"):
                self._factors = scipy.linalg.lu_factor(matrix, check_finite=False)
            self._definite = False

    def solve(self, right: Floats) -> Floats:
        """The Schur system, in the blocks' order."""
        if self._factors is None:
            return right
        if self._definite:
            solution = scipy.linalg.lapack.dpotrs(self._factors, self._unit * right)[0]
        else:
            solution = scipy.linalg.lu_solve(self._factors, self._unit * right, check_finite=False)
        return np.asarray(-self._unit * solution)
