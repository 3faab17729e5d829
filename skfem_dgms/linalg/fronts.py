"""Dense steps of multifrontal elimination.

A front is a symmetric matrix of p pivots and b further unknowns. Its upper triangle is held
as a ``panel`` (p, p + b), which becomes rows of the factor, and a ``schur`` block (b, b),
which goes on to the next front. Right-hand sides are rows, (count, p + b) or wider.
"""

from collections import defaultdict

import numpy as np

from ..arrays import Array
from .blas import divide_left, divide_right, gemm, potrf, syrk
from .intrinsics import axpy, empty, erase, scale
from .jit import kernel

#: Pivots that are substituted at once; the rest of the work is matrix products.
_STEP = 32
#: Entries that a `Workspace` keeps in spare buffers of one size.
_SPARE = 2**22
#: Rows that are factored at once. In thin steps most of the work runs in matrix products, the
#: fastest part of BLAS, but on large fronts they pass over the memory too often.
_THIN = 8
_MEDIUM = 48
_THICK = 128
#: The entries of a front that fits in the cache, and the pivots of one that takes thick steps.
_CACHED = 2**17
_MANY_PIVOTS = 2000


class Workspace:
    """Recycles the memory of fronts. Fresh pages cost as much as the arithmetic on them."""

    def __init__(self) -> None:
        self.spare: dict[int, list[Array]] = defaultdict(list)

    def empty(self, rows: int, columns: int) -> Array:
        """Return a matrix with any contents."""
        size = rows * columns
        # Sizes are rounded up to two leading bits, so that buffers fit again and waste little.
        step = 1 << max(size.bit_length() - 2, 0)
        room = -(-size // step) * step
        spare = self.spare[room]
        return (spare.pop() if spare else np.empty(room))[:size].reshape(rows, columns)

    def release(self, matrix: Array) -> None:
        """Take back a matrix of `empty` that is no longer used."""
        buffer = np.asarray(matrix.base)
        spare = self.spare[buffer.size]
        if (len(spare) + 1) * buffer.size <= _SPARE:
            spare.append(buffer)


@kernel
def clear(matrix: Array, upper: bool) -> None:
    """Zero a matrix, or only its upper triangle if it is square."""
    height, width = matrix.shape
    for i in range(height):
        skip = i if upper else 0
        erase(matrix, i * width + skip, width - skip)


@kernel
def extend_add(panel: Array, schur: Array, block: Array, places: Array) -> None:
    """Add the symmetric ``block`` to a front, row i at ``places[i]``, or nowhere if that is -1.

    The places fall into a few runs of consecutive numbers, none of which crosses from the pivots
    to the rest. Each pair of runs is then a rectangle, with contiguous rows in both matrices.
    """
    pivots, size = panel.shape
    n = len(places)
    starts = empty(n, np.int64)
    stops = empty(n, np.int64)
    runs = 0
    for i in range(n):
        place = places[i]
        if place >= 0:
            if i == 0 or place != places[i - 1] + 1 or place == 0 or place == pivots:
                starts[runs] = i
                runs += 1
            stops[runs - 1] = i + 1
    for a in range(runs):
        top = starts[a]
        for b in range(a, runs):
            left = starts[b]
            width = stops[b] - left
            # A rectangle that would land below the diagonal goes above it, transposed.
            transposed = places[top] > places[left]
            row = np.int64(places[left if transposed else top])
            column = np.int64(places[top if transposed else left])
            target = panel if row < pivots else schur
            offset = 0 if row < pivots else pivots
            stride = size - offset
            corner = (row - offset) * stride + column - offset
            for i in range(stops[a] - top):
                first = (top + i) * n + left
                if transposed:
                    for j in range(width):
                        axpy(1.0, block, first + j, target, corner + j * stride + i, 1)
                else:
                    skip = i if a == b else 0
                    axpy(1.0, block, first + skip, target, corner + i * stride + skip, width - skip)


@kernel
def eliminate(panel: Array, schur: Array, positive: int) -> bool:
    """Factor a front as U' D U, with D = 1 on the first ``positive`` pivots and -1 on the rest.

    Once the positive pivots are eliminated the others are negative definite, so their rows are
    negated and factored in the same way: a few at a time, after subtracting what the finished
    rows contribute. Returns whether the pivots had these signs.
    """
    pivots, size = panel.shape
    step = _THIN if panel.size < _CACHED else _MEDIUM if pivots < _MANY_PIVOTS else _THICK
    for sign, first, last in (1.0, 0, positive), (-1.0, positive, pivots):
        done = panel[:first, first:]
        gemm(-1.0, done[:, : last - first], True, done, False, panel[first:last, first:])
        if sign < 0:
            scale(sign, panel, first * size, (last - first) * size)
        for lo in range(first, last, step):
            hi = min(lo + step, last)
            done = panel[first:lo, lo:]
            rows = panel[lo:hi, lo:]
            gemm(-1.0, done[:, : hi - lo], True, done, False, rows)
            diagonal = rows[:, : hi - lo]
            if not potrf(diagonal):
                return False
            divide_left(diagonal, rows[:, hi - lo :])
        syrk(-sign, panel[first:last, pivots:], schur)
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
