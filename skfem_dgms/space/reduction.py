"""Galerkin matrices P' M P by dense block products."""

import threading

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, Sparse, Vectors, offsets, ranges, real_array, row_indices
from ..coarse.partition import Partition
from ..linalg.intrinsics import erase
from ..linalg.jit import kernel
from ..linalg.rows import Rows, product
from ..runtime import memory
from ..runtime.threads import spread
from .basis import BlockBasis
from .split import CellRows, SplitSystem

#: A value and a column number.
_ENTRY_BYTES = 12


class GroupMatrix:
    """A CSR matrix whose unknowns come in groups, bounded by ``starts``, summed from blocks.

    ``pattern`` is the sparse matrix of the pairs of groups that are coupled.
    """

    def __init__(self, pattern: Sparse, starts: Array) -> None:
        self.pattern = sp.csr_matrix(pattern)
        self.pattern.sort_indices()
        self.starts = starts
        sizes = np.diff(starts)
        #: Where each coupled group begins, counted along all the rows of the pattern.
        self.places = offsets(sizes[self.pattern.indices])
        self.indptr = offsets(np.repeat(np.diff(self.places[self.pattern.indptr]), sizes))
        memory.require(
            _ENTRY_BYTES * self.indptr[-1], "The coarse matrix", "Use fewer layers or cells."
        )
        self.data = np.zeros(self.indptr[-1])
        self.lock = threading.Lock()

    def add(self, rows: Array, columns: Array, block: Array) -> None:
        """Add ``block`` on the sorted groups ``rows`` and ``columns``."""
        pattern = self.pattern
        block = np.ascontiguousarray(block)
        targets = np.empty(block.shape[1], np.uint64)  # room for the places in a row
        with self.lock:
            _add(
                self.data, self.indptr, pattern.indptr, pattern.indices, self.places, self.starts,
                rows, columns, block, targets,
            )  # fmt: skip

    def tocsr(self) -> Sparse:
        """Return the sum."""
        sizes = np.diff(self.starts)
        groups = self.pattern.indices
        columns = ranges(self.starts[groups], sizes[groups]).astype(np.int32)
        lines = np.split(columns, self.places[self.pattern.indptr[1:-1]])
        indices = np.concatenate([np.tile(*pair) for pair in zip(lines, sizes, strict=True)])
        return sp.csr_matrix((self.data, indices, self.indptr), shape=(self.starts[-1],) * 2)


def checked_matrix(M: Vectors, n: int) -> Sparse:
    """Return the user's fine matrix ``M`` (n, n) in CSR form."""
    if np.shape(M) != (n, n):
        raise ValueError(
            f"`M` has shape {np.shape(M)}; assemble it on `problem.basis`, ({n}, {n})."
        )
    matrix = sp.csr_matrix(M)
    if not np.isfinite(real_array(matrix.data, "`M`")).all():
        raise ValueError("`M` has entries that are not finite.")
    return matrix


def reduce(basis: BlockBasis, matrix: Sparse) -> Sparse:
    """Return P' M P for the CSR ``matrix`` M."""
    partition = basis.partition
    rows = Rows.of(matrix)
    cells = np.repeat(partition.labels, partition.fine.k)
    coupled = group_pattern(matrix, cells, partition.count)
    total = GroupMatrix(basis.groups.T @ coupled @ basis.groups, basis.starts)

    def work(lo: int, hi: int) -> None:
        for cell in range(lo, hi):
            own = basis.block(cell)
            for other in row_indices(coupled, cell):
                start = partition.starts[other]
                theirs = own if other == cell else basis.block(other)
                hit, image = product(rows, basis.rows[cell], partition.rank, start, theirs)
                total.add(basis.groups_of(cell), basis.groups_of(other), own[hit].T @ image)

    spread(work, basis.entries, basis.workers)
    return total.tocsr()


def elementwise_stiffness(basis: BlockBasis, split: SplitSystem) -> Sparse:
    """Return P' K P for a basis that is orthonormal on each cell, a cell's rows at a time.

    The diagonal blocks are the identity, except where single precision has rounded the basis.
    The others come from the fine cells along an interface, and each is the transpose of another.
    """
    partition = basis.partition
    total = GroupMatrix(_with_neighbours(partition), basis.starts)

    def add_cell(cell: int, rows: CellRows) -> None:
        own = basis.block(cell)
        group = basis.groups_of(cell)
        if basis.blocks[cell].dtype == np.float64:
            total.add(group, group, np.eye(own.shape[1]))
        else:
            gram = own.T @ rows.times(own)
            total.add(group, group, (gram + gram.T) / 2)
        for other in row_indices(partition.neighbours, cell):
            if other > cell:
                hit, image = _coupled(rows.outer, partition.starts[other], basis.blocks[other])
                coupling = own[hit].T @ image
                total.add(group, basis.groups_of(other), coupling)
                total.add(basis.groups_of(other), group, coupling.T)

    split.on_cells(add_cell, basis.workers)
    split.drop_rows()  # this was the last pass over them
    return total.tocsr()


def corrected_stiffness(basis: BlockBasis, matrix: Sparse) -> Sparse:
    """Return P' K P for the corrected basis, several times faster than `reduce`.

    Within its patch K psi_j is a combination of the constraints, which see only lambda_i of any
    psi_i. So there psi_i may be replaced by its polynomial, and the functions themselves meet
    only just outside the patch of psi_j, where its rim's face terms reach.
    """
    partition = basis.partition
    r = partition.r
    rows = Rows.of(matrix)
    total = GroupMatrix(basis.groups.T @ _with_neighbours(partition) @ basis.groups, basis.starts)

    def add_cell(cell: int) -> None:
        def times(other: int, block: Array) -> tuple[Array, Array]:
            return product(rows, basis.rows[cell], partition.rank, partition.starts[other], block)

        own = basis.blocks[cell]
        patches = basis.groups_of(cell)
        shapes = partition.shapes[partition.span(cell)]
        shapes = shapes.take(partition.numbered_columns[cell], axis=1)
        hit, image = times(cell, shapes)
        # (r, patches, r) The cell's polynomials against the functions of the patches around it.
        inside = (image.T @ own[hit]).reshape(r, -1, r)
        for other in row_indices(partition.neighbours, cell):
            hit, image = times(other, basis.blocks[other])
            theirs = basis.groups_of(other)
            holds = np.isin(theirs, patches, assume_unique=True)
            places = np.searchsorted(patches, theirs[holds])
            inside[:, places] += (shapes[hit].T @ image).reshape(r, -1, r)[:, holds]
            rim = image[:, np.repeat(~holds, r)].T @ own[hit]
            total.add(theirs[~holds], patches, rim)
        total.add(np.array([cell], patches.dtype), patches, inside.reshape(r, -1))

    def work(lo: int, hi: int) -> None:
        for cell in range(lo, hi):
            add_cell(cell)

    spread(work, basis.entries, basis.workers)
    lopsided = total.tocsr()
    lopsided.data += lopsided.T.tocsr().data  # the pattern is symmetric
    lopsided.data /= 2
    return lopsided


def couplings(partition: Partition, matrix: Sparse) -> Sparse:
    """Return the fine matrix without its coarse cells' diagonal blocks."""
    k = partition.fine.k
    dofs = np.sort(partition.dofs[np.unique(partition.cut_pairs)].ravel())
    part = matrix[dofs].tocoo()
    rows = dofs[part.row]
    apart = partition.labels[rows // k] != partition.labels[part.col // k]
    return sp.csr_matrix((part.data[apart], (rows[apart], part.col[apart])), shape=matrix.shape)


def group_pattern(matrix: Sparse, groups: Array, count: int) -> Sparse:
    """Return the (count, count) pattern of a CSR ``matrix`` over its unknowns' ``groups``."""
    n = len(groups)
    groups = groups.astype(np.int32)
    ones = np.ones(max(matrix.nnz, n), bool)
    holds = sp.csr_matrix((ones[:n], groups, np.arange(n + 1)), shape=(n, count))
    reaches = (ones[: matrix.nnz], groups[matrix.indices], matrix.indptr)
    return holds.T.tocsr() @ sp.csr_matrix(reaches, shape=(n, count))


def _with_neighbours(partition: Partition) -> Sparse:
    return (partition.neighbours + sp.identity(partition.count, bool)).tocsr()


def _coupled(outer: Rows, start: int, block: Array) -> tuple[Array, Array]:
    """Multiply the columns from ``start`` on by ``block``; return the rows hit, and their sums."""
    hit = np.empty(len(outer.indptr) - 1, np.int64)
    image = np.empty((len(hit), block.shape[1]))
    count = _sum_rows(outer, start, block, hit, image)
    return hit[:count], image[:count]


@kernel
def _sum_rows(outer: Rows, start: int, block: Array, hit: Array, image: Array) -> int:
    """Fill the first rows of ``hit`` and ``image`` for `_coupled`, and return their number."""
    n, m = block.shape
    last = -1
    for i in range(len(hit)):
        for entry in range(outer.indptr[i], outer.indptr[i + 1]):
            j = outer.indices[entry] - start
            if 0 <= j < n:
                if last < 0 or hit[last] != i:
                    last += 1
                    hit[last] = i
                    erase(image, last * m, m)
                value = outer.data[entry]
                for k in range(m):
                    image[last, k] += value * block[j, k]
    return last + 1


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
    targets: Array,
) -> None:
    i = 0
    for group in rows:
        # All rows of a group have the block's columns at the same places.
        entry = bounds[group]
        j = 0
        for other in columns:
            while coupled[entry] != other:
                entry += 1
            for offset in range(starts[other + 1] - starts[other]):
                targets[j] = places[entry] - places[bounds[group]] + offset
                j += 1
        for row in range(starts[group], starts[group + 1]):
            line = data[indptr[row] : indptr[row + 1]]
            source = block[i]
            for j in range(len(source)):
                line[targets[j]] += source[j]
            i += 1
