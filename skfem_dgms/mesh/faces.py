"""Facets as their cells see them, with periodic pairs joined into one face."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from skfem import Mesh

from ..arrays import Array, Sparse


@dataclass(frozen=True)
class Faces:
    """m faces with s sides each: two inside the domain, one on its boundary."""

    #: (s, m) The mesh facet; the sides differ on a periodic face.
    facets: Array
    #: (s, m) The cell.
    cells: Array
    #: (s, m) The facet's number within the cell.
    local: Array
    #: (s, j, m) The facet's j vertices, numbered within the cell, in one order for all sides.
    nodes: Array

    def __len__(self) -> int:
        return self.cells.shape[1]

    def __getitem__(self, which: Array | slice) -> "Faces":
        return Faces(*(array[..., which] for array in vars(self).values()))


def make_faces(mesh: Mesh, facets: Array, cells: Array, vertices: Array | None = None) -> Faces:
    """Describe faces from their facets and cells (s, m), and their vertices (s, j, m) if paired."""
    if vertices is None:
        vertices = np.array([mesh.facets.take(row, axis=1) for row in facets])
    local = np.zeros(facets.shape, np.int8)
    for number, row in enumerate(mesh.t2f):
        local += (row.take(cells) == facets) * np.int8(number)
    nodes = np.zeros(vertices.shape, np.int8)
    for number, row in enumerate(mesh.t):
        nodes += (row.take(cells)[:, None] == vertices) * np.int8(number)
    return Faces(facets.astype(np.int32), cells.astype(np.int32), local, nodes)


def boundary_faces(mesh: Mesh, facets: Array) -> Faces:
    """Return ``facets`` (m,) as faces with one side, that of their first cell."""
    return make_faces(mesh, facets[None], mesh.f2t[:1, facets])


def graph(pairs: Array, n: int) -> Sparse:
    """Return the symmetric CSR adjacency matrix of n nodes joined in ``pairs`` (2, m)."""
    both = np.concatenate([pairs, pairs[::-1]], axis=1)
    return sp.csr_matrix((np.ones(both.shape[1], bool), tuple(both)), shape=(n, n))


def components(pairs: Array, n: int) -> Array:
    """Return the connected component (n,) of each of n nodes joined in ``pairs`` (2, m)."""
    return connected_components(graph(pairs, n), directed=False)[1]
