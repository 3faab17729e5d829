"""The mesh of a Cartesian grid, with its sides named."""

import numpy as np
from skfem import Mesh, MeshHex, MeshLine1, MeshQuad

from ..arrays import Array
from ..runtime import memory
from .numbering import with_facets

_MESHES = {1: MeshLine1, 2: MeshQuad, 3: MeshHex}
_SIDES = (("left", "right"), ("bottom", "top"), ("front", "back"))
#: The peak of `cartesian_mesh` in bytes, as measured, for each vertex of each cell, by dimension.
_BYTES_PER_CORNER = {1: 60, 2: 62, 3: 49}
#: The same for each node of the whole grid, used or not.
_BYTES_PER_NODE = 17


def cartesian_mesh(edges: tuple[Array, ...], active: Array) -> Mesh:
    """Return the mesh of the ``active`` cells between the grid lines ``edges``."""
    dim = active.ndim
    _require_memory(active)
    reference = _MESHES[dim].elem.refdom
    corners = reference.p.astype(np.intp)  # (dim, vertices of a cell)
    nodes = tuple(len(lines) for lines in edges)
    cells = np.nonzero(active)
    steps = np.ravel_multi_index(corners, nodes)
    used, t = _compacted(steps[:, None] + np.ravel_multi_index(cells, nodes))
    t = t.astype(np.int32)
    indices = np.unravel_index(used, nodes)
    points = np.stack([lines[index] for lines, index in zip(edges, indices, strict=True)])

    # scikit-fem numbers facets by their sorted vertices, which on this grid is by lowest vertex
    # and then by normal. Its own sort takes many times longer than all of this function.
    normals = [int(np.ptp(corners[:, local], axis=1).argmin()) for local in reference.facets]
    lowest = [local[steps[local].argmin()] for local in reference.facets]
    keys, t2f = _compacted(dim * t[lowest].astype(np.intp) + np.array(normals)[:, None])
    facets = np.empty((len(reference.facets[0]), len(keys)), np.int32)
    sides = {}
    # A facet takes its vertex order from its first place in t2f, so that one is written last.
    for k, local in reversed(list(enumerate(reference.facets))):
        for row, vertex in zip(facets, local, strict=True):
            row[t2f[k]] = t[vertex]
        index = cells[normals[k]]
        upper = corners[normals[k], local[0]]
        outermost = index == (index.max() if upper else index.min())
        sides[_SIDES[normals[k]][upper]] = t2f[k, outermost].astype(np.int32)

    boundaries = {name: sides[name] for pair in _SIDES[:dim] for name in pair}
    return with_facets(_MESHES[dim](points, t, boundaries), (facets, t2f))


def _require_memory(active: Array) -> None:
    count = int(np.count_nonzero(active))
    nodes = np.prod(np.add(active.shape, 1), dtype=float)
    memory.require(
        _BYTES_PER_CORNER[active.ndim] * 2**active.ndim * count + _BYTES_PER_NODE * nodes,
        f"A mesh of {count:,} cells",
        "Take a part of the field, or one layer.",
    )


def _compacted(keys: Array) -> tuple[Array, Array]:
    """`np.unique` with its inverse, for small integers and without sorting."""
    used = np.zeros(keys.max() + 1, bool)
    used[keys] = True
    return np.flatnonzero(used), (np.cumsum(used) - 1)[keys]
