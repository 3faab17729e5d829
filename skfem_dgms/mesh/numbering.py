"""Numbering of edges, facets and cells by the set of their vertices."""

import numpy as np
from skfem import Mesh


def number_sets(vertices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct vertex sets among the columns of ``vertices``, (k, m).

    Returns the first column that holds each set, and the number of each column's set, (m,).
    Sets are numbered in the lexicographic order of their sorted vertices.
    """
    base = int(vertices.max(initial=0)) + 1
    key = np.zeros(vertices.shape[1], dtype=np.int64)
    # One integer key sorts many times faster than the records of np.unique(axis=1).
    for row in _sorted_rows(vertices):
        if (int(key.max(initial=0)) + 1) * base >= 2**63:
            key = np.unique(key, return_inverse=True)[1]
        key = key * base + row
    _, first, numbers = np.unique(key, return_index=True, return_inverse=True)
    return first, numbers


def _sorted_rows(vertices: np.ndarray) -> list[np.ndarray]:
    """``np.sort(vertices, axis=0)``, which is slow on millions of short columns."""
    rows = list(vertices)
    for end in range(len(rows), 1, -1):
        for i in range(1, end):
            low, high = rows[i - 1 : i + 1]
            rows[i - 1 : i + 1] = np.minimum(low, high), np.maximum(low, high)
    return rows


def with_facets(mesh: Mesh) -> Mesh:
    """Fill the facet tables of ``mesh`` as scikit-fem would, only faster, and return it."""
    if not hasattr(mesh, "_facets"):
        vertices = np.hstack([mesh.t[facet] for facet in mesh.refdom.facets])
        first, numbers = number_sets(vertices)
        facets = np.ascontiguousarray(vertices[:, first])
        # Sorting would twist a quadrilateral facet.
        mesh._facets = facets if len(facets) == 4 else np.array(_sorted_rows(facets))
        mesh._t2f = numbers.reshape(-1, mesh.nelements)
    return mesh
