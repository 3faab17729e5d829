"""The VTK cell that holds a scikit-fem element's functions exactly."""

import math
from copy import deepcopy
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from skfem import Element, ElementDG, ElementH1, ElementVector

from ..arrays import Array
from .cell_types import CellType

#: Samples along a line from which a degree is told. They resolve any degree in use.
_SAMPLES = 53
#: A Chebyshev coefficient below this share of the largest is rounding.
_NEGLIGIBLE = 1e-10
#: A point inside every reference cell, on none of its lines of symmetry.
_GENERIC = np.array([0.137, 0.229, 0.311])


class VtkCell(NamedTuple):
    """A type of VTK cell."""

    name: str  # in meshio
    code: int  # in VTK
    nodes: Array  # (dim, q): a cell's points, on scikit-fem's reference cell
    order: Array  # (q,): those points in VTK's order
    mirrored: Array  # (q,): the same for the mirror image of the cell


def scalar_part(element: Element) -> tuple[Element, int | None]:
    """Return the scalar element inside ``element``, and the number of a vector's components."""
    components = None
    if isinstance(element, ElementDG):
        element = element.elem
    if isinstance(element, ElementVector):
        components = element.dim
        element = element.elem
    if isinstance(element, ElementDG):
        element = element.elem
    if not isinstance(element, ElementH1):
        raise ValueError(
            f"Functions of {type(element).__name__} cannot be written. Project them onto "
            "`ElementDG` of a Lagrange element, or `ElementVector` of that."
        )
    # Some elements keep their last evaluation, which the user's bases must not find changed.
    return deepcopy(element), components


def shape_values(element: Element, count: int, X: Array) -> Array:
    """Return the values (q, count) of an element's functions at reference points (dim, q)."""
    return np.array([element.lbasis(X, i)[0] for i in range(count)], float).T


def degree(element: Element, count: int, kind: CellType) -> int:
    """Return the least p >= 1 for which an element's functions lie in P_p, or on boxes in Q_p.

    scikit-fem states only a total degree, and loosely. So we sample the functions along lines:
    an oblique one in a simplex, and one along each axis in a box.
    """
    dim = kind.refdom.dim()
    t = chebyshev.chebpts1(_SAMPLES)
    s = (t + 1) / 2
    start = _GENERIC[:dim, None]
    if kind.simplex:
        lines = [s * start / start.sum()]
    else:
        lines = [np.where(np.arange(dim)[:, None] == axis, s, start) for axis in range(dim)]
    values = shape_values(element, count, np.hstack(lines))
    by_sample = np.hstack(np.split(values, len(lines)))
    sizes = abs(chebyshev.chebfit(t, by_sample, _SAMPLES - 1)).max(axis=1)
    return max(1, int(np.flatnonzero(sizes > _NEGLIGIBLE * sizes.max())[-1]))


def vtk_cell(kind: CellType, p: int) -> VtkCell:
    """Return the cell of degree ``p``: a linear, a quadratic or else a Lagrange one."""
    if p == 1:
        order = np.array(kind.order)
        return VtkCell(kind.name, kind.code, kind.refdom.p, order, order[kind.mirror])
    dim = kind.refdom.dim()
    name, code = kind.quadratic if p == 2 else kind.lagrange
    count = math.comb(p + dim, dim) if kind.simplex else (p + 1) ** dim
    lattice = np.rint(p * _vtk_nodes(code, count)[:dim]).astype(int)
    # Reversing the axes mirrors a cell of two or three dimensions.
    image = lattice[::-1] if dim > 1 else p - lattice
    mirrored = (image[:, :, None] == lattice[:, None]).all(axis=0).argmax(axis=1)
    return VtkCell(name, code, lattice / p, np.arange(count), mirrored)


def _vtk_nodes(code: int, count: int) -> Array:
    """Ask VTK where the ``count`` points of a cell lie, (3, count)."""
    from vtkmodules.vtkCommonCore import vtkPoints
    from vtkmodules.vtkCommonDataModel import vtkUnstructuredGrid

    points = vtkPoints()
    for _ in range(count):
        points.InsertNextPoint(0, 0, 0)
    grid = vtkUnstructuredGrid()
    grid.SetPoints(points)
    grid.Allocate(1)
    grid.InsertNextCell(code, count, list(range(count)))
    return np.reshape(grid.GetCell(0).GetParametricCoords(), (count, 3)).T
