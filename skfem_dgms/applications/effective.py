"""Effective coefficients of a sample."""

from itertools import combinations

import numpy as np

from ..arrays import Array, positive_number
from ..fine.coefficient import as_tensor
from ..fine.data import BoundaryData, face_loads, gradient_loads
from ..mesh.cells import facet_areas
from ..solvers.protocol import Solver, checked_solver
from ..solvers.system import FineSystem

#: A facet lies on an end of the bounding box if it is within this share of the box's length.
_ON_END = 1e-7
#: The least share of the mean coefficient that the effective one is expected to keep.
_LEAST_SHARE = 1e-8


def effective_permeability(solver: Solver, *, tol: float = 1e-3) -> float:
    """Return the permeability of a uniform box that passes the same flow under a pressure drop.

    Parameters
    ----------
    solver : MultiscaleSpace or DiffusionProblem
        Its Dirichlet boundary must be the two ends of one axis, along which the pressure drops.
        Two named sides of any shape serve too, such as a model's ``imin`` and ``imax``. The box
        is then as long as their centres are apart, and has the volume of the cells.
    tol : float
        As in `MultiscaleSpace.solve`. The result's relative error is about its square.

    Examples
    --------
    >>> from skfem import MeshLine
    >>> round(effective_permeability(DiffusionProblem(MeshLine().refined(), [1.0, 3.0])), 9)
    1.5
    """
    system = checked_solver(solver).system
    if system.terms.reaction.any() or len(system.terms.robin):
        raise ValueError("An effective permeability needs a problem without `reaction` or `robin`.")
    inlet, length, volume = _pressure_drop(system)
    # The loads of a unit pressure on the inlet, and of one on the outlet.
    loads = np.zeros((2, system.fine.n, system.fine.k))
    for slots, cells, vectors in face_loads(system.operator, BoundaryData(dirichlet=1.0)):
        np.add.at(loads, (1 - np.isin(slots, inlet), cells), vectors)
    on_inlet, on_outlet = loads.reshape(2, -1)
    if not _connects(system, inlet):
        return 0.0
    u = solver.solve(on_inlet, positive_number(tol, "tol"))
    # The outflow is read where u is near zero, and so has all its digits. The residual's term
    # leaves an error that is the square of that in u.
    flow = on_outlet @ u + (1 - u) @ (on_inlet - system.operator.apply(u))
    return float(flow * length**2 / volume)


def _connects(system: FineSystem, inlet: Array) -> bool:
    """Return whether a piece of the domain touches both the inlet and the outlet."""
    held = system.terms.held
    pieces = system.fine.topology.pieces[held.cells[0]]
    is_inlet = np.isin(held.slots, inlet)
    return bool(np.isin(pieces[is_inlet], pieces[~is_inlet]).any())


def _pressure_drop(system: FineSystem) -> tuple[Array, float, float]:
    """Return the inlet's facets, and the length and volume of the equivalent box."""
    mesh = system.fine.mesh
    box = system.fine.topology
    facets = system.terms.dirichlet
    size = box.upper - box.lower
    along = (mesh.p[:, mesh.facets[:, facets]] - box.lower[:, None, None]) / size[:, None, None]
    inlet, outlet = ((abs(along - end) < _ON_END).all(axis=1) for end in (0, 1))
    fits = (inlet | outlet).all(axis=1) & inlet.any(axis=1) & outlet.any(axis=1)
    if fits.any():
        axis = fits.argmax()
        return facets[inlet[axis]], size[axis], size.prod()
    sides = [np.intersect1d(side, box.boundary) for side in (mesh.boundaries or {}).values()]
    for first, second in combinations(filter(len, sides), 2):
        if np.array_equal(np.sort(np.append(first, second)), facets):
            length = np.linalg.norm(_centre(system, first) - _centre(system, second))
            return first, float(length), system.fine.volumes.sum()
    raise ValueError(
        "A pressure drop needs a problem whose Dirichlet boundary is the two ends of one "
        'axis, such as dirichlet=["left", "right"].'
    )


def _centre(system: FineSystem, facets: Array) -> Array:
    mesh = system.fine.mesh
    cells = mesh.f2t[0, facets]
    local = (mesh.t2f[:, cells] == facets).argmax(axis=0)
    areas = np.linalg.norm(facet_areas(mesh, cells)[local, :, np.arange(len(cells))], axis=1)
    return mesh.p[:, mesh.facets[:, facets]].mean(axis=1) @ areas / areas.sum()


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
    system = checked_solver(solver).system
    tol = positive_number(tol, "tol")
    box = system.fine.topology
    dim = len(box.lower)
    if (
        len(box.periodic) < dim
        or (system.null.piece < 0).any()
        or system.terms.multipliers is not None
    ):
        raise ValueError(
            f"The effective tensor needs a problem with periodic={tuple(range(dim))} and "
            "dirichlet=[], and without `reaction`, `robin` or `multipliers`."
        )
    loads = system.null.drained(gradient_loads(system.operator))
    mean = as_tensor(system.terms.coefficient, dim) @ system.fine.volumes

    def tensor(chi: Array) -> Array:
        # In this form the error is the square of the corrections' errors.
        gain = loads.T @ chi
        return mean - gain - gain.T + chi.T @ system.operator.apply(chi)

    # At high contrast the corrections cancel most of the mean, and must be that much better.
    chi = solver.solve(loads, tol)
    left = (tensor(chi).diagonal() / mean.diagonal()).min()
    chi = solver.solve(loads, tol * np.sqrt(max(left, _LEAST_SHARE)), x0=chi)
    return tensor(chi) / (box.upper - box.lower).prod()
