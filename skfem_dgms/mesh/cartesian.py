"""The mesh of a Cartesian grid, with its sides named."""

import numpy as np
from skfem import Mesh, MeshHex, MeshLine1, MeshQuad

from ..arrays import Array

_MESHES = {1: MeshLine1, 2: MeshQuad, 3: MeshHex}
_SIDES = (("left", "right"), ("bottom", "top"), ("front", "back"))


def cartesian_mesh(edges: tuple[Array, ...], active: Array) -> Mesh:
    """Return the mesh of the ``active`` cells between the grid lines ``edges``."""
    dim, kind = active.ndim, _MESHES[active.ndim]
    reference = kind.elem.refdom
    corners = reference.p.astype(np.intp)  # (dim, vertices of a cell)
    nodes = tuple(len(lines) for lines in edges)
    cells = np.nonzero(active)
    grid_t = np.ravel_multi_index(corners, nodes)[:, None] + np.ravel_multi_index(cells, nodes)
    used, t = _compacted(grid_t)
    points = np.stack([e[i] for e, i in zip(edges, np.unravel_index(used, nodes), strict=True)])

    # scikit-fem numbers facets by their sorted vertices, which on this grid is by lowest vertex
    # and then by normal. Its own sort takes many times longer than all of this function.
    normals = [int(np.ptp(corners[:, local], axis=1).argmin()) for local in reference.facets]
    lowest = np.stack([t[local].min(axis=0) for local in reference.facets])
    keys, t2f = _compacted(dim * lowest + np.array(normals)[:, None])
    facets = np.empty((len(reference.facets[0]), len(keys)), np.int32)
    boundaries = {}
    for k, local in reversed(list(enumerate(reference.facets))):
        facets[:, t2f[k]] = t[local]
        index, side = cells[normals[k]], corners[normals[k], local[0]]
        outermost = index == (index.max() if side else index.min())
        boundaries[_SIDES[normals[k]][side]] = t2f[k, outermost].astype(np.int32)

    mesh = kind(points, t, {name: boundaries[name] for pair in _SIDES[:dim] for name in pair})
    mesh._facets, mesh._t2f = (facets if dim == 3 else np.sort(facets, axis=0)), t2f
    return mesh


def _compacted(keys: Array) -> tuple[Array, Array]:
    """`np.unique` with its inverse, for small integers and without sorting."""
    used = np.bincount(keys.ravel()) > 0
    return np.flatnonzero(used), (np.cumsum(used) - 1)[keys]
