"""Cholesky factors of narrow-banded blocks, such as the fine matrix on one coarse cell.

Row i of the lower factor L is stored from its first nonzero to the diagonal, in
``data[ends[i]:ends[i + 1]]``.
"""

import numpy as np

from ..arrays import Array, offsets
from ..errors import NotPositiveDefiniteError
from ..runtime import memory
from ..runtime.threads import spread
from .blas import axpy, dot, gemm
from .jit import kernel
from .rows import Rows

#: Rows that are unpacked together for a matrix product.
_STRIP = 8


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
        self.ends = offsets(_widths(matrix, rows, slot, shift, self.starts))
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
        _forward(self.ends, self.data, x)

    def backward(self, x: Array) -> None:
        """Solve with L' for the columns of ``x``."""
        _backward(self.ends, self.data, x)

    def whitened(self, x: Array) -> Array:
        """Return L' x, in which the matrix's inner product is the Euclidean one."""
        out = np.zeros(x.shape)
        _add_transposed(self.ends, self.data, np.ascontiguousarray(x), out)
        return out


@kernel
def _widths(matrix: Rows, rows: Array, slot: Array, shift: int, starts: Array) -> Array:
    widths = np.empty(len(rows), np.int64)
    for block in range(len(starts) - 1):
        for i in range(starts[block], starts[block + 1]):
            first = i
            for entry in range(matrix.indptr[rows[i]], matrix.indptr[rows[i] + 1]):
                j = slot[matrix.indices[entry]] - shift
                if starts[block] <= j < first:
                    first = j
            widths[i] = i - first + 1
    return widths


@kernel
def _factor(
    matrix: Rows, rows: Array, slot: Array, shift: int, ends: Array, data: Array, lo: int, hi: int
) -> bool:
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
def _strip(ends: Array, data: Array, lo: int) -> tuple[Array, int, int]:
    """Return the dense ``L[lo:hi, first:hi]``, ``first`` and ``hi``."""
    first, hi = lo, min(lo + _STRIP, len(ends) - 1)
    for i in range(lo, hi):
        first = min(first, i + 1 - (ends[i + 1] - ends[i]))
    strip = np.zeros((hi - lo, hi - first))
    for i in range(lo, hi):
        width = ends[i + 1] - ends[i]
        axpy(1.0, data, ends[i], strip[i - lo], i + 1 - width - first, width)
    return strip, first, hi


@kernel
def _forward(ends: Array, data: Array, x: Array) -> None:
    flat, m = x.reshape(-1), x.shape[1]
    for lo in range(0, len(x), _STRIP):
        strip, first, hi = _strip(ends, data, lo)
        gemm(-1.0, strip[:, : lo - first], False, x[first:lo, :m], False, x[lo:hi, :m])
        for i in range(lo, hi):
            for j in range(lo, i):
                axpy(-strip[i - lo, j - first], flat, j * m, flat, i * m, m)
            _scale(x[i], 1 / strip[i - lo, i - first])


@kernel
def _backward(ends: Array, data: Array, x: Array) -> None:
    flat, m = x.reshape(-1), x.shape[1]
    for lo in range((len(x) - 1) // _STRIP * _STRIP, -1, -_STRIP):
        strip, first, hi = _strip(ends, data, lo)
        for i in range(hi - 1, lo - 1, -1):
            _scale(x[i], 1 / strip[i - lo, i - first])
            for j in range(lo, i):
                axpy(-strip[i - lo, j - first], flat, i * m, flat, j * m, m)
        gemm(-1.0, strip[:, : lo - first], True, x[lo:hi, :m], False, x[first:lo, :m])


@kernel
def _add_transposed(ends: Array, data: Array, x: Array, out: Array) -> None:
    m = x.shape[1]
    for lo in range(0, len(x), _STRIP):
        strip, first, hi = _strip(ends, data, lo)
        gemm(1.0, strip[:, : hi - first], True, x[lo:hi, :m], False, out[first:hi, :m])


@kernel
def _scale(line: Array, factor: float) -> None:
    for k in range(len(line)):
        line[k] *= factor
