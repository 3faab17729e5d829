"""Fields as PyVista grids in memory."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from skfem import CellBasis

from ..arrays import Vectors
from ..io.vtk_grid import Grid

if TYPE_CHECKING:
    import pyvista


def to_pyvista(basis: CellBasis, /, **fields: Vectors) -> "pyvista.UnstructuredGrid":
    """Return the grid that `save_vtk` would write.

    Parameters
    ----------
    basis
        The DG basis, with N degrees of freedom on n cells.
    **fields
        Arrays by name, which are copied: (N,), (dim, N) and (N, k) as point data; (n,), (dim, n)
        and (dim, dim, n) as cell data.

    Returns
    -------
    pyvista.UnstructuredGrid
        Its cell e is the mesh's cell e. For a scalar basis of degree 1, its point j is degree of
        freedom j.

    Examples
    --------
    >>> from skfem import Basis, ElementDG, ElementTriP1, MeshTri
    >>> grid = to_pyvista(Basis(MeshTri(), ElementDG(ElementTriP1())), region=[1, 2])
    >>> grid.n_points, grid.n_cells, grid.area
    (6, 2, 1.0)
    """
    return as_pyvista(Grid.of(basis), fields)


def as_pyvista(grid: Grid, fields: Mapping[str, Vectors]) -> "pyvista.UnstructuredGrid":
    """Do as `to_pyvista` for a grid, whose points may have been moved."""
    import pyvista

    data = grid.data(fields)
    listed = np.insert(grid.cells, 0, grid.cells.shape[1], axis=1)  # each after its length
    result = pyvista.UnstructuredGrid(listed, np.full(len(listed), grid.vtk.code), grid.points)
    result.point_data.update(data["point"])
    result.cell_data.update(data["cell"])
    return result
