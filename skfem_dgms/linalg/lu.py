"""The sparse LU factor of a matrix that is not symmetric, but has a definite symmetric part."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ..arrays import Array, Sparse
from ..runtime import memory
from .cholesky import Dissection

#: Two triangles with their row numbers take about so many times a Cholesky factor's bytes.
_BYTES_PER_CHOLESKY = 3
#: A definite symmetric part keeps every pivot from zero. So rows are exchanged, which spoils the
#: order of elimination, only for a pivot below this share of its column.
_LEAST_PIVOT = 1e-4


class LU:
    """The factors of the CSR ``matrix``, scaled to a unit diagonal, in the order of ``plan``."""

    def __init__(self, matrix: Sparse, plan: Dissection) -> None:
        memory.require(
            _BYTES_PER_CHOLESKY * plan.nbytes,
            f"The LU factor of {matrix.shape[0]:,} unknowns",
            "Use fewer cells, or an element of lower degree.",
        )
        self.order = plan.order
        self.scale = matrix.diagonal()[self.order] ** -0.5
        scaling = sp.diags(self.scale)
        self.factor = splu(
            (scaling @ matrix[self.order][:, self.order] @ scaling).tocsc(),
            permc_spec="NATURAL",
            diag_pivot_thresh=_LEAST_PIVOT,
            options={"SymmetricMode": True},
        )

    def solve(self, b: Array) -> Array:
        """Solve for ``b`` of shape (N,) or (N, k)."""
        x = self.factor.solve((self.scale * b[self.order].T).T)
        out = np.empty(b.shape)
        out[self.order] = (self.scale * x.T).T
        return out
