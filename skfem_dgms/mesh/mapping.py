"""A scikit-fem mapping that keeps its accuracy far from the origin."""

from typing import NamedTuple

import numpy as np
from skfem import Mesh
from skfem.mapping import MappingIsoparametric

from ..arrays import Array
from .cells import adjugate, corners, jacobians, shape_functions

#: Reference coordinates are kept in this range, where the map can still be inverted.
_RANGE = (-0.25, 1.25)
#: A cell is affine if its vertices miss the affine map by less than this share of its size.
_BENT = 1e-15
_NEWTON_STEPS = 30
#: Convergence is quadratic: after a step this small only rounding is left.
_CONVERGED = 1e-9


def reference_points(mesh: Mesh, cells: Array, x: Array) -> Array:
    """Return the reference coordinates of ``x`` (dim, n, q) in ``cells`` (n,), by Newton's method.

    Points far outside their cell get coordinates outside the reference cell, but not exact ones.
    """
    element = mesh.elem()
    distinct, which = np.unique(cells, return_inverse=True)
    vertices = corners(mesh, distinct)
    middle = element.doflocs.mean(axis=0)[:, None]
    target = x - mesh.p[:, mesh.t[0, cells], None]
    # The first step, from the middle, is exact on simplices and parallelepipeds.
    J = jacobians(element, vertices, middle)
    centre = vertices.mean(axis=1)
    rows, det = adjugate(J)
    inverse = (rows / det)[:, :, which, 0]
    X = middle[..., None] + np.einsum("ijn,jnq->inq", inverse, target - centre[:, which, None])
    linear = centre[:, None] + np.einsum("ijn,jk->ikn", J[..., 0], element.doflocs.T - middle)
    bent = (abs(linear - vertices).max(axis=1) > _BENT * abs(vertices).max(axis=1)).any(axis=0)
    X = X.clip(*_RANGE)
    active = np.flatnonzero(bent[which])
    for _ in range(_NEWTON_STEPS):
        if not len(active):
            break
        Y = X[:, active]
        own = vertices[:, :, which[active]]
        miss = target[:, active] - np.einsum("ikn,knq->inq", own, shape_functions(element, Y)[0])
        rows, det = adjugate(jacobians(element, own, Y))
        step = np.einsum("ijnq,jnq->inq", rows, miss) / np.where(det == 0, 1.0, det)
        X[:, active] = np.clip(Y + step, *_RANGE)
        active = active[abs(X[:, active] - Y).max(axis=(0, 2)) > _CONVERGED]
    return X


class _Evaluation(NamedTuple):
    X: Array
    cells: Array | None
    jacobian: Array
    inverse: Array
    det: Array


class LocalMapping(MappingIsoparametric):
    """The P1 or Q1 map of each cell, computed from differences of its vertices.

    scikit-fem's own map loses digits in map coordinates, where its inverse does not converge.
    """

    def __init__(self, mesh: Mesh) -> None:
        super().__init__(mesh, mesh.elem(), mesh.bndelem)
        self._last: _Evaluation | None = None

    def _evaluated(self, X: Array, tind: Array | None) -> _Evaluation:
        # A basis asks for the same points once for each shape function.
        last = self._last
        if last is None or last.X is not X or last.cells is not tind:
            J = jacobians(self.elem, corners(self.mesh, slice(None) if tind is None else tind), X)
            rows, det = adjugate(J)
            self._last = last = _Evaluation(X, tind, J, rows / det, det)
        return last

    def DF(self, X: Array, tind: Array | None = None, J: Array | None = None) -> Array:
        return self._evaluated(X, tind).jacobian

    def invDF(self, X: Array, tind: Array | None = None) -> Array:
        return self._evaluated(X, tind).inverse

    def detDF(self, X: Array, tind: Array | None = None, J: Array | None = None) -> Array:
        return self._evaluated(X, tind).det

    def invF(self, x: Array, tind: Array | None = None, **ignored: object) -> Array:
        cells = np.arange(self.mesh.nelements) if tind is None else tind
        return reference_points(self.mesh, cells, x)
