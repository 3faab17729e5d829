"""Orders of cells and unknowns that do not depend on how a mesh is numbered."""

import numpy as np
from scipy.sparse.csgraph import dijkstra

from ..arrays import Array
from ..mesh.faces import components, graph

#: Sorting by height along this direction is nearly lexicographic and has no ties. It gives
#: translated cells the same order, however the mesh is numbered.
UP = np.array([1.0, 1.41421356e-3, 1.73205081e-6])


def heights(points: Array) -> Array:
    """Return the heights (...) of ``points`` (dim, ...) along `UP`."""
    return np.tensordot(UP[: len(points)], points, 1)


def banded_order(labels: Array, pairs: Array, height: Array) -> Array:
    """Order fine cells by label, and then so that each label's matrix is banded.

    Each connected piece is swept from its lowest cell. The cells meet in ``pairs`` (2, m).
    """
    n = len(labels)
    pairs = pairs[:, labels[pairs[0]] == labels[pairs[1]]]
    pieces = components(pairs, n)
    rising = np.argsort(height)
    lowest = rising[np.unique(pieces[rising], return_index=True)[1]]
    distance = dijkstra(graph(pairs, n), indices=lowest, min_only=True, unweighted=True)
    return np.lexsort((height, distance, height[lowest][pieces], labels))
