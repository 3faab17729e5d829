"""Numbering of edges, facets and cells by the set of their vertices."""

import numpy as np
from skfem import Mesh

from ..arrays import Array


def number_sets(vertices: Array) -> tuple[Array, Array]:
    """Number the distinct vertex sets among the columns of ``vertices``, (k, m).

    Returns the first column that holds each set, and the number of each column's set, (m,).
    Sets are numbered in the lexicographic order of their sorted vertices.
    """
    # The sorted vertices are the digits of one integer key, which sorts many times faster than
    # the records of np.unique(axis=1). Before it would overflow, it is replaced by its rank.
    base = int(vertices.max(initial=0)) + 1
    key = np.zeros(vertices.shape[1], dtype=np.int64)
    for row in _sorted_rows(vertices):
        if (int(key.max(initial=0)) + 1) * base >= 2**63:
            key = np.unique(key, return_inverse=True)[1]
        key = key * base + row
    _, first, numbers = np.unique(key, return_index=True, return_inverse=True)
    return first, numbers


def _sorted_rows(vertices: Array) -> list[Array]:
    """``np.sort(vertices, axis=0)``, which is slow on millions of short columns."""
    rows = list(vertices)
    for end in range(len(rows), 1, -1):
        for i in range(1, end):
            low, high = rows[i - 1 : i + 1]
            rows[i - 1 : i + 1] = np.minimum(low, high), np.maximum(low, high)
    return rows


def with_facets(mesh: Mesh, tables: tuple[Array, Array] | None = None) -> Mesh:
    """Fill ``facets``, ``t2f`` and ``f2t`` of ``mesh`` as scikit-fem would, only faster.

    ``tables`` are ``facets`` and ``t2f``, for a caller that knows them without sorting. This is
    the only place that writes scikit-fem's private fields, in which it keeps these tables once
    they are built. Should it rename them, it builds the tables itself, and a test says so.
    """
    kept = vars(mesh)
    if "_facets" not in kept:
        facets, t2f = tables or _facet_tables(mesh)
        # scikit-fem sorts a facet's vertices, unless that would twist a quadrilateral.
        kept["_facets"] = facets if len(facets) == 4 else np.array(_sorted_rows(facets))
        kept["_t2f"] = t2f
    if "_f2t" not in kept:
        kept["_f2t"] = _cells_of_facets(mesh.t2f)
    return mesh


def _facet_tables(mesh: Mesh) -> tuple[Array, Array]:
    vertices = np.hstack([mesh.t[facet] for facet in mesh.refdom.facets])
    first, numbers = number_sets(vertices)
    return np.ascontiguousarray(vertices[:, first]), numbers.reshape(-1, mesh.nelements)


def _cells_of_facets(t2f: Array) -> Array:
    """Return the cells (2, facets) of each facet's first and last place in ``t2f``, row by row.

    The second cell is -1 where it would repeat the first.
    """
    listed = t2f.ravel()
    places = np.arange(len(listed))
    first = np.full(listed.max() + 1, len(listed))
    last = np.zeros_like(first)
    np.minimum.at(first, listed, places)
    np.maximum.at(last, listed, places)
    f2t = np.array([first % t2f.shape[1], last % t2f.shape[1]], np.int32)
    f2t[1, f2t[0] == f2t[1]] = -1
    return f2t
