"""The baseline for the correctors: one sparse factorization for each patch."""

import numpy as np
import scipy.sparse as sp
from peers import superlu


class PerPatch:
    """Solves patches of ``space``, on rectangular coarse cells, without sharing any work."""

    def __init__(self, space, coarse):
        self.space, problem = space, space.problem
        self.owner = np.repeat(space.labels, 4)
        x = problem.basis.doflocs.reshape(2, -1, 4)
        X = coarse.mapping().invF(x, tind=space.labels)
        shapes = np.stack([coarse.elem().lbasis(X, j)[0].ravel() for j in range(4)], axis=1)
        columns = 4 * self.owner[:, None] + np.arange(4)
        indptr = 4 * np.arange(problem.N + 1)
        self.functions = sp.csr_matrix((shapes.ravel(), columns.ravel(), indptr))
        moments = self.functions.T @ problem.mass
        self.moments = (moments / abs(moments).max()).tocsr()

    def solve(self, cell):
        """Return the patch's unknowns, and the cell's four corrected functions on them."""
        cells = self.space.patch(cell).cells
        dofs = np.flatnonzero(np.isin(self.owner, cells))
        K = self.space.problem.matrix[dofs][:, dofs]
        C = self.moments[(4 * cells[:, None] + np.arange(4)).ravel()][:, dofs]
        # A tiny negative diagonal makes the matrix quasi-definite, so it needs no pivoting.
        tiny = sp.diags(-1e-14 * (C.multiply(C) @ (1 / K.diagonal())))
        moments = C @ self.functions[dofs][:, 4 * cell : 4 * cell + 4]
        rhs = np.vstack([np.zeros((len(dofs), 4)), moments.toarray()])
        return dofs, superlu(sp.bmat([[K, C.T], [C, tiny]])).solve(rhs)[: len(dofs)]
