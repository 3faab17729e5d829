"""A scikit-fem mapping that keeps its accuracy far from the origin."""

from typing import Any

import numpy as np
from skfem import Mesh
from skfem.mapping import MappingIsoparametric

from ..arrays import Array
from .cells import adjugate, corners, jacobians, shape_functions


def reference_points(mesh: Mesh, cells: Array, x: Array) -> Array:
    """Return the reference coordinates of ``x`` (dim, n, q) in ``cells`` (n,), by Newton's method.

    Points far outside their cell get coordinates outside the reference cell, but not exact ones.
    """
    element, (distinct, which) = mesh.elem(), np.unique(cells, return_inverse=True)
    vertices, middle = corners(mesh, distinct), element.doflocs.mean(axis=0)[:, None]
    target = x - mesh.p[:, mesh.t[0, cells], None]
    # The first step, from the middle, is exact on simplices and parallelepipeds.
    J, centre = jacobians(element, vertices, middle), vertices.mean(axis=1)
    rows, det = adjugate(J)
    inverse = (rows / det)[:, :, which, 0]
    X = middle[..., None] + np.einsum("ijn,jnq->inq", inverse, target - centre[:, which, None])
    linear = centre[:, None] + np.einsum("ijn,jk->ikn", J[..., 0], element.doflocs.T - middle)
    bent = (abs(linear - vertices).max(axis=1) > 1e-15 * abs(vertices).max(axis=1)).any(axis=0)
    X, active = X.clip(-0.25, 1.25), np.flatnonzero(bent[which])
    for _ in range(30):
        if not len(active):
            break
        Y, own = X[:, active], vertices[:, :, which[active]]
        miss = target[:, active] - np.einsum("ikn,knq->inq", own, shape_functions(element, Y)[0])
        rows, det = adjugate(jacobians(element, own, Y))
        step = np.einsum("ijnq,jnq->inq", rows, miss) / np.where(det == 0, 1.0, det)
        X[:, active] = np.clip(Y + step, -0.25, 1.25)
        # Convergence is quadratic: after a step this small only rounding is left.
        active = active[abs(X[:, active] - Y).max(axis=(0, 2)) > 1e-9]
    return X


class LocalMapping(MappingIsoparametric):
    """The P1 or Q1 map of each cell, computed from differences of its vertices.

    scikit-fem's own map loses digits in map coordinates, where its inverse does not converge.
    """

    def __init__(self, mesh: Mesh) -> None:
        super().__init__(mesh, mesh.elem(), mesh.bndelem)
        self._last: tuple[Any, ...] = (None, None)

    def _evaluated(self, X: Array, tind: Array | None) -> tuple[Array, Array, Array]:
        # A basis asks for the same points once for each shape function.
        last = self._last
        if last[0] is not X or last[1] is not tind:
            J = jacobians(self.elem, corners(self.mesh, slice(None) if tind is None else tind), X)
            rows, det = adjugate(J)
            self._last = last = (X, tind, J, rows / det, det)
        return last[2:]

    def DF(self, X: Array, tind: Array | None = None, J: Any = None) -> Array:
        return self._evaluated(X, tind)[0]

    def invDF(self, X: Array, tind: Array | None = None) -> Array:
        return self._evaluated(X, tind)[1]

    def detDF(self, X: Array, tind: Array | None = None, J: Any = None) -> Array:
        return self._evaluated(X, tind)[2]

    def invF(self, x: Array, tind: Array | None = None, **ignored: Any) -> Array:
        cells = np.arange(self.mesh.nelements) if tind is None else tind
        return reference_points(self.mesh, cells, x)
