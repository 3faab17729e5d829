"""A fine system cut along the coarse cells."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, Sparse
from ..coarse.partition import Partition
from ..linalg.jit import kernel
from ..linalg.rows import Rows
from ..linalg.skyline import Skyline
from ..runtime.threads import spread
from ..solvers.system import FineSystem
from .level import Level

Result = TypeVar("Result")

#: The cells' rows are kept if they have at most this many entries in all, and else made anew.
_KEPT_ENTRIES = 2**23
#: Dense work on a cell's unknowns costs about as much as touching this many entries for each.
_WORK_PER_UNKNOWN = 40


class CellRows(NamedTuple):
    """The rows of the fine matrix on one coarse cell with n unknowns, in the partition's order."""

    #: (n, n) The diagonal block K_TT, and (n,) its diagonal.
    inner: Rows
    diagonal: Array
    #: (n, fine) The couplings to other coarse cells. A column is a place in the order.
    outer: Rows

    def times(self, x: Array) -> Array:
        """Return K_TT x for ``x`` (n, m)."""
        out = np.zeros(x.shape)
        _add_product(self.inner, np.ascontiguousarray(x, float), out)
        return out

    def factor(self) -> Skyline:
        """Return the Cholesky factor of K_TT."""
        every = np.arange(len(self.diagonal))
        return Skyline(self.inner, every, every)


class Anchors(NamedTuple):
    """One unknown in each floating piece, at which a spring makes the matrix definite.

    A *wide* piece holds one coarse cell and reaches into another. The constraints of a patch fix
    its constant, so only the coarse system needs the spring. Any other piece is an *island*: it
    would make a cell's or a patch's matrix singular, and has its spring in the fine matrix.
    """

    islands: Array
    wide: Array


class SplitSystem:
    """A fine system, and the coarse cells along which a space cuts it."""

    def __init__(self, system: FineSystem, partition: Partition) -> None:
        self.system = system
        self.partition = partition
        self._kept: dict[int, CellRows] = {}

    def __reduce__(self) -> tuple[type["SplitSystem"], tuple[FineSystem, Partition]]:
        return SplitSystem, (self.system, self.partition)

    @cached_property
    def level(self) -> Level:
        """What finds the constant pressure level in a load."""
        return Level(self.system)

    @cached_property
    def anchors(self) -> Anchors:
        """The anchors of the floating pieces."""
        null = self.system.null
        partition = self.partition
        anchors = self.system.anchors
        if not null.count:
            return Anchors(anchors, anchors)
        pieces = null.piece[partition.elements]
        lowest = np.minimum.reduceat(pieces, partition.bounds[:-1])
        highest = np.maximum.reduceat(pieces, partition.bounds[:-1])
        holds_a_cell = np.isin(np.arange(null.count), lowest[lowest == highest])
        first, second = null.piece[partition.cut_pairs]
        crosses = np.isin(np.arange(null.count), first[first == second])
        wide = holds_a_cell & crosses
        return Anchors(anchors[~wide], anchors[wide])

    def springs(self, anchors: Array) -> Sparse:
        """Return the (fine, fine) matrix that doubles the diagonal at ``anchors``."""
        size = self.partition.fine.N
        stiffness = self.system.operator.diagonal[anchors]
        return sp.csr_matrix((stiffness, (anchors, anchors)), shape=(size, size))

    @cached_property
    def matrix(self) -> Sparse:
        """The whole fine matrix with its islands anchored. `cell_rows` does without it."""
        matrix = self.system.operator.matrix
        islands = self.anchors.islands
        return matrix + self.springs(islands) if len(islands) else matrix

    def grounded(self, u: Array) -> Array:
        """Shift ``u`` on each floating piece to zero at its anchor, as the springs would."""
        null = self.system.null
        return u - null.constants.T @ u[self.system.anchors] if null.count else u

    def cell_rows(self, cell: int) -> CellRows:
        """Return a coarse cell's rows of `matrix`."""
        if cell in self._kept:
            return self._kept[cell]
        partition = self.partition
        fine = partition.fine
        span = partition.span(cell)
        fine_cells = partition.fine_cells(cell)
        blocks = self.system.operator.rows(fine_cells)
        islands = partition.rank[self.anchors.islands] - span.start
        inner, diagonal, outer = _cut(
            blocks.indptr.astype(np.int64),
            blocks.indices.astype(np.int64),
            np.ascontiguousarray(blocks.data),
            partition.dofs[fine_cells] % fine.k,
            partition.rank,
            span.start,
            np.isin(np.arange(span.stop - span.start), islands),
        )
        rows = CellRows(Rows(*inner), diagonal, Rows(*outer))
        if fine.k**2 * (fine.n + fine.topology.pairs.size) <= _KEPT_ENTRIES:
            self._kept[cell] = rows
        return rows

    def on_cells(self, work: Callable[[int], Result], workers: int) -> list[Result]:
        """Return ``work(cell)`` for every coarse cell, computed in up to ``workers`` threads."""
        results: dict[int, Result] = {}

        def run(lo: int, hi: int) -> None:
            for cell in range(lo, hi):
                results[cell] = work(cell)

        spread(run, _WORK_PER_UNKNOWN * self.partition.starts, workers)
        return [results[cell] for cell in range(self.partition.count)]


@kernel
def _cut(
    indptr: Array,
    indices: Array,
    blocks: Array,
    local: Array,
    rank: Array,
    start: int,
    anchored: Array,
) -> tuple[tuple[Array, Array, Array], Array, tuple[Array, Array, Array]]:
    """Sort the nonzeros of a coarse cell's block rows into the parts of `CellRows`.

    Fine cell e's rows are taken in the order ``local[e]``. The cell's unknowns have the ranks
    from ``start`` on, and the diagonal is doubled at the ``anchored`` ones.
    """
    count, k = local.shape
    n = count * k
    outside = 0
    for block in range(len(indices)):
        outside += not 0 <= rank[k * indices[block]] - start < n
    inner_ends = np.zeros(n + 1, np.int64)
    inner_columns = np.empty((len(indices) - outside) * k * k, np.int32)
    inner_values = np.empty(len(inner_columns))
    outer_ends = np.zeros(n + 1, np.int64)
    outer_columns = np.empty(outside * k * k, np.int32)
    outer_values = np.empty(len(outer_columns))
    diagonal = np.zeros(n)
    inner = outer = 0
    for row in range(n):
        element = row // k
        for block in range(indptr[element], indptr[element + 1]):
            for j in range(k):
                value = blocks[block, local[element, row % k], j]
                if value == 0:
                    continue
                place = rank[k * indices[block] + j]
                if place - start == row:
                    value *= 1 + anchored[row]
                    diagonal[row] = value
                if 0 <= place - start < n:
                    inner_columns[inner] = place - start
                    inner_values[inner] = value
                    inner += 1
                else:
                    outer_columns[outer] = place
                    outer_values[outer] = value
                    outer += 1
        inner_ends[row + 1] = inner
        outer_ends[row + 1] = outer
    return (
        (inner_ends, inner_columns[:inner], inner_values[:inner]),
        diagonal,
        (outer_ends, outer_columns[:outer], outer_values[:outer]),
    )


@kernel
def _add_product(matrix: Rows, x: Array, out: Array) -> None:
    """Add ``matrix @ x`` to ``out``. Four entries at a time spare most stores."""
    m = np.uint64(x.shape[1])
    source = x.reshape(-1)
    target = out.reshape(-1)
    columns = matrix.indices
    for i in range(len(out)):
        row = np.uint64(i) * m
        entry = matrix.indptr[i]
        while entry + 4 <= matrix.indptr[i + 1]:
            a = matrix.data[entry]
            b = matrix.data[entry + 1]
            c = matrix.data[entry + 2]
            d = matrix.data[entry + 3]
            at_a = np.uint64(columns[entry]) * m
            at_b = np.uint64(columns[entry + 1]) * m
            at_c = np.uint64(columns[entry + 2]) * m
            at_d = np.uint64(columns[entry + 3]) * m
            for j in range(m):
                pair = a * source[at_a + j] + b * source[at_b + j]
                target[row + j] += pair + c * source[at_c + j] + d * source[at_d + j]
            entry += 4
        for rest in range(entry, matrix.indptr[i + 1]):
            at = np.uint64(columns[rest]) * m
            for j in range(m):
                target[row + j] += matrix.data[rest] * source[at + j]
