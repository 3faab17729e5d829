"""Loads and readings at points."""

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..arrays import Array, real_array
from ..fine.space import FineSpace
from ..mesh.bore import CellBoxes, submesh
from ..mesh.locate import locate
from ..multiscale import MultiscaleSpace
from ..problem import DiffusionProblem
from ..solvers.protocol import checked_solver
from ..space.functionals import responses


def located(fine: FineSpace, points: ArrayLike) -> tuple[Array, Array]:
    """Return the cells (m,) of ``points`` (dim, m) or (dim,), and the shape functions (k, m)."""
    x = real_array(points, "The points")
    dim = fine.mesh.dim()
    if x.ndim not in (1, 2) or len(x) != dim or not x.size:
        raise ValueError(f"The points have shape {x.shape}; give one ({dim},) or m as ({dim}, m).")
    x = x.reshape(dim, -1)
    # A search tree of all cells would cost far more than the search, if the points are few.
    near = CellBoxes(fine.mesh).level_with(x)
    cells, shapes = locate(submesh(fine.mesh, near), x)
    if (cells < 0).any():
        box = fine.topology
        raise ValueError(
            f"The point {x[:, cells.argmin()].tolist()} is in no cell. Move it into the mesh, "
            f"which spans {box.lower.tolist()} to {box.upper.tolist()}."
        )
    return near[cells], shapes


def cell_columns(fine: FineSpace, cells: Array, values: Array) -> sp.csc_matrix:
    """Return a column (N, m) for each of m ``cells``, with its ``values`` (m, k) there."""
    m, k = values.shape
    rows = (k * cells[:, None] + np.arange(k)).ravel()
    return sp.csc_matrix((values.ravel(), rows, k * np.arange(m + 1)), shape=(fine.N, m))


def well_loads(problem: DiffusionProblem, points: ArrayLike) -> sp.csc_matrix:
    """Return the sparse loads (N, m) of wells of unit rate at ``points`` (dim, m).

    A well's rate is spread over the fine cell that holds its point.

    Examples
    --------
    >>> print(well_loads(problem, [0.3, 0.6]).sum().round(9))
    1.0
    """
    fine = checked_solver(problem).system.fine
    cells = located(fine, points)[0]
    return cell_columns(fine, cells, fine.integrals[cells] / fine.volumes[cells, None])


def gauges(problem: DiffusionProblem, points: ArrayLike) -> sp.csc_matrix:
    """Return the sparse functionals (N, m) that read a function at ``points`` (dim, m).

    Examples
    --------
    >>> gauges(problem, [0.3, 0.6]).T @ problem.basis.doflocs[1]
    array([0.6])
    """
    fine = checked_solver(problem).system.fine
    cells, shapes = located(fine, points)
    return cell_columns(fine, cells, shapes.T)


def well_responses(space: MultiscaleSpace, wells: ArrayLike, points: ArrayLike) -> Array:
    """Return the pressure (m, k) at m ``points`` for a unit rate in each of k ``wells``.

    Both are points, (dim, k) and (dim, m). Only coarse unknowns are solved for, so build the
    wells into the space with ``loads=well_loads(problem, wells)``. Without a Dirichlet part
    each well is drained by a uniform sink, which cancels when the rates sum to zero.

    Examples
    --------
    >>> well_responses(space, [[0.3, 0.7], [0.3, 0.7]], [0.5, 0.1]).shape
    (1, 2)
    """
    if not isinstance(space, MultiscaleSpace):
        raise TypeError(f"Expected a MultiscaleSpace, not {type(space).__name__}.")
    problem = space.problem
    return responses(space.core, gauges(problem, points), well_loads(problem, wells))
