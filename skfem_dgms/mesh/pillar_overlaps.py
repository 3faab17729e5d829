"""The overlaps of a corner-point mesh: across faults, and across pinched-out layers.

Two columns meet between two pillars, P and Q. Seen across, each face there is a quadrilateral
with one side on each pillar. We describe a point by its share s of the way from P to Q at its
own depth, and by its depth, bent projectively so that the pillars are parallel while straight
lines stay straight. A face is then the band between two lines over 0 < s < 1. Two bands overlap
between the lower of their tops and the higher of their bottoms, and cutting at each s where two
lines cross leaves trapezoids, whatever the throw does.

If the pillars lie in one plane, so do the faces, and the overlaps are exact. Faces between skew
pillars are twisted each in its own way. They are matched along the line of sight, and the
overlap's area is the mean of the two.
"""

from dataclasses import fields

import numpy as np

from ..arrays import Array, offsets, ranges
from .corner_points import TICK_RANGE, CornerPointMesh
from .overlaps import Overlaps

#: Gauss points along the layers and across them. Across, the traces are linear and two would
#: do. Along a face whose height varies they are rational, and need more.
_ALONG = 6
_ACROSS = 3
#: A piece that is a smaller share of the smaller face than this is rounding.
_SLIVER = 1e-10
#: Pillars may meet at a face's end, where the bent depth is infinite. We bend no further than
#: this share of the way there.
_MOST_BEND = 0.95
#: The bent depth is nearly linear across a face, so Newton's method needs few steps.
_NEWTON_STEPS = 6


def _gauss_rule() -> tuple[Array, Array, Array]:
    """Return two coordinates and the weights of a rule on the unit square, each (q,)."""
    along, along_weights = np.polynomial.legendre.leggauss(_ALONG)
    across, across_weights = np.polynomial.legendre.leggauss(_ACROSS)
    weights = np.outer(along_weights, across_weights).ravel() / 4
    return np.repeat((along + 1) / 2, _ACROSS), np.tile((across + 1) / 2, _ALONG), weights


def find_connections(cells: CornerPointMesh, stacked: Array) -> Overlaps:
    """Return the overlaps across faults, and then those of the pairs ``stacked`` (2, m).

    Side 0 of an overlap is the cell that comes first along I, J or K.
    """
    parts = [_across_faults(cells, 0), _across_faults(cells, 1), _along_columns(cells, stacked)]
    starts = offsets([len(part) for part in parts])
    joined = {
        field.name: np.concatenate(
            [getattr(part, field.name) for part in parts],
            axis=-2 if field.name in ("points", "areas") else -1,
        )
        for field in fields(Overlaps)
    }
    joined["owner"] += np.repeat(starts[:-1], [len(part.owner) for part in parts])
    return Overlaps(**joined)


def unmatched_in_columns(cells: CornerPointMesh) -> Array:
    """Return the cells (2, m) that follow each other in a column without sharing a facet."""
    i, j, k = cells.index
    order = np.lexsort((k, i, j))
    upper = order[:-1]
    lower = order[1:]
    same_column = (i[upper] == i[lower]) & (j[upper] == j[lower])
    apart = cells.facets[2, 1, upper] != cells.facets[2, 0, lower]
    return np.array([upper, lower])[:, same_column & apart]


def _along_columns(cells: CornerPointMesh, pairs: Array) -> Overlaps:
    """Join the whole bottom of each upper cell to the whole top of the lower one."""
    s, t, weights = _gauss_rule()
    count = pairs.shape[1]
    points = np.empty((2, 3, count, len(weights)))
    points[:, 0] = s
    points[:, 1] = t
    points[0, 2] = 1
    points[1, 2] = 0

    areas = np.zeros(points.shape[1:])
    a, b = np.indices((2, 2))[:, :, :, None]
    for cell, end in zip(pairs, (1, 0), strict=True):
        i, j, _ = cells.index[:, cell]
        x = cells.grid.on_pillars(i + a, j + b, cells.depths[cell, a, b, end])[..., None]
        along_i = (1 - t) * (x[:, 1, 0] - x[:, 0, 0]) + t * (x[:, 1, 1] - x[:, 0, 1])
        along_j = (1 - s) * (x[:, 0, 1] - x[:, 0, 0]) + s * (x[:, 1, 1] - x[:, 1, 0])
        areas += np.cross(along_i, along_j, axis=0) * weights / 2
    areas *= cells.handedness
    facets = np.array([cells.facets[2, 1, pairs[0]], cells.facets[2, 0, pairs[1]]])
    return Overlaps(pairs, facets, np.ones((2, count)), np.arange(count), points, areas)


def _candidates(cells: CornerPointMesh, axis: int) -> Array:
    """Return the cells (2, m) of neighbouring columns whose faces overlap without a shared facet.

    Two faces miss each other only if one is above the other on both pillars. The faces of a
    column are in order on each pillar, so those that meet a given face are a run of them.
    """
    mesh = cells.mesh
    stride = cells.index[axis].max() + 2
    sides = []
    for end in 1, 0:
        free = mesh.f2t[1, cells.facets[axis, end]] < 0
        own = np.flatnonzero(free & cells.has_area(axis, end))
        wall = cells.index[1 - axis, own] * stride + cells.index[axis, own] + end
        order = np.lexsort((cells.index[2, own], wall))
        ticks = cells.ticks[own[order]].take(end, axis + 1)  # (faces, pillar, top and bottom)
        sides.append((own[order], wall[order, None, None] * TICK_RANGE + ticks))
    (before, given), (after, met) = sides
    first = [np.searchsorted(met[:, pillar, 1], given[:, pillar, 0], "right") for pillar in (0, 1)]
    stop = [np.searchsorted(met[:, pillar, 0], given[:, pillar, 1], "left") for pillar in (0, 1)]
    start = np.minimum(*first)
    counts = np.maximum(np.maximum(*stop) - start, 0)
    return np.array([np.repeat(before, counts), after[ranges(start, counts)]])


class _Walls:
    """The two pillars between each of m pairs of cells, with depths from the wall's middle."""

    def __init__(self, cells: CornerPointMesh, axis: int, pairs: Array) -> None:
        faces = [
            cells.depths[cell].take(1 - side, axis + 1).transpose(1, 2, 0)
            for side, cell in enumerate(pairs)
        ]
        first = cells.index[:2, pairs[1]]
        second = first + np.array([[axis], [1 - axis]])
        # All pairs on one wall take one view of it, so that their overlaps tile each face.
        wall = np.unique(first, axis=1, return_inverse=True)[1].ravel()
        middle = (np.bincount(wall, np.mean(faces, axis=(0, 1, 2))) / np.bincount(wall))[wall]
        #: (side, pillar, top and bottom, m) The corners of the faces.
        self.depths = np.array(faces) - middle

        grid = cells.grid
        on_p, on_q = (grid.on_pillars(i, j, middle) for i, j in (first, second))
        #: (3, m) From P to Q at the middle depth.
        self.span = on_q - on_p
        #: (pillar, 3, m) The step along each pillar for a unit of depth.
        self.steps = np.ones((2, 3, len(middle)))
        self.steps[:, :2] = grid.slopes[:, *first], grid.slopes[:, *second]
        self.width = np.linalg.norm(self.span, axis=0)
        squared = np.where(self.width > 0, self.width**2, np.inf)
        widening = ((self.steps[1] - self.steps[0]) * self.span).sum(axis=0) / squared
        most = _MOST_BEND / np.abs(self.depths).max(axis=(0, 1, 2), initial=0.0)
        #: (m,) At depth z the pillars are width * (1 + bend * z) apart.
        self.bend = widening.clip(-most, most)

    def face_areas(self) -> Array:
        """Return the area (side, m) of the faces, seen across the wall."""
        heights = np.abs(self.depths[:, :, 1] - self.depths[:, :, 0])
        at_q = 1 + self.bend * self.depths[:, 1, 1]
        at_p = 1 + self.bend * self.depths[:, 0, 0]
        return self.width * (heights[:, 0] * at_q + heights[:, 1] * at_p) / 2


def _bent(depth: Array, bend: Array) -> Array:
    """Return the projective depth. The opposite bend undoes it."""
    return depth / (1 + bend * depth)


def _between(ends: Array, share: Array) -> Array:
    return ends[0] + share * (ends[1] - ends[0])


def _trapezoids(lines: Array) -> tuple[Array, Array, Array, Array]:
    """Cut the overlaps of m pairs of bands into p trapezoids.

    ``lines`` is (side, pillar, top and bottom, m), growing from top to bottom. Returns each
    trapezoid's pair (p,), and at its two ends s, its top and its bottom, each (2, p).
    """
    count = lines.shape[-1]
    at_p, at_q = (lines[0, :, :, None] - lines[1, :, None, :]).reshape(2, 4, count)
    crossings = np.divide(at_p, at_p - at_q, out=np.zeros_like(at_p), where=at_p * at_q < 0)
    cuts = np.sort(np.concatenate([np.zeros((1, count)), crossings, np.ones((1, count))]), axis=0)
    s = np.array([cuts[:-1].T, cuts[1:].T])  # (end, m, strip)
    heights = _between(lines.swapaxes(0, 1)[:, :, :, None, :, None], s)
    top = heights[:, 0].max(axis=0)
    bottom = heights[:, 1].min(axis=0)
    areas = (s[1] - s[0]) * (bottom - top).mean(axis=0)
    smaller = (lines[:, :, 1] - lines[:, :, 0]).mean(axis=1).min(axis=0)
    kept = areas > _SLIVER * smaller[:, None]
    return np.nonzero(kept)[0], s[:, kept], top[:, kept], bottom[:, kept]


def _on_face(corners: Array, bend: Array, s: Array, y: Array) -> tuple[Array, Array, Array]:
    """Locate the points (s, y) of a wall on a face with ``corners`` (pillar, top and bottom, ...).

    Returns the face's own coordinates along and across the layers, and the depths (2, ...) at
    which its straight line through each point meets the pillars.
    """
    tops = corners[:, 0]
    heights = corners[:, 1] - corners[:, 0]
    across = np.full_like(y, 0.5)
    for _ in range(_NEWTON_STEPS):
        depths = tops + across * heights
        miss = y - _between(_bent(depths, bend), s)
        across = (across + miss / _between(heights / (1 + bend * depths) ** 2, s)).clip(0, 1)
    depths = tops + across * heights
    along = s * (1 + bend * _bent(y, -bend)) / (1 + bend * depths[1])
    return along, across, depths


def _across_faults(cells: CornerPointMesh, axis: int) -> Overlaps:
    """Return the overlaps between columns that are neighbours along I (0) or J (1)."""
    pairs = _candidates(cells, axis)
    walls = _Walls(cells, axis, pairs)
    pair, ends, top, bottom = _trapezoids(cells.downward * _bent(walls.depths, walls.bend))
    wide = walls.width[pair] > 0
    pair, ends, top, bottom = (array[..., wide] for array in (pair, ends, top, bottom))

    # The quadrature points on the wall, each (p, q), and the areas that they stand for.
    along, across, weights = _gauss_rule()
    bend = walls.bend[pair, None]
    s = _between(ends[..., None], along)
    band = np.array([_between(top[..., None], along), _between(bottom[..., None], along)])
    y = cells.downward * _between(band, across)
    stretch = walls.width[pair, None] * (1 + bend * _bent(y, -bend)) ** 3
    seen = weights * (ends[1] - ends[0])[:, None] * (band[1] - band[0]) * stretch

    # The line of sight is level, at right angles to the wall, and points to side 1.
    span = walls.span[:, pair, None]
    steps = walls.steps[:, :, pair, None]
    turn = cells.handedness * cells.downward * (1 - 2 * axis)
    sight = turn * np.array([span[1], -span[0], span[2]]) / walls.width[pair, None]

    points = np.empty((2, 3, *s.shape))
    areas = np.zeros(points.shape[1:])
    for side in 0, 1:
        corners = walls.depths[side][:, :, pair, None]
        own_along, own_across, depths = _on_face(corners, bend, s, y)
        points[side, axis] = 1 - side
        points[side, 1 - axis] = own_along
        points[side, 2] = own_across
        with_layers = span + steps[1] * depths[1] - steps[0] * depths[0]
        with_pillars = _between(steps * (corners[:, 1] - corners[:, 0])[:, None], own_along)
        normal = np.cross(with_layers, with_pillars, axis=0)
        areas += normal * seen / (normal * sight).sum(axis=0) / 2

    found, owner = np.unique(pair, return_inverse=True)
    cover = np.bincount(owner, seen.sum(axis=1), len(found)) / walls.face_areas()[:, found]
    pairs = pairs[:, found]
    facets = np.array([cells.facets[axis, 1, pairs[0]], cells.facets[axis, 0, pairs[1]]])
    return Overlaps(pairs, facets, cover, owner, points, areas)
