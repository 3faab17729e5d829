"""Effective coefficients of a sample."""

from itertools import combinations

import numpy as np
from skfem import Mesh

from ..arrays import Array, positive_number
from ..fine.coefficient import as_tensor
from ..fine.data import BoundaryData, face_loads, gradient_loads
from ..mesh.cells import outward_areas
from ..mesh.corner_points import SIDES
from ..problem import DiffusionProblem
from ..solvers.protocol import Solver, checked_solver
from ..solvers.system import FineSystem

#: A facet lies on an end of the bounding box if it is within this share of the box's length.
_ON_END = 1e-7
#: The least share of the mean coefficient that the effective one is expected to keep.
_LEAST_SHARE = 1e-8


def effective_permeability(solver: Solver, *, tol: float = 1e-3) -> float:
    """Return the permeability of a uniform sample that passes the same flow under a pressure drop.

    Parameters
    ----------
    solver : MultiscaleSpace or DiffusionProblem
        Its Dirichlet boundary must be the two ends of one axis, along which the pressure drops.
        The sample is then the bounding box, whose holes count as impermeable. A model's box may
        lie at any angle. Between other named sides, or those of a model that is no box, the
        sample has the shape of the mesh, which takes one more fine solve.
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
    tol = positive_number(tol, "tol")
    if ends := _ends_of_box(system):
        inlet, area_per_length = ends
        return _flow(solver, inlet, tol) / area_per_length
    inlet = _named_inlet(system)
    if not _connects(system, inlet):
        return 0.0
    uniform = DiffusionProblem(
        system.fine.mesh,
        dirichlet=system.terms.dirichlet,
        join=system.fine.topology.overlaps,
        penalty=None,
    )
    return _flow(solver, inlet, tol) / _flow(uniform, inlet, tol)


def _flow(solver: Solver, inlet: Array, tol: float) -> float:
    """Return the flow for a unit pressure on the facets ``inlet``, and zero on the others."""
    system = solver.system
    if not _connects(system, inlet):
        return 0.0
    # The loads of a unit pressure on the inlet, and of one on the outlet.
    loads = np.zeros((2, system.fine.n, system.fine.k))
    for slots, cells, vectors in face_loads(system.operator, BoundaryData(dirichlet=1.0)):
        np.add.at(loads, (1 - np.isin(slots, inlet), cells), vectors)
    on_inlet, on_outlet = loads.reshape(2, -1)
    u = solver.solve(on_inlet, tol)
    # The outflow is read where u is near zero, and so has all its digits. The residual's term
    # leaves an error that is the square of that in u.
    return float(on_outlet @ u + (1 - u) @ (on_inlet - system.operator.apply(u)))


def _connects(system: FineSystem, inlet: Array) -> bool:
    """Return whether a piece of the domain touches both the inlet and the outlet."""
    held = system.terms.held
    pieces = system.fine.topology.pieces[held.cells[0]]
    is_inlet = np.isin(held.slots, inlet)
    return bool(np.isin(pieces[is_inlet], pieces[~is_inlet]).any())


def _ends_of_box(system: FineSystem) -> tuple[Array, float] | None:
    """Return the inlet's facets and the box's area over its length, if two ends are held."""
    mesh = system.fine.mesh
    sides = mesh.boundaries or {}
    is_model = all(name in sides and len(sides[name]) for name in np.ravel(SIDES))
    points = _model_axes(mesh) @ mesh.p if is_model else mesh.p
    used = points[:, np.unique(mesh.t)]
    lower = used.min(axis=1, keepdims=True)
    size = np.ptp(used, axis=1)
    along = (points - lower) / size[:, None]

    def on_ends(facets: Array) -> Array:
        """Return whether each facet lies on the lower and the upper end, (2, dim, m)."""
        corners = along[:, mesh.facets[:, facets]]
        return np.array([(abs(corners - end) < _ON_END).all(axis=1) for end in (0, 1)])

    # The box around a dipping or folded model is mostly empty, and says nothing of its rock.
    if is_model and not all(on_ends(sides[name]).all(axis=2).any() for name in np.ravel(SIDES)):
        return None
    facets = system.terms.dirichlet
    inlet, outlet = on_ends(facets)
    fits = (inlet | outlet).all(axis=1) & inlet.any(axis=1) & outlet.any(axis=1)
    if not fits.any():
        return None
    axis = fits.argmax()
    return facets[inlet[axis]], float(size.prod() / size[axis] ** 2)


def _model_axes(mesh: Mesh) -> Array:
    """Return orthogonal unit vectors as rows, which follow a model's sides if it is a box."""
    normals = []
    for name, _ in SIDES:
        facets = mesh.boundaries[name]
        normals.append(outward_areas(mesh, mesh.f2t[0, facets], facets).sum(axis=0))
    return np.linalg.qr(np.transpose(normals))[0].T


def _named_inlet(system: FineSystem) -> Array:
    """Return the facets of the first of two named sides that make up the Dirichlet boundary."""
    named = (system.fine.mesh.boundaries or {}).values()
    sides = [np.intersect1d(side, system.fine.topology.boundary) for side in named]
    for first, second in combinations(filter(len, sides), 2):
        if np.array_equal(np.sort(np.append(first, second)), system.terms.dirichlet):
            return first
    raise ValueError(
        "A pressure drop needs a problem whose Dirichlet boundary is the two ends of one "
        'axis, such as dirichlet=["left", "right"].'
    )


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
