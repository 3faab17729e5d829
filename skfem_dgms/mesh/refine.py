"""Uniform refinement that keeps named boundaries and subdomains."""

from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations
from numbers import Integral

import numpy as np
from skfem import Mesh
from skfem.generic_utils import OrientedBoundary
from skfem.refdom import Refdom

from ..arrays import Array
from ..errors import TooLargeError
from ..runtime import memory
from .cells import check_mesh
from .numbering import number_sets, with_facets

#: scikit-fem numbers vertices and facets with 32 bits, and a cell may bring several of each.
MAX_CELLS = 200_000_000
#: The peak of `refine` in bytes, as measured, for each vertex of each fine cell.
_BYTES_PER_CORNER = 82
#: Ways to split a cell whose quality differs by less than this share count as equally good.
_TIE = 1e-5

# Halving a simplex leaves a gap between its corner children. These are the ways to fill it, by
# dimension; "02" is the midpoint of vertices 0 and 2.
_FILLINGS = {
    2: [["12 02 01"]],
    3: [
        ["02 13 01 03", "02 13 03 23", "02 13 23 12", "02 13 12 01"],
        ["03 12 01 02", "03 12 02 23", "03 12 23 13", "03 12 13 01"],
        ["01 23 02 03", "01 23 03 13", "01 23 13 12", "01 23 12 02"],
    ],
}


@dataclass(frozen=True)
class _Pattern:
    """The ways to split one type of cell. A node is the mean of some of the parent's vertices."""

    nodes: list[tuple[int, ...]]  # the parent's vertices of each node, shortest first
    children: Array  # (way, child, vertex): the node
    pieces: Array  # (way, parent's facet, piece, 2): the child and its facet


def refine(mesh: Mesh, times: int = 1) -> Mesh:
    """Halve every edge of a mesh ``times`` times, and keep its named parts.

    Parameters
    ----------
    mesh
        A mesh of lines, triangles, quadrilaterals, tetrahedra or hexahedra.
    times
        The number of refinements, 0 or more.

    Returns
    -------
    Mesh
        A mesh of the same type with ``m = 2**(dim * times)`` cells in each old one: cell ``i``
        lies in cell ``i // m``. Old vertices keep their numbers. Boundaries keep their
        orientation. The worst tetrahedron is no worse than after the first refinement.

    Raises
    ------
    TooLargeError
        If the fine mesh would not fit in memory.

    Examples
    --------
    >>> from skfem import MeshHex
    >>> fine = refine(MeshHex().with_defaults(), 2)
    >>> fine.nelements, len(fine.boundaries["left"])
    (64, 16)
    """
    check_mesh(mesh)
    times = _checked_times(mesh, times)
    if times == 0:
        return mesh
    pattern = _pattern(mesh.refdom)
    points = mesh.p
    cells = mesh.t
    sides = {name: _sides(mesh, name, part) for name, part in _parts(mesh.boundaries).items()}
    for _ in range(times):
        points, cells, ways = _split(points, cells, pattern)
        sides = {name: _split_sides(*side, ways, pattern) for name, side in sides.items()}

    family = np.arange(cells.shape[1] // mesh.nelements, dtype=np.int32)
    subdomains = {
        name: (len(family) * _indices(name, part, mesh.nelements)[:, None] + family).ravel()
        for name, part in _parts(mesh.subdomains).items()
    }
    fine = replace(
        mesh,
        doflocs=points,
        t=cells,
        _boundaries={} if sides else None,
        _subdomains=subdomains or None,
    )
    for name, side in sides.items():
        oriented = isinstance(mesh.boundaries[name], OrientedBoundary)
        fine.boundaries[name] = _facets(with_facets(fine), cells, *side, oriented=oriented)
    return fine


def _checked_times(mesh: Mesh, times: int) -> int:
    if isinstance(times, bool) or not isinstance(times, Integral):
        raise TypeError(f"times must be a whole number of refinements, not {times!r:.40}.")
    if times < 0:
        raise ValueError(f"times must be 0 or more, not {times}.")
    if times and mesh.nelements << min(mesh.dim() * int(times), 64) > MAX_CELLS:
        raise TooLargeError(
            f"Refining {mesh.nelements} cells {times} times gives more than {MAX_CELLS:,} cells. "
            "Refine fewer times."
        )
    count = mesh.nelements << mesh.dim() * int(times)
    if times:
        needed = _BYTES_PER_CORNER * len(mesh.t) * count
        memory.require(needed, f"A mesh of {count:,} cells", "Refine fewer times.")
    return int(times)


def _parts(named: dict[str, Array] | None) -> dict[str, Array]:
    """Leave out what ``Mesh.load`` takes for parts but are Gmsh's numbers of curves and points."""
    return {name: part for name, part in (named or {}).items() if name != "gmsh:bounding_entities"}


@cache
def _pattern(refdom: type[Refdom]) -> _Pattern:
    """Derive the ways to split a cell from its reference cell.

    The child at vertex i has, as its vertex j, the middle of the part of the parent between i and
    j. These children fill a line, quadrilateral or hexahedron, and `_FILLINGS` completes the rest.
    """
    dim = refdom.dim()
    corners = refdom.p.T
    simplex = len(corners) == dim + 1

    def between(i: int, j: int) -> tuple[int, ...]:
        """The vertices of the smallest edge, face or cell that holds vertices i and j."""
        if simplex:
            return tuple(sorted({i, j}))
        shared = corners[i] == corners[j]
        return tuple(np.flatnonzero((corners == corners[i])[:, shared].all(axis=1)).tolist())

    def interior(text: str) -> list[tuple[int, ...]]:
        """An interior child, oriented as its parent."""
        child = [tuple(map(int, node)) for node in text.split()]
        x = np.array([corners[list(node)].mean(axis=0) for node in child])
        return child if np.linalg.det(x[1:] - x[0]) > 0 else [child[1], child[0], *child[2:]]

    outer = [[between(i, j) for j in range(len(corners))] for i in range(len(corners))]
    fillings = _FILLINGS.get(dim, [[]]) if simplex else [[]]
    ways = [outer + [interior(text) for text in filling] for filling in fillings]
    nodes = sorted({node for child in outer for node in child}, key=lambda node: (len(node), node))
    pieces = [
        [
            [
                (c, f)
                for c, child in enumerate(way)
                for f, piece in enumerate(refdom.facets)
                if all(set(child[vertex]) <= set(facet) for vertex in piece)
            ]
            for facet in refdom.facets
        ]
        for way in ways
    ]
    children = [[[nodes.index(node) for node in child] for child in way] for way in ways]
    return _Pattern(nodes, np.array(children), np.array(pieces))


def _split(points: Array, cells: Array, pattern: _Pattern) -> tuple[Array, Array, Array]:
    """Refine once. Return the points, the cells, and the way in which each parent was split."""
    count = cells.shape[1]
    nodes = cells
    for size in sorted({len(node) for node in pattern.nodes} - {1}):
        ends = np.hstack([cells[list(node)] for node in pattern.nodes if len(node) == size])
        first, numbers = number_sets(ends)
        nodes = np.vstack([nodes, points.shape[1] + numbers.reshape(-1, count)], dtype=np.int32)
        x = points[:, ends[:, first]]
        # Differences are exact at map offsets, where a plain mean rounds at every term.
        points = np.hstack([points, x[:, 0] + (x - x[:, :1]).mean(axis=1)])
    ways = _best_ways(points, nodes, pattern)
    children = np.empty((len(cells), count, pattern.children.shape[1]), dtype=np.int32)
    for way, table in enumerate(pattern.children):
        children[:, ways == way] = nodes[:, ways == way][table].transpose(1, 2, 0)
    return np.ascontiguousarray(points), children.reshape(len(cells), -1), ways


def _best_ways(points: Array, nodes: Array, pattern: _Pattern) -> Array:
    """For each cell, the way whose worst interior child has the least sum of squared edges.

    The children have equal volumes, so this maximises the worst mean ratio. Every child has a way
    that yields only the shapes of its siblings (Bey's refinement), so the worst never worsens.
    """
    if len(pattern.children) == 1:
        return np.zeros(nodes.shape[1], dtype=int)
    x = points[:, nodes]

    @cache
    def squared(i: int, j: int) -> Array:
        return np.square(x[:, i] - x[:, j]).sum(axis=0)

    interior = np.sort(pattern.children[:, pattern.children.shape[2] :]).tolist()
    sums = [
        [sum(squared(*edge) for edge in combinations(child, 2)) for child in way]
        for way in interior
    ]
    worst = np.array(sums).max(axis=1)
    # Rounding must not break ties, or translates of one cell would be split differently.
    return np.argmax(worst <= worst.min(axis=0) * (1 + _TIE), axis=0)


def _indices(name: str, part: Array, count: int) -> Array:
    """A named part as indices into ``count`` cells or facets."""
    part = np.asarray(part)
    if part.dtype == bool and part.shape == (count,):
        part = np.flatnonzero(part)
    if part.size and (part.dtype.kind not in "iu" or part.min() < 0 or part.max() >= count):
        raise ValueError(
            f"The mesh's part {name!r} must hold indices from 0 to {count - 1}. Name it again."
        )
    return part.astype(np.int32).ravel()


def _sides(mesh: Mesh, name: str, part: Array) -> tuple[Array, Array]:
    """A boundary as the cells on its inner side, and its facets' local numbers in them."""
    facets = _indices(name, part, with_facets(mesh).nfacets)
    ori = np.asarray(getattr(part, "ori", 0))
    if ori.ndim and len(ori) != len(facets):
        raise ValueError(f"Boundary {name!r} needs one orientation per facet. Name it again.")
    owners = mesh.f2t[ori, facets]
    owners = np.where(owners < 0, mesh.f2t[0, facets], owners)
    return owners, np.argmax(mesh.t2f[:, owners] == facets, axis=0)


def _split_sides(
    owners: Array, local: Array, ways: Array, pattern: _Pattern
) -> tuple[Array, Array]:
    pieces = pattern.pieces[ways[owners], local]
    children = pattern.children.shape[1] * owners[:, None] + pieces[..., 0]
    return children.ravel(), pieces[..., 1].ravel()


def _facets(fine: Mesh, cells: Array, owners: Array, local: Array, *, oriented: bool) -> Array:
    """Invert ``_sides``. ``local`` refers to ``cells``, whose vertices ``fine`` may have sorted."""
    wanted = np.sort(cells[np.array(fine.refdom.facets)[local].T, owners], axis=0)
    candidates = fine.t2f[:, owners]
    match = (np.sort(fine.facets[:, candidates], axis=0) == wanted[:, None]).all(axis=0)
    facets = candidates[match.argmax(axis=0), np.arange(len(owners))].astype(np.int32)
    order = np.argsort(facets)
    facets = facets[order]
    owners = owners[order]
    return OrientedBoundary(facets, fine.f2t[0, facets] != owners) if oriented else facets
