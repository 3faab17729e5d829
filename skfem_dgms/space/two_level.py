"""The preconditioner of exact solves on the coarse cells, and a Galerkin solve between them."""

import numpy as np

from ..arrays import Array, by_column
from ..linalg.rows import Rows, subtract_rows
from ..linalg.skyline import Skyline
from .galerkin import Galerkin
from .reduction import couplings


class TwoLevel:
    """Approximates K^-1, anchored on every floating piece, with an element-wise space.

    The cells' solves are slow to change a function that is continuous between them, since
    each sees the penalty on its jump. Solves on thin strips around the interfaces mend that.
    They come before and after the cells' solves, which keeps the whole symmetric.
    """

    def __init__(self, coarse: Galerkin) -> None:
        self.coarse = coarse
        split = coarse.split
        self.partition = partition = split.partition
        workers = coarse.basis.workers
        matrix = split.matrix
        self.couplings = couplings(partition, matrix)
        if len(split.anchors.wide):
            matrix = matrix + split.springs(split.anchors.wide)
        self.rows = Rows.of(matrix)
        self.cells = Skyline(
            self.rows, partition.order, partition.rank, 0, partition.starts, workers
        )
        self.rim, bounds = partition.strips
        slot = np.full(partition.fine.N, -1)
        slot[self.rim] = np.arange(len(self.rim))
        self.strips = Skyline(self.rows, self.rim, slot, 0, bounds, workers)

    def __call__(self, r: Array) -> Array:
        """Precondition residuals that are orthogonal to the space, so that the next ones are."""
        if r.ndim > 1:
            return self(r[:, 0])[:, None] if r.shape[1] == 1 else by_column(self, r)
        r = r.copy()
        before = self._relax_strips(r)
        z = self.smooth(r)
        r = self.couplings @ z  # all that is left of K z - r
        z[self.rim] += before - self._relax_strips(r)
        z -= self.coarse(r)
        return z

    def smooth(self, r: Array) -> Array:
        """Return K_TT^-1 r_T on every coarse cell."""
        x = r.take(self.partition.order)
        self.cells.solve(x)
        return x.take(self.partition.rank)

    def _relax_strips(self, r: Array) -> Array:
        """Return the strips' solutions for ``r``, and leave their residual in it."""
        x = r.take(self.rim)
        self.strips.solve(x)
        subtract_rows(self.rows, self.rim, x, r)
        return x
