"""The pressure level: the part of a solution that is constant on each piece of the domain."""

import numpy as np
import scipy.sparse as sp

from ..arrays import Array
from ..fine.operator import SipOperator

#: A load within this share of a constant's load, on every cell, is that load.
_CONSTANT = 100 * float(np.finfo(float).eps)


class Levels:
    """The Galerkin problem in the constants on the pieces that are not floating.

    An iteration that starts from its solution never sees the level, however high that is.
    """

    def __init__(self, operator: SipOperator) -> None:
        fine = operator.fine
        self.k = fine.k
        self.pieces = fine.topology.pieces
        self.summing = sp.csc_matrix((np.ones(fine.n), self.pieces, np.arange(fine.n + 1)))
        # K 1 is exactly zero but on cells with a reaction, or a Dirichlet or Robin face.
        image = operator.apply(np.ones(fine.N)).reshape(fine.n, fine.k)
        #: The cells that hold their piece at a level, and (m, k) the rows of K 1 there.
        self.cells = np.flatnonzero(image.any(axis=1))
        self.image = image[self.cells]
        self._summing_held = self.summing[:, self.cells]
        stiffness = self._summing_held @ self.image.sum(axis=1)
        self._compliance = np.divide(
            1, stiffness, out=np.zeros(len(stiffness)), where=stiffness > 0
        )

    def of(self, b: Array, u: Array | None = None) -> Array:
        """Return the constants (pieces, w) that best mend ``u``, or zero, for loads (N, w)."""
        net = self.summing @ np.einsum("nkw->nw", b.reshape(-1, self.k, b.shape[1]))
        if u is not None:
            net -= self._summing_held @ np.einsum("mk,mkw->mw", self.image, self._on_held(u))
        return self._compliance[:, None] * net

    def spread(self, levels: Array) -> Array:
        """Return ``levels`` (pieces, w) as fine vectors (N, w)."""
        return np.repeat(levels[self.pieces], self.k, axis=0)

    def constant_solutions(self, b: Array) -> tuple[Array, Array]:
        """Return the levels for ``b`` (N, w), and whether each column is solved by them alone."""
        levels = self.of(b)
        held = self._on_held(b)

        def rest() -> Array:
            return held - self.image[..., None] * levels[self.pieces[self.cells], None]

        # Long sums round, so the levels are refined once with what they leave.
        elsewhere = np.count_nonzero(b, axis=0) > np.count_nonzero(held, axis=(0, 1))
        if elsewhere.all():
            return levels, ~elsewhere
        levels += ~elsewhere * self._compliance[:, None] * (self._summing_held @ rest().sum(axis=1))
        explained = abs(rest()) <= _CONSTANT * abs(held).max(axis=1, keepdims=True)
        return levels, explained.all(axis=(0, 1)) & ~elsewhere

    def _on_held(self, v: Array) -> Array:
        return v.reshape(-1, self.k, v.shape[1])[self.cells]
