"""A basis stored as one dense block for each coarse cell."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, offsets, ranges
from ..coarse.partition import Partition
from ..linalg.blas import gemm
from ..linalg.jit import kernel
from ..runtime import memory
from ..runtime.threads import spread

#: Entries of the fine vectors that are gathered at once; they stay in the first cache.
_STRIP = 3200


class BlockBasis:
    """The prolongation P, (fine, coarse).

    The coarse unknowns come in one group for each coarse cell, bounded by ``starts``. Cell T's
    rows of P are ``blocks[T]``, with the columns of the groups in row T of the sparse ``groups``.
    """

    def __init__(
        self, partition: Partition, blocks: list[Array], groups: Any, starts: Array, workers: int
    ) -> None:
        self.partition, self.groups = partition, groups
        self.blocks = [np.ascontiguousarray(block) for block in blocks]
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
        stacked = np.ascontiguousarray(c.reshape(len(c), -1)[self.columns])
        out = np.empty((len(self.partition.order), stacked.shape[1]))
        self._each_cell(_prolong, stacked, out)
        return out.reshape(len(out), *c.shape[1:])

    def restrict(self, b: Array) -> Array:
        """Return P' b for ``b`` (fine,) or (fine, k)."""
        fine = b.reshape(len(b), -1)
        stacked = np.zeros((len(self.columns), fine.shape[1]))
        self._each_cell(_restrict, stacked, fine)
        return self._sum @ stacked.reshape(len(stacked), *b.shape[1:])

    def _each_cell(self, apply: Callable[..., None], stacked: Array, fine: Array) -> None:
        bounds = self.bounds.tolist()

        def work(lo: int, hi: int) -> None:
            for cell in range(lo, hi):
                own = stacked[bounds[cell] : bounds[cell + 1]]
                apply(self.blocks[cell], self.rows[cell], own, fine)

        spread(work, self.entries * (1 + fine.shape[1] // 4), self.workers)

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


@kernel
def _prolong(block: Array, rows: Array, coarse: Array, fine: Array) -> None:
    m, k = coarse.shape
    strip = np.empty((max(_STRIP // k, 16), k))
    for lo in range(0, len(rows), len(strip)):
        n = min(len(strip), len(rows) - lo)
        strip.fill(0.0)
        if k == 1:
            gemm(
                1.0,
                coarse.reshape(1, m)[:, :m],
                False,
                block[lo : lo + n, :m],
                True,
                strip.reshape(1, -1)[:, :n],
            )
        else:
            gemm(1.0, block[lo : lo + n, :m], False, coarse[:m, :k], False, strip[:n, :k])
        for i in range(n):
            row = np.uint64(rows[lo + i])
            for j in range(k):
                fine[row, j] = strip[i, j]


@kernel
def _restrict(block: Array, rows: Array, coarse: Array, fine: Array) -> None:
    m, k = coarse.shape
    strip = np.empty((max(_STRIP // k, 16), k))
    for lo in range(0, len(rows), len(strip)):
        n = min(len(strip), len(rows) - lo)
        for i in range(n):
            row = np.uint64(rows[lo + i])
            for j in range(k):
                strip[i, j] = fine[row, j]
        if k == 1:
            gemm(
                1.0,
                strip.reshape(1, -1)[:, :n],
                False,
                block[lo : lo + n, :m],
                False,
                coarse.reshape(1, m)[:, :m],
            )
        else:
            gemm(1.0, block[lo : lo + n, :m], True, strip[:n, :k], False, coarse[:m, :k])
