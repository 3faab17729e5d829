"""Dense steps of multifrontal elimination.

A front is a symmetric matrix of p pivots and b further unknowns. Its upper triangle is held
as a ``panel`` (p, p + b), which becomes rows of the factor, and a ``schur`` block (b, b),
which goes on to the next front. Right-hand sides are rows, (count, p + b) or wider.
"""

import numpy as np

from ..arrays import Array
from .blas import divide_left, divide_right, gemm, potrf, syrk
from .jit import kernel

#: Pivots per step. Most of the work then runs in matrix products, the fastest part of BLAS.
_STEP = 32


@kernel
def extend_add(panel: Array, schur: Array, block: Array, places: Array) -> None:
    """Add the symmetric ``block`` to a front, row i at ``places[i]``, or nowhere if that is -1."""
    pivots = panel.shape[0]
    # Runs of consecutive places make the inner loops contiguous.
    cuts = np.empty(len(places) + 1, np.int64)
    runs = 0
    for i in range(len(places)):
        follows = i > 0 and places[i] == places[i - 1] + 1 and places[i] != 0
        dropped = i > 0 and places[i] < 0 and places[i - 1] < 0
        if places[i] == pivots or not (follows or dropped):
            cuts[runs] = i
            runs += 1
    cuts[runs] = len(places)
    for a in range(runs):
        top, row = cuts[a], places[cuts[a]]
        if row < 0:
            continue
        for b in range(a, runs):
            left, column = cuts[b], places[cuts[b]]
            if column < 0:
                continue
            shift = 0 if min(row, column) < pivots else pivots
            target = panel if min(row, column) < pivots else schur
            height, width = cuts[a + 1] - top, cuts[b + 1] - left
            if row <= column:
                for i in range(height):
                    skip = i if a == b else 0
                    source = block[top + i, left + skip : left + width]
                    line = target[row - shift + i, column - shift + skip :]
                    for j in range(len(source)):
                        line[j] += source[j]
            else:
                for j in range(width):
                    strided = block[top : top + height, left + j]
                    line = target[column - shift + j, row - shift :]
                    for i in range(height):
                        line[i] += strided[i]


@kernel
def _factor_rows(rows: Array) -> bool:
    """Replace ``rows`` (p, p + b) of a positive definite matrix by those of its factor."""
    count = rows.shape[0]
    for lo in range(0, count, _STEP):
        hi = min(lo + _STEP, count)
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
    divide_right(x[:, :pivots], panel[:, :pivots], False)
    gemm(-1.0, x[:, :pivots], False, panel[:, pivots:], False, x[:, pivots:size])


@kernel
def backward(panel: Array, x: Array) -> None:
    """Solve with U on the pivots of ``x``, given its other unknowns."""
    pivots, size = panel.shape
    gemm(-1.0, x[:, pivots:size], False, panel[:, pivots:], True, x[:, :pivots])
    divide_right(x[:, :pivots], panel[:, :pivots], True)
