"""The levels of classical algebraic multigrid: PyAMG coarsens, and a kernel forms P' A P."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, Sparse, offsets
from .intrinsics import zeros
from .jit import kernel
from .lanes import on_all_cores

#: A coupling is strong from this share of its row's most negative one.
_STRONG = 0.5
#: Coarsening stops at this many unknowns.
_COARSEST = 200
_MOST_LEVELS = 40


class UnsignedRows(NamedTuple):
    """A CSR matrix with unsigned indices, which spare the check for counting from the end."""

    bounds: Array
    columns: Array
    values: Array

    @classmethod
    def of(cls, matrix: Sparse) -> "UnsignedRows":
        """View a SciPy matrix."""
        indices = (a.astype(np.int32, copy=False) for a in (matrix.indptr, matrix.indices))
        bounds, columns = (a.view(np.uint32) for a in indices)
        return cls(bounds, columns, matrix.data)


class Transfer(NamedTuple):
    """The prolongation P from the next level, and its transpose."""

    up: UnsignedRows
    down: UnsignedRows

    @property
    def size(self) -> int:
        """The unknowns of the next level."""
        return len(self.down.bounds) - 1


def hierarchy(matrix: Sparse, groups: Array | None) -> Iterator[tuple[Sparse, Transfer | None]]:
    """Yield each level's matrix and transfer; the last has none.

    If given, ``groups`` (N,) are the unknowns of the second level.
    """
    for _ in range(_MOST_LEVELS):
        if matrix.shape[0] <= _COARSEST:
            break
        if groups is None:
            prolongation = _interpolation(matrix)
        else:
            prolongation = sp.csr_matrix((np.ones(len(groups)), groups, np.arange(len(groups) + 1)))
            groups = None
        if prolongation is None:
            break
        transfer = Transfer(UnsignedRows.of(prolongation), UnsignedRows.of(prolongation.T.tocsr()))
        yield matrix, transfer
        matrix = _coarse_matrix(matrix, transfer)
    yield matrix, None


def _interpolation(matrix: Sparse) -> Sparse | None:
    """Return the Ruge-Stuben prolongation, or None if the matrix cannot be coarsened."""
    from pyamg.classical.interpolate import classical_interpolation
    from pyamg.classical.split import RS
    from pyamg.strength import classical_strength_of_connection

    array = sp.csr_array(matrix)
    strong = classical_strength_of_connection(array, _STRONG, norm="min")
    # Without the second pass, steps double at high contrast.
    is_coarse = RS(strong, second_pass=True)
    if not 0 < is_coarse.sum() < len(is_coarse):
        return None
    prolongation = sp.csr_matrix(classical_interpolation(array, strong, is_coarse))
    np.nan_to_num(prolongation.data, copy=False, posinf=0, neginf=0)
    return prolongation


def _coarse_matrix(matrix: Sparse, transfer: Transfer) -> Sparse:
    """Return P' A P, without the large product A P in between."""
    size = transfer.size
    rows = UnsignedRows.of(matrix)
    lengths = np.empty(size, np.int32)
    parts: dict[int, tuple[Array, Array]] = {}

    def work(lo: int, hi: int) -> None:
        while lo < hi:
            # Pages that are never written cost nothing.
            columns = np.empty(matrix.nnz + size, np.int32)
            values = np.empty(len(columns))
            done, used = _triple(
                *transfer.down, *rows, *transfer.up, lengths, columns, values, lo, hi
            )
            parts[lo] = columns[:used], values[:used]
            lo = done

    on_all_cores(work, size, 4 * matrix.nnz)
    columns, values = map(np.concatenate, zip(*(parts[lo] for lo in sorted(parts)), strict=True))
    return sp.csr_matrix((values, columns, offsets(lengths)), (size, size))


@kernel
def _triple(
    r_bounds: Array,
    r_columns: Array,
    r_values: Array,
    a_bounds: Array,
    a_columns: Array,
    a_values: Array,
    p_bounds: Array,
    p_columns: Array,
    p_values: Array,
    lengths: Array,
    columns: Array,
    values: Array,
    lo: int,
    hi: int,
) -> tuple[int, int]:
    """Write sorted rows of R A P while there is room; return the next row and the room used."""
    size = len(lengths)
    sums = zeros(size, np.float64)
    seen = zeros(size, np.int32)  # one more than the last row that had each column
    used = 0
    for row in range(lo, hi):
        if used + size > len(columns):
            return row, used
        start = used
        for r in range(r_bounds[row], r_bounds[row + 1]):
            i = r_columns[r]
            for a in range(a_bounds[i], a_bounds[i + 1]):
                j = a_columns[a]
                weight = r_values[r] * a_values[a]
                for p in range(p_bounds[j], p_bounds[j + 1]):
                    column = p_columns[p]
                    sums[column] += weight * p_values[p]
                    if seen[column] <= row:
                        seen[column] = row + 1
                        place = used  # an insertion sort, since rows are short
                        while place > start and columns[place - 1] > column:
                            columns[place] = columns[place - 1]
                            place -= 1
                        columns[place] = column
                        used += 1
        for place in range(start, used):
            values[place] = sums[columns[place]]
            sums[columns[place]] = 0.0
        lengths[row] = used - start
    return hi, used
