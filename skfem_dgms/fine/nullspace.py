"""Pieces of the domain without a Dirichlet part, on which solutions are fixed by their mean."""

import logging
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..arrays import Array
from ..mesh.faces import components
from .scheme import Scheme

logger = logging.getLogger(__name__)

#: The net load, as a share of the gross load, that is put down to quadrature and removed.
_IMBALANCE = 1e-4


class NullSpace:
    """The constants on the floating pieces, c in number."""

    def __init__(self, scheme: Scheme) -> None:
        n, k = scheme.integrals.shape
        piece = components(scheme.topology.interior.cells, n)
        floats = np.ones(piece.max() + 1, bool)
        floats[piece[scheme.dirichlet.cells[0]]] = False
        #: (n,) The floating piece of each cell, or -1.
        self.piece = np.where(floats, np.cumsum(floats) - 1, -1)[piece]
        self.count = int(floats.sum())
        dofs = np.flatnonzero(np.repeat(self.piece >= 0, k))
        where, shape = (self.piece[dofs // k], dofs), (self.count, n * k)
        #: (c, N) The constants, and the functionals that take a function's mean on each piece.
        self.constants = sp.csr_matrix((np.ones(len(dofs)), where), shape=shape)
        weights = scheme.integrals.ravel()
        share = weights[dofs] / (self.constants @ weights)[where[0]]
        self.means = sp.csr_matrix((share, where), shape=shape)

    def centred(self, u: Array) -> Array:
        """Return ``u`` with mean zero on each floating piece."""
        return u - self.constants.T @ (self.means @ u) if self.count else u

    def projected(self, b: Array) -> Array:
        """Return ``b`` less the uniform source that has its net load on each floating piece."""
        return b - self.means.T @ (self.constants @ b) if self.count else b

    def drained(self, b: Array) -> Array:
        """Return `projected`, with zeros where only rounding is left, which would not balance."""
        rest = self.projected(b)
        vanished = self.constants @ abs(rest) <= 1e-13 * (self.constants @ abs(b))
        return np.where(self.constants.T @ vanished, 0.0, rest)

    def balanced(self, b: Array) -> Array:
        """Return `projected`, refusing a load that misses balance by more than quadrature does."""
        self.check(b)
        return self.projected(b)

    def check(self, b: Any) -> None:
        """Refuse dense or sparse loads (N,) or (N, k) that do not balance."""
        if not self.count:
            return
        net, gross = (self.constants @ load for load in (b, abs(b)))
        if sp.issparse(b):
            net, gross = net.toarray(), gross.toarray()
        share = abs(net) / (gross + 1e-8 * gross.sum(axis=0) + np.finfo(float).tiny)
        worst = np.unravel_index(share.argmax(), share.shape)
        if share[worst] > _IMBALANCE:
            which = f"Load {worst[1]}" if b.ndim == 2 else "The load"
            raise ValueError(
                f"{which} does not balance: its net source is {net[worst]:.6g} on the piece of "
                f"the domain that holds cell {np.argmax(self.piece == worst[0])}, which has no "
                "Dirichlet part. Make sources and Neumann data sum to zero there, or give it a "
                "Dirichlet boundary."
            )
        if share[worst] > 1e-8:
            logger.warning("The load misses balance by %.1e; that part is removed.", share[worst])

    def anchors(self, matrix: Any) -> Array:
        """Return the stiffest unknown (c,) of each floating piece."""
        if not self.count:
            return np.zeros(0, int)
        return np.asarray(self.constants.multiply(matrix.diagonal()).tocsr().argmax(axis=1)).ravel()


def anchored(matrix: Any, anchors: Array) -> Any:
    """Return ``matrix`` with a spring at each anchor.

    That makes it definite, and changes the solution for a balanced load only by a constant.
    """
    if not len(anchors):
        return matrix
    springs = matrix.diagonal()[anchors]
    return matrix + sp.csr_matrix((springs, (anchors, anchors)), shape=matrix.shape)
