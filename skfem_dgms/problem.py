"""`DiffusionProblem`, the front of the fine problem: it checks arguments and hands them on."""

import logging
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator
from skfem import CellBasis, Mesh

from .arrays import Array, LinearMap, Vectors, positive_number, real_array
from .fine.coefficient import Coefficient, cell_coefficient
from .fine.data import BoundaryData, Data, load_vector
from .fine.setup import FacetValues, Selection, describe
from .fine.space import block_diagonal
from .mesh.names import select_facets
from .mesh.overlaps import Overlaps
from .solvers.system import FineSystem

logger = logging.getLogger(__name__)

#: A flow through the boundary that rounding may change by more than this share gets a warning.
_NOISY_FLOW = 1e-2


class DiffusionProblem:
    """The problem -div(A grad u) + c u = f, discretized by symmetric interior penalty (SIP).

    Functions are plain vectors (N,) on `basis`; several at once are columns, (N, k).

    Parameters
    ----------
    mesh : skfem.Mesh
        n straight-sided lines, triangles, quadrilaterals, tetrahedra or hexahedra.
    coefficient : float, callable, array, dict or GridField
        A, constant on each cell: scalar (n,), diagonal (dim, n) or full (dim, dim, n); one
        such value for all cells; a callable, which is given the cell centres (dim, n); a dict
        from subdomain name to any of these; or a `GridField`.
    dirichlet : str, list, array or callable, optional
        The Dirichlet facets, by name, index or predicate. ``None`` is all the boundary that is
        not Robin, and ``[]`` none of it. Names and indices may select interior facets, which
        hold u from both sides. On a piece of the domain that neither these facets, Robin facets
        nor a reaction hold at a level, solutions have mean zero.
    penalty : float or None
        The penalty parameter. ``None`` is 10, raised on the cells whose shape needs more.
    weighted : bool
        Weight averages and penalty by the coefficient, which is stable at any contrast.
        ``False`` gives the plain means of Elfverson et al.
    periodic : sequence of int
        The axes along which the domain is periodic.
    reaction : float, callable, (n,) array, dict or GridField
        c, which is zero or more.
    robin : dict, optional
        alpha by boundary name, as a number or a callable of the facets' midpoints. There
        n.A grad u = alpha (r - u), with r given to `load`.
    join : bool, optional
        ``True`` couples cells whose faces overlap without sharing vertices, and ``False`` leaves
        walls there. ``None`` leaves walls and warns. `Model.problem` gives its own overlaps.
    multipliers : dict or array, optional
        Factors from 0 to 1 on the two-point transmissibility of faces, by name, or one for each
        facet and overlap. Each acts as a thin resistance, and zero seals the face.

    Attributes
    ----------
    system : FineSystem
        The parts of the problem, for spaces and applications. It may change between releases.

    Examples
    --------
    >>> from skfem import MeshQuad
    >>> problem = DiffusionProblem(MeshQuad().refined(2), 3.0)
    >>> u = problem.solve(problem.load(dirichlet=lambda x: x[0]))
    >>> round(problem.gradient_norm(u) ** 2, 9)
    3.0
    """

    def __init__(
        self,
        mesh: Mesh,
        coefficient: Coefficient = 1.0,
        *,
        dirichlet: Selection | None = None,
        penalty: float | None = 10.0,
        weighted: bool = True,
        periodic: int | Sequence[int] = (),
        reaction: Coefficient = 0,
        robin: FacetValues | None = None,
        join: bool | Overlaps | None = None,
        multipliers: FacetValues | ArrayLike | None = None,
    ) -> None:
        fine, terms = describe(
            mesh,
            coefficient,
            dirichlet=dirichlet,
            penalty=penalty,
            weighted=weighted,
            periodic=periodic,
            reaction=reaction,
            robin=robin,
            join=join,
            multipliers=multipliers,
        )
        self.system = FineSystem(fine, terms).checked()

    @classmethod
    def from_system(cls, system: FineSystem) -> "DiffusionProblem":
        """Return the problem whose `system` is the given one.

        Examples
        --------
        >>> DiffusionProblem.from_system(problem.system).N
        4096
        """
        problem = cls.__new__(cls)
        problem.system = system
        return problem

    def __repr__(self) -> str:
        return (
            f"<DiffusionProblem: {self.mesh.nelements:,} {self.mesh.refdom.name.lower()} cells, "
            f"{self.N:,} unknowns, {len(self.dirichlet):,} Dirichlet facets>"
        )

    @property
    def mesh(self) -> Mesh:
        """The fine mesh."""
        return self.system.fine.mesh

    @property
    def basis(self) -> CellBasis:
        """The scikit-fem basis of discontinuous P1 or Q1 elements."""
        return self.system.fine.basis

    @property
    def N(self) -> int:
        """The number of unknowns."""
        return self.system.fine.N

    @property
    def coefficient(self) -> Array:
        """A on each cell: (n,), (dim, n) or (dim, dim, n)."""
        return self.system.terms.coefficient

    @property
    def volumes(self) -> Array:
        """The measure of each cell, (n,)."""
        return self.system.fine.volumes.copy()

    @property
    def dirichlet(self) -> Array:
        """The indices of the Dirichlet facets."""
        return self.system.terms.dirichlet

    @property
    def reaction(self) -> Array:
        """c on each cell, (n,)."""
        return self.system.terms.reaction.copy()

    @property
    def connections(self) -> Array:
        """The cell that each entry of a flux leaves and the one it enters, (2, fluxes).

        The facets come first, in their order. Overlaps follow, and then the second sides of
        interior Dirichlet facets. The outside is -1.
        """
        return self.system.slots.cells.copy()

    @property
    def matrix(self) -> sp.csr_matrix:
        """The SIP matrix, (N, N). It is built on request, and kept."""
        return self.system.operator.matrix

    @property
    def operator(self) -> LinearOperator:
        """The SIP matrix as an operator, (N, N), that never stores it."""
        return symmetric_operator(self.system.operator.apply, self.N)

    @cached_property
    def mass(self) -> sp.csr_matrix:
        """The mass matrix, (N, N)."""
        return block_diagonal(self.system.fine.mass_blocks)

    def aspreconditioner(self) -> LinearOperator:
        """Return one multigrid cycle, (N, N), symmetric and positive definite.

        Examples
        --------
        >>> from scipy.sparse.linalg import cg
        >>> cg(problem.operator, b, M=problem.aspreconditioner(), maxiter=30)[1]
        0
        """
        return symmetric_operator(self.system.preconditioner("multigrid"), self.N)

    def with_coefficient(self, coefficient: Coefficient) -> "DiffusionProblem":
        """Return the problem for another coefficient, assembling only what changes.

        Examples
        --------
        >>> from skfem import MeshTri
        >>> DiffusionProblem(MeshTri()).with_coefficient([1.0, 5.0]).coefficient
        array([1., 5.])
        """
        values = cell_coefficient(self.mesh, coefficient)
        return self.from_system(self.system.with_coefficient(values))

    def load(
        self, source: Data = 0, *, dirichlet: Data = 0, neumann: Data = 0, robin: Data = 0
    ) -> Array:
        """Return the load vector F, (N,).

        Parameters
        ----------
        source : float, callable, (n,) array or dict
            f, per unit volume. A dict gives it by subdomain name.
        dirichlet, neumann, robin : float, callable or dict
            u on the Dirichlet facets, n.A grad u (the inflow) on the Neumann facets, and r on
            the Robin facets. A dict gives the data by boundary name. All data are zero where a
            dict is silent.

        Examples
        --------
        >>> from skfem import MeshQuad
        >>> problem = DiffusionProblem(MeshQuad().with_defaults(), dirichlet="left")
        >>> print(problem.load(2.0, neumann={"right": 1.0}).sum().round(9))
        3.0
        """
        return load_vector(self.system.operator, source, BoundaryData(dirichlet, neumann, robin))

    def solve(
        self,
        b: Vectors,
        tol: float | None = None,
        *,
        method: str = "auto",
        x0: Vectors | None = None,
    ) -> Array:
        """Return the fine solution for ``b``, (N,) or (N, k), and check it.

        Parameters
        ----------
        b : (N,) or (N, k) array
        tol : float, optional
            The error's `energy_norm` over the solution's `gradient_norm`. ``None`` solves as
            well as rounding allows, and logs a warning if that may be worse than 1e-6.
        method : {"auto", "direct", "multigrid"}
            "auto" takes the quicker route that fits in memory. The factor or the hierarchy is
            kept for later solves.
        x0 : array shaped like ``b``, optional
            A starting guess.

        Raises
        ------
        ConvergenceError
            If ``tol`` cannot be reached, or without it an error of 1e-2.

        Examples
        --------
        >>> from skfem import MeshTri
        >>> problem = DiffusionProblem(MeshTri())
        >>> problem.solve(problem.load(dirichlet=2.0)).round(9)
        array([2., 2., 2., 2., 2., 2.])
        """
        tol = None if tol is None else positive_number(tol, "tol")
        fine = self.system.fine
        b = fine.vectors(b, "b")
        return self.system.solve(b, tol, method=method, x0=fine.guess(x0, b))

    def gradient_norm(self, u: Vectors) -> Array | float:
        """Return (A grad u, grad u)^(1/2), for ``u`` (N,) or each column of (N, k).

        Measure relative errors against it: with Dirichlet data, `energy_norm` of a solution
        holds the penalty on these data.

        Examples
        --------
        >>> from skfem import MeshQuad
        >>> problem = DiffusionProblem(MeshQuad(), 4.0)
        >>> round(problem.gradient_norm(problem.basis.doflocs[0]), 9)
        2.0
        """
        return self._norms(u, self.system.operator.gradient_norm)

    def energy_norm(self, u: Vectors) -> Array | float:
        """Return the DG norm, for ``u`` (N,) or each column of (N, k).

        Its square is that of `gradient_norm`, plus the penalty on the jumps, (c u, u), and
        (alpha u, u) on the Robin facets.

        Examples
        --------
        >>> from skfem import MeshQuad
        >>> round(DiffusionProblem(MeshQuad(), penalty=25).energy_norm(np.ones(4)), 9)
        10.0
        """
        return self._norms(u, self.system.operator.energy_norm)

    def l2_norm(self, u: Vectors) -> Array | float:
        """Return the L2 norm, for ``u`` (N,) or each column of (N, k).

        Examples
        --------
        >>> from skfem import MeshQuad
        >>> round(DiffusionProblem(MeshQuad()).l2_norm(np.full(4, 3.0)), 9)
        3.0
        """
        return self._norms(u, self.system.fine.l2_norm)

    def flux(
        self,
        u: Vectors,
        *,
        dirichlet: Data = 0,
        neumann: Data = 0,
        robin: Data = 0,
        source: Data = 0,
        conservative: bool = False,
    ) -> Array:
        """Return the SIP flux of -A grad u through each mesh facet, (fluxes,) or (fluxes, k).

        It runs from ``mesh.f2t[0]`` to ``mesh.f2t[1]``, and outward on the boundary. Further
        `connections` follow the facets.

        Parameters
        ----------
        u : (N,) or (N, k) array
        dirichlet, neumann, robin, source
            The data of the load that ``u`` solves. Only a conservative flux needs the source.
        conservative : bool
            Remove the imbalance that a solve with a tolerance leaves on the cells.

        Examples
        --------
        >>> from skfem import MeshLine
        >>> problem = DiffusionProblem(MeshLine())
        >>> problem.flux(problem.solve(problem.load(1.0))).round(9)
        array([0.5, 0.5])
        """
        system = self.system
        u = system.fine.vectors(u, "u")
        data = BoundaryData(dirichlet, neumann, robin)
        if conservative:
            return system.balanced_flux(system.balancer(), u, source, data)
        flux = system.flux(u, data)
        self._warn_of_rounding(u, flux)
        return flux

    def outflow(self, flux: ArrayLike) -> Array:
        """Return the net ``flux`` (fluxes,) out of each cell, (n,).

        Examples
        --------
        >>> from skfem import MeshLine
        >>> DiffusionProblem(MeshLine()).outflow([-1.0, 3.0])
        array([2.])
        """
        slots = self.system.slots
        return slots.outflow(slots.checked(flux))

    def velocity(self, flux: ArrayLike) -> Array:
        """Return a Darcy velocity (dim, n) for each cell from the ``flux`` (fluxes,).

        Examples
        --------
        >>> from skfem import MeshLine
        >>> DiffusionProblem(MeshLine()).velocity([-1.0, 3.0])
        array([[2.]])
        """
        slots = self.system.slots
        return slots.velocity(slots.checked(flux))

    def boundary_flow(self, flux: ArrayLike, facets: Selection) -> float:
        """Return the net ``flux`` (fluxes,) that leaves the domain through some ``facets``.

        They are selected as for ``dirichlet``. Interior Dirichlet facets take from both sides.

        Examples
        --------
        >>> from skfem import MeshQuad
        >>> problem = DiffusionProblem(MeshQuad().refined(2).with_defaults(), dirichlet="left")
        >>> flux = problem.flux(problem.solve(problem.load(2.0)))
        >>> round(problem.boundary_flow(flux, "left"), 9)
        2.0
        """
        slots = self.system.slots
        flux = slots.checked(flux)
        chosen = select_facets(self.mesh, facets, self.system.fine.topology.boundary)
        outward = np.flatnonzero(slots.cells[1] < 0)
        if (inner := np.setdiff1d(chosen, slots.facets[outward])).size:
            raise ValueError(
                f"Facet {inner[0]} lies between two cells, so nothing leaves through it. Select "
                "boundary or Dirichlet facets, or sum `flux` with the signs of `connections`."
            )
        return float(flux[outward[np.isin(slots.facets[outward], chosen)]].sum())

    def _norms(self, u: Vectors, norm: Callable[[Array], Array]) -> Array | float:
        u = self.system.fine.vectors(u, "u")
        return float(norm(u)) if u.ndim == 1 else norm(u)

    def _warn_of_rounding(self, u: Array, flux: Array) -> None:
        """A Dirichlet flux is a conductance times u - g, which a high level leaves few digits."""
        system = self.system
        held = system.terms.held
        if not len(held):
            return
        level = abs(u.reshape(system.fine.n, -1)[held.cells[0]]).max(axis=1)
        noise = np.finfo(float).eps * np.linalg.norm(system.operator.conductances[2] * level)
        throughput = abs(flux[system.slots.outer]).sum(axis=0).max() / 2
        if noise > _NOISY_FLOW * throughput and np.ptp(u, axis=0).any():
            logger.warning(
                "Rounding may change the flow through the Dirichlet facets by %.1e, of %.1e in "
                "all. Measure pressures from a level close to theirs, or give `conservative=True`.",
                noise,
                throughput,
            )


def symmetric_operator(apply: LinearMap, size: int) -> LinearOperator:
    """Wrap a symmetric map of real vectors and columns for SciPy."""

    def checked(x: Array) -> Array:
        return apply(real_array(x, "The vector"))

    return LinearOperator((size, size), checked, checked, checked, float, checked)
