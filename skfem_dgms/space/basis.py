"""A basis stored as one dense block for each coarse cell."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, Sparse, offsets, ranges, row_indices
from ..coarse.partition import Partition
from ..linalg.blas import gemm
from ..linalg.jit import kernel
from ..runtime import memory
from ..runtime.threads import spread

#: Entries of the fine vectors that are gathered at once; they stay in the first cache.
_STRIP = 3200
#: Rows of a single-precision block that are widened at once, for the same reason.
_WIDENED_ROWS = 64
#: This many columns cost as much arithmetic as reading the block costs time.
_COLUMNS_PER_READ = 4


class BlockBasis:
    """The prolongation P, (fine, size).

    The coarse unknowns come in one group for each coarse cell, bounded by ``starts``. Cell T's
    rows of P are ``blocks[T]``, with the columns of the groups in row T of the sparse ``groups``.
    A block may be stored in single precision. Its rounded entries then *are* the basis: all
    arithmetic on them is in double precision.
    """

    def __init__(
        self, partition: Partition, blocks: list[Array], groups: Sparse, starts: Array, workers: int
    ) -> None:
        self.partition = partition
        self.blocks = [np.ascontiguousarray(block) for block in blocks]
        self.groups = groups
        self.starts = starts
        self.workers = workers
        #: The number of coarse unknowns.
        self.size = int(starts[-1])
        #: The fine unknowns of each block's rows.
        self.rows = np.split(partition.order, partition.starts[1:-1])
        #: The coarse unknowns of all blocks' columns, and each block's bounds in them.
        self.columns = ranges(starts[groups.indices], np.diff(starts)[groups.indices])
        self.bounds = offsets([block.shape[1] for block in blocks])
        #: The running total of the blocks' entries.
        self.entries = offsets([block.size for block in blocks])
        # Adds up the blocks' columns that belong to one coarse unknown.
        stacked = np.arange(len(self.columns) + 1)
        self._sum = sp.csc_matrix((np.ones(len(self.columns)), self.columns, stacked))

    @classmethod
    def elementwise(cls, partition: Partition, blocks: list[Array], workers: int) -> "BlockBasis":
        """Return the basis in which each block's columns are functions on its cell alone."""
        groups = sp.identity(partition.count, bool, "csr")
        return cls(partition, blocks, groups, offsets([b.shape[1] for b in blocks]), workers)

    @property
    def nbytes(self) -> int:
        """The memory of the blocks. Translated cells share theirs."""
        return sum({id(block): block.nbytes for block in self.blocks}.values())

    def block(self, cell: int) -> Array:
        """Return a cell's block in double precision."""
        return self.blocks[cell].astype(float, copy=False)

    def columns_of(self, cell: int) -> Array:
        """Return the coarse unknowns of a block's columns."""
        return self.columns[self.bounds[cell] : self.bounds[cell + 1]]

    def groups_of(self, cell: int) -> Array:
        """Return the groups of a block's columns."""
        return row_indices(self.groups, cell)

    def prolong(self, c: Array, levels: Array | float = 0.0) -> Array:
        """Return P c for ``c`` (size,) or (size, k), with a constant added to each column."""
        stacked = np.ascontiguousarray(c.reshape(len(c), -1)[self.columns], float)
        out = np.empty((self.partition.fine.N, stacked.shape[1]))
        constants = np.zeros(stacked.shape[1]) + levels
        self._each_cell(_prolong, stacked, out, constants)
        return out.reshape(len(out), *c.shape[1:])

    def restrict(self, b: Array) -> Array:
        """Return P' b for ``b`` (fine,) or (fine, k)."""
        fine = b.reshape(len(b), -1)
        stacked = np.zeros((len(self.columns), fine.shape[1]))
        self._each_cell(_restrict, stacked, fine)
        return self._sum @ stacked.reshape(len(stacked), *b.shape[1:])

    def _each_cell(
        self, apply: Callable[..., None], stacked: Array, fine: Array, *more: Array
    ) -> None:
        bounds = self.bounds.tolist()

        def work(lo: int, hi: int) -> None:
            for cell in range(lo, hi):
                own = stacked[bounds[cell] : bounds[cell + 1]]
                apply(self.blocks[cell], self.rows[cell], own, fine, *more)

        spread(work, self.entries * (1 + fine.shape[1] // _COLUMNS_PER_READ), self.workers)

    def take(self, dofs: Array) -> Sparse:
        """Return the rows ``dofs`` of P as a sparse matrix."""
        partition = self.partition
        ranks = partition.rank[dofs]
        cells = partition.cell_at(ranks)
        widths = np.diff(self.bounds)[cells]
        indptr = offsets(widths)
        memory.require(
            16 * indptr[-1], "The sparse basis", "Use `prolong`, `restrict` and `reduce` instead."
        )
        data = np.empty(indptr[-1])
        indices = np.empty(indptr[-1], np.int32)
        order = np.argsort(cells, kind="stable")
        present, firsts = np.unique(cells[order], return_index=True)
        for cell, which in zip(present, np.split(order, firsts)[1:], strict=True):
            places = indptr[which, None] + np.arange(widths[which[0]])
            data[places] = self.blocks[cell][ranks[which] - partition.starts[cell]]
            indices[places] = self.columns_of(cell)
        return sp.csr_matrix((data, indices, indptr), shape=(len(dofs), self.size))

    def restrict_columns(self, b: Array | Sparse) -> Array:
        """Return the dense P' b for ``b`` (fine, k). Of a sparse one only nonzero rows count."""
        if isinstance(b, np.ndarray):
            return self.restrict(b)
        rows = sp.csr_matrix(b)
        used = np.flatnonzero(np.diff(rows.indptr))
        if len(used) > len(rows.indptr) // 2 and b.shape[1] <= _COLUMNS_PER_READ:
            return self.restrict(b.toarray())
        return (self.take(used).T @ rows[used]).toarray()


@kernel
def _strip_rows(block: Array, columns: int) -> int:
    """Return the rows of ``block`` to work on at once, for so many ``columns``."""
    return _WIDENED_ROWS if block.itemsize < 8 else max(_STRIP // columns, 16)


@kernel
def _widened(part: Array) -> Array:
    """Return contiguous rows of a block in double precision, without a copy if they are."""
    return np.asarray(part.reshape(-1), np.float64).reshape(part.shape)


@kernel
def _prolong(block: Array, rows: Array, coarse: Array, fine: Array, constants: Array) -> None:
    """Set ``fine[rows] = block @ coarse + constants``."""
    m, k = coarse.shape
    strip = np.empty((_strip_rows(block, k), k))
    for lo in range(0, len(rows), len(strip)):
        n = min(len(strip), len(rows) - lo)
        part = _widened(block[lo : lo + n])[:, :m]
        strip.fill(0.0)
        if k == 1:  # as a row vector, for which BLAS has a quicker routine
            gemm(1.0, coarse.reshape(1, m)[:, :m], False, part, True, strip.reshape(1, -1)[:, :n])
        else:
            gemm(1.0, part, False, coarse[:m, :k], False, strip[:n, :k])
        for i in range(n):
            row = np.uint64(rows[lo + i])
            for j in range(k):
                fine[row, j] = strip[i, j] + constants[j]


@kernel
def _restrict(block: Array, rows: Array, coarse: Array, fine: Array) -> None:
    """Add ``block.T @ fine[rows]`` to ``coarse``."""
    m, k = coarse.shape
    strip = np.empty((_strip_rows(block, k), k))
    for lo in range(0, len(rows), len(strip)):
        n = min(len(strip), len(rows) - lo)
        part = _widened(block[lo : lo + n])[:, :m]
        for i in range(n):
            row = np.uint64(rows[lo + i])
            for j in range(k):
                strip[i, j] = fine[row, j]
        if k == 1:
            gemm(1.0, strip.reshape(1, -1)[:, :n], False, part, False, coarse.reshape(1, m)[:, :m])
        else:
            gemm(1.0, part, True, strip[:n, :k], False, coarse[:m, :k])
