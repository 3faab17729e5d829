"""Facets as their cells see them, with periodic pairs joined into one face."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from skfem import Mesh

from ..arrays import Array
from .cells import bounding_box
from .numbering import with_facets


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

    def __getitem__(self, which: Any) -> "Faces":
        return Faces(*(array[..., which] for array in vars(self).values()))


def make_faces(mesh: Mesh, facets: Array, cells: Array, vertices: Array | None = None) -> Faces:
    """Describe faces from their facets and cells (s, m), and their vertices (s, j, m) if paired."""
    if vertices is None:
        vertices = np.array([mesh.facets[:, row] for row in facets])
    local, nodes = np.zeros(facets.shape, np.int8), np.zeros(vertices.shape, np.int8)
    for number, row in enumerate(mesh.t2f):
        local[row[cells] == facets] = number
    for number, row in enumerate(mesh.t):
        nodes[row[cells][:, None] == vertices] = number
    return Faces(facets.astype(np.int32), cells.astype(np.int32), local, nodes)


def graph(pairs: Array, n: int) -> Any:
    """Return the symmetric CSR adjacency matrix of n nodes joined in ``pairs`` (2, m)."""
    both = np.concatenate([pairs, pairs[::-1]], axis=1)
    return sp.csr_matrix((np.ones(both.shape[1], bool), tuple(both)), shape=(n, n))


def components(pairs: Array, n: int) -> Array:
    """Return the connected component (n,) of each of n nodes joined in ``pairs`` (2, m)."""
    return connected_components(graph(pairs, n), directed=False)[1]


class Topology:
    """How the cells of a mesh meet, across its ``periodic`` axes too."""

    def __init__(self, mesh: Mesh, periodic: Any = ()) -> None:
        if np.bincount(with_facets(mesh).t2f.ravel()).max() > 2:
            raise ValueError("More than two cells share a facet. Remove the duplicate cells.")
        self.periodic = _axes(periodic, mesh.dim())
        self.lower, self.upper = bounding_box(mesh)
        inner = np.flatnonzero(mesh.f2t[1] >= 0)
        facets, cells = [np.array([inner, inner])], [mesh.f2t[:, inner]]
        vertices = [np.array([mesh.facets[:, inner]] * 2)]
        #: The facets on the boundary that no periodic axis joins.
        self.boundary = np.flatnonzero(mesh.f2t[1] < 0)
        for axis in self.periodic:
            pairs, matched = self._pair(mesh, axis)
            facets.append(pairs)
            cells.append(mesh.f2t[0, pairs])
            vertices.append(matched)
            self.boundary = np.setdiff1d(self.boundary, pairs)
        #: The faces between two cells. Periodic ones come last, with side 0 at the upper end.
        self.interior = make_faces(
            mesh, *(np.concatenate(a, -1) for a in (facets, cells, vertices))
        )
        #: (m,) The axis around which each interior face wraps, or -1.
        self.wraps = np.repeat([-1, *self.periodic], [f.shape[1] for f in facets]).astype(np.int8)
        joined = np.concatenate(
            [np.zeros((2, 0), int), *(v.reshape(2, -1) for v in vertices[1:])], 1
        )
        #: (vertices,) A number that periodic images of a vertex share.
        self.vertices = components(joined, mesh.p.shape[1])

    def _pair(self, mesh: Mesh, axis: int) -> tuple[Array, Array]:
        """Return the facets (2, m) at the two ends of ``axis`` and their matched vertices."""
        around = mesh.p[:, mesh.t[:, mesh.f2t[0, self.boundary]]]
        slack = 1e-5 * np.ptp(around, axis=1).min() if len(self.boundary) else 0.0
        along = mesh.p[axis, mesh.facets[:, self.boundary]]
        top, bottom = (
            self.boundary[(abs(along - end[axis]) <= slack).all(axis=0)]
            for end in (self.upper, self.lower)
        )
        mismatch = ValueError(
            f"The mesh is not periodic along axis {axis}: the facets at its two ends do not "
            "match. Mesh both ends alike, or drop the axis from `periodic`."
        )
        if not len(top) or len(top) != len(bottom):
            raise mismatch
        moved = mesh.p[:, mesh.facets[:, top]]
        moved[axis] = self.lower[axis]
        targets = mesh.p[:, mesh.facets[:, bottom]]
        nearest = KDTree(targets.mean(axis=1).T).query(moved.mean(axis=1).T)[1]
        distance = abs(moved[:, :, None] - targets[:, None, :, nearest]).max(axis=0)
        if distance.min(axis=1).max() > slack:
            raise mismatch
        bottom = bottom[nearest]
        images = np.take_along_axis(mesh.facets[:, bottom], distance.argmin(axis=1), axis=0)
        return np.array([top, bottom]), np.array([mesh.facets[:, top], images])


def _axes(periodic: Any, dim: int) -> tuple[int, ...]:
    axes = [periodic] if isinstance(periodic, Integral) else periodic
    if not np.iterable(axes) or not all(
        isinstance(a, Integral) and not isinstance(a, bool) and 0 <= int(a) < dim for a in axes
    ):
        raise ValueError(f"`periodic` must list axes from 0 to {dim - 1}, not {periodic!r}.")
    return tuple(sorted({int(a) for a in axes}))
