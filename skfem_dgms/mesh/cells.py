"""The supported cell types, and the geometry of their cells."""

from typing import Any

import numpy as np
from skfem import (
    ElementDG,
    ElementHex1,
    ElementLineP1,
    ElementQuad1,
    ElementTetP1,
    ElementTriP1,
    Mesh,
)

from ..arrays import Array, chunks

_ELEMENTS = (ElementLineP1, ElementTriP1, ElementQuad1, ElementTetP1, ElementHex1)
#: Cells or facets that are worked on together.
CHUNK = 4096


def dg_element(mesh: Mesh) -> ElementDG:
    """Return the discontinuous P1 or Q1 element of ``mesh``."""
    return ElementDG(mesh.elem())


def shape_functions(element: Any, X: Array) -> tuple[Array, Array]:
    """Return values (k, ...) and gradients (k, dim, ...) at reference points (dim, ...)."""
    values, gradients = zip(
        *(element.lbasis(X, i) for i in range(element.refdom.nnodes)), strict=True
    )
    return np.array(values), np.array(gradients)


def corners(mesh: Mesh, cells: Any = slice(None)) -> Array:
    """Return the cells' vertices (dim, k, n), measured from each cell's first vertex.

    Differences keep their digits in map coordinates, where products with the vertices do not.
    """
    points = mesh.p[:, mesh.t[:, cells]]
    return points - points[:, :1]


def centres(mesh: Mesh) -> Array:
    """Return the mean of each cell's vertices, (dim, n)."""
    return mesh.p[:, mesh.t].mean(axis=1)


def bounding_box(mesh: Mesh) -> tuple[Array, Array]:
    """Return the lower and upper corner of the vertices that cells use."""
    used = mesh.p[:, np.flatnonzero(np.bincount(mesh.t.ravel()))]
    return used.min(axis=1), used.max(axis=1)


def jacobians(element: Any, vertices: Array, X: Array) -> Array:
    """Return dx/dX (dim, dim, n, q) for ``vertices`` (dim, k, n) at X (dim, q) or (dim, n, q)."""
    gradients = shape_functions(element, X)[1]
    if X.ndim == 2:
        return vertices.transpose(0, 2, 1)[:, None] @ gradients.transpose(1, 0, 2)
    spread = np.repeat(vertices[..., None], X.shape[-1], axis=-1)
    return np.einsum("iknq,kjnq->ijnq", spread, gradients)


def adjugate(J: Array) -> tuple[Array, Array]:
    """Return the adjugates (dim, dim, ...) and determinants of matrices (dim, dim, ...)."""
    if len(J) == 1:
        rows = np.ones_like(J)
    elif len(J) == 2:
        rows = np.array([[J[1, 1], -J[0, 1]], [-J[1, 0], J[0, 0]]])
    else:
        rows = np.empty_like(J)
        for i, j in np.ndindex(3, 3):
            a, b, c, d = (j + 1) % 3, (j + 2) % 3, (i + 1) % 3, (i + 2) % 3
            rows[i, j] = J[a, c] * J[b, d] - J[a, d] * J[b, c]
    return rows, np.einsum("j...,j...->...", rows[0], J[:, 0])


def check_mesh(mesh: Any) -> None:
    """Refuse a mesh whose cells are curved, of an unsupported type, flat or tangled."""
    if not isinstance(mesh, Mesh):
        raise TypeError(f"Expected a scikit-fem mesh, not {type(mesh).__name__}; see `read_mesh`.")
    if mesh.elem not in _ELEMENTS:
        raise ValueError(
            f"{type(mesh).__name__} is not supported: cells must be straight-sided (first-order) "
            "lines, triangles, quadrilaterals, tetrahedra or hexahedra, neither curved nor mixed. "
            "For periodic boundaries give a plain mesh and `periodic=`."
        )
    if mesh.p.shape[0] != mesh.dim():
        raise ValueError(
            f"The mesh has {mesh.dim()}D cells with {mesh.p.shape[0]} coordinates. "
            "Surfaces in space are not supported; drop the extra coordinates."
        )
    if mesh.nelements == 0:
        raise ValueError("The mesh has no cells.")
    element = mesh.elem()
    for part in chunks(mesh.nelements, CHUNK):
        vertices = corners(mesh, part)
        volume = adjugate(jacobians(element, vertices, element.doflocs.T))[1]
        mean = volume.mean(axis=1, keepdims=True)
        box = np.ptp(vertices, axis=1).prod(axis=0)
        # Either orientation is fine, but it must be the same at all of a cell's vertices.
        valid = (volume * np.sign(mean) >= -1e-9 * abs(mean)).all(axis=1)
        valid &= abs(mean[:, 0]) > 1e-13 * box
        if not valid.all():
            raise ValueError(
                f"Cell {part.start + np.argmin(valid)} is flat, tangled, not convex or has a "
                "coordinate that is not finite. Repair the mesh, or check its vertex order."
            )
