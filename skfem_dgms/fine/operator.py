"""The SIP operator, applied without its matrix."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, Sparse, chunks, offsets
from ..linalg.columns import dots
from ..mesh.cells import CHUNK
from ..runtime import memory
from .space import FineSpace
from .terms import Terms

#: Bytes for each entry of a matrix while it is put together.
_ENTRY_BYTES = 24


class Parts(NamedTuple):
    """Factors on the parts of the form, which has (A grad u, grad v) in any case."""

    #: On the terms without a derivative: reaction, penalty and conductance.
    values: float
    #: On the terms with the average flux.
    fluxes: float


class SipOperator(ABC):
    """The matrix K of some terms on a fine space.

    It works on differences of u within cells and across faces, so its rounding errors are
    relative to the fluxes, not to the pressure level.
    """

    def __init__(self, fine: FineSpace, terms: Terms) -> None:
        self.fine = fine
        self.terms = terms
        #: (n,) The factor by which the penalty is raised on each cell's faces.
        self.raised = np.broadcast_to(1.0, fine.n)

    def __getstate__(self) -> dict[str, object]:
        """Leave the matrix out of a pickle."""
        return {name: value for name, value in vars(self).items() if name != "matrix"}

    @abstractmethod
    def multiply(self, u: Array, parts: Parts) -> Array:
        """Apply some ``parts`` of K to the contiguous ``u``, (N,) or (N, w)."""

    @abstractmethod
    def blocks(self, cells: Array) -> tuple[Array, Array, Array]:
        """Return the blocks (b, k, k) in the rows of distinct ``cells``, after their places.

        The places are the position (b,) in ``cells`` and the cell (b,) of the columns. The first
        blocks are the diagonal ones, in order. Blocks in one place add up.
        """

    @abstractmethod
    def face_fluxes(self, u: Array) -> list[Array]:
        """Return each coupling's face terms for ``u`` (N,), tested with one on side 0."""

    @property
    @abstractmethod
    def conductances(self) -> list[Array]:
        """The integral of s over each face of each coupling."""

    @property
    @abstractmethod
    def loss_ratios(self) -> Array:
        """The most (n,) that each cell's faces can take from its energy, over that energy."""

    @abstractmethod
    def one_sided_diagonal(self) -> Array:
        """Return the diagonal of K, (n, k), without the terms between a face's two sides."""

    @cached_property
    def diagonal(self) -> Array:
        """The diagonal of K, (N,)."""
        diagonal = self.one_sided_diagonal()
        # On a periodic axis that is one cell long, both sides of a face are the same cell.
        pairs = self.fine.topology.pairs
        if len(cells := np.unique(pairs[0, pairs[0] == pairs[1]])):
            dofs = (self.fine.k * cells[:, None] + np.arange(self.fine.k)).ravel()
            diagonal[cells] = self.rows(cells).tocsr()[:, dofs].diagonal().reshape(len(cells), -1)
        return diagonal.ravel()

    def apply(self, u: Array) -> Array:
        """Return K u for ``u`` (N,) or (N, w)."""
        return self.multiply(np.ascontiguousarray(u, float), Parts(values=1.0, fluxes=1.0))

    def energy_norm(self, u: Array) -> Array:
        """Return the DG norm of each column, with jumps, reaction and Robin terms."""
        return self._norm(u, Parts(values=1.0, fluxes=0.0))

    def gradient_norm(self, u: Array) -> Array:
        """Return (A grad u, grad u)^(1/2) for each column."""
        return self._norm(u, Parts(values=0.0, fluxes=0.0))

    def _norm(self, u: Array, parts: Parts) -> Array:
        u = np.ascontiguousarray(u, float)
        return np.sqrt(np.maximum(dots(u, self.multiply(u, parts)), 0.0))

    def rows(self, cells: Array) -> sp.bsr_matrix:
        """Return the rows (m k, N) of m distinct ``cells``, in their order."""
        rows, columns, blocks = self.blocks(np.asarray(cells))
        places, which = np.unique(
            rows.astype(np.int64) * self.fine.n + columns, return_inverse=True
        )
        count = len(blocks)
        summing = sp.csr_matrix((np.ones(count), (which, np.arange(count))), (len(places), count))
        k = self.fine.k
        data = (summing @ blocks.reshape(count, k * k)).reshape(-1, k, k)
        indptr = offsets(np.bincount(places // self.fine.n, minlength=len(cells)))
        return sp.bsr_matrix((data, places % self.fine.n, indptr), (len(cells) * k, self.fine.N))

    @cached_property
    def matrix(self) -> Sparse:
        """K as a sparse matrix, (N, N)."""
        fine = self.fine
        entries = fine.k**2 * (fine.n + fine.topology.pairs.size)
        memory.require(
            _ENTRY_BYTES * entries,
            f"The matrix of {fine.N:,} unknowns",
            'Use `problem.operator` and method="multigrid", which need no matrix.',
        )
        parts = []
        for part in chunks(fine.n, 8 * CHUNK):
            parts.append(self.rows(np.arange(part.start, part.stop)).tocsr())
            parts[-1].eliminate_zeros()
        return sp.vstack(parts, "csr")
