"""Cutting the fine matrix and the loads into one system for each coarse cell."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..arrays import Array
from ..coarse.partition import Partition
from ..coarse.separators import Separators
from ..correctors.cell import CellSystem
from ..correctors.plan import TraceLayout
from ..linalg.jit import kernel
from ..linalg.rows import Rows


class CellSystems(Mapping[int, CellSystem]):
    """The cells' systems, each cut out when it is asked for.

    ``loads`` is sparse, (N, l), as `fine_scale_loads` returns it.
    """

    def __init__(self, rows: Rows, separators: Separators, loads: Any) -> None:
        self.rows, self.separators, self.loads = rows, separators, loads

    def __len__(self) -> int:
        return self.separators.partition.count

    def __iter__(self) -> Iterator[int]:
        return iter(range(len(self)))

    def __getitem__(self, cell: int) -> CellSystem:
        separators, partition = self.separators, self.separators.partition
        span = partition.span(cell)
        rows, borrowed = partition.order[span], partition.dofs[separators.borrowed(cell)].ravel()
        sorter = np.argsort(borrowed)
        matrix = _cut(self.rows, rows, partition.rank, span.start, borrowed[sorter], sorter)
        numbers = self.load_numbers(cell)
        loads = self.loads[span][:, numbers].toarray() if len(numbers) else np.zeros((len(rows), 0))
        return CellSystem(
            Rows(*matrix),
            partition.shapes[span],
            partition.duals[span],
            partition.rank[partition.dofs[separators.own(cell)].ravel()] - span.start,
            bool(separators.delayed[cell]),
            loads,
            numbers,
        )

    def load_numbers(self, cell: int) -> Array:
        """Return the loads that have a fine-scale part on a cell."""
        span, bounds = self.separators.partition.span(cell), self.loads.indptr
        return np.unique(self.loads.indices[bounds[span.start] : bounds[span.stop]]).astype(int)

    def layout(self, cell: int) -> TraceLayout:
        """Return how a cell's trace joins the others."""
        separators = self.separators
        own = len(separators.own(cell)) * separators.partition.dofs.shape[1]
        return TraceLayout(separators.unknowns(cell), own, bool(separators.delayed[cell]))


def fine_scale_loads(partition: Partition, loads: Any) -> Any:
    """Return what the coarse polynomials miss of the sparse ``loads`` (N, l), in the cells' order.

    Each load is scaled by a power of two to size one. A cell on which it is a coarse polynomial
    has no fine-scale response, and is left empty.
    """
    starts, sizes = partition.starts[:-1], np.diff(partition.starts)
    columns = [sp.csc_matrix((loads.shape[0], 0))]
    for column in range(loads.shape[1]):
        load = loads[:, column].toarray()[partition.order, 0]
        load = np.ldexp(load, -np.frexp(abs(load).max())[1])
        moments = np.add.reduceat(partition.shapes * load[:, None], starts)
        rest = load - np.vecdot(partition.duals, np.repeat(moments, sizes, axis=0))
        missed = np.maximum.reduceat(abs(rest), starts)
        matters = missed > 1e-10 * np.maximum.reduceat(abs(load), starts) + 1e-15
        columns.append(sp.csc_matrix((rest * np.repeat(matters, sizes))[:, None]))
    return sp.hstack(columns).tocsr()


@kernel
def _cut(
    matrix: Rows, rows: Array, rank: Array, start: int, borrowed: Array, places: Array
) -> tuple[Array, Array, Array]:
    """Return ``rows``, on their own columns and then the sorted ``borrowed`` at ``places``."""
    n, size = len(rows), 0
    for row in rows:
        size += matrix.indptr[row + 1] - matrix.indptr[row]
    indptr, indices, data = np.zeros(n + 1, np.int64), np.empty(size, np.int32), np.empty(size)
    size = 0
    for i in range(n):
        for entry in range(matrix.indptr[rows[i]], matrix.indptr[rows[i] + 1]):
            column = matrix.indices[entry]
            j = rank[column] - start
            if not 0 <= j < n:
                lo, hi = 0, len(borrowed)
                while lo < hi:
                    middle = (lo + hi) // 2
                    lo, hi = (middle + 1, hi) if borrowed[middle] < column else (lo, middle)
                if lo == len(borrowed) or borrowed[lo] != column:
                    continue
                j = n + places[lo]
            indices[size], data[size] = j, matrix.data[entry]
            size += 1
        indptr[i + 1] = size
    return indptr, indices[:size], data[:size]
