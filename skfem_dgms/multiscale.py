"""`MultiscaleSpace`, the front of the method. Its algorithms are in `skfem_dgms.space`."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from .arrays import Array, by_column, positive_number, real_array
from .coarse.patches import Patch, extract_patch
from .fine.data import BoundaryData
from .fine.problem import DiffusionProblem
from .io.atomic import PathLike
from .io.spaces import load_state, save_state
from .runtime.tasks import Runner
from .solvers.system import FineSystem
from .space.adaptivity import adapted
from .space.design import make_design
from .space.functionals import Quantities, quantities
from .space.reduction import reduce
from .space.state import State
from .space.summary import summary
from .space.updating import updated


class MultiscaleSpace:
    """A small space of fine functions in which many problems are solved almost exactly.

    Make one with `compressed`, `corrected`, `adaptive` or `load`. Fine vectors have shape (n,)
    with n = ``problem.N``, coarse ones (N,); several at once are columns.

    Examples
    --------
    The examples of the methods go on from here.

    >>> from skfem import MeshQuad
    >>> coarse = MeshQuad().refined(2)
    >>> problem = DiffusionProblem(refine(coarse, 3), lambda x: 1.01 + np.sin(30 * x[0]))
    >>> space = MultiscaleSpace.compressed(problem, coarse)
    >>> b = problem.load(1.0)
    >>> u = space.solve(b)
    """

    def __init__(self, state: State, *mistaken: Any) -> None:
        if mistaken or not isinstance(state, State):
            raise TypeError("Make a space with `MultiscaleSpace.compressed(problem, coarse)`.")
        self._state = state

    @classmethod
    def corrected(
        cls,
        problem: DiffusionProblem,
        coarse: Any,
        layers: Any = None,
        *,
        workers: int | None = None,
        executor: Any = None,
        progress: bool | None = None,
        reuse: bool = True,
    ) -> "MultiscaleSpace":
        """Build the corrected basis: one function for each coarse polynomial, on its patch.

        Function ``r * T + j`` belongs to polynomial j of coarse cell T. ``layers=None`` is
        ceil(2 log2(1 / H)), with H relative to the domain, and ``math.inf`` the ideal method.
        The other parameters are those of `compressed`.

        Examples
        --------
        >>> MultiscaleSpace.corrected(problem, coarse).N
        64
        """
        runner = Runner(workers, executor, progress)
        return cls(State.built(make_design(problem, coarse, layers, np.nan), runner, reuse))

    @classmethod
    def compressed(
        cls,
        problem: DiffusionProblem,
        coarse: Any,
        layers: Any = None,
        *,
        cutoff: float = 1e-4,
        loads: Any = None,
        workers: int | None = None,
        executor: Any = None,
        progress: bool | None = None,
        reuse: bool = True,
    ) -> "MultiscaleSpace":
        """Build the element-wise basis, from the corrected functions' pieces on each cell.

        Parameters
        ----------
        problem : DiffusionProblem
        coarse : skfem.Mesh, integer array or int
            A mesh that the problem's refines; each fine cell's label (cells are then numbered
            by ascending label); or a number of cells to form.
        layers : int or (cells,) array, optional
            The size of the patches; 1 is the cell alone. The default is 3, and 2 in 3D.
        cutoff : float
            Singular values up to this are dropped.
        loads : (n,) or (n, k) array, or list of (n,), optional
            Loads that are not smooth, such as wells and boundary data, to build in.
        workers : int, optional
            Threads to use; all cores by default.
        executor : concurrent.futures.Executor or distributed.Client, optional
            Where to solve the patches.
        progress : bool, optional
            Show a progress bar. By default long work does, in a terminal or notebook.
        reuse : bool
            Solve patches that are translates with equal coefficients only once.

        Examples
        --------
        >>> MultiscaleSpace.compressed(problem, 8, loads=b).ncells
        8
        """
        runner = Runner(workers, executor, progress)
        cutoff = positive_number(cutoff, "cutoff", or_zero=True)
        return cls(State.built(make_design(problem, coarse, layers, cutoff, loads), runner, reuse))

    @classmethod
    def adaptive(
        cls,
        problem: DiffusionProblem,
        coarse: Any,
        loads: Any,
        *,
        tol: float = 1e-3,
        workers: int | None = None,
        executor: Any = None,
        progress: bool | None = None,
    ) -> "MultiscaleSpace":
        """Build a compressed space in which `galerkin` meets ``tol`` for ``loads``.

        The error estimate picks each cell's patch and truncation. ``tol`` is as in `solve`,
        and the other parameters as in `compressed`.

        Raises
        ------
        ConvergenceError
            If the tolerance cannot be reached.

        Examples
        --------
        >>> MultiscaleSpace.adaptive(problem, coarse, b, tol=0.05).N < space.N
        True
        """
        runner = Runner(workers, executor, progress)
        return cls(adapted(problem, coarse, loads, positive_number(tol, "tol"), runner))

    @classmethod
    def load(cls, path: PathLike, *, workers: int | None = None) -> "MultiscaleSpace":
        """Read a space, and its problem, that `save` wrote.

        Examples
        --------
        >>> space.save("field.dgms")
        >>> MultiscaleSpace.load("field.dgms").N == space.N
        True
        """
        return cls(load_state(path, Runner(workers).threads))

    def save(self, path: PathLike) -> None:
        """Write the space and its problem to one file, atomically. See `load` for an example."""
        save_state(path, self._state)

    def __repr__(self) -> str:
        return summary(self._state)

    @property
    def problem(self) -> DiffusionProblem:
        """The fine problem."""
        return self._state.design.problem

    @property
    def system(self) -> FineSystem:
        """The parts of the fine problem, as `DiffusionProblem.system`."""
        return self.problem.system

    @property
    def N(self) -> int:
        """The dimension."""
        return self._state.galerkin.basis.N

    @property
    def ncells(self) -> int:
        """The number of coarse cells."""
        return self._state.design.partition.count

    @property
    def labels(self) -> Array:
        """The coarse cell of each fine cell."""
        return self._state.design.partition.labels

    @property
    def layers(self) -> Array:
        """The layers of each patch, (cells,); floats, since they can be infinite."""
        return self._state.design.layers.copy()

    @property
    def counts(self) -> Array:
        """The number of functions of each coarse cell, (cells,), in the order of the unknowns."""
        return np.diff(self._state.galerkin.basis.starts)

    @property
    def patches_solved(self) -> int:
        """The number of patch problems that were solved to make this space."""
        return self._state.solved

    @cached_property
    def matrix(self) -> sp.csr_matrix:
        """The coarse matrix P' K P, (N, N)."""
        if len(self._state.design.anchors[0]):
            return self.reduce(self.problem.matrix)
        return self._state.galerkin.matrix

    @cached_property
    def prolongation(self) -> sp.csr_matrix:
        """The basis P as a sparse matrix, (n, N). It is built on request."""
        return self._state.galerkin.basis.take(np.arange(self.problem.N))

    def prolong(self, c: Any) -> Array:
        """Return the fine vectors P c for ``c`` (N,) or (N, k).

        Examples
        --------
        >>> space.prolong(np.eye(space.N, 3)).shape
        (4096, 3)
        """
        c = real_array(c, "`c`")
        if c.ndim not in (1, 2) or len(c) != self.N:
            raise ValueError(f"`c` has shape {c.shape}; give ({self.N},) or ({self.N}, k).")
        return self._state.galerkin.basis.prolong(c)

    def restrict(self, b: Any) -> Array:
        """Return the coarse vectors P' b for ``b`` (n,) or (n, k), which may be sparse.

        Examples
        --------
        >>> space.restrict(b).shape == (space.N,)
        True
        """
        basis = self._state.galerkin.basis
        if sp.issparse(b) and b.ndim == 2:
            return basis.restrict_sparse(self.problem._columns(b, "b")).toarray()
        # The small result shows whether the large input is finite.
        with np.errstate(invalid="ignore"):
            coarse = basis.restrict(self.problem._vectors(b, "b", finite=False))
        if not np.isfinite(coarse).all():
            self.problem._vectors(b, "b")
        return coarse

    def reduce(self, M: Any) -> sp.csr_matrix:
        """Return P' M P, (N, N), for a sparse matrix ``M`` (n, n).

        Examples
        --------
        >>> space.reduce(problem.mass).shape == (space.N, space.N)
        True
        """
        n = self.problem.N
        if np.shape(M) != (n, n):
            raise ValueError(
                f"`M` has shape {np.shape(M)}; assemble it on `problem.basis`, ({n}, {n})."
            )
        M = sp.csr_matrix(M)
        if not np.isfinite(real_array(M.data, "`M`")).all():
            raise ValueError("`M` has entries that are not finite.")
        return reduce(self._state.galerkin.basis, M)

    def galerkin(self, b: Any) -> Array:
        """Return the multiscale solution for ``b`` (n,) or (n, k), as fine vectors.

        It is accurate for smooth sources and built-in loads. For others use `solve`.

        Examples
        --------
        >>> problem.energy_norm(space.galerkin(b) - problem.solve(b)) < 1e-3
        True
        """
        null, galerkin = self.problem._null, self._state.galerkin
        if null.count:
            b = null.balanced(self.problem._vectors(b, "b"))
        return null.centred(galerkin.basis.prolong(galerkin.solve(self.restrict(b))))

    def solve(self, b: Any, tol: float = 1e-3, *, x0: Any = None) -> Array:
        """Iterate from `galerkin` until the error is below ``tol``, for ``b`` (n,) or (n, k).

        The error is the energy norm of the difference from the fine solution, over that
        solution's `DiffusionProblem.gradient_norm`.

        Raises
        ------
        ConvergenceError
            If the tolerance cannot be reached.

        Examples
        --------
        >>> problem.energy_norm(space.solve(b, tol=1e-9) - problem.solve(b)) < 1e-9
        True
        """
        tol, null = positive_number(tol, "tol"), self.problem._null
        b, level = null.balanced(self.problem._vectors(b, "b")), self._state.two_level
        starts = () if self._state.design.compressed else (self._state.galerkin(b),)
        return null.centred(by_column(lambda load, *u: level.solve(load, tol, *u), b, *starts))

    def estimate(self, u: Any, b: Any, *, sharpen: bool = True) -> Array:
        """Return each coarse cell's error indicator, (cells,) or (cells, k), for ``u`` and ``b``.

        The indicators are (r_T' K_TT^-1 r_T)^(1/2) of the fine residual r. With ``sharpen``, a
        few steps of the iteration scale them so that their 2-norm is close to the energy error.

        Examples
        --------
        >>> bool(np.linalg.norm(space.estimate(space.galerkin(b), b)) < 1e-3)
        True
        """
        u, b = self.problem._vectors(u, "u"), self.problem._vectors(b, "b")
        if u.shape != b.shape:
            raise ValueError(f"`u` has shape {u.shape} and `b` {b.shape}; give a load for each u.")
        residual = self.problem._null.balanced(b) - self.problem.matrix @ u
        return by_column(lambda r: self._state.two_level.indicators(r, sharpen), residual)

    def functionals(self, g: Any, b: Any, *, estimate: bool = True) -> Quantities:
        """Return g' u for the Galerkin solution of each load, in coarse unknowns alone.

        ``g`` (n, m) and ``b`` (n, k) are dense or sparse; a vector counts as one column. The
        error estimates cost a few fine steps for each functional and each load.

        Examples
        --------
        >>> mean = space.functionals(problem.load(1.0), b)
        >>> bool(abs(mean.values - b @ problem.solve(b)) <= mean.errors)
        True
        """
        g, b = self.problem._columns(g, "g"), self.problem._columns(b, "b")
        return quantities(self._state, g, b, estimate)

    def aspreconditioner(self) -> LinearOperator:
        """Return the two-level preconditioner, (n, n), symmetric and positive definite.

        Examples
        --------
        >>> from scipy.sparse.linalg import cg
        >>> cg(problem.matrix, b, M=space.aspreconditioner(), maxiter=30)[1]
        0
        """
        level, n = self._state.two_level, self.problem.N

        def apply(r: Array) -> Array:
            return by_column(level.symmetric, real_array(r, "The residual"))

        return LinearOperator((n, n), apply, apply, apply, float, apply)

    def coarse_part(self, u: Any) -> Array:
        """Return Pi_H u, the L2 projection on each coarse cell's polynomials, as fine vectors.

        Examples
        --------
        >>> np.allclose(space.coarse_part(np.ones(problem.N)), 1)
        True
        """
        return by_column(self._state.design.partition.project, self.problem._vectors(u, "u"))

    def patch(self, T: int) -> Patch:
        """Return the patch of coarse cell ``T``, with its cells and its scikit-fem submesh.

        Examples
        --------
        >>> len(space.patch(0).cells)
        9
        """
        return extract_patch(self._state.design.partition, self._state.design.members, T)

    def flux(self, u: Any, source: Any = 0, *, dirichlet: Any = 0, neumann: Any = 0) -> Array:
        """Return `DiffusionProblem.flux` of ``u``, made conservative on every fine cell.

        Give the source and the boundary data as they were given to `DiffusionProblem.load`.

        Examples
        --------
        >>> np.allclose(problem.outflow(space.flux(space.galerkin(b), 1.0)), problem.volumes)
        True
        """
        system = self.problem.system
        u = system.fine.vectors(u, "u")
        return system.balanced_flux(
            self._state.balancer, u, source, BoundaryData(dirichlet, neumann)
        )

    def updated(
        self,
        coefficient: Any,
        *,
        tol: float = 0,
        loads: Any = None,
        executor: Any = None,
        progress: bool | None = None,
    ) -> "MultiscaleSpace":
        """Return the space for a changed coefficient. This one stays valid.

        With ``tol=0`` the patches that hold a change are recomputed, and the result equals a
        fresh space. Otherwise only those whose functions may change by more than ``tol`` are.
        ``loads`` replaces the built-in loads, as Dirichlet data need after a change at the
        boundary.

        Examples
        --------
        >>> changed = problem.coefficient.copy()
        >>> changed[0] = 100.0
        >>> space.updated(changed).patches_solved
        9
        """
        tol = positive_number(tol, "tol", or_zero=True)
        runner = Runner(None if executor else self._state.workers, executor, progress)
        return type(self)(updated(self._state, coefficient, loads, tol, runner))
