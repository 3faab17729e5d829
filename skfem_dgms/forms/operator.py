"""A user's matrix K, split into its symmetric part S and its skew part."""

import numpy as np
import scipy.sparse as sp
from skfem import Mesh

from ..arrays import Array, Sparse, real_array
from ..errors import NotPositiveDefiniteError
from ..mesh.faces import graph
from ..mesh.topology import Topology
from .product import AccurateProduct

#: K_ij - K_ji is rounding if it is below this share of (K_ii K_jj)^(1/2).
_ROUNDING = 1e-13


class MatrixOperator:
    """A checked ``matrix`` on cells of ``k`` unknowns. Its symmetric part gives the norm."""

    def __init__(self, matrix: Sparse, k: int) -> None:
        self.matrix = matrix
        self.k = k
        self.diagonal: Array = matrix.diagonal()
        if (self.diagonal <= 0).any():
            row = int(self.diagonal.argmin())
            fault = "singular" if self.diagonal[row] == 0 else "indefinite"
            raise NotPositiveDefiniteError(
                f"The matrix is {fault}: diagonal entry {row}, in cell {row // k}, is "
                f"{self.diagonal[row]:.3g}. Check the signs of the form, that it covers every "
                "cell, and that its penalty is large enough."
            )
        skew = (matrix - matrix.T) / 2
        scaling = sp.diags(self.diagonal**-0.5)
        symmetric = abs(scaling @ skew @ scaling).max() <= _ROUNDING
        #: (K - K') / 2, or None if that is only rounding; and (K + K') / 2.
        self.skew: Sparse | None = None if symmetric else skew
        self.symmetric_part: Sparse = matrix if symmetric else (matrix + matrix.T) / 2
        self._product = AccurateProduct(matrix)

    def apply(self, u: Array) -> Array:
        """Return K u for ``u`` (N,) or (N, w)."""
        return self._product(u)

    def energy_norm(self, u: Array) -> Array:
        """Return (u' S u)^(1/2) for each column, which is (u' K u)^(1/2)."""
        return np.sqrt(np.maximum((u * (self.symmetric_part @ u)).sum(axis=0), 0.0))

    def gradient_norm(self, u: Array) -> Array:
        """Return `energy_norm`: a matrix does not tell its cell terms from its penalty."""
        return self.energy_norm(u)

    def rows(self, cells: Array) -> sp.bsr_matrix:
        """Return the rows (m k, N) of S on m distinct ``cells``, in their order."""
        unknowns = self.k * cells[:, None] + np.arange(self.k)
        return self.symmetric_part[unknowns.ravel()].tobsr((self.k, self.k))

    def coupled(self) -> Sparse:
        """Return the symmetric (n, n) pattern of the cells that K couples."""
        n = len(self.diagonal) // self.k
        return graph(np.array(self.matrix.nonzero()) // self.k, n)


class MatrixTopology(Topology):
    """The connections of a mesh, and any others in the pattern ``coupled`` (n, n).

    Periodic forms have such connections, and so have methods that reach past a neighbour.
    """

    def __init__(self, mesh: Mesh, coupled: Sparse) -> None:
        super().__init__(mesh)
        further = np.array(sp.triu(coupled > graph(self.pairs, mesh.nelements), 1).nonzero())
        self.pairs = np.hstack([self.pairs, further], dtype=np.int32)
        self.wraps = np.pad(self.wraps, (0, further.shape[1]), constant_values=-1)


def checked_matrix(given: object, size: int, k: int) -> Sparse:
    """Return a copy in CSR form of a real and finite matrix, (size, size)."""
    if not isinstance(given, sp.spmatrix | sp.sparray | np.ndarray):
        raise TypeError(
            f"`matrix` must be a sparse matrix, such as `form.assemble(basis)` returns, not "
            f"{type(given).__name__}."
        )
    if given.shape != (size, size):
        raise ValueError(
            f"`matrix` has shape {given.shape}, but the basis has {size} unknowns. Assemble it on "
            "this basis, and do not condense it: Dirichlet data enter through the form."
        )
    matrix = sp.csr_matrix(given, copy=True)
    matrix.data = real_array(matrix.data, "`matrix`")
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if not (finite := np.isfinite(matrix.data)).all():
        row = np.searchsorted(matrix.indptr, finite.argmin(), "right") - 1
        raise ValueError(
            f"`matrix` is not finite in row {row}, which belongs to cell {row // k}. Check the "
            "coefficients there."
        )
    return matrix
