"""The Galerkin problem in a basis."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, LinearMap, Sparse
from ..runtime.threads import serial_blas
from .basis import BlockBasis
from .coarse_solver import coarse_solver
from .reduction import corrected_stiffness, elementwise_stiffness, reduce
from .split import SplitSystem

#: A spring of this share of a piece's total stiffness is just above the rounding in a matrix.
_FAINT_SPRING = 1e-14


class Galerkin:
    """An element-wise basis, orthonormal on each cell, with its coarse matrix and solver."""

    def __init__(self, split: SplitSystem, basis: BlockBasis) -> None:
        self.split = split
        self.basis = basis

    @cached_property
    def matrix(self) -> Sparse:
        """P' K P, with islands anchored."""
        matrix = elementwise_stiffness(self.basis, self.split)
        skew = self.split.system.skew
        return matrix if skew is None else matrix + reduce(self.basis, skew)

    @cached_property
    def solve(self) -> LinearMap:
        """The solver of the coarse system, with every floating piece anchored."""
        matrix = self.matrix
        anchors = self.split.anchors.wide
        if len(anchors):
            rows = self.basis.take(anchors)
            matrix = (matrix + rows.T @ sp.diags(self._springs(anchors)) @ rows).tocsr()
        return coarse_solver(matrix, self.basis, symmetric=self.split.system.skew is None)

    def _springs(self, anchors: Array) -> Array:
        return self.split.system.operator.diagonal[anchors]

    def __call__(self, b: Array) -> Array:
        """Return P (P' K P)^-1 P' b for balanced loads (fine,) or (fine, k)."""
        return self.basis.prolong(self.solve(self.basis.restrict(b)))

    def levels(self, b: Array | Sparse) -> Array:
        """Return the constant levels (k,) to take out of the loads ``b`` (fine, k).

        The space holds the constants, so any level gives the same solution but for rounding.
        Where some pieces float, it may not hold a level that is confined to the others.
        """
        level = self.split.level
        return level.evident(b) if self.split.system.null.count else level.best(b)

    @cached_property
    def unit_level(self) -> Array:
        """The coarse load (size,) of a level of one."""
        return self.basis.restrict(self.split.level.load)

    def solution(self, b: Array) -> Array:
        """Return the solution for the user's loads (fine,) or (fine, k), at any pressure level.

        It has mean zero on floating pieces. Loads that are not finite, or that do not balance on
        such a piece, are refused.
        """
        system = self.split.system
        if system.null.count:
            b = system.null.balanced(system.fine.vectors(b, "b"))
        loads = b.reshape(len(b), -1)
        coarse = self.restricted(loads)
        with serial_blas():  # idle BLAS threads would spin on the cores that the kernels need next
            levels = self.levels(loads)
        coarse -= np.outer(self.unit_level, levels)
        return system.null.centred(self.basis.prolong(self.solve(coarse), levels).reshape(b.shape))

    def restricted(self, b: Array) -> Array:
        """Return P' b, refusing a ``b`` that is not finite. The small result shows that."""
        with np.errstate(invalid="ignore"):
            coarse = self.basis.restrict(b)
        if not np.isfinite(coarse).all():
            self.split.system.fine.vectors(b, "b")
        return coarse


class CorrectedGalerkin(Galerkin):
    """The corrected basis with its coarse problem.

    The correctors are ``exact`` unless an update skipped some. Their span does not hold the
    constants, so a load's evident level is added apart, if the space ``holds_level``.
    """

    def __init__(
        self, split: SplitSystem, basis: BlockBasis, exact: bool, holds_level: bool
    ) -> None:
        super().__init__(split, basis)
        self.exact = exact
        self.holds_level = holds_level

    @cached_property
    def matrix(self) -> Sparse:
        stiffness = corrected_stiffness if self.exact else reduce
        return stiffness(self.basis, self.split.matrix)

    def _springs(self, anchors: Array) -> Array:
        # The space holds the constants only nearly, so a firm spring would change the solution.
        system = self.split.system
        totals = system.null.constants @ system.operator.diagonal
        return _FAINT_SPRING * totals[system.null.piece[anchors // system.fine.k]]

    def levels(self, b: Array | Sparse) -> Array:
        return self.split.level.evident(b) if self.holds_level else np.zeros(b.shape[1])
