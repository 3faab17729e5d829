"""Galerkin matrices P' M P by dense block products."""

import threading
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, offsets, ranges, row_indices
from ..coarse.partition import Partition
from ..linalg.jit import kernel
from ..linalg.rows import Rows, product
from ..runtime import memory
from ..runtime.threads import spread
from .basis import BlockBasis


class GroupMatrix:
    """A CSR matrix whose unknowns come in groups, bounded by ``starts``, summed from blocks.

    ``pattern`` is the sparse matrix of the pairs of groups that are coupled.
    """

    def __init__(self, pattern: Any, starts: Array) -> None:
        self.pattern, self.starts = sp.csr_matrix(pattern), starts
        self.pattern.sort_indices()
        sizes = np.diff(starts)
        #: Where each coupled group begins, counted along all the rows of the pattern.
        self.places = offsets(sizes[self.pattern.indices])
        self.indptr = offsets(np.repeat(np.diff(self.places[self.pattern.indptr]), sizes))
        memory.require(12 * self.indptr[-1], "The coarse matrix", "Use fewer layers or cells.")
        self.data = np.zeros(self.indptr[-1])
        self.lock = threading.Lock()

    def add(self, rows: Array, columns: Array, block: Array) -> None:
        """Add ``block`` on the sorted groups ``rows`` and ``columns``."""
        pattern = self.pattern
        with self.lock:
            _add(
                self.data, self.indptr, pattern.indptr, pattern.indices, self.places, self.starts,
                rows, columns, block,
            )  # fmt: skip

    def tocsr(self) -> Any:
        """Return the sum."""
        sizes, groups = np.diff(self.starts), self.pattern.indices
        columns = ranges(self.starts[groups], sizes[groups]).astype(np.int32)
        lines = np.split(columns, self.places[self.pattern.indptr[1:-1]])
        indices = np.concatenate([np.tile(*pair) for pair in zip(lines, sizes, strict=True)])
        return sp.csr_matrix((self.data, indices, self.indptr), shape=(self.starts[-1],) * 2)


def reduce(basis: BlockBasis, matrix: Any) -> Any:
    """Return P' M P for the CSR ``matrix`` M."""
    partition, rows = basis.partition, Rows.of(matrix)
    cells = np.repeat(partition.labels, partition.dofs.shape[1])
    coupled = group_pattern(matrix, cells, partition.count)
    total = GroupMatrix(basis.groups.T @ coupled @ basis.groups, basis.starts)
    groups = np.split(basis.groups.indices, basis.groups.indptr[1:-1])

    def work(lo: int, hi: int) -> None:
        for cell in range(lo, hi):
            for other in row_indices(coupled, cell):
                hit, image = product(
                    rows,
                    basis.rows[cell],
                    partition.rank,
                    partition.starts[other],
                    basis.blocks[other],
                )
                total.add(groups[cell], groups[other], basis.blocks[cell][hit].T @ image)

    spread(work, basis.entries, basis.workers)
    return total.tocsr()


def corrected_stiffness(basis: BlockBasis, matrix: Any) -> Any:
    """Return P' K P for the corrected basis, several times faster than `reduce`.

    Within its patch K psi_j is a combination of the constraints, which see only lambda_i of any
    psi_i. So the functions themselves meet only along the patches' rims.
    """
    partition, rows, r = basis.partition, Rows.of(matrix), basis.partition.r
    coupled = (partition.neighbours + sp.identity(partition.count, bool)).tocsr()
    total = GroupMatrix(basis.groups.T @ coupled @ basis.groups, basis.starts)
    groups = np.split(basis.groups.indices, basis.groups.indptr[1:-1])

    def work(lo: int, hi: int) -> None:
        for cell in range(lo, hi):
            own, start = basis.blocks[cell], partition.starts[cell]
            shapes = partition.shapes[partition.span(cell)].take(partition.users[cell], axis=1)
            hit, image = product(rows, basis.rows[cell], partition.rank, start, shapes)
            inside = (image.T @ own[hit]).reshape(r, -1, r)
            for other in row_indices(partition.neighbours, cell):
                start, block = partition.starts[other], basis.blocks[other]
                hit, image = product(rows, basis.rows[cell], partition.rank, start, block)
                holds = np.isin(groups[other], groups[cell], assume_unique=True)
                places = np.searchsorted(groups[cell], groups[other][holds])
                inside[:, places] += (shapes[hit].T @ image).reshape(r, -1, r)[:, holds]
                rim = image[:, np.repeat(~holds, r)].T @ own[hit]
                total.add(groups[other][~holds], groups[cell], rim)
            total.add(np.array([cell], groups[cell].dtype), groups[cell], inside.reshape(r, -1))

    spread(work, basis.entries, basis.workers)
    lopsided = total.tocsr()
    lopsided.data += lopsided.T.tocsr().data  # the pattern is symmetric
    lopsided.data /= 2
    return lopsided


def couplings(partition: Partition, matrix: Any) -> Any:
    """Return the fine matrix without its coarse cells' diagonal blocks."""
    rim = np.unique(partition.topology.interior.cells[:, partition.cut])
    dofs = np.sort(partition.dofs[rim].ravel())
    part, k = matrix[dofs].tocoo(), partition.dofs.shape[1]
    rows = dofs[part.row]
    apart = partition.labels[rows // k] != partition.labels[part.col // k]
    return sp.csr_matrix((part.data[apart], (rows[apart], part.col[apart])), shape=matrix.shape)


def group_pattern(matrix: Any, groups: Array, count: int) -> Any:
    """Return the (count, count) pattern of a CSR ``matrix`` over its unknowns' ``groups``."""
    n, groups = len(groups), groups.astype(np.int32)
    ones = np.ones(max(matrix.nnz, n), bool)
    holds = sp.csr_matrix((ones[:n], groups, np.arange(n + 1)), shape=(n, count))
    reaches = (ones[: matrix.nnz], groups[matrix.indices], matrix.indptr)
    return holds.T.tocsr() @ sp.csr_matrix(reaches, shape=(n, count))


@kernel
def _add(
    data: Array,
    indptr: Array,
    bounds: Array,
    coupled: Array,
    places: Array,
    starts: Array,
    rows: Array,
    columns: Array,
    block: Array,
) -> None:
    targets = np.empty(block.shape[1], np.uint64)
    i = 0
    for group in rows:
        entry, j = bounds[group], 0
        for other in columns:
            while coupled[entry] != other:
                entry += 1
            for offset in range(starts[other + 1] - starts[other]):
                targets[j] = places[entry] - places[bounds[group]] + offset
                j += 1
        for row in range(starts[group], starts[group + 1]):
            line, source = data[indptr[row] : indptr[row + 1]], block[i]
            for j in range(len(source)):
                line[targets[j]] += source[j]
            i += 1
