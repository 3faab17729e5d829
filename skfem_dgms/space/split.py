"""A fine system cut along the coarse cells."""

from collections.abc import Callable
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, Sparse
from ..coarse.partition import Partition
from ..linalg.jit import kernel
from ..linalg.rows import Rows
from ..linalg.skyline import Skyline
from ..runtime import memory
from ..runtime.threads import spread
from .level import Level
from .system import System

Result = TypeVar("Result")

#: The cells' rows may be kept in this share of the free memory, at so many bytes an entry.
_KEPT_SHARE = 0.1
_ENTRY_BYTES = 12
#: The operator is asked for the rows of about this many fine cells at once.
_FINE_CELLS_AT_ONCE = 4096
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

    def __init__(self, system: System, partition: Partition) -> None:
        self.system = system
        self.partition = partition
        self._kept: dict[int, CellRows] | None = None

    def __reduce__(self) -> tuple[type["SplitSystem"], tuple[System, Partition]]:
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
        """Return a coarse cell's rows of `matrix`. For all cells `on_cells` is quicker."""
        return self._rows_of(range(cell, cell + 1))[0]

    def on_cells(self, work: Callable[[int, CellRows], Result], workers: int) -> list[Result]:
        """Return ``work(cell, rows)`` for every coarse cell, from up to ``workers`` threads."""
        partition = self.partition
        results: dict[int, Result] = {}
        together = max(1, _FINE_CELLS_AT_ONCE * partition.count // partition.fine.n)

        def run(lo: int, hi: int) -> None:
            for first in range(lo, hi, together):
                cells = range(first, min(first + together, hi))
                for cell, rows in zip(cells, self._rows_of(cells), strict=True):
                    results[cell] = work(cell, rows)

        spread(run, _WORK_PER_UNKNOWN * partition.starts, workers)
        return [results[cell] for cell in range(partition.count)]

    def keep_rows(self) -> None:
        """Keep the cells' rows for further passes, until `drop_rows`, if memory is ample."""
        fine = self.partition.fine
        entries = fine.k**2 * (fine.n + fine.topology.pairs.size)
        if self._kept is None and _ENTRY_BYTES * entries <= _KEPT_SHARE * memory.available():
            self._kept = {}

    def drop_rows(self) -> None:
        """Free the rows that were kept."""
        self._kept = None

    def _rows_of(self, cells: range) -> list[CellRows]:
        """Return the rows of consecutive coarse cells, for which the operator is asked once."""
        kept = self._kept
        if kept and all(cell in kept for cell in cells):
            return [kept[cell] for cell in cells]
        partition = self.partition
        fine = partition.fine
        bounds = partition.bounds[cells.start : cells.stop + 1]
        blocks = self.system.operator.rows(partition.elements[bounds[0] : bounds[-1]])
        indptr = blocks.indptr.astype(np.int64)
        indices = blocks.indices.astype(np.int64)
        data = np.ascontiguousarray(blocks.data)
        found = []
        for cell, (first, last) in zip(cells, pairwise(bounds - bounds[0]), strict=True):
            rows = _cut(
                Rows(indptr[first : last + 1], indices, data),
                partition.dofs[partition.fine_cells(cell)] % fine.k,
                partition.rank,
                partition.starts[cell],
                self._on_island[partition.span(cell)],
            )
            found.append(rows)
        if kept is not None:
            kept.update(zip(cells, found, strict=True))
        return found

    @cached_property
    def _on_island(self) -> Array:
        """Whether each unknown (fine,), in the partition's order, anchors an island."""
        anchored = np.zeros(self.partition.fine.N, bool)
        anchored[self.partition.rank[self.anchors.islands]] = True
        return anchored


def _cut(blocks: Rows, local: Array, rank: Array, start: int, anchored: Array) -> CellRows:
    """Sort the nonzeros of a coarse cell's block rows into the parts of `CellRows`.

    Fine cell e's rows are taken in the order ``local[e]``. The cell's unknowns have the ranks
    from ``start`` on, and the diagonal is doubled at the ``anchored`` ones.
    """
    n = local.size
    k = local.shape[1]
    places = rank[k * blocks.indices[blocks.indptr[0] : blocks.indptr[-1]]] - start
    inside = np.count_nonzero((places >= 0) & (places < n))
    inner = Rows.with_room(n, inside * k * k)
    outer = Rows.with_room(n, (len(places) - inside) * k * k)
    diagonal = np.zeros(n)
    _sort_entries(blocks, local, rank, start, anchored, inner, diagonal, outer)
    return CellRows(inner.trimmed(), diagonal, outer.trimmed())


@kernel
def _sort_entries(
    blocks: Rows,
    local: Array,
    rank: Array,
    start: int,
    anchored: Array,
    inner: Rows,
    diagonal: Array,
    outer: Rows,
) -> None:
    """Fill ``inner``, ``diagonal`` and ``outer`` for `_cut`."""
    n = local.size
    k = local.shape[1]
    inside = outside = 0
    for row in range(n):
        element = row // k
        i = local[element, row - k * element]
        for block in range(blocks.indptr[element], blocks.indptr[element + 1]):
            for j in range(k):
                value = blocks.data[block, i, j]
                if value == 0:
                    continue
                place = rank[k * blocks.indices[block] + j]
                if place - start == row:
                    value *= 1 + anchored[row]
                    diagonal[row] = value
                if 0 <= place - start < n:
                    inner.indices[inside] = place - start
                    inner.data[inside] = value
                    inside += 1
                else:
                    outer.indices[outside] = place
                    outer.data[outside] = value
                    outside += 1
        inner.indptr[row + 1] = inside
        outer.indptr[row + 1] = outside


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
