"""The Galerkin problem in a basis."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..arrays import Array
from ..correctors.compression import LocalBasis
from ..linalg.krylov import Operator
from .basis import BlockBasis
from .coarse_solver import coarse_solver
from .design import Design
from .reduction import corrected_stiffness, couplings, reduce


class Galerkin:
    """A basis with its coarse matrix.

    ``stiffness`` forms that matrix. By default the basis is element-wise, and orthonormal on
    each cell.
    """

    def __init__(
        self, design: Design, basis: BlockBasis, stiffness: Callable[..., Any] | None = None
    ) -> None:
        self.design, self.basis, self.stiffness = design, basis, stiffness

    @classmethod
    def of(cls, design: Design, bases: list[LocalBasis], exact: bool, workers: int) -> "Galerkin":
        """Join the cells' bases, whose correctors are ``exact`` unless an update skipped some."""
        partition, blocks = design.partition, [basis.block for basis in bases]
        if design.compressed:
            return cls(design, BlockBasis.elementwise(partition, blocks, workers))
        starts = partition.r * np.arange(partition.count + 1)
        basis = BlockBasis(partition, blocks, design.covers, starts, workers)
        return cls(design, basis, corrected_stiffness if exact else reduce)

    @cached_property
    def couplings(self) -> Any:
        """The fine matrix without its coarse cells' diagonal blocks."""
        return couplings(self.design.partition, self.design.matrix)

    @cached_property
    def matrix(self) -> Any:
        """P' K P, with islands anchored."""
        if self.stiffness is None:
            return reduce(self.basis, self.couplings) + sp.identity(self.basis.N, format="csr")
        return self.stiffness(self.basis, self.design.matrix)

    @cached_property
    def solve(self) -> Operator:
        """The solver of the coarse system, with every floating piece anchored."""
        matrix, anchors = self.matrix, self.design.anchors[1]
        if len(anchors):
            springs = self.design.matrix.diagonal()[anchors]
            if self.stiffness is not None:
                # A corrected space holds the constants only nearly. A spring just above the
                # rounding in the matrix makes it definite without changing the solution.
                null, k = self.design.problem._null, self.design.partition.dofs.shape[1]
                totals = null.constants @ self.design.matrix.diagonal()
                springs = 1e-14 * totals[null.piece[anchors // k]]
            rows = self.basis.take(anchors)
            matrix = (matrix + rows.T @ sp.diags(springs) @ rows).tocsr()
        return coarse_solver(matrix, self.basis)

    def __call__(self, b: Array) -> Array:
        """Return the Galerkin solution for balanced loads (fine,) or (fine, k)."""
        return self.basis.prolong(self.solve(self.basis.restrict(b)))
