"""Kernels on chosen rows and columns of a sparse matrix.

``rows`` lists the rows. Column j goes to ``slot[j] - shift``, and is left out if that falls
outside the target.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, Sparse
from .intrinsics import axpy, empty, erase
from .jit import kernel


class Rows(NamedTuple):
    """The arrays of a CSR matrix, in the one set of types that the kernels are compiled for."""

    indptr: Array
    indices: Array
    data: Array

    @classmethod
    def of(cls, matrix: Sparse) -> "Rows":
        """View a SciPy CSR matrix."""
        return cls(
            matrix.indptr.astype(np.int64, copy=False),
            np.ascontiguousarray(matrix.indices, np.int32),
            np.ascontiguousarray(matrix.data, np.float64),
        )

    @classmethod
    def with_room(cls, rows: int, entries: int) -> "Rows":
        """Return empty rows, which a kernel may fill with up to so many ``entries``."""
        return cls(np.zeros(rows + 1, np.int64), np.empty(entries, np.int32), np.empty(entries))

    def trimmed(self) -> "Rows":
        """Return a view without the room that was left over."""
        used = self.indptr[-1]
        return Rows(self.indptr, self.indices[:used], self.data[:used])


@kernel
def add_dense(matrix: Rows, rows: Array, slot: Array, out: Array) -> None:
    """Add the chosen entries to ``out`` (rows, slots)."""
    for i in range(len(rows)):
        for entry in range(matrix.indptr[rows[i]], matrix.indptr[rows[i] + 1]):
            j = slot[matrix.indices[entry]]
            if 0 <= j < out.shape[1]:
                out[i, j] += matrix.data[entry]


@kernel
def product(matrix: Rows, rows: Array, slot: Array, shift: int, x: Array) -> tuple[Array, Array]:
    """Multiply by ``x`` (slots, m); return which of ``rows`` had entries, and their products."""
    slots, m = x.shape
    hit = empty(len(rows), np.int64)
    out = empty((len(rows), m), np.float64)
    count = 0
    for i in range(len(rows)):
        reached = False
        for entry in range(matrix.indptr[rows[i]], matrix.indptr[rows[i] + 1]):
            j = slot[matrix.indices[entry]] - shift
            if 0 <= j < slots:
                if not reached:
                    erase(out, count * m, m)
                axpy(matrix.data[entry], x, j * m, out, count * m, m)
                reached = True
        if reached:
            hit[count] = i
            count += 1
    return hit[:count], out[:count]


@kernel
def multiply(matrix: Rows, x: Array, out: Array, lo: int, hi: int) -> None:
    """Set rows ``lo`` to ``hi`` of ``out`` to those of the matrix times the vector ``x``."""
    for i in range(lo, hi):
        total = 0.0
        # Unsigned indices spare the check for counting from the end.
        for entry in range(np.uint64(matrix.indptr[i]), np.uint64(matrix.indptr[i + 1])):
            total += matrix.data[entry] * x[np.uint32(matrix.indices[entry])]
        out[i] = total


@kernel
def subtract_rows(matrix: Rows, rows: Array, x: Array, out: Array) -> None:
    """Subtract from the vector ``out`` the sum of ``x[i]`` times row ``rows[i]``."""
    for i in range(len(rows)):
        weight = x[i]
        row = rows[i]
        for entry in range(np.uint64(matrix.indptr[row]), np.uint64(matrix.indptr[row + 1])):
            out[np.uint32(matrix.indices[entry])] -= weight * matrix.data[entry]
