"""The fine cells that separate the coarse cells from each other.

Each interface belongs to the lower of its two coarse cells, whose fine cells along it are the
separator. A coarse cell then meets the rest of the matrix only in its *trace*: its own
separators, those it borrows from its neighbours, and the multipliers of its r constraints.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, offsets
from .ordering import UP, heights
from .partition import Partition

#: The least share of any polynomial's mass that a cell's interior must hold to carry the
#: constraints alone. Below it, elimination would lose digits.
_SUPPORT = 0.01


class Separators:
    """The trace of each coarse cell."""

    def __init__(self, partition: Partition) -> None:
        self.partition = partition
        labels = partition.labels
        n = partition.fine.n
        owned, borrower, rise = _interfaces(partition)
        separates = np.zeros(n, bool)
        separates[owned] = True
        #: (cells,) Whether a cell's constraints must wait until its separators are eliminated.
        #: Such a cell is small or thin, and all of it counts as separator.
        self.delayed = _least_share(partition, ~separates) < _SUPPORT
        separates |= self.delayed[labels]

        # Numbered by height, an interface is a few runs of consecutive unknowns.
        rising = np.lexsort((partition.heights, labels))
        self._number = np.empty(n, np.int64)
        self._number[rising] = np.arange(n)
        self._own = rising[separates[rising]]
        self._own_bounds = offsets(np.bincount(labels[self._own], minlength=partition.count))

        # A fine cell may touch a borrower in several faces, and is listed for one of them.
        faces = np.unique(borrower * n + owned, return_index=True)[1]
        faces = faces[np.lexsort((self._number[owned[faces]], rise[faces], borrower[faces]))]
        self._borrowed = owned[faces]
        self._borrowed_bounds = offsets(np.bincount(borrower[faces], minlength=partition.count))

        fine_cells = np.diff(self._own_bounds) + np.diff(self._borrowed_bounds)
        #: (cells,) The size of each cell's trace.
        self.sizes = partition.fine.k * fine_cells + partition.r

    def own(self, cell: int) -> Array:
        """Return the fine cells of a coarse cell's own separators."""
        return self._own[self._own_bounds[cell] : self._own_bounds[cell + 1]]

    def borrowed(self, cell: int) -> Array:
        """Return the fine cells of the separators that a coarse cell borrows."""
        return self._borrowed[self._borrowed_bounds[cell] : self._borrowed_bounds[cell + 1]]

    def unknowns(self, cell: int) -> Array:
        """Return global numbers for a coarse cell's trace. Multipliers come after all others."""
        fine = self.partition.fine
        r = self.partition.r
        numbers = self._number[np.concatenate([self.own(cell), self.borrowed(cell)])]
        separators = fine.k * numbers[:, None] + np.arange(fine.k)
        multipliers = fine.N + r * cell + np.arange(r)
        return np.concatenate([separators.ravel(), multipliers])


class _Interfaces(NamedTuple):
    """For each of the m faces between coarse cells: who lends which fine cell to whom."""

    #: (m,) The fine cell on the side that owns the interface, and the coarse cell on the other.
    owned: Array
    borrower: Array
    #: (m,) The difference in height between the two coarse cells. It orders a cell's interfaces.
    rise: Array


def _interfaces(partition: Partition) -> _Interfaces:
    topology = partition.topology
    pairs = partition.cut_pairs
    first, second = partition.labels[pairs].astype(np.int64)
    # Across a periodic face the second cell counts as one period higher; others add the zero.
    extent = topology.upper - topology.lower
    periods = np.append(UP[: len(extent)] * extent, 0.0)
    height = heights(partition.centres)
    rise = height[second] - height[first] + periods[topology.wraps[partition.cut]]

    # All faces between two coarse cells must agree on the owner, so their rises are averaged,
    # each counted from the cell with the smaller number.
    ascending = first < second
    key = np.minimum(first, second) * partition.count + np.maximum(first, second)
    _, interface, faces = np.unique(key, return_inverse=True, return_counts=True)
    rise = (np.bincount(interface, np.where(ascending, rise, -rise)) / faces)[interface]
    first_owns = (rise >= 0) == ascending
    return _Interfaces(
        owned=np.where(first_owns, pairs[0], pairs[1]),
        borrower=np.where(first_owns, second, first),
        rise=abs(rise),
    )


def _least_share(partition: Partition, chosen: Array) -> Array:
    """Return the least share (cells,) of any polynomial's mass on the ``chosen`` fine cells."""
    by_cell = partition.fine.n, partition.fine.k, partition.r
    # The duals carry the inverse of the whole cell's mass matrix.
    shares = partition.shapes.reshape(by_cell).mT @ partition.duals.reshape(by_cell)
    shares *= chosen[partition.elements, None, None]
    totals = np.add.reduceat(shares, partition.bounds[:-1])
    return np.linalg.eigvals(totals).real.min(axis=1)
