"""Cholesky factors of narrow-banded blocks, such as the fine matrix on one coarse cell.

Row i of the lower factor L is stored from its first nonzero to the diagonal, in
``data[ends[i]:ends[i + 1]]``.
"""

import numpy as np

from ..arrays import Array, offsets
from ..errors import NotPositiveDefiniteError
from ..runtime import memory
from ..runtime.threads import spread
from .blas import gemm
from .intrinsics import axpy, dot, scale, zeros
from .jit import kernel
from .rows import Rows

#: Rows that are unpacked together for a matrix product.
_STRIP = 8
#: What `_by_strips` does: solve with L or with L' in place, or add L' x to ``out``.
_FORWARD, _BACKWARD, _ADD_TRANSPOSED = range(3)


class Skyline:
    """The factor of a matrix's diagonal blocks.

    Unknown i is row ``rows[i]`` of ``matrix``, and column j is unknown ``slot[j] - shift``.
    ``starts`` bounds the blocks; there is one by default. The methods work in place.
    """

    def __init__(
        self,
        matrix: Rows,
        rows: Array,
        slot: Array,
        shift: int = 0,
        starts: Array | None = None,
        workers: int = 1,
    ) -> None:
        self.starts = np.array([0, len(rows)]) if starts is None else starts
        self.workers = workers
        widths = np.empty(len(rows), np.int64)
        _measure(matrix, rows, slot, shift, self.starts, widths)
        self.ends = offsets(widths)
        memory.require(8 * self.ends[-1], "Factoring the coarse cells", "Use smaller coarse cells.")
        self.data = np.zeros(self.ends[-1])

        def factor(lo: int, hi: int) -> None:
            span = self.starts[lo], self.starts[hi]
            if not _factor(matrix, rows, slot, shift, self.ends, self.data, *span):
                raise NotPositiveDefiniteError

        if starts is None:
            factor(0, 1)
        else:
            spread(factor, self.ends[starts], workers)

    def solve(self, x: Array) -> None:
        """Solve with L L' for the vector ``x``."""
        spread(
            lambda lo, hi: _solve(self.ends, self.data, self.starts[lo : hi + 1], x),
            self.ends[self.starts],
            self.workers,
        )

    def forward(self, x: Array) -> None:
        """Solve with L for the columns of ``x``."""
        _by_strips(self.ends, self.data, _FORWARD, x, x)

    def backward(self, x: Array) -> None:
        """Solve with L' for the columns of ``x``."""
        _by_strips(self.ends, self.data, _BACKWARD, x, x)

    def whitened(self, x: Array) -> Array:
        """Return L' x, in which the matrix's inner product is the Euclidean one."""
        out = np.zeros(x.shape)
        _by_strips(self.ends, self.data, _ADD_TRANSPOSED, np.ascontiguousarray(x), out)
        return out


@kernel
def _measure(
    matrix: Rows, rows: Array, slot: Array, shift: int, starts: Array, widths: Array
) -> None:
    """Set the ``widths`` of the rows of L."""
    for block in range(len(starts) - 1):
        for i in range(starts[block], starts[block + 1]):
            first = i
            for entry in range(matrix.indptr[rows[i]], matrix.indptr[rows[i] + 1]):
                j = slot[matrix.indices[entry]] - shift
                if starts[block] <= j < first:
                    first = j
            widths[i] = i - first + 1


@kernel
def _factor(
    matrix: Rows, rows: Array, slot: Array, shift: int, ends: Array, data: Array, lo: int, hi: int
) -> bool:
    """Compute rows ``lo`` to ``hi`` of L. No row fills in left of the matrix's first entry."""
    for i in range(lo, hi):
        row = ends[i + 1] - 1 - i  # L[i, j] is data[row + j]
        first = ends[i] - row
        for entry in range(matrix.indptr[rows[i]], matrix.indptr[rows[i] + 1]):
            j = slot[matrix.indices[entry]] - shift
            if first <= j <= i:
                data[row + j] += matrix.data[entry]
        for j in range(first, i):
            other = ends[j + 1] - 1 - j
            start = max(first, ends[j] - other)
            rest = data[row + j] - dot(data, row + start, data, other + start, j - start)
            data[row + j] = rest * (1 / data[other + j])
        pivot = data[row + i] - dot(data, ends[i], data, ends[i], i - first)
        if not pivot > 0:
            return False
        data[row + i] = np.sqrt(pivot)
    return True


@kernel
def _solve(ends: Array, data: Array, starts: Array, x: Array) -> None:
    # Both sweeps run block by block, so the second finds the factor in the cache.
    for block in range(len(starts) - 1):
        for i in range(starts[block], starts[block + 1]):
            width = ends[i + 1] - 1 - ends[i]
            x[i] = (x[i] - dot(data, ends[i], x, i - width, width)) / data[ends[i + 1] - 1]
        for i in range(starts[block + 1] - 1, starts[block] - 1, -1):
            width = ends[i + 1] - 1 - ends[i]
            x[i] /= data[ends[i + 1] - 1]
            axpy(-x[i], data, ends[i], x, i - width, width)


@kernel
def _by_strips(ends: Array, data: Array, action: int, x: Array, out: Array) -> None:
    """Apply L to the columns of ``x``, with its rows unpacked into dense strips for BLAS.

    A strip is ``L[lo:hi, first:hi]``. Its part left of the diagonal block goes into one matrix
    product, and only that small triangle is substituted row by row.
    """
    n, m = x.shape
    count = (n + _STRIP - 1) // _STRIP
    for step in range(count):
        lo = _STRIP * (count - 1 - step if action == _BACKWARD else step)
        hi = min(lo + _STRIP, n)
        first = lo
        for i in range(lo, hi):
            first = min(first, i + 1 - (ends[i + 1] - ends[i]))
        strip = zeros((hi - lo, hi - first), np.float64)
        for i in range(lo, hi):
            width = ends[i + 1] - ends[i]
            axpy(1.0, data, ends[i], strip, (i - lo) * (hi - first) + i + 1 - width - first, width)

        own = x[lo:hi, :m]
        left = strip[:, : lo - first]
        earlier = x[first:lo, :m]
        if action == _FORWARD:
            gemm(-1.0, left, False, earlier, False, own)
            for i in range(lo, hi):
                for j in range(lo, i):
                    axpy(-strip[i - lo, j - first], x, j * m, x, i * m, m)
                scale(1 / strip[i - lo, i - first], x, i * m, m)
        elif action == _BACKWARD:
            for i in range(hi - 1, lo - 1, -1):
                scale(1 / strip[i - lo, i - first], x, i * m, m)
                for j in range(lo, i):
                    axpy(-strip[i - lo, j - first], x, i * m, x, j * m, m)
            gemm(-1.0, left, True, own, False, earlier)
        else:
            gemm(1.0, strip[:, : hi - first], True, own, False, out[first:hi, :m])
