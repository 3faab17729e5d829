"""One V-cycle of classical algebraic multigrid: PyAMG's hierarchy, and a compiled cycle.

Each level makes a forward Gauss-Seidel sweep, hands its residual down, and makes a backward
sweep, so the cycle is symmetric and positive definite.

Each thread sweeps its own run of rows, and sees the old values of the others. A row's entries
are stored in three parts: *earlier* columns of its run, *foreign* columns, and *later* columns
of its run. The forward sweep starts from zero, so it reads only the first part, and its residual
only the other two. A cycle therefore reads each matrix twice, not three times.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, Sparse
from ..runtime.threads import cores, spread
from .jit import kernel
from .lanes import WIDTH, Lanes, load, store, zero

#: A coupling is strong from this share of its row's most negative one.
_STRONG = 0.5
#: Coarsening stops at this many unknowns. A last level up to `_DENSE` is inverted.
_COARSEST = 200
_DENSE = 1500
_MOST_LEVELS = 40
#: Matrix entries that a thread must get for its start to pay.
_GRAIN = 250_000
#: Diagonals grow by this share, so that rounding cannot make a level indefinite.
_SAFETY = 1e-14


class _Rows(NamedTuple):
    """A CSR matrix with unsigned indices, which spare the check for counting from the end."""

    bounds: Array
    columns: Array
    values: Array

    @classmethod
    def of(cls, matrix: Sparse) -> "_Rows":
        return cls(matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data)


class _Level:
    """A matrix, ready for its sweeps, and the ``prolongation`` from the next level, if any."""

    def __init__(self, matrix: Sparse, prolongation: Sparse | None) -> None:
        size = matrix.shape[0]
        threads = int(np.clip(matrix.nnz // _GRAIN, 1, cores()))
        #: The bounds of the threads' runs of rows.
        self.runs = np.searchsorted(matrix.indptr, np.linspace(0, matrix.nnz, threads + 1))
        self.runs[-1] = size
        #: (size + 1, 3) Where each row's three parts start.
        self.parts = np.empty((size + 1, 3), np.uint32)
        self.columns = np.empty(matrix.nnz, np.uint32)
        #: The negated entries off the diagonal. Single precision spares memory traffic.
        self.weights = np.empty(matrix.nnz, np.float32)
        #: The inverse of the sweeps' diagonal, and by how much that exceeds the matrix's.
        self.inverse = np.empty(size)
        self.excess = np.empty(size, np.float32)
        self.arrays = (self.parts, self.columns, self.weights, self.inverse)
        self.each_run(partial(_arrange, *_Rows.of(matrix), *self.arrays, self.excess))
        self.up = None if prolongation is None else _Rows.of(prolongation)
        self.down = None if prolongation is None else _Rows.of(prolongation.T.tocsr())

    def each_run(self, work: Callable[[int, int], object], size: int | None = None) -> None:
        """Call ``work(lo, hi)`` on each run, or on as many even runs of ``size`` other rows."""
        count = len(self.runs) - 1
        runs = self.runs if size is None else size * np.arange(count + 1) // count
        if count == 1:
            work(0, runs[1])
            return

        def some(lo: int, hi: int) -> None:
            for run in range(lo, hi):
                work(runs[run], runs[run + 1])

        spread(some, np.arange(count + 1) * 1e9, count)


class Multigrid:
    """Approximates the inverse of a symmetric positive definite ``matrix`` with few positive
    couplings. If given, ``groups`` (N,) merges unknowns for the first coarse level.
    """

    def __init__(self, matrix: Sparse, groups: Array | None = None) -> None:
        # Entries near one fit single precision in any unit.
        self.scale = 1 / matrix.diagonal().max()
        matrix = matrix * self.scale
        self.levels: list[_Level] = []
        while matrix.shape[0] > _COARSEST and len(self.levels) < _MOST_LEVELS:
            if groups is None or self.levels:
                prolongation = _interpolation(matrix)
            else:
                prolongation = merging(groups)
            if prolongation is None:
                break
            self.levels.append(_Level(matrix, prolongation))
            matrix = prolongation.T.tocsr() @ (matrix @ prolongation)
        # A large level that cannot be coarsened has no strong couplings, and sweeps solve it.
        self.inverse = _inverse(matrix.toarray()) if matrix.shape[0] <= _DENSE else None
        if self.inverse is None:
            self.levels.append(_Level(matrix, None))

    def __call__(self, r: Array) -> Array:
        """Return the cycle's solution for ``r``, (N,) or (N, w)."""
        columns = r.reshape(len(r), -1)
        width = columns.shape[1]
        if width in (1, WIDTH):
            return self._cycle(0, np.ascontiguousarray(columns), self.scale).reshape(r.shape)
        first = WIDTH if width > WIDTH else 1
        return np.hstack([self(columns[:, :first]), self(columns[:, first:])])

    def _cycle(self, depth: int, b: Array, scale: float = 1.0) -> Array:
        """Solve on a level for ``scale`` times ``b``."""
        if depth == len(self.levels):
            return self.inverse @ (scale * b)
        level = self.levels[depth]
        width = b.shape[1]
        lanes = (width,) * width
        x = np.empty(b.size)
        other = np.empty(b.size)
        level.each_run(partial(_forward, lanes, *level.arrays, scale, b.ravel(), x))
        if level.up is not None and level.down is not None:
            level.each_run(partial(_residual, lanes, *level.arrays[:3], level.excess, x, other))
            size = len(level.down.bounds) - 1
            coarse = np.zeros((size, width))
            level.each_run(partial(_add_product, lanes, *level.down, other, coarse.ravel()), size)
            coarse = self._cycle(depth + 1, coarse)
            level.each_run(partial(_add_product, lanes, *level.up, coarse.ravel(), x))
        sweep = partial(_backward, lanes, *level.arrays, level.excess, scale, b.ravel(), x, other)
        level.each_run(sweep)
        return other.reshape(b.shape)


def merging(groups: Array) -> Sparse:
    """Return the prolongation that copies each group's value to its members."""
    return sp.csr_matrix((np.ones(len(groups)), groups, np.arange(len(groups) + 1)))


def _interpolation(matrix: Sparse) -> Sparse | None:
    """Return the Ruge-Stuben prolongation, or None if the matrix cannot be coarsened."""
    from pyamg.classical.interpolate import classical_interpolation
    from pyamg.classical.split import RS
    from pyamg.strength import classical_strength_of_connection

    matrix.sort_indices()
    array = sp.csr_array(matrix)
    strong = classical_strength_of_connection(array, _STRONG, norm="min")
    # Without the second pass, steps double at high contrast.
    is_coarse = RS(strong, second_pass=True)
    if not 0 < is_coarse.sum() < len(is_coarse):
        return None
    prolongation = sp.csr_matrix(classical_interpolation(array, strong, is_coarse))
    np.nan_to_num(prolongation.data, copy=False, posinf=0, neginf=0)
    return prolongation


def _inverse(matrix: Array) -> Array:
    scale = matrix.diagonal() ** -0.5
    values, vectors = np.linalg.eigh(scale[:, None] * matrix * scale)
    vectors *= scale[:, None] / np.sqrt(np.maximum(values, _SAFETY))
    return vectors @ vectors.T


@kernel
def _arrange(
    bounds: Array,
    indices: Array,
    data: Array,
    parts: Array,
    columns: Array,
    weights: Array,
    inverse: Array,
    excess: Array,
    lo: int,
    hi: int,
) -> None:
    """Sort the rows of a run into their three parts. Every row has its diagonal entry."""
    for i in range(lo, hi):
        place = bounds[i] - i
        # The diagonal makes up for rounding the rest, so that row sums keep their digits.
        diagonal = 0.0
        foreign = 0.0
        for part in range(3):
            parts[i, part] = place
            for entry in range(bounds[i], bounds[i + 1]):
                j = indices[entry]
                if j == i:
                    diagonal += data[entry] if part == 0 else 0.0
                elif part == (1 if j < lo or j >= hi else 0 if j < i else 2):
                    columns[place] = j
                    weights[place] = -data[entry]
                    diagonal += data[entry] + weights[place]
                    foreign += abs(data[entry]) if part == 1 else 0.0
                    place += 1
        # With half its foreign entries added, the sweep converges although threads lag.
        excess[i] = foreign / 2
        inverse[i] = 1 / (diagonal * (1 + _SAFETY) + excess[i])
    parts[hi, 0] = bounds[hi] - hi


@kernel
def _forward(
    lanes: Lanes,
    parts: Array,
    columns: Array,
    weights: Array,
    inverse: Array,
    scale: float,
    b: Array,
    x: Array,
    lo: int,
    hi: int,
) -> None:
    for i in range(np.uint64(lo), np.uint64(hi)):
        total = scale * load(b, i, lanes)
        for entry in range(parts[i, 0], parts[i, 1]):
            total += weights[np.uint32(entry)] * load(x, columns[np.uint32(entry)], lanes)
        store(x, i, lanes, inverse[i] * total)


@kernel
def _residual(
    lanes: Lanes,
    parts: Array,
    columns: Array,
    weights: Array,
    excess: Array,
    x: Array,
    r: Array,
    lo: int,
    hi: int,
) -> None:
    for i in range(np.uint64(lo), np.uint64(hi)):
        total = excess[i] * load(x, i, lanes)
        for entry in range(parts[i, 1], parts[i + np.uint64(1), 0]):
            total += weights[np.uint32(entry)] * load(x, columns[np.uint32(entry)], lanes)
        store(r, i, lanes, total)


@kernel
def _backward(
    lanes: Lanes,
    parts: Array,
    columns: Array,
    weights: Array,
    inverse: Array,
    excess: Array,
    scale: float,
    b: Array,
    old: Array,
    new: Array,
    lo: int,
    hi: int,
) -> None:
    for row in range(hi - 1, lo - 1, -1):
        i = np.uint64(row)
        total = scale * load(b, i, lanes) + excess[i] * load(old, i, lanes)
        for entry in range(parts[i, 0], parts[i, 2]):
            total += weights[np.uint32(entry)] * load(old, columns[np.uint32(entry)], lanes)
        for entry in range(parts[i, 2], parts[i + np.uint64(1), 0]):
            total += weights[np.uint32(entry)] * load(new, columns[np.uint32(entry)], lanes)
        store(new, i, lanes, inverse[i] * total)


@kernel
def _add_product(
    lanes: Lanes,
    bounds: Array,
    columns: Array,
    values: Array,
    x: Array,
    out: Array,
    lo: int,
    hi: int,
) -> None:
    for i in range(np.uint64(lo), np.uint64(hi)):
        total = zero(lanes)
        for entry in range(bounds[i], bounds[i + np.uint64(1)]):
            total += values[np.uint32(entry)] * load(x, columns[np.uint32(entry)], lanes)
        store(out, i, lanes, load(out, i, lanes) + total)
