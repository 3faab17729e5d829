"""A sparse product that keeps its digits when the terms of a row cancel.

In a stiff inclusion that moves as a whole, K u is a tiny sum of huge terms. Their rounding acts
as a load, which no iteration can see, and a solve would miss its tolerance without knowing.
So K and u are each split into a head of few bits and a small tail. The heads' product is exact
in double precision, and the rest is so small that its rounding is harmless.
"""

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, Sparse

#: Two heads of this many bits leave room in 53 for an exact sum of 512 products.
_HEAD_BITS = 22


class AccurateProduct:
    """Multiplies by a CSR ``matrix`` that has no empty row, with about six more digits."""

    def __init__(self, matrix: Sparse) -> None:
        largest = np.maximum.reduceat(abs(matrix.data), matrix.indptr[:-1])
        head = _head(matrix.data, np.repeat(largest, np.diff(matrix.indptr)))
        pattern = matrix.indices, matrix.indptr
        self.head = sp.csr_matrix((head, *pattern), matrix.shape)
        self.tail = sp.csr_matrix((matrix.data - head, *pattern), matrix.shape)

    def __call__(self, u: Array) -> Array:
        head = _head(u, abs(u).max(axis=0))
        return self.head @ head + (self.head @ (u - head) + self.tail @ u)


def _head(values: Array, largest: Array) -> Array:
    """Round ``values`` to multiples of the last of the leading bits of ``largest``."""
    shift = _HEAD_BITS - np.frexp(largest)[1]
    return np.ldexp(np.rint(np.ldexp(values, shift)), -shift)
