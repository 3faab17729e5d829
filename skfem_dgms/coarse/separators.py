"""The fine cells that separate the coarse cells from each other.

Each interface belongs to the lower of its two coarse cells, whose fine cells along it are the
separator. A coarse cell then meets the rest of the matrix only in its *trace*: its own
separators, those it borrows from its neighbours, and the multipliers of its r constraints.
"""

import numpy as np

from ..arrays import Array, offsets
from .partition import UP, Partition, heights

#: The least share of any polynomial's mass that a cell's interior must hold to carry the
#: constraints alone. Below it, elimination would lose digits.
_SUPPORT = 0.01


class Separators:
    """The trace of each coarse cell."""

    def __init__(self, partition: Partition) -> None:
        self.partition = partition
        labels, count, n = partition.labels, partition.count, len(partition.labels)
        owned, borrower, rise = _interfaces(partition)
        separates = np.zeros(n, bool)
        separates[owned] = True

        whole = np.linalg.cholesky(partition.summed(partition.moments))
        inner = partition.summed(partition.moments * ~separates[:, None, None])
        support = np.linalg.solve(whole, np.linalg.solve(whole, inner).mT)
        #: (cells,) Whether a cell's constraints must wait until its separators are eliminated.
        #: Such a cell is small or thin, and all of it counts as separator.
        self.delayed = np.linalg.eigvalsh(support)[:, 0] < _SUPPORT
        separates |= self.delayed[labels]

        # Numbered by height, an interface is a few runs of consecutive unknowns.
        rising = np.lexsort((partition.heights, labels))
        self._number = np.empty(n, np.int64)
        self._number[rising] = np.arange(n)
        self._own = rising[separates[rising]]
        self._own_bounds = offsets(np.bincount(labels[self._own], minlength=count))
        once = np.unique(borrower * n + owned, return_index=True)[1]
        once = once[np.lexsort((self._number[owned[once]], rise[once], borrower[once]))]
        self._borrowed = owned[once]
        self._borrowed_bounds = offsets(np.bincount(borrower[once], minlength=count))
        #: (cells,) The size of each cell's trace.
        self.sizes = partition.r + partition.dofs.shape[1] * np.diff(
            self._own_bounds + self._borrowed_bounds
        )

    def own(self, cell: int) -> Array:
        """Return the fine cells of a coarse cell's own separators."""
        return self._own[self._own_bounds[cell] : self._own_bounds[cell + 1]]

    def borrowed(self, cell: int) -> Array:
        """Return the fine cells of the separators that a coarse cell borrows."""
        return self._borrowed[self._borrowed_bounds[cell] : self._borrowed_bounds[cell + 1]]

    def unknowns(self, cell: int) -> Array:
        """Return global numbers for a coarse cell's trace. Multipliers come after all others."""
        partition, k = self.partition, self.partition.dofs.shape[1]
        numbers = self._number[np.concatenate([self.own(cell), self.borrowed(cell)])]
        multipliers = len(partition.order) + partition.r * cell + np.arange(partition.r)
        return np.concatenate([(k * numbers[:, None] + np.arange(k)).ravel(), multipliers])


def _interfaces(partition: Partition) -> tuple[Array, Array, Array]:
    """Return, for each cut face: the owner's fine cell, the other coarse cell, and its rise."""
    topology = partition.topology
    pairs, wraps = topology.interior.cells[:, partition.cut], topology.wraps[partition.cut]
    first, second = cells = partition.labels[pairs].astype(np.int64)
    period = np.append(UP[: len(topology.lower)] * (topology.upper - topology.lower), 0.0)
    height = heights(partition.centres)
    ascending = np.where(first < second, 1, -1)
    _, interface, faces = np.unique(
        cells.min(axis=0) * partition.count + cells.max(axis=0),
        return_inverse=True,
        return_counts=True,
    )
    rise = ascending * (height[second] - height[first] + period[wraps])
    rise = (np.bincount(interface, rise) / faces)[interface]
    first_owns = (rise >= 0) == (first < second)
    return np.where(first_owns, pairs[0], pairs[1]), np.where(first_owns, second, first), abs(rise)
