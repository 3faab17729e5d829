"""Cutting the fine matrix and the loads into one system for each coarse cell."""

from collections.abc import Iterator, Mapping
from itertools import chain

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, Sparse
from ..coarse.separators import Separators
from ..correctors.cell import CellSystem
from ..correctors.tree import TraceLayout
from ..linalg.jit import kernel
from ..linalg.rows import Rows
from .split import SplitSystem

#: A load is a polynomial on a cell if less than this share of its part there is missed, or less
#: than the rounding in its largest entry.
_POLYNOMIAL = 1e-10
_ROUNDING = 1e-15


class CellSystems(Mapping[int, CellSystem]):
    """The cells' systems, each cut out when it is asked for.

    ``loads`` is sparse, (fine, l), as `fine_scale_loads` returns it.
    """

    def __init__(self, matrix: Sparse, separators: Separators, loads: Sparse) -> None:
        self.rows = Rows.of(matrix)
        self.separators = separators
        self.partition = separators.partition
        self.loads = loads

    def __len__(self) -> int:
        return self.partition.count

    def __iter__(self) -> Iterator[int]:
        return iter(range(len(self)))

    def __getitem__(self, cell: int) -> CellSystem:
        partition = self.partition
        span = partition.span(cell)
        rows = partition.unknowns(cell)
        own = partition.dofs[self.separators.own(cell)].ravel()
        borrowed = partition.dofs[self.separators.borrowed(cell)].ravel()
        numbers = self.load_numbers(cell)
        loads = self.loads[span][:, numbers].toarray() if len(numbers) else np.zeros((len(rows), 0))
        return CellSystem(
            matrix=_cut(self.rows, rows, partition.rank, span.start, borrowed),
            shapes=partition.shapes[span],
            duals=partition.duals[span],
            separator=partition.rank[own] - span.start,
            delayed=bool(self.separators.delayed[cell]),
            loads=loads,
            load_numbers=numbers,
        )

    def load_numbers(self, cell: int) -> Array:
        """Return the loads that have a fine-scale part on a cell."""
        span = self.partition.span(cell)
        first, last = self.loads.indptr[[span.start, span.stop]]
        return np.unique(self.loads.indices[first:last]).astype(int)

    def layout(self, cell: int) -> TraceLayout:
        """Return how a cell's trace joins the others."""
        separators = self.separators
        own = len(separators.own(cell)) * self.partition.fine.k
        return TraceLayout(separators.unknowns(cell), own, bool(separators.delayed[cell]))


def fine_scale_loads(split: SplitSystem, loads: Sparse) -> Sparse:
    """Return what the coarse polynomials miss of the sparse ``loads`` (fine, l), in cell order.

    Each load loses its pressure level, which would drown the rest, and is scaled by a power of
    two to size one. A cell on which it is a coarse polynomial has no fine-scale response, and is
    left empty. A leaky level counts as one more load: the cutoff would drop its faint response,
    which a high level multiplies.
    """
    partition = split.partition
    starts = partition.starts[:-1]
    sizes = np.diff(partition.starts)
    columns = [sp.csc_matrix((loads.shape[0], 0))]
    given = (split.level.removed(loads[:, j].toarray()[:, 0]) for j in range(loads.shape[1]))
    for whole in chain(given, [split.level.load] if split.level.leaky else []):
        load = np.ldexp(whole[partition.order], -np.frexp(abs(whole).max())[1])
        moments = np.add.reduceat(partition.shapes * load[:, None], starts)
        rest = load - np.vecdot(partition.duals, np.repeat(moments, sizes, axis=0))
        missed = np.maximum.reduceat(abs(rest), starts)
        matters = missed > _POLYNOMIAL * np.maximum.reduceat(abs(load), starts) + _ROUNDING
        columns.append(sp.csc_matrix((rest * np.repeat(matters, sizes))[:, None]))
    return sp.hstack(columns).tocsr()


def _cut(matrix: Rows, rows: Array, rank: Array, start: int, borrowed: Array) -> Rows:
    """Return ``rows``, on their own columns and then the ``borrowed`` ones.

    Other columns are left out: they belong to neighbours that borrow from this cell, and have
    these entries in their own systems.
    """
    most = np.sum(matrix.indptr[rows + 1] - matrix.indptr[rows])
    out = Rows.with_room(len(rows), most)
    places = np.argsort(borrowed)
    _copy_rows(matrix, rows, rank, start, borrowed[places], places, out)
    return out.trimmed()


@kernel
def _copy_rows(
    matrix: Rows, rows: Array, rank: Array, start: int, ascending: Array, places: Array, out: Rows
) -> None:
    """Fill ``out`` for `_cut`. The borrowed columns come ``ascending``, with their ``places``."""
    n = len(rows)
    size = 0
    for i in range(n):
        for entry in range(matrix.indptr[rows[i]], matrix.indptr[rows[i] + 1]):
            column = matrix.indices[entry]
            j = rank[column] - start
            if not 0 <= j < n:
                lo, hi = 0, len(ascending)
                while lo < hi:  # a binary search
                    middle = (lo + hi) >> 1
                    if ascending[middle] < column:
                        lo = middle + 1
                    else:
                        hi = middle
                if lo == len(ascending) or ascending[lo] != column:
                    continue
                j = n + places[lo]
            out.indices[size] = j
            out.data[size] = matrix.data[entry]
            size += 1
        out.indptr[i + 1] = size
