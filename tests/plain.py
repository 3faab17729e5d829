"""The method written down plainly, one patch at a time, as the check of the fast path.

It uses the problem's matrix and mass matrix, and nothing else of the package.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu


def nodal_shapes(problem, coarse, labels):
    """The coarse mesh's P1 or Q1 functions at the fine unknowns, (N, r)."""
    k = problem.basis.Nbfun
    x = problem.basis.doflocs.reshape(problem.mesh.dim(), -1, k)
    element = coarse.elem()
    X = coarse.mapping().invF(x, tind=labels)
    return np.stack([element.lbasis(X, j)[0].ravel() for j in range(len(coarse.t))], axis=1)


def linear_shapes(problem, labels):
    """One and the coordinates, scaled to [-1, 1] on each agglomerate, (N, 1 + dim)."""
    x, owner = problem.basis.doflocs.T, np.repeat(labels, problem.basis.Nbfun)
    shapes = np.ones((len(x), 1 + x.shape[1]))
    for cell in np.unique(labels):
        own = x[owner == cell]
        shapes[owner == cell, 1:] = 2 * (own - own.min(axis=0)) / np.ptp(own, axis=0) - 1
    return shapes


def coarse_functions(labels, shapes):
    """The sparse (N, cells * r) matrix of all lambda."""
    N, r = shapes.shape
    columns = r * np.repeat(labels, N // len(labels))[:, None] + np.arange(r)
    return sp.csr_matrix((shapes.ravel(), columns.ravel(), r * np.arange(N + 1)))


def patch_cells(mesh, labels, cell, layers, periodic=()):
    """The coarse cells of a patch, grown through shared vertices."""
    if np.isinf(layers):
        return np.unique(labels)
    p = (mesh.p - mesh.p.min(axis=1, keepdims=True)) / np.ptp(mesh.p, axis=1, keepdims=True)
    p = p.round(9)
    p[list(periodic)] %= 1
    t = np.unique(p, axis=1, return_inverse=True)[1].ravel()[mesh.t]
    cells = np.array([cell])
    for _ in range(int(layers) - 1):
        cells = np.unique(labels[np.isin(t, t[:, np.isin(labels, cells)]).any(axis=0)])
    return cells


def corrected_basis(problem, labels, shapes, layers, periodic=()):
    """The dense (N, cells * r) matrix of all psi."""
    functions = coarse_functions(labels, shapes)
    moments = (functions.T @ problem.mass).tocsr()
    count, r = labels.max() + 1, shapes.shape[1]
    owner, basis = np.repeat(labels, problem.basis.Nbfun), np.zeros(functions.shape)
    for cell, depth in enumerate(np.broadcast_to(layers, count)):
        cells = patch_cells(problem.mesh, labels, cell, depth, periodic)
        dofs, own = np.flatnonzero(np.isin(owner, cells)), slice(r * cell, r * cell + r)
        K = problem.matrix[dofs][:, dofs]
        C = moments[(r * cells[:, None] + np.arange(r)).ravel()][:, dofs]
        scale = sp.diags(K.diagonal() ** -0.5)
        C = sp.diags(1 / sp.linalg.norm(C @ scale, axis=1)) @ C
        saddle = sp.bmat([[scale @ K @ scale, scale @ C.T], [C @ scale, None]], format="csc")
        rhs = np.vstack([np.zeros((len(dofs), r)), (C @ functions[dofs][:, own]).toarray()])
        factor = splu(saddle)
        x = factor.solve(rhs)
        x += factor.solve(rhs - saddle @ x)
        basis[dofs, own] = scale @ x[: len(dofs)]
    return basis
