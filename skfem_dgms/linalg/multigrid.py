"""One V-cycle of algebraic multigrid, compiled and on all cores.

Each level makes a forward Gauss-Seidel sweep, hands its residual down, and makes a backward
sweep, so the cycle is symmetric and positive definite.

The sweeps wait for memory, so only the lower triangle of each matrix is stored. A sweep gathers
along a row to find an unknown, and then scatters it along the same row, which is that unknown's
column of the upper triangle. A whole cycle thus reads as much as one product with each matrix.

Each thread sweeps its own run of rows. The few *foreign* entries between runs are kept apart,
and act on the values from before the sweep.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, Sparse
from ..runtime.threads import cores, spread
from .columns import Room
from .hierarchy import Transfer, UnsignedRows, hierarchy
from .jit import kernel
from .lanes import Lanes, lane_count, load, store, zero

#: A last level up to this size is inverted.
_DENSE = 1500
#: Matrix entries that a thread must get for its start to pay.
_GRAIN = 250_000
#: Diagonals grow by this share, so that rounding cannot make a level indefinite.
_SAFETY = 1e-14


class _Level:
    """A matrix times ``scale``, ready for its sweeps."""

    def __init__(self, matrix: Sparse, scale: float, transfer: Transfer | None) -> None:
        self.transfer = transfer
        size = matrix.shape[0]
        threads = int(np.clip(matrix.nnz // _GRAIN, 1, cores()))
        #: The bounds of the threads' runs of rows.
        self.runs = size * np.arange(threads + 1) // threads
        rows = UnsignedRows.of(matrix)
        bounds = np.zeros(size + 1, np.uint32)
        reaches_out = np.empty(size, bool)
        self.each_run(partial(_count, rows.bounds, rows.columns, bounds[1:], reaches_out))
        np.cumsum(bounds, out=bounds)
        #: The negated lower triangle within the runs. Single precision spares memory traffic.
        self.lower = UnsignedRows(
            bounds, np.empty(bounds[-1], np.uint32), np.empty(bounds[-1], np.float32)
        )
        diagonal = np.empty(size)
        self.each_run(partial(_arrange, *rows, scale, *self.lower, diagonal))

        #: The rows with foreign entries.
        self.rim = np.flatnonzero(reaches_out)
        entries = matrix[self.rim].tocoo()
        run_of = partial(np.searchsorted, self.runs, side="right")
        outside = run_of(self.rim[entries.row]) != run_of(entries.col)
        places = entries.row[outside], entries.col[outside]
        foreign = sp.csr_matrix((-scale * entries.data[outside], places), entries.shape)
        # With half its foreign entries added to a row's diagonal, the lag cannot make a sweep
        # diverge. The same amount joins the foreign entries, so that the matrix stays the same.
        excess = np.asarray(abs(foreign).sum(axis=1)).ravel() / 2
        diagonal[self.rim] += excess + np.asarray(foreign.sum(axis=1)).ravel()
        own = sp.csr_matrix((excess, self.rim, np.arange(len(self.rim) + 1)), entries.shape)
        #: The negated foreign entries of these rows.
        self.foreign = foreign + own
        self.inverse = 1 / (diagonal * (1 + _SAFETY))

    def each_run(self, work: Callable[[int, int], object], size: int | None = None) -> None:
        """Call ``work(lo, hi)`` on each run, or on as many runs of ``size`` other rows."""
        count = len(self.runs) - 1
        runs = self.runs if size is None else size * np.arange(count + 1) // count
        if count == 1:
            work(0, runs[1])
            return

        def some(first: int, last: int) -> None:
            for lo, hi in pairwise(runs[first : last + 1]):
                work(lo, hi)

        spread(some, np.arange(count + 1) * 1e9, count)

    def add_foreign(self, x: Array, out: Array) -> None:
        """Add to ``out`` (size, w) what the other runs' values in ``x`` contribute."""
        if len(self.rim):
            out[self.rim] += self.foreign @ x


class Multigrid:
    """Approximates the inverse of a symmetric positive definite ``matrix``.

    That should have few positive couplings. If given, ``groups`` (N,) merges unknowns for the
    first coarse level.
    """

    def __init__(self, matrix: Sparse, groups: Array | None = None) -> None:
        # Entries near one fit single precision in any unit.
        self.scale = 1 / matrix.data.max()
        self.levels: list[_Level] = []
        self.inverse = np.zeros((0, 0))
        for own, transfer in hierarchy(matrix, groups):
            # A large level that cannot be coarsened has no strong couplings, and sweeps solve it.
            if transfer is None and own.shape[0] <= _DENSE:
                self.inverse = _inverse(self.scale * own.toarray())
            else:
                self.levels.append(_Level(own, self.scale, transfer))
        self._room = Room()
        coarse_sizes = [level.transfer.size for level in self.levels if level.transfer]
        self._room_rows = matrix.shape[0] + 2 * sum(coarse_sizes)

    def __call__(self, r: Array) -> Array:
        """Return the cycle's solution for ``r``, (N,) or (N, w)."""
        columns = r.reshape(len(r), -1)
        count = lane_count(*columns.shape)
        if count < columns.shape[1]:
            starts = [*range(0, columns.shape[1], count), columns.shape[1]]
            return np.hstack([self(columns[:, lo:hi]) for lo, hi in pairwise(starts)])
        x = np.empty(columns.shape)
        with self._room.lent(self._room_rows, count) as room:
            self._cycle(0, np.ascontiguousarray(columns), x, room, self.scale)
        return x.reshape(r.shape)

    def _cycle(self, depth: int, b: Array, x: Array, room: Array, scale: float = 1.0) -> None:
        """Solve on a level for ``scale`` times ``b`` (size, w), into ``x``.

        The coarser levels' vectors are cut from the end of ``room``. Its start serves each level
        in turn, since that is not needed while a coarser one works.
        """
        if depth == len(self.levels):
            np.matmul(self.inverse, scale * b, out=x)
            return
        level = self.levels[depth]
        lanes = (b.shape[1],) * b.shape[1]
        # What the upper triangle contributes to each row. After the first sweep, the residual.
        upper = room[: len(b)]
        sweep = (lanes, *level.lower, level.inverse, scale, b.ravel(), x.ravel(), upper.ravel())
        level.each_run(partial(_forward, *sweep))
        if level.transfer is None:
            upper.fill(0)
        else:
            up, down = level.transfer
            size = level.transfer.size
            coarse_b, coarse_x = np.split(room[-2 * size :], 2)
            level.add_foreign(x, upper)
            level.each_run(partial(_restrict, lanes, *down, upper.ravel(), coarse_b.ravel()), size)
            self._cycle(depth + 1, coarse_b, coarse_x, room[: -2 * size])
            level.each_run(
                partial(_prolong, lanes, *up, coarse_x.ravel(), x.ravel(), upper.ravel())
            )
        level.add_foreign(x, upper)
        level.each_run(partial(_backward, *sweep))


def _inverse(matrix: Array) -> Array:
    scale = matrix.diagonal() ** -0.5
    values, vectors = np.linalg.eigh(scale[:, None] * matrix * scale)
    vectors *= scale[:, None] / np.sqrt(np.maximum(values, _SAFETY))
    return vectors @ vectors.T


@kernel
def _count(
    bounds: Array, columns: Array, lower: Array, reaches_out: Array, lo: int, hi: int
) -> None:
    """Count each row's entries in the run's lower triangle, and note if it has foreign ones."""
    for i in range(lo, hi):
        count = 0
        foreign = False
        for entry in range(bounds[i], bounds[i + 1]):
            count += lo <= columns[entry] < i
            foreign |= not lo <= columns[entry] < hi
        lower[i] = count
        reaches_out[i] = foreign


@kernel
def _arrange(
    bounds: Array,
    indices: Array,
    data: Array,
    scale: float,
    starts: Array,
    columns: Array,
    weights: Array,
    diagonal: Array,
    lo: int,
    hi: int,
) -> None:
    """Copy the lower triangle of a run, and find the diagonal without its foreign entries.

    It is the row's sum plus the rounded weights, so a constant stays as cheap as it was.
    """
    for i in range(lo, hi):
        place = starts[i]
        diagonal[i] = 0.0
        for entry in range(bounds[i], bounds[i + 1]):
            j = indices[entry]
            diagonal[i] += scale * data[entry]
            if lo <= j < i:
                columns[place] = j
                weights[place] = -scale * data[entry]
                diagonal[i] += weights[place]
                diagonal[j] += weights[place]
                place += 1


@kernel
def _forward(
    lanes: Lanes,
    bounds: Array,
    columns: Array,
    weights: Array,
    inverse: Array,
    scale: float,
    b: Array,
    x: Array,
    upper: Array,
    lo: int,
    hi: int,
) -> None:
    for i in range(np.uint64(lo), np.uint64(hi)):
        entries = range(np.uint64(bounds[i]), np.uint64(bounds[i + np.uint64(1)]))
        total = scale * load(b, i, lanes)
        for entry in entries:
            total += weights[entry] * load(x, columns[entry], lanes)
        value = inverse[i] * total
        store(x, i, lanes, value)
        store(upper, i, lanes, zero(lanes))
        for entry in entries:
            j = columns[entry]
            store(upper, j, lanes, load(upper, j, lanes) + weights[entry] * value)


@kernel
def _backward(
    lanes: Lanes,
    bounds: Array,
    columns: Array,
    weights: Array,
    inverse: Array,
    scale: float,
    b: Array,
    x: Array,
    upper: Array,
    lo: int,
    hi: int,
) -> None:
    for row in range(hi - 1, lo - 1, -1):
        i = np.uint64(row)
        entries = range(np.uint64(bounds[i]), np.uint64(bounds[i + np.uint64(1)]))
        total = scale * load(b, i, lanes)
        for entry in entries:
            total += weights[entry] * load(x, columns[entry], lanes)
        value = inverse[i] * (total + load(upper, i, lanes))
        store(x, i, lanes, value)
        for entry in entries:
            j = columns[entry]
            store(upper, j, lanes, load(upper, j, lanes) + weights[entry] * value)


@kernel
def _restrict(
    lanes: Lanes,
    bounds: Array,
    columns: Array,
    values: Array,
    r: Array,
    out: Array,
    lo: int,
    hi: int,
) -> None:
    for i in range(np.uint64(lo), np.uint64(hi)):
        total = zero(lanes)
        for entry in range(np.uint64(bounds[i]), np.uint64(bounds[i + np.uint64(1)])):
            total += values[entry] * load(r, columns[entry], lanes)
        store(out, i, lanes, total)


@kernel
def _prolong(
    lanes: Lanes,
    bounds: Array,
    columns: Array,
    values: Array,
    coarse: Array,
    x: Array,
    upper: Array,
    lo: int,
    hi: int,
) -> None:
    """Add the coarse correction to ``x``, and clear ``upper`` for the backward sweep."""
    for i in range(np.uint64(lo), np.uint64(hi)):
        total = load(x, i, lanes)
        for entry in range(np.uint64(bounds[i]), np.uint64(bounds[i + np.uint64(1)])):
            total += values[entry] * load(coarse, columns[entry], lanes)
        store(x, i, lanes, total)
        store(upper, i, lanes, zero(lanes))
