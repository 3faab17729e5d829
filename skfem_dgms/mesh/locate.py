"""Finding the cell that holds a point, in near-linear time on any mesh."""

import numpy as np
from skfem import Mesh

from ..arrays import Array, chunks
from .cells import shape_functions
from .mapping import reference_points

#: The share of a cell by which a point may lie outside it, as when typed with a few digits.
_SLACK = 1e-6
#: Rounding errors of a coordinate that its way through a file and the inverse mapping may add.
_ROUNDINGS = 64
#: Points that descend the tree together.
_CHUNK = 2**15


def rounding(mesh: Mesh) -> Array:
    """Return the relative slack (n,) that rounded coordinates call for in each cell."""
    points = mesh.p[:, mesh.t]
    noise = abs(points).max(axis=1) / np.ptp(points, axis=1)
    return _SLACK + _ROUNDINGS * np.finfo(float).eps * noise.max(axis=0)


def locate(mesh: Mesh, x: Array) -> tuple[Array, Array]:
    """Return the cell (m,) of each point of ``x`` (dim, m), or -1, and its shape functions (k, m).

    A point on a facet goes to one of the facet's cells. All points descend a binary tree of
    bounding boxes together, as pairs of a point and a node whose box holds it. Of the cells that a
    point reaches, it gets the one that it lies deepest in.
    """
    slack = rounding(mesh)
    leaves, boxes = _box_tree(mesh, slack)
    found = np.full(x.shape[1], -1)
    values = np.zeros((len(mesh.t), x.shape[1]))
    for part in chunks(x.shape[1], _CHUNK):
        point = np.arange(part.start, part.stop)
        node = np.zeros_like(point)
        for lower, upper in boxes:
            point = np.tile(point, 2)
            node = np.concatenate([2 * node, 2 * node + 1])
            for axis, row in enumerate(x):
                inside = (lower[axis][node] <= row[point]) & (row[point] <= upper[axis][node])
                point = point[inside]
                node = node[inside]
        cell = leaves[node]
        X = reference_points(mesh, cell, x[:, point, None])
        shapes = shape_functions(mesh.elem(), X[:, :, 0])[0]
        depth = shapes.min(axis=0)  # negative outside the cell
        order = np.lexsort((cell, -depth, point))
        best = order[np.unique(point[order], return_index=True)[1]]
        best = best[depth[best] >= -slack[cell[best]]]
        found[point[best]] = cell[best]
        values[:, point[best]] = shapes[:, best]
    return found, values


def _box_tree(mesh: Mesh, slack: Array) -> tuple[Array, list[tuple[Array, Array]]]:
    """Return the cells in leaf order, and the boxes of each level below the root.

    Each node halves its cells across the axis along which they are the most cells wide.
    """
    points = mesh.p[:, mesh.t]
    size = np.ptp(points, axis=1)
    lower = points.min(axis=1) - slack * size
    upper = points.max(axis=1) + slack * size
    depth = max(1, (mesh.nelements - 1).bit_length())
    leaves = np.arange(2**depth) * mesh.nelements // 2**depth  # repeats fill the tree
    boxes = []
    for level in range(depth):
        groups = leaves.reshape(2**level, -1)
        middle = (lower + upper)[:, groups]
        axis = (np.ptp(middle, axis=2) / size[:, groups].mean(axis=2)).argmax(axis=0)
        order = np.argpartition(middle[axis, np.arange(len(groups))], groups.shape[1] // 2, axis=1)
        leaves = np.take_along_axis(groups, order, axis=1).ravel()
        halves = leaves.reshape(2 ** (level + 1), -1)
        boxes.append((lower[:, halves].min(axis=2), upper[:, halves].max(axis=2)))
    return leaves, boxes
