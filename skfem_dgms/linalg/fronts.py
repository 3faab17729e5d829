"""Dense steps of multifrontal elimination.

A front is a symmetric matrix of p pivots and b further unknowns. Its upper triangle is held
as a ``panel`` (p, p + b), which becomes rows of the factor, and a ``schur`` block (b, b),
which goes on to the next front. Right-hand sides are rows, (count, p + b) or wider.
"""

from collections import defaultdict
from typing import Any

import numpy as np

from ..arrays import Array
from .blas import axpy, divide_left, divide_right, gemm, potrf, syrk
from .jit import kernel

#: Pivots that are substituted at once; the rest of the work is matrix products.
_STEP = 32
#: Entries that a `Workspace` keeps in spare buffers of one size.
_SPARE = 2**22


class Workspace:
    """Recycles the memory of fronts. Fresh pages cost as much as the arithmetic on them."""

    def __init__(self) -> None:
        self.spare: dict[int, list[Array]] = defaultdict(list)

    def empty(self, rows: int, columns: int) -> Array:
        """Return a matrix with any contents."""
        size = rows * columns
        step = 1 << max(size.bit_length() - 2, 0)
        spare = self.spare[room := -(-size // step) * step]
        return (spare.pop() if spare else np.empty(room))[:size].reshape(rows, columns)

    def release(self, matrix: Array) -> None:
        """Take back a matrix of `empty` that is no longer used."""
        buffer: Any = matrix.base
        spare = self.spare[buffer.size]
        if (len(spare) + 1) * buffer.size <= _SPARE:
            spare.append(buffer)


@kernel
def clear(matrix: Array, upper: bool) -> None:
    """Zero a matrix, or only its upper triangle."""
    flat, width = matrix.reshape(-1), matrix.shape[1]
    for i in range(len(matrix)):
        for k in range(np.uint64(i * width + i * upper), np.uint64(i * width + width)):
            flat[k] = 0.0


@kernel
def extend_add(panel: Array, schur: Array, block: Array, places: Array) -> None:
    """Add the symmetric ``block`` to a front, row i at ``places[i]``, or nowhere if that is -1."""
    (pivots, size), n = panel.shape, len(places)
    # Runs of consecutive places make the inner loops contiguous.
    starts, stops, runs = np.empty(n, np.int64), np.empty(n, np.int64), 0
    for i in range(n):
        if places[i] >= 0:
            if i == 0 or places[i] != places[i - 1] + 1 or places[i] == 0 or places[i] == pivots:
                starts[runs] = i
                runs += 1
            stops[runs - 1] = i + 1
    source, upper, lower = block.reshape(-1), panel.reshape(-1), schur.reshape(-1)
    for a in range(runs):
        for b in range(a, runs):
            top, left = starts[a], starts[b]
            row, column = min(places[top], places[left]), max(places[top], places[left])
            if row < pivots:
                target, stride, corner = upper, size, row * size + column
            else:
                target, stride = lower, size - pivots
                corner = (row - pivots) * stride + column - pivots
            height, width = stops[a] - top, stops[b] - left
            if places[top] <= places[left]:
                for i in range(height):
                    skip = i if a == b else 0
                    first = (top + i) * n + left + skip
                    axpy(1.0, source, first, target, corner + i * stride + skip, width - skip)
            else:
                for i in range(height):
                    for j in range(width):
                        entry = source[np.uint64((top + i) * n + left + j)]
                        target[np.uint64(corner + j * stride + i)] += entry


@kernel
def _factor_rows(rows: Array) -> bool:
    """Replace ``rows`` (p, p + b) of a positive definite matrix by those of its factor."""
    count = rows.shape[0]
    # In thin steps most of the work runs in matrix products, the fastest part of BLAS.
    step = 8 if rows.size < 2**17 else 48 if count < 2000 else 128
    for lo in range(0, count, step):
        hi = min(lo + step, count)
        gemm(-1.0, rows[:lo, lo:hi], True, rows[:lo, lo:], False, rows[lo:hi, lo:])
        if not potrf(rows[lo:hi, lo:hi]):
            return False
        divide_left(rows[lo:hi, lo:hi], rows[lo:hi, hi:])
    return True


@kernel
def eliminate(panel: Array, schur: Array, positive: int) -> bool:
    """Factor a front as U' D U, with D = 1 on the first ``positive`` pivots and -1 on the rest.

    Returns whether the pivots had these signs.
    """
    pivots = panel.shape[0]
    if not _factor_rows(panel[:positive, :]):
        return False
    upper, lower = panel[:positive, positive:], panel[positive:, positive:]
    gemm(-1.0, upper[:, : pivots - positive], True, upper, False, lower)
    for i in range(lower.shape[0]):
        for j in range(lower.shape[1]):
            lower[i, j] = -lower[i, j]
    if not _factor_rows(lower):
        return False
    syrk(-1.0, panel[:positive, pivots:], schur)
    syrk(1.0, panel[positive:, pivots:], schur)
    return True


@kernel
def forward(panel: Array, x: Array) -> None:
    """Solve with U' on the pivots of ``x``, and update its other unknowns."""
    pivots, size = panel.shape
    for lo in range(0, pivots, _STEP):
        hi = min(lo + _STEP, pivots)
        divide_right(x[:, lo:hi], panel[lo:hi, lo:hi], False)
        gemm(-1.0, x[:, lo:hi], False, panel[lo:hi, hi:], False, x[:, hi:size])


@kernel
def backward(panel: Array, x: Array) -> None:
    """Solve with U on the pivots of ``x``, given its other unknowns."""
    pivots, size = panel.shape
    for hi in range(pivots, 0, -_STEP):
        lo = max(hi - _STEP, 0)
        gemm(-1.0, x[:, hi:size], False, panel[lo:hi, hi:], True, x[:, lo:hi])
        divide_right(x[:, lo:hi], panel[lo:hi, lo:hi], True)
