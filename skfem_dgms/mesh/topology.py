"""How the cells of a mesh meet: in shared facets, across periodic ends, and in overlaps."""

from collections.abc import Sequence
from functools import cached_property
from numbers import Integral

import numpy as np
from scipy.spatial import KDTree
from skfem import Mesh

from ..arrays import Array
from .cells import bounding_box, facet_normals
from .faces import components, make_faces
from .numbering import with_facets
from .overlaps import Overlaps

#: The ends of a periodic axis match to this share of the smallest boundary cell.
_PERIODIC_SLACK = 1e-5
#: A facet of which less than this share is left free by its overlaps is not on the boundary.
_EXPOSED = 1e-6


class Topology:
    """The connections between the cells of a mesh.

    A connection is an interior facet, a pair of periodic facets or an overlap. Each has a *slot*,
    its place in a vector of fluxes: the facet's number, or the number of facets plus the
    overlap's. The slots in ``cut`` connect nothing.
    """

    def __init__(
        self,
        mesh: Mesh,
        periodic: int | Sequence[int] = (),
        overlaps: Overlaps | None = None,
        cut: Array | None = None,
    ) -> None:
        if np.bincount(with_facets(mesh).t2f.ravel()).max() > 2:
            raise ValueError("More than two cells share a facet. Remove the duplicate cells.")
        self.mesh = mesh
        self.periodic = _axes(periodic, mesh.dim())
        self.lower, self.upper = bounding_box(mesh)
        self.overlaps = Overlaps.none(mesh.dim()) if overlaps is None else overlaps
        is_open = np.ones(mesh.nfacets + len(self.overlaps), bool)
        if cut is not None:
            is_open[cut] = False

        #: The facets on the boundary that neither a periodic axis nor overlaps close.
        self.boundary = np.flatnonzero(mesh.f2t[1] < 0)
        inner = np.flatnonzero((mesh.f2t[1] >= 0) & is_open[: mesh.nfacets])
        facets = [np.array([inner, inner])]
        cells = [mesh.f2t.take(inner, axis=1)]
        vertices = [np.array([mesh.facets.take(inner, axis=1)] * 2)]
        #: The facets at the ends of periodic axes.
        self.ends = np.zeros(0, int)
        for axis in self.periodic:
            pairs, matched = self._pair(axis)
            self.ends = np.union1d(self.ends, pairs)
            self.boundary = np.setdiff1d(self.boundary, pairs)
            passable = is_open[pairs].all(axis=0)
            facets.append(pairs[:, passable])
            cells.append(mesh.f2t[0, pairs[:, passable]])
            vertices.append(matched[..., passable])
        if len(self.overlaps):
            self.boundary = self.boundary[self._exposed()[self.boundary]]

        #: The matched faces between two cells. Periodic ones come last, side 0 at the upper end.
        self.interior = make_faces(
            mesh, *(np.concatenate(a, -1) for a in (facets, cells, vertices))
        )
        #: The overlaps that are not cut.
        self.joined = np.flatnonzero(is_open[mesh.nfacets :])
        #: (2, m) The cells of every connection: the matched faces, then the joined overlaps.
        self.pairs = np.hstack([self.interior.cells, self.overlaps.cells[:, self.joined]])
        self.pairs = self.pairs.astype(np.int32)
        #: (m,) The slot of each connection.
        self.slots = np.concatenate([self.interior.facets[0], mesh.nfacets + self.joined])
        #: (m,) The axis around which each connection wraps, or -1.
        counts = [*(part.shape[1] for part in facets), len(self.joined)]
        self.wraps = np.repeat(np.array([-1, *self.periodic, -1], np.int8), counts)
        self._images = [part.reshape(2, -1) for part in vertices[1:]]

    @cached_property
    def vertices(self) -> Array:
        """A number for each vertex, which its periodic images share."""
        count = self.mesh.p.shape[1]
        return components(np.hstack(self._images), count) if self._images else np.arange(count)

    @cached_property
    def pieces(self) -> Array:
        """The connected piece (n,) of each cell."""
        return components(self.pairs, self.mesh.nelements)

    def _exposed(self) -> Array:
        """Return whether overlaps leave a part of each facet free.

        Two meshes of one curved surface cover each other only to within the angle between their
        facets, so that much is put down to the meshing.
        """
        mesh = self.mesh
        overlaps = self.overlaps
        sides = zip(overlaps.cells, overlaps.facets, strict=True)
        normals = [facet_normals(mesh, cells, facets) for cells, facets in sides]
        angles = np.zeros(mesh.nfacets)
        for facets in overlaps.facets:
            np.maximum.at(angles, facets, np.linalg.norm(normals[0] + normals[1], axis=1))
        covered = np.bincount(overlaps.facets.ravel(), overlaps.cover.ravel(), mesh.nfacets)
        return covered * (1 + angles) < 1 - _EXPOSED

    def _pair(self, axis: int) -> tuple[Array, Array]:
        """Return the facets (2, m) at the two ends of ``axis`` and their matched vertices."""
        mesh = self.mesh
        around = mesh.p[:, mesh.t[:, mesh.f2t[0, self.boundary]]]
        slack = _PERIODIC_SLACK * np.ptp(around, axis=1).min() if len(self.boundary) else 0.0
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


def _axes(periodic: int | Sequence[int], dim: int) -> tuple[int, ...]:
    axes = np.atleast_1d(np.array(list(periodic) if np.iterable(periodic) else periodic, object))
    if not all(
        isinstance(a, Integral) and not isinstance(a, bool) and 0 <= int(a) < dim for a in axes
    ):
        raise ValueError(f"`periodic` must list axes from 0 to {dim - 1}, not {periodic!r}.")
    return tuple(sorted({int(a) for a in axes}))
