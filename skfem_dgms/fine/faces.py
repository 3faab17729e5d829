"""Sets of faces with their quadrature: matched facets, one-sided facets and overlaps.

On every kind of face the jump of a function is a sum of j *jump functions*, each times a
difference of two unknowns, ``u[plus] - u[minus]``. Working with these differences, never with
the values, is what keeps a high pressure level from costing digits.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from skfem.quadrature import get_quadrature

from ..arrays import Array, chunks
from ..mesh.cells import CHUNK, adjugate, jacobians, shape_functions
from ..mesh.faces import Faces, make_faces
from .bases import INTERIOR_ORDER, ORDER
from .space import FineSpace

#: Where the Jacobian is below this share of the cell's volume, the cell has collapsed.
_COLLAPSED = 1e-12


class FacePoints(NamedTuple):
    """q quadrature points on each of m pieces of faces with s sides."""

    #: (m,) The face, in its set, that each piece belongs to.
    faces: Array
    #: (s, m) The cells, and their measure over that of their whole facet.
    cells: Array
    thickness: Array
    #: (dim, m, q) The points in the reference cell of side 0.
    reference: Array
    #: (m, q, j) The jump functions.
    jumps: Array
    #: (s, m, q, dim, k) The gradients of each side's shape functions.
    gradients: Array
    #: (m, q, dim) The unit normal out of side 0.
    normals: Array
    #: (m, q) The area that each point stands for. It is negative on a piece that is taken away.
    dx: Array


class FaceSet(Protocol):
    """m faces with s sides each."""

    @property
    def cells(self) -> Array:
        """The cells, (s, m)."""

    @property
    def slots(self) -> Array:
        """The place (m,) of each face in a vector of fluxes."""

    def differences(self, fine: FineSpace) -> tuple[Array, Array]:
        """Return the unknowns ``plus`` and ``minus``, (m, j) each. A minus of -1 is zero."""

    def points(self, fine: FineSpace, which: Array) -> Iterator[FacePoints]:
        """Yield the quadrature of the faces ``which``, which ascend, a chunk at a time."""


@dataclass(frozen=True, eq=False)
class Facets:
    """Whole facets, seen from one side or from two. Their jump functions are their vertices'."""

    faces: Faces
    slots: Array

    @property
    def cells(self) -> Array:
        return self.faces.cells

    def __len__(self) -> int:
        return len(self.faces)

    def differences(self, fine: FineSpace) -> tuple[Array, Array]:
        unknowns = (fine.k * self.cells[:, None] + self.faces.nodes).mT
        minus = unknowns[1] if len(unknowns) == 2 else np.full_like(unknowns[0], -1)
        return np.ascontiguousarray(unknowns[0]), np.ascontiguousarray(minus)

    def points(self, fine: FineSpace, which: Array) -> Iterator[FacePoints]:
        one_sided = len(self.cells) == 1
        for part in chunks(len(which), CHUNK):
            yield self._whole(fine, which[part], ORDER if one_sided else INTERIOR_ORDER)
        if one_sided:
            yield from self._covered(fine, which)

    def _whole(self, fine: FineSpace, index: Array, order: int) -> FacePoints:
        mesh = fine.mesh
        faces = self.faces[index]
        X, W = get_quadrature(mesh.brefdom, order)
        jumps = shape_functions(mesh.bndelem, X)[0] if mesh.dim() > 1 else np.ones((1, 1))
        sides = [_side(fine, faces, side, jumps) for side in range(len(faces.cells))]
        reference, _, areas = sides[0]
        normals, dx = _directions(areas * W[:, None])
        with np.errstate(divide="ignore"):
            thickness = fine.volumes[faces.cells] / dx.sum(axis=1)
        return FacePoints(
            index,
            faces.cells,
            thickness,
            reference,
            np.broadcast_to(jumps.T, (len(index), *jumps.T.shape)),
            np.array([gradients for _, gradients, _ in sides]),
            normals,
            dx,
        )

    def _covered(self, fine: FineSpace, which: Array) -> Iterator[FacePoints]:
        """Yield the parts that overlaps cover, with negative areas: they are not boundary."""
        overlaps = fine.topology.overlaps
        if not len(overlaps):
            return
        face_of = np.full(fine.mesh.nfacets, -1)
        face_of[self.faces.facets[0, which]] = which
        for side, outward in enumerate((1, -1)):
            index = face_of[overlaps.facets[side, overlaps.owner]]
            pieces = np.flatnonzero(index >= 0)
            for part in chunks(len(pieces), CHUNK):
                own = index[pieces[part]]
                whole = _pieces(fine, pieces[part], own, self.faces.nodes[:, :, own], [side])
                yield whole._replace(normals=outward * whole.normals, dx=-whole.dx)


class Joins:
    """The overlaps that connect cells.

    The jump functions are the vertex functions of both facets. As those of one facet sum to one,
    every unknown can be measured from the first on side 0.
    """

    def __init__(self, fine: FineSpace) -> None:
        topology = fine.topology
        overlaps = topology.overlaps
        self.cells = overlaps.cells[:, topology.joined].astype(np.int32)
        self.slots = fine.mesh.nfacets + topology.joined
        self.nodes = make_faces(fine.mesh, overlaps.facets[:, topology.joined], self.cells).nodes

    def differences(self, fine: FineSpace) -> tuple[Array, Array]:
        near, far = (fine.k * self.cells[:, None] + self.nodes).mT
        origin = np.broadcast_to(near[:, :1], near.shape)
        plus = np.hstack([near, origin])
        minus = np.hstack([origin, far])
        return np.ascontiguousarray(plus), np.ascontiguousarray(minus)

    def points(self, fine: FineSpace, which: Array) -> Iterator[FacePoints]:
        topology = fine.topology
        face_of = np.full(len(topology.overlaps), -1)
        face_of[topology.joined[which]] = which
        index = face_of[topology.overlaps.owner]
        pieces = np.flatnonzero(index >= 0)
        for part in chunks(len(pieces), CHUNK):
            own = index[pieces[part]]
            yield _pieces(fine, pieces[part], own, self.nodes[:, :, own], [0, 1])


def cell_gradients(fine: FineSpace, cells: Array, X: Array) -> tuple[Array, Array, Array]:
    """Return the geometry of m ``cells`` at reference points X, (dim, q) or (dim, m, q).

    That is the shape functions' gradients (m, q, dim, k), the Jacobian's adjugate (m, q, dim, dim)
    and its determinant (m, q). Both of these have the sign of a cell that is not mirrored.
    """
    element = fine.mesh.elem()
    vertices = fine.corners(cells)
    rows, det = adjugate(jacobians(element, vertices, X))
    middle = element.doflocs.mean(axis=0)[:, None]
    orientation = np.sign(adjugate(jacobians(element, vertices, middle))[1])
    rows = np.ascontiguousarray((rows * orientation).transpose(2, 3, 0, 1))
    det = det * orientation
    solid = abs(det) > _COLLAPSED * fine.volumes[cells, None]
    inverse = rows * np.divide(1, det, out=np.zeros(det.shape), where=solid)[..., None, None]
    local = np.ascontiguousarray(np.moveaxis(shape_functions(element, X)[1], (0, 1), (-1, -2)))
    return inverse.mT @ local, rows, det


def _side(fine: FineSpace, faces: Faces, side: int, jumps: Array) -> tuple[Array, Array, Array]:
    """Return one side's reference points, gradients and areas, computed once for each shape."""
    mesh = fine.mesh
    nodes = faces.nodes[side]
    keys = fine.shapes[1][faces.cells[side]]
    for row in nodes:
        keys = keys * fine.k + row
    _, models, copies = np.unique(keys, return_index=True, return_inverse=True)
    X = mesh.elem.doflocs.T[:, nodes[:, models].T] @ jumps
    gradients, rows, _ = cell_gradients(fine, faces.cells[side, models], X)
    # Nanson's formula: n dS = det J J^-T N dS_ref.
    areas = np.einsum("mqij,mi->mqj", rows, mesh.refdom.normals[faces.local[side, models]])
    return X[:, copies], gradients[copies], areas[copies]


def _pieces(
    fine: FineSpace, pieces: Array, index: Array, nodes: Array, sides: list[int]
) -> FacePoints:
    """Return ``pieces`` of overlaps from some ``sides``, whose facets have ``nodes`` (s, j, m)."""
    overlaps = fine.topology.overlaps
    owner = overlaps.owner[pieces]
    cells = overlaps.cells[sides][:, owner]
    points = [overlaps.points[side][:, pieces] for side in sides]
    normals, dx = _directions(np.moveaxis(overlaps.areas[:, pieces], 0, -1))
    jumps = [
        np.take_along_axis(shape_functions(fine.mesh.elem(), X)[0], own[..., None], axis=0)
        for X, own in zip(points, nodes, strict=True)
    ]
    gradients = [cell_gradients(fine, *pair)[0] for pair in zip(cells, points, strict=True)]
    area = np.bincount(overlaps.owner, np.linalg.norm(overlaps.areas, axis=0).sum(axis=1))[owner]
    thickness = fine.volumes[cells] * overlaps.cover[sides][:, owner] / area
    jump_functions = np.moveaxis(np.concatenate(jumps), 0, -1)
    return FacePoints(
        index, cells, thickness, points[0], jump_functions, np.array(gradients), normals, dx
    )


def _directions(areas: Array) -> tuple[Array, Array]:
    """Split ``areas`` (m, q, dim) into unit normals and lengths. No area has any normal."""
    dx = np.sqrt(np.einsum("mqi,mqi->mq", areas, areas))
    normals = np.full(areas.shape, areas.shape[-1] ** -0.5)
    return np.divide(areas, dx[..., None], out=normals, where=dx[..., None] > 0), dx
