"""Convex outlines in the plane of a face: their intersection, and quadrature on them.

The plane has d = dim - 1 dimensions, so an outline is a polygon, an interval or a point.
"""

from dataclasses import dataclass

import numpy as np
from skfem import ElementLineP1, ElementQuad1, ElementTriP1

from ..arrays import Array, ranges
from .cells import adjugate, jacobians, shape_functions

#: The element of a facet, by its number of vertices.
_ELEMENTS = {2: ElementLineP1(), 3: ElementTriP1(), 4: ElementQuad1()}
#: A corner this near an edge, as a share of the outline's width, lies on it and cuts no sliver.
_ON_EDGE = 1e-9
#: A corner that turns back by less than this share of the area is straight, or a collapsed edge.
_STRAIGHT = 1e-6
#: Newton's method converges quadratically: after a step this small only rounding is left.
_LAST_STEP = 1e-8
_MOST_STEPS = 30


@dataclass(frozen=True)
class Outlines:
    """m convex outlines."""

    #: (d, c, m) The corners in turn. An outline with fewer than c repeats its last one.
    corners: Array
    #: (m,) The number of corners.
    counts: Array

    def __getitem__(self, which: Array) -> "Outlines":
        return Outlines(self.corners[..., which], self.counts[which])

    def quadrature(self, order: int) -> tuple[Array, Array, Array]:
        """Return the owner (p,), points (d, p, q) and weights (p, q) of the outlines' pieces.

        A polygon is cut into a fan of quadrilaterals, of which the last may be a triangle. Each
        gets ``order`` Gauss points each way, which are exact up to degree ``2 * order - 2``. An
        outline that is a whole facet thus gets that facet's own rule, exact even if it is warped.
        """
        d, _, m = self.corners.shape
        owner = np.arange(m)
        if d == 0:
            return owner, np.zeros((0, m, 1)), np.ones((m, 1))
        pieces = self.corners
        if d == 2:
            fans = (self.counts - 1) // 2
            owner = np.repeat(owner, fans)
            turn = 2 * ranges(np.zeros_like(fans), fans)
            chosen = np.array([0 * turn, turn + 1, turn + 2, turn + 3])
            pieces = self.corners[:, np.minimum(chosen, self.counts[owner] - 1), owner]
        nodes, weights = np.polynomial.legendre.leggauss(order)
        index = np.indices((order,) * d).reshape(d, -1)
        X = (nodes[index] + 1) / 2
        element = _ELEMENTS[2**d]
        points = pieces.transpose(0, 2, 1) @ shape_functions(element, X)[0]
        stretch = abs(adjugate(jacobians(element, pieces, X))[1])
        return owner, points, stretch * (weights[index] / 2).prod(axis=0)


def signed_measures(corners: Array) -> Array:
    """Return the measures (m,) of outlines with ``corners`` (d, c, m), negative if clockwise."""
    if len(corners) == 0:
        return np.ones(corners.shape[-1])
    arms = corners - corners[:, :1]
    if len(corners) == 1:
        return arms[0, 1]
    return _cross(arms[:, :-1], arms[:, 1:]).sum(axis=0) / 2


def convex(corners: Array) -> Array:
    """Return whether each outline with ``corners`` (d, c, m) turns one way only, (m,)."""
    if len(corners) < 2:
        return np.ones(corners.shape[-1], bool)
    edges = np.roll(corners, -1, axis=1) - corners
    turns = _cross(edges, np.roll(edges, -1, axis=1))
    area = signed_measures(corners)
    return (turns * area >= -_STRAIGHT * area**2).all(axis=0)


def intersection(window: Array, subject: Array, noise: Array) -> Outlines:
    """Return the part of each ``subject`` in its ``window``, both convex facets (d, j, m).

    ``noise`` (m,) is the rounding in the coordinates. Facets that merely abut leave no measure.
    """
    d, j, m = subject.shape
    outlines = Outlines(subject, np.full(m, j))
    if d == 1:
        ends = subject.clip(window.min(axis=1, keepdims=True), window.max(axis=1, keepdims=True))
        abutting = abs(signed_measures(ends)) <= _ON_EDGE * abs(signed_measures(subject)) + noise
        return Outlines(np.where(abutting, ends[:, :1], ends), outlines.counts)
    if d == 2:
        edges = (np.roll(window, -1, axis=1) - window) * np.sign(signed_measures(window))
        for side in range(j):
            edge = edges[:, side, None]
            depth = _cross(edge, outlines.corners - window[:, side, None])
            slack = _ON_EDGE * np.ptp(depth, axis=0) + noise * np.hypot(*edge)
            outlines = _cut(outlines, np.where(abs(depth) <= slack, 0.0, depth))
    return outlines


def lift(facets: Array, points: Array) -> tuple[Array, Array]:
    """Find the places on ``facets`` (d + 1, j, m) above ``points`` (d, m, q) of the plane.

    A facet's last coordinate is its height over the plane. Returns the weights (j, m, q) of its
    vertices at those places, and the slope (d, m, q) of its height there.
    """
    d, m, q = points.shape
    if d == 0:
        return np.ones((1, m, q)), points
    element = _ELEMENTS[facets.shape[1]]
    target = points - facets[:d, 0, :, None]
    facets = facets - facets[:, :1]
    X = np.full(points.shape, 1 / 3)
    slope = np.zeros(points.shape)
    active = np.arange(m)
    for _ in range(_MOST_STEPS):
        values, gradients = shape_functions(element, X[:, active])
        own = facets[..., active]
        miss = target[:, active] - np.einsum("ikm,kmq->imq", own[:d], values)
        J = np.einsum("ikm,kjmq->ijmq", own, gradients)
        rows, det = adjugate(J[:d])
        inverse = rows / np.where(det == 0, np.inf, det)  # singular on a collapsed edge
        step = np.einsum("ijmq,jmq->imq", inverse, miss)
        X[:, active] = np.clip(X[:, active] + step, -0.25, 1.25)
        slope[:, active] = np.einsum("imq,ijmq->jmq", J[d], inverse)
        active = active[abs(step).max(axis=(0, 2)) > _LAST_STEP]
        if not len(active):
            break
    return shape_functions(element, X)[0], slope


def _cut(outlines: Outlines, depth: Array) -> Outlines:
    """Keep the part of each polygon where ``depth``, linear and (c, m) at its corners, is >= 0."""
    corners = outlines.corners
    _, c, m = corners.shape
    next_depth = np.roll(depth, -1, axis=0)
    kept = (depth >= 0) & (np.arange(c)[:, None] < outlines.counts)
    crossed = np.sign(depth) * np.sign(next_depth) < 0
    along = depth / np.where(crossed, depth - next_depth, np.inf)
    crossings = corners + along * (np.roll(corners, -1, axis=1) - corners)
    # Each corner is followed by the crossing on its edge, and those that exist move to the front.
    offered = np.stack([corners, crossings], axis=2).reshape(2, 2 * c, m)
    exists = np.stack([kept, crossed], axis=1).reshape(2 * c, m)
    counts = exists.sum(axis=0)
    order = np.argsort(~exists, axis=0, kind="stable")
    slots = np.minimum(np.arange(counts.max(initial=3))[:, None], np.maximum(counts - 1, 0))
    column = np.arange(m)
    return Outlines(offered[:, order[slots, column], column], counts)


def _cross(a: Array, b: Array) -> Array:
    return a[0] * b[1] - a[1] * b[0]
