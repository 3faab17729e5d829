"""`FormProblem`, the front of a fine problem that the user has assembled."""

import logging
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from skfem import CellBasis, Mesh

from ..arrays import Array, Vectors, positive_number
from ..fine.space import block_diagonal
from .elements import ElementSpace, checked_basis
from .operator import MatrixOperator, MatrixTopology, checked_matrix
from .system import FormSystem

logger = logging.getLogger(__name__)

#: What ``tol=None`` asks for. The last step with a factor squares the error.
_FULL_ACCURACY = 1e-7
#: Without a tolerance, errors above these give a warning and an exception.
_DOUBTFUL = 1e-6
_USELESS = 1e-2


class FormProblem:
    """The problem K u = b, for a matrix that you have assembled on a discontinuous basis.

    `MultiscaleSpace.sampled` takes any such problem, and the other spaces the symmetric ones.
    The matrix is factored at once, which shows whether it is definite.

    Parameters
    ----------
    basis : skfem.Basis
        Of an ``ElementDG`` of any degree, scalar or vector valued, on straight-sided lines,
        triangles, quadrilaterals, tetrahedra or hexahedra.
    matrix : (N, N) sparse matrix
        K, with its boundary terms. Its symmetric part (K + K') / 2 must be positive definite.

    Attributes
    ----------
    system : FormSystem
        The parts of the problem, for the spaces. It may change between releases.

    Raises
    ------
    NotPositiveDefiniteError
        If the symmetric part is indefinite or singular.

    Examples
    --------
    >>> own = FormProblem(problem.basis, problem.matrix + 5 * problem.mass)
    >>> u = MultiscaleSpace.sampled(own, coarse).solve(b, tol=1e-6)
    >>> own.energy_norm(u - own.solve(b)) < 1e-6 * own.energy_norm(u)
    True
    """

    def __init__(self, basis: CellBasis, matrix: Vectors) -> None:
        basis = checked_basis(basis)
        operator = MatrixOperator(checked_matrix(matrix, int(basis.N), basis.Nbfun), basis.Nbfun)
        fine = ElementSpace(basis, MatrixTopology(basis.mesh, operator.coupled()))
        self.system = FormSystem(fine, operator).checked()

    def __repr__(self) -> str:
        return (
            f"<FormProblem: {self.mesh.nelements:,} {self.mesh.refdom.name.lower()} cells, "
            f"{self.N:,} unknowns, {'symmetric' if self.symmetric else 'not symmetric'}>"
        )

    @property
    def mesh(self) -> Mesh:
        """The fine mesh."""
        return self.system.fine.mesh

    @property
    def basis(self) -> CellBasis:
        """The scikit-fem basis."""
        return self.system.fine.basis

    @property
    def N(self) -> int:
        """The number of unknowns."""
        return self.system.fine.N

    @property
    def matrix(self) -> sp.csr_matrix:
        """K, (N, N)."""
        return self.system.operator.matrix

    @property
    def symmetric(self) -> bool:
        """Whether K is symmetric but for rounding."""
        return self.system.skew is None

    @cached_property
    def mass(self) -> sp.csr_matrix:
        """The mass matrix, (N, N)."""
        return block_diagonal(self.system.fine.mass_blocks)

    def solve(self, b: Vectors, tol: float | None = None, *, x0: Vectors | None = None) -> Array:
        """Return the fine solution for ``b``, (N,) or (N, k), and check it.

        Parameters
        ----------
        b : (N,) or (N, k) array
        tol : float, optional
            The error's `energy_norm` over the solution's. If K is not symmetric, both are thus
            measured by its symmetric part. ``None`` solves as well as rounding allows, and logs
            a warning if that may be worse than 1e-6.
        x0 : array shaped like ``b``, optional
            A starting guess.

        Raises
        ------
        ConvergenceError
            If ``tol`` cannot be reached, or without it an error of 1e-2.

        Examples
        --------
        >>> np.allclose(FormProblem(problem.basis, problem.mass).solve(problem.load(2.0)), 2)
        True
        """
        system = self.system
        aim = _FULL_ACCURACY if tol is None else positive_number(tol, "tol")
        b = system.fine.vectors(b, "b")
        outcome = system.iterate(system.iteration("direct"), b, aim, system.fine.guess(x0, b))
        if tol is not None:
            return outcome.within(aim)
        u = outcome.within(_USELESS)
        if (error := np.max(outcome.errors)) > _DOUBTFUL:
            logger.warning("Rounding may leave the solution off by %.1e of its size.", error)
        return u

    def energy_norm(self, u: Vectors) -> Array | float:
        """Return (u' K u)^(1/2), for ``u`` (N,) or each column of (N, k).

        Only the symmetric part of K counts in it.

        Examples
        --------
        >>> round(FormProblem(problem.basis, 4 * problem.mass).energy_norm(np.ones(problem.N)), 9)
        2.0
        """
        return _plain(self.system.operator.energy_norm(self.system.fine.vectors(u, "u")))

    def l2_norm(self, u: Vectors) -> Array | float:
        """Return the L2 norm, for ``u`` (N,) or each column of (N, k).

        Examples
        --------
        >>> round(FormProblem(problem.basis, problem.matrix).l2_norm(np.full(problem.N, 3.0)), 9)
        3.0
        """
        return _plain(self.system.fine.l2_norm(self.system.fine.vectors(u, "u")))


def _plain(norms: Array) -> Array | float:
    return norms if norms.ndim else float(norms)
