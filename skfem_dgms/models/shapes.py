"""The size and direction of hexahedra along I, J and K."""

import numpy as np
from skfem import Mesh

from ..arrays import Array
from ..mesh.cells import corners


def spans(mesh: Mesh) -> Array:
    """Return the vectors (3, 3, n) between each cell's opposite faces, by I, J and K."""
    return np.einsum("ak,ikn->ain", (2 * mesh.refdom.p - 1) / 4, corners(mesh))


def face_areas(mesh: Mesh, axis: int, end: int) -> Array:
    """Return the area times the normal (3, n) of each cell's face at one end of an axis."""
    ends = mesh.refdom.p
    on_face = ends[axis] == end
    points = mesh.p[:, mesh.t[on_face]]
    weights = np.delete(ends, axis, axis=0)[:, on_face] - 0.5
    first, second = np.einsum("ak,ikn->ain", weights, points - points[:, :1])
    return np.cross(first, second, axis=0)
