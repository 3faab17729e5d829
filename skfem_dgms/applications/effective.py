"""Effective coefficients of a sample."""

import numpy as np

from ..arrays import Array
from ..fine.coefficient import as_tensor
from ..fine.data import gradient_loads
from .common import Solver, problem_and_solve


def effective_permeability(solver: Solver, *, tol: float = 1e-3) -> float:
    """Return the permeability of a uniform box that passes the same flow under a pressure drop.

    Parameters
    ----------
    solver : MultiscaleSpace or DiffusionProblem
        Its Dirichlet boundary must be the two ends of one axis, along which the pressure drops.
    tol : float
        As in `MultiscaleSpace.solve`. The result's relative error is about its square.

    Examples
    --------
    >>> from skfem import MeshLine
    >>> round(effective_permeability(DiffusionProblem(MeshLine().refined(), [1.0, 3.0])), 9)
    1.5
    """
    problem, solve = problem_and_solve(solver)
    mesh, box, facets = problem.mesh, problem._scheme.topology, problem.dirichlet
    size = box.upper - box.lower
    along = (mesh.p[:, mesh.facets[:, facets]] - box.lower[:, None, None]) / size[:, None, None]
    inlet, outlet = ((abs(along - end) < 1e-7).all(axis=1) for end in (0, 1))
    fits = (inlet | outlet).all(axis=1) & inlet.any(axis=1) & outlet.any(axis=1)
    if not fits.any():
        raise ValueError(
            "A pressure drop needs a problem whose Dirichlet boundary is the two ends of one "
            'axis, such as dirichlet=["left", "right"].'
        )
    axis = fits.argmax()

    def drop(x: Array) -> Array:
        return x[axis] < box.lower[axis] + size[axis] / 2

    flux = problem.flux(solve(problem.load(dirichlet=drop), tol), dirichlet=drop)
    return float(-flux[facets[inlet[axis]]].sum() * size[axis] ** 2 / size.prod())


def effective_tensor(solver: Solver, *, tol: float = 1e-3) -> Array:
    """Return the homogenized tensor (dim, dim) of a periodic cell.

    Parameters
    ----------
    solver : MultiscaleSpace or DiffusionProblem
        It must be periodic along every axis. Holes count as impermeable.
    tol : float
        As in `MultiscaleSpace.solve`. The result's relative error is about its square.

    Examples
    --------
    >>> from skfem import MeshQuad
    >>> layers = GridField([[1.0], [3.0]])
    >>> cell = DiffusionProblem(MeshQuad().refined(2), layers, periodic=(0, 1))
    >>> effective_tensor(cell).diagonal().round(9)
    array([1.5, 2. ])
    """
    problem, solve = problem_and_solve(solver)
    box, dim = problem._scheme.topology, problem.mesh.dim()
    if len(box.periodic) < dim or len(problem.dirichlet):
        raise ValueError(
            f"The effective tensor needs a problem with periodic={tuple(range(dim))} and "
            "dirichlet=[]."
        )
    loads = problem._null.drained(gradient_loads(problem._scheme))
    mean = as_tensor(problem.coefficient, dim) @ problem.volumes

    def tensor(tolerance: float) -> Array:
        # In this form the error is the square of the corrections' errors.
        chi = solve(loads, tolerance)
        gain = loads.T @ chi
        return mean - gain - gain.T + chi.T @ (problem.matrix @ chi)

    # At high contrast the corrections cancel most of the mean, and must be that much better.
    left = (tensor(tol).diagonal() / mean.diagonal()).min()
    return tensor(tol * np.sqrt(max(left, 1e-8))) / (box.upper - box.lower).prod()
