"""A basis stored as one dense block for each coarse cell."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, Sparse, offsets, ranges, row_indices
from ..coarse.partition import Partition
from ..linalg.blas import gemm
from ..linalg.intrinsics import empty, erase
from ..linalg.jit import kernel
from ..runtime import memory
from ..runtime.threads import spread

#: Rows of a block that are multiplied at once; they stay in the cache.
_STRIP = 96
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
        stacked = np.ascontiguousarray(_flat_if_single(c)[self.columns], float)
        out = np.empty((self.partition.fine.N, *stacked.shape[1:]))
        constants = np.zeros(stacked[0].size) + levels
        self._each_cell(_prolong_one if out.ndim == 1 else _prolong, stacked, out, constants)
        return out.reshape(len(out), *c.shape[1:])

    def restrict(self, b: Array) -> Array:
        """Return P' b for ``b`` (fine,) or (fine, k)."""
        fine = _flat_if_single(b)
        stacked = np.zeros((len(self.columns), *fine.shape[1:]))
        self._each_cell(_restrict_one if fine.ndim == 1 else _restrict, stacked, fine)
        return self._sum @ stacked.reshape(len(stacked), *b.shape[1:])

    def _each_cell(
        self, apply: Callable[..., None], stacked: Array, fine: Array, *more: Array
    ) -> None:
        bounds = self.bounds.tolist()

        def work(lo: int, hi: int) -> None:
            for cell in range(lo, hi):
                own = stacked[bounds[cell] : bounds[cell + 1]]
                apply(self.blocks[cell], self.rows[cell], own, fine, *more)

        spread(work, self.entries * (1 + fine[0].size // _COLUMNS_PER_READ), self.workers)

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


def _flat_if_single(vectors: Array) -> Array:
    """Return one column as a contiguous vector, which has kernels of its own."""
    return np.ascontiguousarray(vectors.reshape(-1), float) if vectors[0].size == 1 else vectors


@kernel
def _prolong_one(block: Array, rows: Array, coarse: Array, fine: Array, constants: Array) -> None:
    """Set ``fine[rows] = block @ coarse + constants``, for one column."""
    for i in range(len(rows)):
        total = 0.0
        for j in range(block.shape[1]):
            total += block[i, j] * coarse[j]
        fine[np.uint64(rows[i])] = total + constants[0]


@kernel
def _restrict_one(block: Array, rows: Array, coarse: Array, fine: Array) -> None:
    """Add ``block.T @ fine[rows]`` to ``coarse``, for one column. Four rows share each store."""
    whole = len(rows) - len(rows) % 4
    for i in range(0, whole, 4):
        a = fine[np.uint64(rows[i])]
        b = fine[np.uint64(rows[i + 1])]
        c = fine[np.uint64(rows[i + 2])]
        d = fine[np.uint64(rows[i + 3])]
        for j in range(block.shape[1]):
            pair = a * block[i, j] + b * block[i + 1, j]
            coarse[j] += pair + c * block[i + 2, j] + d * block[i + 3, j]
    for i in range(whole, len(rows)):
        for j in range(block.shape[1]):
            coarse[j] += fine[np.uint64(rows[i])] * block[i, j]


@kernel
def _widened(block: Array, first: int, count: int, room: Array) -> Array:
    """Return ``count`` rows of a block in double precision, copied to ``room`` if they are not."""
    if isinstance(block[0, 0], np.float32):
        for i in range(count):
            for j in range(block.shape[1]):
                room[i, j] = block[first + i, j]
        return room[:count, :]
    else:
        return block[first : first + count, :]


@kernel
def _prolong(block: Array, rows: Array, coarse: Array, fine: Array, constants: Array) -> None:
    """Set ``fine[rows] = block @ coarse + constants``, a strip of rows at a time."""
    m, k = coarse.shape
    strip = empty((_STRIP, k), np.float64)
    room = empty((_STRIP, m), np.float64)
    for first in range(0, len(rows), _STRIP):
        count = min(_STRIP, len(rows) - first)
        erase(strip, 0, count * k)
        part = _widened(block, first, count, room)[:, :m]
        gemm(1.0, part, False, coarse[:m, :k], False, strip[:count, :k])
        for i in range(count):
            row = np.uint64(rows[first + i])
            for j in range(k):
                fine[row, j] = strip[i, j] + constants[j]


@kernel
def _restrict(block: Array, rows: Array, coarse: Array, fine: Array) -> None:
    """Add ``block.T @ fine[rows]`` to ``coarse``, a strip of rows at a time."""
    m, k = coarse.shape
    strip = empty((_STRIP, k), np.float64)
    room = empty((_STRIP, m), np.float64)
    for first in range(0, len(rows), _STRIP):
        count = min(_STRIP, len(rows) - first)
        for i in range(count):
            row = np.uint64(rows[first + i])
            for j in range(k):
                strip[i, j] = fine[row, j]
        part = _widened(block, first, count, room)[:, :m]
        gemm(1.0, part, True, strip[:count, :k], False, coarse[:m, :k])
