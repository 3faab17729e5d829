"""A basis stored as one dense block for each coarse cell."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, offsets, ranges
from ..coarse.partition import Partition
from ..runtime import memory
from ..runtime.threads import spread


class BlockBasis:
    """The prolongation P, (fine, coarse).

    The coarse unknowns come in one group for each coarse cell, bounded by ``starts``. Cell T's
    rows of P are ``blocks[T]``, with the columns of the groups in row T of the sparse ``groups``.
    """

    def __init__(
        self, partition: Partition, blocks: list[Array], groups: Any, starts: Array, workers: int
    ) -> None:
        self.partition, self.blocks, self.groups = partition, blocks, groups
        self.starts, self.workers = starts, workers
        self.N = int(starts[-1])
        self.rows = np.split(partition.order, partition.starts[1:-1])
        #: The coarse unknowns of all blocks' columns, and each block's bounds in them.
        self.columns = ranges(starts[groups.indices], np.diff(starts)[groups.indices])
        self.bounds = offsets([block.shape[1] for block in blocks])
        self.entries = offsets([block.size for block in blocks])
        stacked = np.arange(len(self.columns) + 1)
        self._sum = sp.csc_matrix((np.ones(len(self.columns)), self.columns, stacked))

    @classmethod
    def elementwise(cls, partition: Partition, blocks: list[Array], workers: int) -> "BlockBasis":
        """Return the basis in which each block's columns are functions on its cell alone."""
        groups = sp.identity(partition.count, bool, "csr")
        return cls(partition, blocks, groups, offsets([b.shape[1] for b in blocks]), workers)

    def columns_of(self, cell: int) -> Array:
        """Return the coarse unknowns of a block's columns."""
        return self.columns[self.bounds[cell] : self.bounds[cell + 1]]

    def prolong(self, c: Array) -> Array:
        """Return P c for ``c`` (N,) or (N, k)."""
        stacked, bounds = c[self.columns], self.bounds.tolist()
        out = np.empty((len(self.partition.order), *c.shape[1:]))

        def work(lo: int, hi: int) -> None:
            for cell in range(lo, hi):
                out[self.rows[cell]] = self.blocks[cell].dot(
                    stacked[bounds[cell] : bounds[cell + 1]]
                )

        spread(work, self.entries * (1 + c[0].size // 4), self.workers)
        return out

    def restrict(self, b: Array) -> Array:
        """Return P' b for ``b`` (fine,) or (fine, k)."""
        stacked, bounds = np.empty((len(self.columns), *b.shape[1:])), self.bounds.tolist()

        def work(lo: int, hi: int) -> None:
            for cell in range(lo, hi):
                out = stacked[bounds[cell] : bounds[cell + 1]]
                self.blocks[cell].T.dot(b[self.rows[cell]], out)

        spread(work, self.entries * (1 + b[0].size // 4), self.workers)
        return self._sum @ stacked

    def take(self, dofs: Array) -> Any:
        """Return the rows ``dofs`` of P as a sparse matrix."""
        partition = self.partition
        ranks = partition.rank[dofs]
        cells = np.searchsorted(partition.starts, ranks, "right") - 1
        widths = np.diff(self.bounds)[cells]
        indptr = offsets(widths)
        memory.require(
            16 * indptr[-1], "The sparse basis", "Use `prolong`, `restrict` and `reduce` instead."
        )
        data, indices = np.empty(indptr[-1]), np.empty(indptr[-1], np.int32)
        order = np.argsort(cells, kind="stable")
        for which in (
            np.split(order, np.flatnonzero(np.diff(cells[order])) + 1) if len(dofs) else ()
        ):
            cell = cells[which[0]]
            places = indptr[which, None] + np.arange(widths[which[0]])
            data[places] = self.blocks[cell][ranks[which] - partition.starts[cell]]
            indices[places] = self.columns_of(cell)
        return sp.csr_matrix((data, indices, indptr), shape=(len(dofs), self.N))

    def restrict_sparse(self, b: Any) -> Any:
        """Return the sparse P' b for sparse ``b`` (fine, k), touching only its nonzero rows."""
        b = sp.csr_matrix(b)
        used = np.flatnonzero(np.diff(b.indptr))
        return self.take(used).T @ b[used]
