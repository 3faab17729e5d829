"""From the contents of a file to a scikit-fem mesh with named parts."""

import logging
from dataclasses import dataclass

import numpy as np
from skfem import Mesh
from skfem.generic_utils import OrientedBoundary

from ...arrays import Array
from ...mesh.cells import check_mesh
from ...mesh.numbering import number_sets, with_facets
from ..cell_types import CELL_TYPES, CellType
from .contents import MeshFile, MeshFileError, damaged, dimension_and_nodes

logger = logging.getLogger(__name__)

#: Beyond this, products of a few lengths overflow.
_LARGEST_COORDINATE = 1e50
#: A coordinate that varies by less than this share of the mesh's size is constant.
_FLATNESS = 1e-9


@dataclass(frozen=True)
class Layout:
    """How the cells and points of a file make up a mesh."""

    kind: CellType
    axes: Array  # (dim,): the coordinates that are kept
    points: Array  # (dim, vertices)
    cells: Array  # (k, n), in scikit-fem's vertex order
    vertex_of: Array  # for each point of the file; -1 if no cell uses it
    cell_of: Array  # for each cell of the file, where a cell may be listed repeatedly


def lay_out(contents: MeshFile) -> Layout:
    """Pick the cells of the highest dimension, once each, and the points that they use."""
    kind = _cell_type(contents)
    listed = _checked_cells(contents, kind.name)
    points = contents.points
    used = np.flatnonzero(np.bincount(listed.ravel(), minlength=len(points)))
    if not np.isfinite(points[used]).all() or np.abs(points[used]).max() > _LARGEST_COORDINATE:
        raise damaged("Some coordinates are not finite or absurdly large")
    vertex_of = np.full(len(points), -1)
    vertex_of[used] = np.arange(len(used))
    if len(used) == listed.size:
        # No two cells share a point, as in the output of save_vtk: join them where they touch.
        _, first, vertex_of[used] = np.unique(
            points[used], axis=0, return_index=True, return_inverse=True
        )
        used = used[first]
    elif contents.piece_of is not None:
        first, vertex_of[used] = _joined_pieces(points[used], contents.piece_of[used])
        used = used[first]
    # MSH 2 lists a cell once for each group that holds it.
    first, numbers = number_sets(vertex_of[listed.T])
    cell_of = np.argsort(np.argsort(first))[numbers]
    cells = vertex_of[listed[np.sort(first)].T][np.argsort(kind.order)]
    axes = _axes(points[used], kind)
    x = np.ascontiguousarray(points[used].T[axes])
    return Layout(kind, axes, x, np.ascontiguousarray(cells), vertex_of, cell_of)


def _joined_pieces(points: Array, piece_of: Array) -> tuple[Array, Array]:
    """Number the vertices, with one for the equal points of different pieces.

    Returns the first point of each vertex, and each point's vertex. Equal points that lie in one
    piece only are a slit, and stay apart.
    """
    _, first, place = np.unique(points, axis=0, return_index=True, return_inverse=True)
    on_seam = np.bincount(place, piece_of != piece_of[first[place]]) > 0
    return np.unique(
        np.where(on_seam[place], first[place], np.arange(len(points))), return_inverse=True
    )


def build_mesh(contents: MeshFile) -> Mesh:
    """The mesh, with the file's groups of cells as subdomains and of facets as boundaries."""
    layout = lay_out(contents)
    mesh = layout.kind.mesh(layout.points, layout.cells, {}, {})
    try:
        check_mesh(mesh)
    except ValueError as error:
        raise MeshFileError(str(error)) from None
    crowded = np.sort(with_facets(mesh).facets[:, np.bincount(mesh.t2f.ravel()) > 2], axis=0)
    # Any number of cells may meet in a facet that has collapsed to an edge or a point.
    if (1 + np.count_nonzero(np.diff(crowded, axis=0), axis=0) >= mesh.dim()).any():
        raise MeshFileError("More than two cells share a facet. Remove the overlapping cells.")
    for name, members in _groups(contents, layout.kind.name, "region").items():
        mesh.subdomains[name] = np.unique(layout.cell_of[members]).astype(np.int32)
    mesh.boundaries.update(_facet_groups(contents, layout, mesh))
    _add_scikit_fem_names(contents, layout, mesh)
    outer = mesh.boundary_facets()
    for name, members in contents.point_sets.items():
        vertices = layout.vertex_of[np.isin(np.arange(len(contents.points)), members)]
        facets = outer[np.isin(mesh.facets[:, outer], vertices).all(axis=0)]
        if len(facets) and name not in mesh.subdomains:
            mesh.boundaries.setdefault(name, facets)
    return mesh


def _cell_type(contents: MeshFile) -> CellType:
    dims = {kind: dimension_and_nodes(kind)[0] for kind, c in contents.cells.items() if len(c)}
    top = sorted(kind for kind, dim in dims.items() if dim == max(dims.values()) and dim)
    if not top:
        raise MeshFileError("It holds no cells. Mesh the domain, and in Gmsh put it in a group.")
    for kind in top:
        if kind not in CELL_TYPES and (kind.rstrip("0123456789") in CELL_TYPES or "VTK" in kind):
            raise MeshFileError(f"It has curved cells ({kind}). Mesh with element order 1.")
    if len(top) > 1 or top[0] not in CELL_TYPES:
        raise MeshFileError(
            f"It has {'mixed' if len(top) > 1 else 'unsupported'} cells ({', '.join(top)}). "
            "Mesh with only lines, triangles, quadrilaterals, tetrahedra or hexahedra."
        )
    return CELL_TYPES[top[0]]


def _checked_cells(contents: MeshFile, kind: str) -> Array:
    cells = contents.cells[kind]
    points = contents.points
    if points.ndim != 2 or not 1 <= points.shape[1] <= 3:
        raise damaged("Its points do not have one to three coordinates")
    if cells.shape[1:] != (dimension_and_nodes(kind)[1],) or cells.dtype.kind not in "iu":
        raise damaged(f"Its cells of type {kind} have the wrong number of vertices")
    if cells.min() < 0 or cells.max() >= len(points):
        raise damaged("A cell refers to a point that the file lacks")
    return cells.astype(np.int64)


def _axes(points: Array, kind: CellType) -> Array:
    """The coordinates that vary."""
    dim = kind.refdom.dim()
    extent = np.ptp(points, axis=0)
    if points.shape[1] < dim:
        raise damaged(f"Its {kind.name} cells have only {points.shape[1]} coordinates")
    axes = np.sort(np.argsort(-extent, kind="stable")[:dim])
    noise = _FLATNESS * extent.max() + 4 * np.spacing(np.abs(points).max(axis=0))
    if np.delete(extent > noise, axes).any():
        raise MeshFileError(
            f"Its {kind.name} cells do not lie {'along an axis' if dim == 1 else 'in a plane'} "
            "with the other coordinates constant. Flatten the mesh; or, if these cells only "
            "bound the domain, mesh its inside and in Gmsh put that in a physical group."
        )
    if axes[-1] >= dim:
        logger.info("The mesh's coordinates are the file's %s.", ", ".join("xyz"[i] for i in axes))
    return axes


def _groups(contents: MeshFile, kind: str, prefix: str) -> dict[str, Array]:
    """The groups of one cell type, with numbers turned into names that no other group has."""
    own = {key: members for (of, key), members in contents.groups.items() if of == kind}
    groups = {}
    for key, members in own.items():
        name = key if isinstance(key, str) else f"{prefix}_{key}"
        while name != key and name in own:
            name += "_"
        groups[name] = members
    return groups


def _facet_groups(contents: MeshFile, layout: Layout, mesh: Mesh) -> dict[str, Array]:
    for kind, name in contents.groups:
        if dimension_and_nodes(kind)[0] == mesh.dim() - 1 and kind != layout.kind.facet:
            logger.warning("The %s cells of group %r are no facets and are left out.", kind, name)
    groups = _groups(contents, layout.kind.facet, "boundary")
    if not groups:
        return {}
    listed = layout.vertex_of[_checked_cells(contents, layout.kind.facet).T]
    first, numbers = number_sets(np.hstack([mesh.facets, listed]) + 1)
    facet_of = first[numbers[mesh.nfacets :]]  # beyond the mesh's facets if it is none of them
    boundaries = {}
    for name, members in groups.items():
        found = members[facet_of[members] < mesh.nfacets]
        if len(found) < len(members):
            logger.warning(
                "%d of the %d elements of group %r are not facets of the mesh and are left out. "
                "Embed them in the domain before meshing.",
                *(len(members) - len(found), len(members), name),
            )
        if len(found):
            facets, once = np.unique(facet_of[found], return_index=True)
            x = mesh.p[:, listed[:, found[once]]]
            boundaries[name] = _boundary(mesh, facets, _points_inward(mesh, facets, x))
    return boundaries


def _points_inward(mesh: Mesh, facets: Array, x: Array) -> Array:
    """Whether the right-hand normal of the vertices x, (dim, k, m), points into ``f2t[0]``."""
    inward = (mesh.p[:, mesh.t[:, mesh.f2t[0, facets]]] - x[:, :1]).mean(axis=1, keepdims=True)
    tangents = x[:, 1 : mesh.dim()] - x[:, :1]
    return np.linalg.det(np.concatenate([inward, tangents], axis=1).T) > 0


def _boundary(mesh: Mesh, facets: Array, ori: Array) -> Array:
    interior = mesh.f2t[1, facets] >= 0
    facets = facets.astype(np.int32)
    return OrientedBoundary(facets, ori & interior) if interior.any() else facets


def _add_scikit_fem_names(contents: MeshFile, layout: Layout, mesh: Mesh) -> None:
    """``Mesh.save`` writes a subdomain as an indicator, and a boundary as one bit per facet."""
    for (kind, key), values in contents.data.items():
        if kind != layout.kind.name or not key.startswith(("skfem:s:", "skfem:b:")):
            continue
        flags = np.nan_to_num(values[:, 0]).clip(0, 255).astype(int)
        name = key[len("skfem:s:") :]
        if key.startswith("skfem:s:"):
            mesh.subdomains[name] = np.unique(layout.cell_of[flags > 0]).astype(np.int32)
            continue
        local, rows = np.nonzero(flags >> np.arange(len(mesh.t2f))[:, None] & 1)
        # The bits follow the file's vertex order, which a mesh of triangles does not keep.
        corners = layout.cells[np.array(mesh.refdom.facets)[local].T, layout.cell_of[rows]]
        first, numbers = number_sets(np.hstack([mesh.facets, corners]))
        facets, once = np.unique(first[numbers[mesh.nfacets :]], return_index=True)
        ori = mesh.f2t[0, facets] != layout.cell_of[rows[once]]
        mesh.boundaries[name] = _boundary(mesh, facets, ori)
