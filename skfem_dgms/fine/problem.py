"""The fine problem."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from skfem import CellBasis, Mesh

from ..arrays import Array, by_column, positive_number, real_array
from ..linalg.cholesky import Cholesky
from ..linalg.rows import block_energy
from ..mesh.cells import check_mesh
from ..mesh.faces import Topology
from ..runtime import memory
from . import direct, fluxes
from .assembly import Assembly, assemble, block_diagonal, mass_blocks
from .bases import dg_basis
from .coefficient import as_tensor, cell_coefficient
from .data import boundary_vectors, source_vectors
from .nullspace import NullSpace
from .scheme import Scheme, dirichlet_faces, shape_integrals


class DiffusionProblem:
    """The problem -div(A grad u) = f, discretized by symmetric interior penalty (SIP).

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
        The Dirichlet facets, by name, index or predicate. ``None`` is the whole boundary and
        ``[]`` none of it. On a piece of the domain without any, solutions have mean zero.
    penalty : float
        The penalty parameter.
    weighted : bool
        Weight averages and penalty by the coefficient, which is stable at any contrast.
        ``False`` gives the plain means of Elfverson et al.
    periodic : sequence of int
        The axes along which the domain is periodic.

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
        coefficient: Any = 1.0,
        *,
        dirichlet: Any = None,
        penalty: float = 10.0,
        weighted: bool = True,
        periodic: Any = (),
    ) -> None:
        check_mesh(mesh)
        penalty = positive_number(penalty, "penalty")
        values = cell_coefficient(mesh, coefficient)
        basis, topology = dg_basis(mesh), Topology(mesh, periodic)
        held = dirichlet_faces(basis, topology, dirichlet)
        integrals = shape_integrals(basis)
        self._scheme = Scheme(
            basis, topology, held, integrals, integrals.sum(axis=1), values, penalty, bool(weighted)
        )
        self._null = NullSpace(self._scheme)
        self._assemble(None, np.arange(mesh.nelements))

    def _assemble(self, previous: Assembly | None, cells: Array) -> None:
        self._assembly, loss = assemble(self._scheme, previous, cells)
        direct.check_penalty(self._scheme, self._assembly, self._null, cells, loss)

    def __repr__(self) -> str:
        return (
            f"<DiffusionProblem: {self.mesh.nelements:,} {self.mesh.refdom.name.lower()} cells, "
            f"{self.N:,} unknowns, {len(self.dirichlet):,} Dirichlet facets>"
        )

    @property
    def mesh(self) -> Mesh:
        """The fine mesh."""
        return self.basis.mesh

    @property
    def basis(self) -> CellBasis:
        """The scikit-fem basis of discontinuous P1 or Q1 elements."""
        return self._scheme.basis

    @property
    def N(self) -> int:
        """The number of unknowns."""
        return self._scheme.integrals.size

    @property
    def coefficient(self) -> Array:
        """A on each cell: (n,), (dim, n) or (dim, dim, n)."""
        return self._scheme.coefficient

    @property
    def volumes(self) -> Array:
        """The measure of each cell, (n,)."""
        return self._scheme.volumes.copy()

    @property
    def dirichlet(self) -> Array:
        """The indices of the Dirichlet facets."""
        return self._scheme.dirichlet.facets[0].copy()

    @property
    def matrix(self) -> sp.csr_matrix:
        """The SIP matrix, (N, N)."""
        return self._assembly.matrix

    @cached_property
    def mass(self) -> sp.csr_matrix:
        """The mass matrix, (N, N)."""
        return block_diagonal(self._mass_blocks)

    @cached_property
    def _mass_blocks(self) -> Array:
        return mass_blocks(self.basis)

    @cached_property
    def _factor(self) -> Cholesky:
        return direct.factor(self._scheme, self.matrix, self._null)

    def with_coefficient(self, coefficient: Any) -> "DiffusionProblem":
        """Return the problem for another coefficient, assembling only what changes.

        Examples
        --------
        >>> from skfem import MeshTri
        >>> DiffusionProblem(MeshTri()).with_coefficient([1.0, 5.0]).coefficient
        array([1., 5.])
        """
        values, dim = cell_coefficient(self.mesh, coefficient), self.mesh.dim()
        changed = (as_tensor(values, dim) != as_tensor(self.coefficient, dim)).any(axis=(0, 1))
        new = copy(self)
        vars(new).pop("_factor", None)
        new._scheme = replace(self._scheme, coefficient=values)
        pairs = self._scheme.topology.interior.cells
        new._assemble(
            self._assembly,
            np.union1d(np.flatnonzero(changed), pairs[:, changed[pairs].any(axis=0)]),
        )
        return new

    def load(self, source: Any = 0, *, dirichlet: Any = 0, neumann: Any = 0) -> Array:
        """Return the load vector F, (N,).

        Parameters
        ----------
        source : float, callable or (n,) array
            f, per unit volume.
        dirichlet, neumann : float, callable or dict
            u on the Dirichlet boundary, and n.A grad u (the inflow) on the rest. A dict gives
            the data by boundary name; they are zero where it is silent.

        Examples
        --------
        >>> from skfem import MeshQuad
        >>> problem = DiffusionProblem(MeshQuad().with_defaults(), dirichlet="left")
        >>> print(problem.load(2.0, neumann={"right": 1.0}).sum().round(9))
        3.0
        """
        load = source_vectors(self._scheme, source)
        for faces, vectors in boundary_vectors(self._scheme, dirichlet, neumann):
            np.add.at(load, faces.cells[0], vectors)
        return load.ravel()

    def solve(self, b: Any) -> Array:
        """Return the fine solution for ``b``, (N,) or (N, k), by a Cholesky factor that is kept.

        Examples
        --------
        >>> from skfem import MeshTri
        >>> problem = DiffusionProblem(MeshTri())
        >>> problem.solve(problem.load(dirichlet=2.0)).round(9)
        array([2., 2., 2., 2., 2., 2.])
        """
        b = self._null.balanced(self._vectors(b, "b"))
        return self._null.centred(self._factor.solve(b))

    def gradient_norm(self, u: Any) -> Any:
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
        return self._norms(u, self._gradient_energy)

    def energy_norm(self, u: Any) -> Any:
        """Return the DG norm, with the penalty on jumps, for ``u`` (N,) or each column of (N, k).

        Examples
        --------
        >>> from skfem import MeshQuad
        >>> round(DiffusionProblem(MeshQuad(), penalty=25).energy_norm(np.ones(4)), 9)
        10.0
        """
        return self._norms(u, lambda v: self._gradient_energy(v) + self._jump_energy(v))

    def l2_norm(self, u: Any) -> Any:
        """Return the L2 norm, for ``u`` (N,) or each column of (N, k).

        Examples
        --------
        >>> from skfem import MeshQuad
        >>> round(DiffusionProblem(MeshQuad()).l2_norm(np.full(4, 3.0)), 9)
        3.0
        """
        return self._norms(u, lambda v: block_energy(self._mass_blocks, v, False))

    def flux(self, u: Any, *, dirichlet: Any = 0, neumann: Any = 0) -> Array:
        """Return the SIP flux of -A grad u through each mesh facet, (facets,) or (facets, k).

        It runs from ``mesh.f2t[0]`` to ``mesh.f2t[1]``, and outward on the boundary. Give the
        boundary data of the load that ``u`` (N,) or (N, k) solves.

        Examples
        --------
        >>> from skfem import MeshLine
        >>> problem = DiffusionProblem(MeshLine())
        >>> problem.flux(problem.solve(problem.load(1.0))).round(9)
        array([0.5, 0.5])
        """
        return by_column(
            lambda v: fluxes.sip_flux(self._scheme, self._assembly, v, dirichlet, neumann),
            self._vectors(u, "u"),
        )

    def outflow(self, flux: Any) -> Array:
        """Return the net ``flux`` (facets,) out of each cell, (n,).

        Examples
        --------
        >>> from skfem import MeshLine
        >>> DiffusionProblem(MeshLine()).outflow([-1.0, 3.0])
        array([2.])
        """
        return fluxes.outflows(self.mesh, self._facet_values(flux)).sum(axis=0)

    def velocity(self, flux: Any) -> Array:
        """Return a Darcy velocity (dim, n) for each cell from the ``flux`` (facets,).

        Examples
        --------
        >>> from skfem import MeshLine
        >>> DiffusionProblem(MeshLine()).velocity([-1.0, 3.0])
        array([[2.]])
        """
        return fluxes.cell_velocity(self._scheme, self._assembly, self._facet_values(flux))

    def _gradient_energy(self, u: Array) -> float:
        return block_energy(self._assembly.stiffness, u, True)

    def _jump_energy(self, u: Array) -> float:
        total, values = 0.0, u.reshape(self._scheme.integrals.shape)
        for faces, terms in (
            (self._scheme.topology.interior, self._assembly.interior),
            (self._scheme.dirichlet, self._assembly.dirichlet),
        ):
            traces = values[faces.cells[:, None], faces.nodes]
            jumps = traces[0] - traces[1:].sum(axis=0)
            total += block_energy(terms.penalty, jumps.T.ravel(), False)
        return total

    def _norms(self, u: Any, square: Callable[[Array], float]) -> Any:
        u = self._vectors(u, "u")
        norms = by_column(lambda v: np.sqrt(max(square(v), 0.0)), u)
        return float(norms) if u.ndim == 1 else norms

    def _vectors(
        self, given: Any, name: str, *, finite: bool = True, single: bool = False
    ) -> Array:
        """Return checked fine vectors, (N,) or (N, k)."""
        if sp.issparse(given):
            memory.require(8.0 * np.prod(given.shape), f"A dense `{name}`", "Give fewer columns.")
            given = given.toarray()
        array = real_array(given, f"`{name}`")
        if array.ndim not in (1, 2) or len(array) != self.N or array.size == 0:
            raise ValueError(
                f"`{name}` has shape {array.shape}; give a fine vector ({self.N},) or columns "
                f"({self.N}, k), such as `problem.load` and `solve` return."
            )
        if single and array.ndim > 1:
            raise ValueError(f"`{name}` has shape {array.shape}; give one vector, ({self.N},).")
        if finite and not np.isfinite(array).all():
            row = np.argwhere(~np.isfinite(array))[0, 0]
            raise ValueError(f"`{name}` is not finite in cell {row // self.basis.Nbfun}.")
        return array

    def _columns(self, given: Any, name: str) -> Any:
        """Return checked fine vectors as columns, (N, k), sparse if they came so."""
        if not sp.issparse(given) or given.ndim == 1:
            return self._vectors(given, name).reshape(self.N, -1)
        columns = sp.csc_matrix(given)
        if columns.shape[0] != self.N or not np.isfinite(real_array(columns.data, name)).all():
            raise ValueError(f"`{name}` has shape {given.shape}; give finite ({self.N}, k).")
        return columns.astype(float, copy=False)

    def _facet_values(self, given: Any) -> Array:
        flux = real_array(given, "`flux`")
        if flux.shape != (self.mesh.nfacets,) or not np.isfinite(flux).all():
            raise ValueError(
                f"`flux` has shape {flux.shape}; give a finite value for each facet, "
                f"({self.mesh.nfacets},), as `flux` returns."
            )
        return flux
