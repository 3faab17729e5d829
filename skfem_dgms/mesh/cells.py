"""The supported cell types, and the geometry of their cells."""

import numpy as np
from skfem import (
    Element,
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
#: A Jacobian may be negative by this share of its mean, as rounding at a collapsed corner.
_TANGLED = 1e-9
#: A cell is flat if it fills less than this share of its bounding box.
_FLAT = 1e-13


def dg_element(mesh: Mesh) -> ElementDG:
    """Return the discontinuous P1 or Q1 element of ``mesh``."""
    return ElementDG(mesh.elem())


def shape_functions(element: Element, X: Array) -> tuple[Array, Array]:
    """Return values (k, ...) and gradients (k, dim, ...) at reference points (dim, ...)."""
    values, gradients = zip(
        *(element.lbasis(X, i) for i in range(element.refdom.nnodes)), strict=True
    )
    return np.array(values), np.array(gradients)


def corners(mesh: Mesh, cells: Array | slice = slice(None)) -> Array:
    """Return the cells' vertices (dim, k, n), measured from each cell's first vertex.

    Differences keep their digits in map coordinates, where products with the vertices do not.
    """
    points = mesh.p.take(mesh.t[:, cells], axis=1)
    return points - points[:, :1]


def centres(mesh: Mesh) -> Array:
    """Return the mean of each cell's vertices, (dim, n)."""
    return np.asarray(sum(mesh.p.take(vertices, axis=1) for vertices in mesh.t) / len(mesh.t))


def bounding_box(mesh: Mesh) -> tuple[Array, Array]:
    """Return the lower and upper corner of the vertices that cells use."""
    used = mesh.p[:, np.flatnonzero(np.bincount(mesh.t.ravel()))]
    return used.min(axis=1), used.max(axis=1)


def jacobians(element: Element, vertices: Array, X: Array) -> Array:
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
            # The rows other than j and the columns other than i, in cyclic order.
            a, b = (j + 1) % 3, (j + 2) % 3
            c, d = (i + 1) % 3, (i + 2) % 3
            rows[i, j] = J[a, c] * J[b, d] - J[a, d] * J[b, c]
    return rows, np.einsum("j...,j...->...", rows[0], J[:, 0])


def check_mesh(mesh: Mesh) -> None:
    """Refuse a mesh whose cells are curved, of an unsupported type, flat or tangled."""
    check_cell_type(mesh)
    check_cells(mesh, np.arange(mesh.nelements), mesh.elem.doflocs.T)


def check_cell_type(mesh: object) -> None:
    """Refuse anything but a mesh of straight-sided cells that fill their space."""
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


def check_cells(mesh: Mesh, cells: Array, X: Array) -> None:
    """Refuse ``cells`` that are flat, or turned inside out at a reference point X (dim, q)."""
    for part in chunks(len(cells), CHUNK):
        vertices = corners(mesh, cells[part])
        volume = adjugate(jacobians(mesh.elem(), vertices, X))[1]
        mean = volume.mean(axis=1, keepdims=True)
        box = np.ptp(vertices, axis=1).prod(axis=0)
        # Either orientation is fine, but it must be the same at all the points.
        valid = (volume * np.sign(mean) >= -_TANGLED * abs(mean)).all(axis=1)
        valid &= abs(mean[:, 0]) > _FLAT * box
        if not valid.all():
            raise ValueError(
                f"Cell {cells[part][~valid].min()} is flat, tangled, not convex or has a "
                "coordinate that is not finite. Repair the mesh, or check its vertex order."
            )


def facet_areas(mesh: Mesh, cells: Array | slice = slice(None)) -> Array:
    """Return the integral of the outward normal over each facet of ``cells``, (facets, dim, n)."""
    element = mesh.elem()
    reference = element.refdom
    vertices = corners(mesh, cells)
    # Nanson's formula is bilinear on a facet, so its value at the middle is its mean.
    middles = [element.doflocs[nodes].mean(axis=0) for nodes in reference.facets]
    points = np.transpose([*middles, element.doflocs.mean(axis=0)])
    rows, det = adjugate(jacobians(element, vertices, points))
    measure = 0.5 if len(reference.facets[0]) == 3 else 1.0
    areas = np.einsum("ijnf,fi->fjn", rows[..., :-1], reference.normals)
    return areas * (measure * np.sign(det[:, -1]))


def outward_areas(mesh: Mesh, cells: Array, facets: Array) -> Array:
    """Return the integral (m, dim) of the normal over each of ``facets``, out of ``cells``."""
    local = (mesh.t2f[:, cells] == facets).argmax(axis=0)
    return facet_areas(mesh, cells)[local, :, np.arange(len(cells))]


def facet_normals(mesh: Mesh, cells: Array, facets: Array) -> Array:
    """Return the unit normals (m, dim) of ``facets``, out of ``cells``; zero if collapsed."""
    areas = outward_areas(mesh, cells, facets)
    sizes = np.linalg.norm(areas, axis=1, keepdims=True)
    return areas / np.where(sizes > 0, sizes, 1.0)
