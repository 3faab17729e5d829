"""The constant pressure level in a load.

Raising all boundary data by c adds c K 1 to the load and c to the solution. A space should never
see that part: it can be a million times the rest, and corrected functions cannot represent it.
"""

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, Sparse
from ..solvers.system import FineSystem
from .system import System

#: A cell's part of K 1 is a boundary term if more than this share of it is not a uniform source.
_NOT_UNIFORM = 1e-6
#: A level is evident if it makes up this share of the load. Sources only mimic far smaller ones.
_EVIDENT = 0.1
#: What is left of a cell's load is rounding if it is below this share of the level's part.
_ROUNDING = 1e-13


class Level:
    """Finds the levels of loads for one system."""

    def __init__(self, system: System) -> None:
        fine = system.fine
        #: (fine,) The function that a level of one adds to a solution.
        self.held = system.held
        #: (fine,) K 1, the load whose solution is `held`.
        self.load = system.operator.apply(self.held)
        self._total = float(self.load.sum())
        #: Whether only Robin faces and reaction hold the level. They may be weak. Any net source
        #: then raises a high level, and what leaks at that level shapes the solution.
        self.leaky = (
            isinstance(system, FineSystem) and not len(system.terms.held) and not system.null.count
        )

        # On a cell with boundary data, K 1 differs from a uniform source. The part that differs
        # is a functional that reads these data from any load, and is blind to such a source.
        by_cell = self.load.reshape(fine.n, fine.k)
        cells = np.flatnonzero(by_cell.any(axis=1))
        loads = by_cell[cells]
        uniform = fine.integrals[cells]
        weights = np.vecdot(loads, uniform) / np.vecdot(uniform, uniform)
        rest = loads - weights[:, None] * uniform
        reads = np.linalg.norm(rest, axis=1) > _NOT_UNIFORM * np.linalg.norm(loads, axis=1)
        values = rest[reads] / np.vecdot(rest[reads], loads[reads])[:, None]
        unknowns = fine.k * cells[reads, None] + np.arange(fine.k)
        bounds = fine.k * np.arange(len(values) + 1)
        self._gauges = sp.csr_matrix(
            (values.ravel(), unknowns.ravel(), bounds), shape=(len(values), fine.N)
        )
        self._gauged_cells = cells[reads]
        self._k = fine.k

    def best(self, b: Array | Sparse) -> Array:
        """Return the levels (k,) that leave the least energy in the solutions for ``b`` (N, k)."""
        return self.held @ b / self._total if self._total > 0 else np.zeros(b.shape[1])

    def evident(self, b: Array | Sparse) -> Array:
        """Return the levels (k,) that all boundary data of ``b`` (N, k) have in common.

        That is the value nearest to zero. It is zero itself for sources, and for data that
        vanish somewhere, so that such loads stay exactly as they are.
        """
        if not self._gauges.shape[0]:
            return np.zeros(b.shape[1])
        data = sp.csr_matrix(self._gauges @ b).toarray()
        levels = np.clip(0.0, data.min(axis=0), data.max(axis=0))
        if levels.any():
            sizes = np.ravel(abs(b).sum(axis=0))
            levels[abs(levels) * self._total < _EVIDENT * sizes] = 0
        return levels

    def has_data(self, b: Sparse) -> Array:
        """Return whether each fine cell (n,) may have boundary data in one of the loads ``b``."""
        data = abs(self._gauges @ b) > _NOT_UNIFORM * (abs(self._gauges) @ abs(b))
        found = np.zeros(len(self.held) // self._k, bool)
        found[self._gauged_cells[data.nonzero()[0]]] = True
        return found

    def removed(self, b: Array) -> Array:
        """Return the load ``b`` (N,) without its `evident` level, or the rounding in that."""
        level = self.evident(b[:, None])[0]
        if not level:
            return b
        part = (level * self.load).reshape(-1, self._k)
        rest = b.reshape(part.shape) - part
        rest[abs(rest).max(axis=1) <= _ROUNDING * abs(part).max(axis=1)] = 0
        return rest.ravel()
