"""A well's bore as a cylinder, and the cells that its wall passes through."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space
from skfem import Mesh

from ..arrays import Array, chunks
from .cells import shape_functions
from .mapping import reference_points

#: The wall is sampled by this many lines along the bore, or by a multiple if it spans many cells.
#: They divide evenly among cells that meet at multiples of 15 degrees.
_LINES = 48
_MOST_LINES = 20 * _LINES
#: The first line's angle, in steps between lines. It is odd so that no line lies in a facet.
_FIRST_ANGLE = 0.4937
#: A line that spends less than this share of a cell's size in it has only grazed it.
_GRAZED = 1e-8
#: Boxes are widened by this share, which is more than a point may lie outside its cell.
_MARGIN = 0.01
#: Pairs of a cell and a line that are worked on together.
_CHUNK = 2**16


@dataclass(frozen=True)
class Bore:
    """A circle in 2D, or a cylinder in 3D."""

    #: (dim,) A point on the axis, and the axis' unit direction, which is zero in 2D.
    start: Array
    axis: Array
    radius: float
    #: The open part, as distances from ``start`` along the axis. In 2D it is the unit thickness.
    span: tuple[float, float] = (0.0, 1.0)

    @property
    def across(self) -> Array:
        """Two orthogonal unit vectors (dim, 2) across the axis."""
        return null_space(self.axis[None])


class CellBoxes:
    """The bounding boxes of a mesh's cells, to find those in a region."""

    def __init__(self, mesh: Mesh) -> None:
        self.lower = mesh.p.take(mesh.t[0], axis=1)
        self.upper = self.lower.copy()
        for vertices in mesh.t[1:]:
            x = mesh.p.take(vertices, axis=1)
            np.minimum(self.lower, x, out=self.lower)
            np.maximum(self.upper, x, out=self.upper)

    def meeting(self, lower: Array, upper: Array) -> Array:
        """Return the cells whose boxes meet the box from ``lower`` to ``upper`` (dim,)."""
        cells = np.flatnonzero((self.lower[0] <= upper[0]) & (self.upper[0] >= lower[0]))
        meets = (upper >= self.lower[:, cells].T) & (lower <= self.upper[:, cells].T)
        return cells[meets.all(axis=1)]

    def level_with(self, x: Array) -> Array:
        """Return the cells that may hold one of the points ``x`` (dim, m), and at least one.

        Along every axis, their boxes hold some point's coordinate.
        """
        cells = np.arange(self.lower.shape[1])
        for lower, upper, row in zip(self.lower, self.upper, np.sort(x), strict=True):
            margin = _MARGIN * (upper[cells] - lower[cells])
            before = np.searchsorted(row, lower[cells] - margin)
            cells = cells[before < np.searchsorted(row, upper[cells] + margin, "right")]
        return cells if len(cells) else np.zeros(1, int)

    def around(self, bore: Bore, margin: Array | None = None) -> Array:
        """Return the cells within ``margin`` (dim,) of the axis' box; by default the radius."""
        ends = bore.start + np.outer(bore.span, bore.axis)
        reach = bore.radius if margin is None else margin
        return self.meeting(ends.min(axis=0) - reach, ends.max(axis=0) + reach)


def submesh(mesh: Mesh, cells: Array, origin: Array | None = None) -> Mesh:
    """Return the mesh of ``cells`` alone, in their order, measured from ``origin`` (dim,)."""
    used, t = np.unique(mesh.t[:, cells], return_inverse=True)
    p = mesh.p[:, used] if origin is None else mesh.p[:, used] - origin[:, None]
    t = t.reshape(len(mesh.t), -1)
    return type(mesh)(np.ascontiguousarray(p), np.ascontiguousarray(t), sort_t=False)


def wall_loads(mesh: Mesh, cells: Array, bore: Bore) -> tuple[Array, Array]:
    """Return those m of ``cells`` that the bore's wall passes through, and their loads (m, k).

    The load is a unit rate for each length of bore, spread evenly around the wall. So a cell's
    load sums to the length in it, times its share of the circumference.
    """
    frame = np.vstack([bore.across.T, bore.axis])
    arms = mesh.p[:, mesh.t[:, cells]] - bore.start[:, None, None]
    local = np.tensordot(frame, arms, 1)  # (3, k, n): across the axis, then along it
    nearest = np.clip(0.0, local[:2].min(axis=1), local[:2].max(axis=1))
    near = (np.hypot(*nearest) <= bore.radius) & (np.hypot(*local[:2]).max(axis=0) >= bore.radius)
    cells = cells[near]
    local = local[..., near]
    loads = np.zeros((len(cells), len(mesh.t)))
    if not len(cells):
        return cells, loads

    narrowest = np.ptp(local[:2], axis=1).min()
    count = int(min(_LINES * np.ceil(bore.radius / narrowest), _MOST_LINES))
    angles = 2 * np.pi * (np.arange(count) + _FIRST_ANGLE) / count
    circle = bore.radius * np.array([np.cos(angles), np.sin(angles)])
    gauss = np.array([-0.5, 0.5]) / np.sqrt(3)
    for part in chunks(len(cells), _CHUNK // count):
        if mesh.dim() == 2:
            lengths = _inside(local[:2, :, part], circle).astype(float)
            middles = np.zeros(lengths.shape)
        else:
            lengths, middles = _chords(mesh.refdom.facets, local[..., part], circle, bore.span)
        cell, line = np.nonzero(lengths)
        along = middles[cell, line, None] + lengths[cell, line, None] * gauss
        arms = (bore.across @ circle)[:, line, None] + bore.axis[:, None, None] * along
        X = reference_points(mesh, cells[part][cell], bore.start[:, None, None] + arms)
        values = shape_functions(mesh.elem(), X)[0].mean(axis=2)
        np.add.at(loads[part], cell, (values * lengths[cell, line] / count).T)
    crossed = loads.any(axis=1)
    return cells[crossed], loads[crossed]


def _sides(polygons: Array, points: Array) -> Array:
    """Return twice the signed area (j, n, q) between each edge of (2, j, n) and points (2, q)."""
    start = polygons[..., None] - points[:, None, None]
    end = np.roll(start, -1, axis=1)
    return start[0] * end[1] - start[1] * end[0]


def _inside(polygons: Array, points: Array) -> Array:
    """Return whether each of the convex ``polygons`` (2, j, n) holds each point (2, q), (n, q)."""
    sides = _sides(polygons, points)
    return np.logical_or((sides > 0).all(axis=0), (sides < 0).all(axis=0))


def _chords(
    facets: list[list[int]], vertices: Array, points: Array, span: tuple[float, float]
) -> tuple[Array, Array]:
    """Return the length and the middle (n, q) of each line in each cell with ``vertices``.

    The lines run along the last axis through ``points`` (2, q). Each facet is taken as a fan of
    triangles about its centre. Neighbours agree on these even where the facet is warped, so that
    every part of a line is in exactly one cell. A line's exits less its entries give its length.
    """
    shape = (vertices.shape[2], points.shape[1])
    lengths = np.zeros(shape)
    moments = np.zeros(shape)
    origin = vertices[2].mean(axis=0)[:, None]
    for facet in _oriented(facets):
        centre = vertices[:, facet].mean(axis=1)
        for first, second in zip(facet, np.roll(facet, -1), strict=True):
            triangle = np.stack([vertices[:, first], vertices[:, second], centre], axis=1)
            sides = _sides(triangle[:2], points)
            sign = 1.0 * (sides > 0).all(axis=0) - (sides < 0).all(axis=0)
            # An edge's area weighs the vertex opposite to it.
            heights = np.einsum("jnq,jn->nq", sides, np.roll(triangle[2], 1, axis=0))
            crossing = np.clip(heights / np.where(sign, sides.sum(axis=0), 1.0), *span) - origin
            lengths += sign * crossing
            moments += sign * crossing**2 / 2
    entered = abs(lengths) > _GRAZED * np.ptp(vertices[2], axis=0)[:, None]
    return abs(lengths) * entered, origin + moments / np.where(entered, lengths, np.inf)


def _oriented(facets: list[list[int]]) -> list[list[int]]:
    """Return a cell's facets all turning one way, so that each edge is run once each way."""
    edges: set[tuple[int, int]] = set()
    turned = []
    for facet in facets:  # each one after the first touches an earlier one
        if edges.intersection(zip(facet, facet[1:] + facet[:1], strict=True)):
            facet = facet[::-1]
        edges.update(zip(facet, facet[1:] + facet[:1], strict=True))
        turned.append(facet)
    return turned
