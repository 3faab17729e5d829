"""Pieces of the domain that nothing holds at a level, where solutions have mean zero."""

import logging

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, Sparse, offsets
from .space import FineSpace

logger = logging.getLogger(__name__)

#: The net load, as a share of the gross load, that is put down to quadrature and removed.
_IMBALANCE = 1e-4
#: An imbalance above this share is worth a warning.
_NOTICEABLE = 1e-8
#: What is left of a load below this share of it is rounding.
_ROUNDING = 1e-13
#: Diagonal entries that differ by less than this share count as equal.
_TIE = 1e-9


class NullSpace:
    """The constants on the floating pieces, c in number: those without a ``grounded`` (n,) cell."""

    def __init__(self, fine: FineSpace, grounded: Array) -> None:
        piece = fine.topology.pieces
        floats = np.bincount(piece, grounded) == 0
        #: (n,) The floating piece of each cell, or -1.
        self.piece = np.where(floats, np.cumsum(floats) - 1, -1)[piece]
        self.count = int(floats.sum())
        cells = np.flatnonzero(self.piece >= 0)
        cells = cells[np.argsort(self.piece[cells], kind="stable")]
        dofs = (fine.k * cells[:, None] + np.arange(fine.k)).ravel()
        bounds = fine.k * offsets(np.bincount(self.piece[cells], minlength=self.count))
        shape = (self.count, fine.N)
        volumes = np.bincount(self.piece[cells], fine.volumes[cells])
        shares = fine.integrals[cells] / volumes[self.piece[cells], None]
        #: (c, N) The constants, and the functionals that take a function's mean on each piece.
        self.constants = sp.csr_matrix((np.ones(len(dofs)), dofs, bounds), shape=shape)
        self.means = sp.csr_matrix((shares.ravel(), dofs, bounds), shape=shape)

    def centred(self, u: Array) -> Array:
        """Return ``u`` with mean zero on each floating piece."""
        return u - self.constants.T @ (self.means @ u) if self.count else u

    def projected(self, b: Array) -> Array:
        """Return ``b`` less the uniform source that has its net load on each floating piece."""
        return b - self.means.T @ (self.constants @ b) if self.count else b

    def drained(self, b: Array) -> Array:
        """Return `projected`, with zeros where only rounding is left, which would not balance."""
        rest = self.projected(b)
        vanished = self.constants @ abs(rest) <= _ROUNDING * (self.constants @ abs(b))
        return np.where(self.constants.T @ vanished, 0.0, rest)

    def balanced(self, b: Array) -> Array:
        """Return `projected`, refusing a load that misses balance by more than quadrature does."""
        self.check(b)
        return self.projected(b)

    def check(self, b: Array | Sparse) -> None:
        """Refuse dense or sparse loads (N,) or (N, k) that do not balance."""
        if not self.count:
            return
        net = self.constants @ b
        gross = self.constants @ abs(b)
        if sp.issparse(b):
            net = net.toarray()
            gross = gross.toarray()
        share = abs(net) / (gross + _NOTICEABLE * gross.sum(axis=0) + np.finfo(float).tiny)
        worst = np.unravel_index(share.argmax(), share.shape)
        if share[worst] > _IMBALANCE:
            which = f"Load {worst[1]}" if b.ndim == 2 else "The load"
            raise ValueError(
                f"{which} does not balance: its net source is {net[worst]:.6g} on the piece of "
                f"the domain that holds cell {np.argmax(self.piece == worst[0])}, which has no "
                "Dirichlet part. Make sources and Neumann data sum to zero there, or give it a "
                "Dirichlet boundary."
            )
        if share[worst] > _NOTICEABLE:
            logger.warning("The load misses balance by %.1e; that part is removed.", share[worst])

    def anchors(self, diagonal: Array) -> Array:
        """Return the stiffest unknown (c,) of each floating piece, given K's ``diagonal``."""
        if not self.count:
            return np.zeros(0, int)
        dofs = self.constants.indices
        bounds = self.constants.indptr
        stiffest = np.repeat(np.maximum.reduceat(diagonal[dofs], bounds[:-1]), np.diff(bounds))
        # The first of those that are equal but for rounding, so that rounding does not choose.
        candidates = np.flatnonzero(diagonal[dofs] >= (1 - _TIE) * stiffest)
        return dofs[candidates[np.searchsorted(candidates, bounds[:-1])]].astype(np.int64)


def anchored(matrix: Sparse, anchors: Array) -> Sparse:
    """Return ``matrix`` with a spring at each anchor.

    That makes it definite, and changes the solution for a balanced load only by a constant.
    """
    if not len(anchors):
        return matrix
    springs = matrix.diagonal()[anchors]
    return matrix + sp.csr_matrix((springs, (anchors, anchors)), shape=matrix.shape)
