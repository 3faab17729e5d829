"""Finding the boundary facets that lie against each other without sharing their vertices.

Two facets that face each other are seen along the normal of the larger one. Their outlines
intersect in a convex polygon, and over each of its points lies one place on each facet. The facets
are in contact if these places coincide. That holds for planar faces, and for warped faces with
hanging nodes, which are parts of one bilinear surface.

Two separate meshes of a curved interface do not coincide: they leave slivers between them and
cut into each other. They count as in contact where the gap is no more than their own curvature
explains, provided that somewhere along the stretch two facets cross without sharing a vertex.
That never happens in a mesh whose faces match, so its holes stay open, however thin they are.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from skfem import Mesh

from ..arrays import Array, chunks
from .numbering import with_facets
from .overlap_candidates import facing_pairs
from .overlap_outlines import Outlines, convex, intersection, lift, signed_measures
from .overlaps import Overlaps

#: A gap below this share of the thinner cell is closed. Files of six digits leave such gaps.
_CLOSED = 1e-4
#: The rounding in a coordinate, relative to its size, after the few operations that made it.
_ROUNDING = 8 * np.finfo(float).eps
#: The widest gap on a curved interface, as a share of the thicker cell. The two sides of a thin
#: plate are at least a whole cell apart.
_WIDEST = 0.5
#: Neighbouring facets whose normals differ by more than 50 degrees form an edge, not a curve.
_SMOOTH = np.cos(np.radians(50))
#: An arc of curvature c stands c L^2 / 8 off its chord L, and a sphere up to c L^2 / 6 off a
#: triangle. The rest allows for a curvature that varies.
_BULGE = 1 / 4
#: Gauss points each way, by the number of a facet's vertices: exact for a product of two traces.
_ORDER = {1: 1, 2: 2, 3: 2, 4: 3}
#: On part of a quadrilateral that is no parallelogram, traces are smooth but not polynomials.
_SKEWED_ORDER = 6
#: A relative difference in shape or area below this changes no integral that matters.
_ALIKE = 1e-7
#: Pairs of facets that are worked on together.
_CHUNK = 2**14


@dataclass(frozen=True)
class _Surface:
    """m boundary facets with j vertices each."""

    #: (m,) The mesh facet, and its cell.
    facets: Array
    cells: Array
    #: (j, m) The mesh vertices, in turn around the facet, and (dim, j, m) their coordinates.
    vertices: Array
    x: Array
    #: (dim, m) The mean unit normal, out of the cell.
    normals: Array
    #: (m,) The facet's measure and diameter, and the cell's thickness along the normal.
    measures: Array
    diameters: Array
    thickness: Array
    #: (m,) The rounding in the coordinates.
    noise: Array


def find_overlaps(mesh: Mesh, facets: Array) -> Overlaps:
    """Return the overlaps among the boundary ``facets`` (indices) of ``mesh``.

    Side 0 of each is the larger facet. The quadrature is exact for products of two traces on
    segments, triangles and parallelograms, and on any face with hanging nodes. Where other
    quadrilaterals overlap in part, traces are no polynomials, and a rule of high order is used.
    On a curved interface each point is paired with the one across the gap, and the shares of a
    facet add up to one only roughly.
    """
    surface = _surface(mesh, facets)
    pairs = _contacts(surface)
    if not pairs.size:
        return Overlaps.none(mesh.dim())
    axes, local, outlines = _seen_along_normal(surface, pairs)
    whole = np.array([signed_measures(side[:-1]) for side in local])
    cover = np.minimum(abs(signed_measures(outlines.corners) / whole), 1.0)
    owner, points, weights = outlines.quadrature(_order(local, cover))

    cells = surface.cells[pairs]
    reference = np.empty((2, mesh.dim(), *weights.shape))
    areas = np.empty(reference.shape[1:])
    for part in chunks(len(owner), _CHUNK):
        own = owner[part]
        for side in range(2):
            shares, slope = lift(local[side][..., own], points[:, part])
            vertices = surface.vertices[:, pairs[side, own]]
            nodes = (mesh.t[:, None, cells[side, own]] == vertices).argmax(axis=0)
            reference[side, :, part] = np.einsum("ijp,jpq->ipq", mesh.refdom.p[:, nodes], shares)
            if side == 0:
                # A surface of height z over the plane has n dS = (-grad z, 1) dy.
                tilted = np.concatenate([-slope, np.ones_like(shares[:1])]) * weights[part]
                areas[:, part] = np.einsum("aip,apq->ipq", axes[..., own], tilted)
    return Overlaps(cells, surface.facets[pairs], cover, owner, reference, areas)


def touches(mesh: Mesh, facets: Array) -> int:
    """Return the number of overlaps among the boundary ``facets``, cheaply if there are none."""
    return _contacts(_surface(mesh, facets)).shape[1]


def _surface(mesh: Mesh, facets: Array) -> _Surface:
    """Describe those of ``facets`` that another cell could lie against."""
    facets = _within_box(with_facets(mesh), np.asarray(facets, int))
    cells = mesh.f2t[0, facets]
    vertices = mesh.facets[:, facets]
    x = mesh.p.take(vertices, axis=1)
    arms = x - x[:, :1]
    if mesh.dim() == 1:
        areas = np.ones((1, len(facets)))
    elif mesh.dim() == 2:
        areas = np.array([arms[1, 1], -arms[0, 1]])
    else:
        # Half the product of the diagonals, which serves a triangle too.
        areas = np.cross(arms[:, 2], arms[:, -1] - arms[:, 1], axis=0) / 2
    measures = np.linalg.norm(areas, axis=0)
    normals = areas / np.where(measures > 0, measures, 1.0)  # a collapsed facet faces nothing

    j, k = len(vertices), len(mesh.t)
    all_arms = (mesh.p.take(mesh.t[:, cells], axis=1) - x[:, :1]).sum(axis=1)
    inward = (all_arms - arms.sum(axis=1)) / (k - j) - arms.mean(axis=1)
    height = (inward * normals).sum(axis=0)
    return _Surface(
        facets=facets,
        cells=cells,
        vertices=vertices,
        x=x,
        normals=-np.sign(height) * normals,
        measures=measures,
        diameters=np.linalg.norm(np.ptp(x, axis=1), axis=0),
        thickness=abs(height),
        noise=_ROUNDING * abs(x).max(axis=(0, 1)),
    )


def _within_box(mesh: Mesh, facets: Array) -> Array:
    """Drop the facets that lie in a side of the bounding box, since nothing is beyond them."""
    ends = [row == end for row in mesh.p for end in (row.min(), row.max())]
    sides = sum(at_end.astype(np.uint8) << bit for bit, at_end in enumerate(ends))
    common = np.bitwise_and.reduce(np.take(sides, mesh.facets.take(facets, axis=1)))
    return facets[common == 0]


def _contacts(surface: _Surface) -> Array:
    """Return the pairs (2, m) of the surface's facets that are in contact, the larger first."""
    pairs = _candidates(surface)
    if not pairs.size:
        return pairs
    parts = [_gaps(surface, pairs[:, part]) for part in chunks(pairs.shape[1], _CHUNK)]
    pairs, gaps = (np.concatenate(arrays, axis=1) for arrays in zip(*parts, strict=True))
    widest = abs(gaps).max(axis=0)
    thickness = surface.thickness[pairs]
    slack = _CLOSED * thickness.min(axis=0) + surface.noise[pairs].sum(axis=0)
    joined = widest <= slack
    narrow = ~joined & (widest <= _WIDEST * thickness.max(axis=0))
    if narrow.any():
        near = joined | (narrow & (widest <= slack + _bulges(surface)[pairs].sum(axis=0)))
        links = sp.coo_matrix((near[near], tuple(pairs[:, near])), (len(surface.facets),) * 2)
        stretch = connected_components(links, directed=False)[1][pairs[0]]
        own, other = surface.vertices[:, pairs[0]], surface.vertices[:, pairs[1]]
        separate = (own[:, None] != other).all(axis=(0, 1))
        crossing = near & separate & (gaps[0] <= slack) & (gaps[1] >= -slack)
        joined |= near & np.isin(stretch, stretch[crossing])
    pairs = pairs[:, joined]
    return pairs[:, np.lexsort(pairs[::-1])]


def _candidates(surface: _Surface) -> Array:
    """Return the pairs (2, m) of facets that are near and face each other, the larger first."""
    if not len(surface.facets):
        return np.zeros((2, 0), int)
    reach = _WIDEST * np.minimum(surface.thickness, surface.diameters) * abs(surface.normals)
    reach += _CLOSED * surface.thickness + surface.noise + np.finfo(float).eps * surface.diameters
    lower = surface.x.min(axis=1) - reach
    upper = surface.x.max(axis=1) + reach
    pairs = np.sort(facing_pairs(lower, upper, surface.normals), axis=0)
    pairs = pairs[:, surface.cells[pairs[0]] != surface.cells[pairs[1]]]
    first, second = surface.measures[pairs]
    return np.where(second > (1 + _ALIKE) * first, pairs[::-1], pairs)


def _gaps(surface: _Surface, pairs: Array) -> tuple[Array, Array]:
    """Return the pairs (2, m) whose outlines intersect, and their least and greatest gap (2, m).

    A gap is negative where the cells cut into each other.
    """
    _, local, outlines = _seen_along_normal(surface, pairs)
    shared = abs(signed_measures(outlines.corners)) > _ALIKE**2 * surface.measures[pairs[1]]
    # A facet so twisted that it folds over in this view has no single height.
    shared &= convex(local[0, :-1]) & convex(local[1, :-1])
    corners = outlines[shared].corners.transpose(0, 2, 1)
    own, other = (
        np.einsum("jm,jmq->mq", side[-1], lift(side, corners)[0]) for side in local[..., shared]
    )
    gaps = other - own
    return pairs[:, shared], np.array([gaps.min(axis=1), gaps.max(axis=1)])


def _seen_along_normal(surface: _Surface, pairs: Array) -> tuple[Array, Array, Outlines]:
    """Return axes (dim, dim, m), both facets in them (2, dim, j, m), and their common outline.

    The last axis is the normal of side 0. The origin is a vertex of side 0, so that map
    coordinates lose no more digits.
    """
    normals = surface.normals[:, pairs[0]]
    # The reflection that swaps the last unit vector with the normal, or with its opposite if that
    # is farther, turns the other unit vectors into tangents.
    mirror = normals.copy()
    mirror[-1] += np.where(normals[-1] < 0, -1.0, 1.0)
    axes = np.eye(len(normals))[..., None] - mirror[:, None] * mirror / abs(mirror[-1])
    axes[-1] = normals
    arms = surface.x[:, :, pairs] - surface.x[:, :1, None, pairs[0]]
    local = np.einsum("aim,ijsm->sajm", axes, arms, order="C")
    noise = surface.noise[pairs].sum(axis=0)
    return axes, local, intersection(local[0, :-1], local[1, :-1], noise)


def _bulges(surface: _Surface) -> Array:
    """Return how far (m,) the curved surface that each facet stands for may be from it."""
    j, m = surface.vertices.shape
    entries = (np.tile(np.arange(m), j), surface.vertices.ravel())
    incidence = sp.csr_matrix((np.ones(j * m), entries))
    own, other = (incidence @ incidence.T == len(surface.x) - 1).nonzero()  # neighbours
    smooth = (surface.normals[:, own] * surface.normals[:, other]).sum(axis=0) > _SMOOTH
    centres = surface.x.mean(axis=1)
    turn = np.linalg.norm(surface.normals[:, own] - surface.normals[:, other], axis=0)
    distance = np.linalg.norm(centres[:, own] - centres[:, other], axis=0)
    curvature = np.zeros(m)
    np.maximum.at(curvature, own, turn / np.where(smooth & (distance > 0), distance, np.inf))
    return _BULGE * curvature * surface.diameters**2


def _order(local: Array, cover: Array) -> int:
    """Return the Gauss points each way that overlaps of the facets (2, dim, j, m) need."""
    j = local.shape[2]
    if j == 4:
        twist = abs(local[:, :, 0] - local[:, :, 1] + local[:, :, 2] - local[:, :, 3])
        skewed = twist.max(axis=(0, 1)) > _ALIKE * abs(local).max(axis=(0, 1, 2))
        if (skewed & (cover[1] < 1 - _ALIKE)).any():
            return _SKEWED_ORDER
    return _ORDER[j]
