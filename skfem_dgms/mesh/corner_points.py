"""Corner-point grids, whose cells hang in columns between straight pillars.

Each cell has its own depth on each of its four pillars, at its top and at its bottom. So a
neighbour may be displaced (a fault), and an edge or a whole cell may have no height.
"""

from dataclasses import dataclass, replace

import numpy as np
from skfem import ElementHex1, MeshHex

from ..arrays import Array, chunks
from .cells import CHUNK, adjugate, jacobians
from .numbering import with_facets

SIDES = (("imin", "imax"), ("jmin", "jmax"), ("kmin", "kmax"))
#: Depths are compared as whole numbers of ticks, so that rounding in sums makes no fault.
#: The greatest depth has 2**36 ticks, which leaves room in 63 bits for a pillar's number.
_TICK_BITS = 36
TICK_RANGE = 2 ** (_TICK_BITS + 2)
#: (3, 8) The end of I, J and K at which each vertex of scikit-fem's hexahedron lies.
_ENDS = MeshHex.elem.refdom.p.astype(np.intp)
_GAUSS_POINTS = 0.5 + (_ENDS - 0.5) / np.sqrt(3)


@dataclass(frozen=True, eq=False)
class CornerPoints:
    """The geometry of nx x ny x nz cells."""

    #: (3, nx + 1, ny + 1) A point of each pillar.
    anchors: Array
    #: (2, nx + 1, ny + 1) How x and y change with depth along each pillar.
    slopes: Array
    #: (nx, ny, nz, 2, 2, 2) The depth of each cell's corners, by their end of I, J and K.
    depths: Array

    def on_pillars(self, i: Array, j: Array, depth: Array) -> Array:
        """Return the points (3, ...) of the pillars i, j at ``depth``, all of one shape."""
        anchors = self.anchors[:, i, j]
        plan = anchors[:2] + self.slopes[:, i, j] * (depth - anchors[2])
        return np.concatenate([plan, depth[None]])

    def corners(self, index: Array) -> Array:
        """Return the vertices (3, 8, n) of the cells ``index`` (3, n), in scikit-fem's order."""
        i, j, k = index
        a, b, c = _ENDS[:, :, None]
        return self.on_pillars(i + a, j + b, self.depths[i, j, k, a, b, c])

    def downward(self, active: Array) -> float:
        """Return 1 if the depth of the ``active`` cells grows with K, as is usual, and else -1."""
        return -1.0 if np.diff(self.depths[active]).sum() < 0 else 1.0

    def stacked(self, active: Array) -> "CornerPoints":
        """Return the grid with no ``active`` cell inside out or inside the one before it.

        As in simulators, a corner that lies above an earlier one of its column moves down to it.
        """
        sign = self.downward(active)
        mask = active[:, :, :, None, None, None]
        # The axes become I, J, the two ends in plan, and then K with its end.
        columns = np.where(mask, sign * self.depths, -np.inf).transpose(0, 1, 3, 4, 2, 5)
        lowest = np.maximum.accumulate(columns.reshape(*columns.shape[:4], -1), axis=-1)
        lowest = lowest.reshape(columns.shape).transpose(0, 1, 4, 2, 3, 5)
        return replace(self, depths=np.where(mask, sign * lowest, self.depths))

    def tick(self, active: Array) -> float:
        """Return the least difference in depth that counts among the ``active`` cells."""
        greatest = np.abs(self.depths[active]).max(initial=0.0)
        return float(2.0 ** (np.frexp(greatest)[1] - _TICK_BITS))

    def volumes(self, index: Array) -> tuple[Array, Array]:
        """Return the signed volumes (n,) of cells, and whether each is free of folds."""
        determinants = np.empty((index.shape[1], _GAUSS_POINTS.shape[1]))
        for part in chunks(len(determinants), CHUNK):
            corners = self.corners(index[:, part])
            J = jacobians(ElementHex1(), corners - corners[:, :1], _GAUSS_POINTS)
            determinants[part] = adjugate(J)[1]
        volumes = determinants.mean(axis=1)
        return volumes, (determinants * np.sign(volumes)[:, None] > 0).all(axis=1)


def through_points(ends: Array, depths: Array) -> CornerPoints:
    """Return the grid whose pillars pass through the points ``ends`` (3, 2, nx + 1, ny + 1).

    A pillar whose two points have one depth stands upright on the first.
    """
    along = ends[:, 1] - ends[:, 0]
    slopes = np.divide(along[:2], along[2], out=np.zeros_like(along[:2]), where=along[2] != 0)
    return CornerPoints(ends[:, 0], slopes, depths)


def marked_cells(mask: Array) -> Array:
    """Return I, J, K (3, n) of the marked cells, with I running fastest as in a deck."""
    return np.array(np.nonzero(mask.T)[::-1])


class CornerPointMesh:
    """The hexahedra of the ``kept`` cells of a stacked grid, all with volumes of one sign."""

    def __init__(self, grid: CornerPoints, kept: Array) -> None:
        self.grid = grid
        #: (3, n) I, J and K of each cell.
        self.index = marked_cells(kept)
        #: (n, 2, 2, 2) The depths of each cell's corners.
        self.depths = grid.depths[*self.index]
        #: 1 if depth grows with K, and else -1.
        self.downward = grid.downward(kept)
        #: 1 if I, J and K turn like x, y and z, and else -1.
        self.handedness = np.sign(grid.volumes(self.index[:, :1])[0][0])
        tick = self.downward * grid.tick(kept)
        #: (n, 2, 2, 2) The same in ticks, which grow with K and lie within `TICK_RANGE`.
        self.ticks = np.rint(self.depths / tick).astype(np.int64) + TICK_RANGE // 2
        # The mesh is immutable, and its sides can be named only once its facets are numbered.
        sides: dict[str, Array] = {}
        self.mesh = mesh = with_facets(MeshHex(*self._vertices(kept), sides))
        #: (3, 2, n) The facet of each cell at both ends of I, J and K.
        self.facets = np.empty((3, 2, mesh.nelements), np.int64)
        for vertices, facets in zip(mesh.refdom.facets, mesh.t2f, strict=True):
            axis = np.ptp(_ENDS[:, vertices], axis=1).argmin()
            self.facets[axis, _ENDS[axis, vertices[0]]] = facets
        sides.update(self._sides(abs(tick)))

    def has_area(self, axis: int, end: int) -> Array:
        """Return whether each cell's face at one end of an axis is more than a line, (n,)."""
        if axis == 2:
            return np.ones(len(self.ticks), bool)
        return np.diff(self.ticks.take(end, axis + 1)).any(axis=(1, 2))

    def _vertices(self, kept: Array) -> tuple[Array, Array]:
        """Return the points (3, v) and each cell's vertex numbers (8, n).

        Corners are one vertex if they have the same pillar, depth and level. A level counts
        the layers above that have a cell at the pillar. So a cell's top and bottom differ even
        on a collapsed edge, while a layer that is absent around a pillar separates nothing.
        """
        nx, _, nz = kept.shape
        around = np.pad(kept, ((1, 1), (1, 1), (1, 0)))
        present = around[1:, 1:] | around[1:, :-1] | around[:-1, 1:] | around[:-1, :-1]
        levels = np.cumsum(present, axis=2, dtype=np.int32)

        i, j, k = self.index[:, None] + _ENDS[:, :, None]
        ticks = self.ticks[:, *_ENDS].T
        places = np.unique((j * (nx + 1) + i) * TICK_RANGE + ticks, return_inverse=True)[1]
        keys = places.reshape(i.shape) * (nz + 1) + levels[i, j, k]
        _, first, numbers = np.unique(keys, return_index=True, return_inverse=True)
        depths = self.depths[:, *_ENDS].T
        points = self.grid.on_pillars(i.flat[first], j.flat[first], depths.flat[first])
        return np.ascontiguousarray(points), numbers.reshape(i.shape)

    def _sides(self, tick: float) -> dict[str, Array]:
        """Return the facets on the outermost grid surfaces that touch a cell.

        Where the outermost layers have no thickness, that surface is the next cell's face.
        """
        thick = np.abs(np.diff(self.grid.depths)).max(axis=(3, 4, 5)) > tick
        thick[*self.index] = True
        layers = self.index[2]
        thick[:, :, : layers.min()] = False
        thick[:, :, layers.max() + 1 :] = False
        count = np.cumsum(thick, axis=2)
        outermost = [(index == index.min(), index == index.max()) for index in self.index[:2]]
        outermost.append((count[*self.index] == 1, (count == count[:, :, -1:])[*self.index]))
        return {
            SIDES[axis][end]: np.sort(
                self.facets[axis, end, outermost[axis][end] & self.has_area(axis, end)]
            )
            for axis, end in np.ndindex(3, 2)
        }
