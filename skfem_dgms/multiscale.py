"""`MultiscaleSpace`, the front of the method. Its algorithms are in `skfem_dgms.space`."""

from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator
from skfem import Mesh

from .arrays import Array, Vectors, by_column, positive_number, real_array
from .coarse.patches import Patch, checked_cell, patch_of
from .coarse.polynomials import Coarse, make_partition
from .fine.coefficient import Coefficient
from .fine.data import BoundaryData, Data
from .fine.stored import Settings as Arguments
from .forms.problem import FormProblem
from .io.atomic import PathLike
from .problem import DiffusionProblem, symmetric_operator
from .runtime.progress import showing
from .runtime.tasks import Runner
from .solvers.system import FineSystem
from .space.adaptivity import adapted
from .space.base import Loads, Space, load_columns
from .space.functionals import Quantities, quantities
from .space.patch_spaces import CompressedSpace, CorrectedSpace
from .space.recipe import CompressedRecipe, CorrectedRecipe
from .space.reduction import checked_matrix, reduce
from .space.sampled import SampledSpace, Settings
from .space.saved import load_space, save_space
from .space.split import SplitSystem
from .space.system import System, check_symmetric, diffusion

Problem: TypeAlias = DiffusionProblem | FormProblem


class MultiscaleSpace:
    """A small space of fine functions in which many problems are solved almost exactly.

    Make one with `sampled`, `compressed`, `corrected`, `adaptive` or `load`. Fine vectors have
    shape (n,) with n = ``problem.N``, coarse ones (N,); several at once are columns.

    Attributes
    ----------
    problem : DiffusionProblem or FormProblem
        The fine problem.
    core : skfem_dgms.space.base.Space
        The basis and its solvers, for those who build further methods on them.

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

    def __init__(self, problem: Problem, core: Space | None = None, quiet: bool = False) -> None:
        if not isinstance(core, Space):
            raise TypeError("Make a space with `MultiscaleSpace.compressed(problem, coarse)`.")
        #: `Any` stands for a `FormProblem`, which the applications refuse when they are called.
        self.problem: DiffusionProblem | Any = problem
        self.core = core
        #: What later calls do with their bars: a space made with ``progress=False`` shows none.
        self.progress = False if quiet else None

    @classmethod
    def sampled(
        cls,
        problem: Problem,
        coarse: Coarse,
        samples: int | None = None,
        *,
        cutoff: float = 1e-4,
        loads: Loads | None = None,
        seed: int = 0,
        smooth: bool | None = None,
        workers: int | None = None,
        executor: object = None,
        progress: bool | None = None,
    ) -> "MultiscaleSpace":
        """Build the element-wise basis of the ideal method, from fine solves for random loads.

        It needs no patches, so coarse cells can be large, in 3D too.

        Parameters
        ----------
        samples : int, optional
            The number of random loads, each of which gives a cell at most one function. By
            default samples are added while they pay.
        seed : int
            The same seed gives the same space.
        smooth : bool, optional
            Let some random loads be smooth sources, which makes `galerkin` much more accurate
            for such sources. Without them the space tends to that of `compressed` with unbounded
            layers. By default they are used unless ``samples`` is given.
        problem, coarse, cutoff, loads, workers, executor, progress
            As in `compressed`. The executor solves for the samples.

        Examples
        --------
        >>> MultiscaleSpace.sampled(problem, coarse, 8).N
        192
        """
        runner = Runner(workers, executor, progress)
        columns = load_columns(_system_of(problem).fine, loads)
        settings = Settings.of(samples, cutoff, seed, smooth, columns)
        with showing(progress):
            core = SampledSpace.built(_split(problem, coarse), settings, runner)
        return cls(problem, core, progress is False)

    @classmethod
    def corrected(
        cls,
        problem: Problem,
        coarse: Coarse,
        layers: ArrayLike | None = None,
        *,
        workers: int | None = None,
        executor: object = None,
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
        with showing(progress):
            recipe = CorrectedRecipe.of(_split(problem, coarse), layers)
            return cls(problem, CorrectedSpace.built(recipe, runner, reuse), progress is False)

    @classmethod
    def compressed(
        cls,
        problem: Problem,
        coarse: Coarse,
        layers: ArrayLike | None = None,
        *,
        cutoff: float = 1e-4,
        loads: Loads | None = None,
        workers: int | None = None,
        executor: object = None,
        progress: bool | None = None,
        reuse: bool = True,
    ) -> "MultiscaleSpace":
        """Build the element-wise basis, from the corrected functions' pieces on each cell.

        Parameters
        ----------
        problem : DiffusionProblem or FormProblem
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
            Show a progress bar. By default long work does, in a terminal or notebook. ``False``
            also silences the space's later solves.
        reuse : bool
            Solve patches that are translates with equal coefficients only once.

        Examples
        --------
        >>> MultiscaleSpace.compressed(problem, 8, loads=b).ncells
        8
        """
        runner = Runner(workers, executor, progress)
        cutoff = positive_number(cutoff, "cutoff", or_zero=True)
        columns = load_columns(_system_of(problem).fine, loads)
        with showing(progress):
            recipe = CompressedRecipe.of(_split(problem, coarse), layers, cutoff, columns)
            return cls(problem, CompressedSpace.built(recipe, runner, reuse), progress is False)

    @classmethod
    def adaptive(
        cls,
        problem: Problem,
        coarse: Coarse,
        loads: Loads,
        *,
        tol: float = 1e-3,
        workers: int | None = None,
        executor: object = None,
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
        tol = positive_number(tol, "tol")
        columns = load_columns(_system_of(problem).fine, loads)
        with showing(progress):
            core = adapted(_split(problem, coarse), columns, tol, runner)
        return cls(problem, core, progress is False)

    @classmethod
    def load(cls, path: PathLike, *, workers: int | None = None) -> "MultiscaleSpace":
        """Read a space, and its problem, that `save` wrote.

        Examples
        --------
        >>> space.save("field.dgms")
        >>> MultiscaleSpace.load("field.dgms").N == space.N
        True
        """

        def make_system(mesh: Mesh, arguments: Arguments) -> FineSystem:
            return DiffusionProblem(mesh, **arguments).system

        core = load_space(path, make_system, Runner(workers).threads)
        return cls(DiffusionProblem.from_system(diffusion(core.split.system)), core)

    def save(self, path: PathLike) -> None:
        """Write the space and its problem to one file, atomically.

        Examples
        --------
        >>> space.save("field.dgms")
        """
        save_space(path, self.core)

    def __repr__(self) -> str:
        return self.core.summary()

    @property
    def system(self) -> FineSystem | Any:
        """The parts of the fine problem, as `DiffusionProblem.system`."""
        return self.problem.system

    @property
    def N(self) -> int:
        """The dimension."""
        return self.core.galerkin.basis.size

    @property
    def ncells(self) -> int:
        """The number of coarse cells."""
        return self.core.split.partition.count

    @property
    def labels(self) -> Array:
        """The coarse cell of each fine cell."""
        return self.core.split.partition.labels

    @property
    def layers(self) -> Array:
        """The layers of each patch, (cells,); floats, since they can be infinite."""
        return self.core.layers

    @property
    def counts(self) -> Array:
        """The number of functions of each coarse cell, (cells,), in the order of the unknowns."""
        return np.diff(self.core.galerkin.basis.starts)

    @property
    def patches_solved(self) -> int:
        """The number of patch problems that were solved to make this space."""
        return self.core.patches_solved

    @property
    def samples(self) -> int:
        """The number of random loads that a sampled space was made from; zero for other kinds."""
        return self.core.samples

    @property
    def sample_error(self) -> float | None:
        """The relative energy error that fresh samples show in a sampled space; else None.

        It is what the other samples miss of each one, cell by cell, as a root mean square.
        `galerkin` does better, and for smooth sources most often several times better.
        """
        return self.core.sample_error

    @cached_property
    def matrix(self) -> sp.csr_matrix:
        """The coarse matrix P' K P, (N, N)."""
        if len(self.core.split.anchors.islands):
            return self.reduce(self.problem.matrix)
        return self.core.galerkin.matrix

    @cached_property
    def prolongation(self) -> sp.csr_matrix:
        """The basis P as a sparse matrix, (n, N). It is built on request."""
        return self.core.galerkin.basis.take(np.arange(self.problem.N))

    def prolong(self, c: ArrayLike) -> Array:
        """Return the fine vectors P c for ``c`` (N,) or (N, k).

        Examples
        --------
        >>> space.prolong(np.eye(space.N, 3)).shape
        (4096, 3)
        """
        c = real_array(c, "`c`")
        if c.ndim not in (1, 2) or len(c) != self.N:
            raise ValueError(f"`c` has shape {c.shape}; give ({self.N},) or ({self.N}, k).")
        return self.core.galerkin.basis.prolong(c)

    def restrict(self, b: Vectors) -> Array:
        """Return the coarse vectors P' b for ``b`` (n,) or (n, k), which may be sparse.

        Examples
        --------
        >>> space.restrict(b).shape == (space.N,)
        True
        """
        fine = self.system.fine
        if sp.issparse(b) and np.ndim(b) == 2:
            return self.core.galerkin.basis.restrict_columns(fine.columns(b, "b"))
        return self.core.galerkin.restricted(fine.vectors(b, "b", finite=False))

    def reduce(self, M: Vectors) -> sp.csr_matrix:
        """Return P' M P, (N, N), for a sparse matrix ``M`` (n, n).

        Examples
        --------
        >>> space.reduce(problem.mass).shape == (space.N, space.N)
        True
        """
        return reduce(self.core.galerkin.basis, checked_matrix(M, self.problem.N))

    def galerkin(self, b: Vectors) -> Array:
        """Return the multiscale solution for ``b`` (n,) or (n, k), as fine vectors.

        It is accurate for smooth sources and built-in loads, at any pressure level. For other
        loads use `solve`.

        Examples
        --------
        >>> problem.energy_norm(space.galerkin(b) - problem.solve(b)) < 1e-3
        True
        """
        with showing(self.progress):
            return self.core.galerkin.solution(self.system.fine.vectors(b, "b", finite=False))

    def solve(self, b: Vectors, tol: float = 1e-3, *, x0: Vectors | None = None) -> Array:
        """Iterate from `galerkin` until the error is below ``tol``, for ``b`` (n,) or (n, k).

        The error is the energy norm of the difference from the fine solution, over that
        solution's `DiffusionProblem.gradient_norm`. ``x0``, shaped like ``b``, is a starting guess.

        Raises
        ------
        ConvergenceError
            If the tolerance cannot be reached.

        Examples
        --------
        >>> problem.energy_norm(space.solve(b, tol=1e-9) - problem.solve(b)) < 1e-9
        True
        """
        tol = positive_number(tol, "tol")
        b = self.system.fine.vectors(b, "b")
        with showing(self.progress):
            return self.core.solve(b, tol, self.system.fine.guess(x0, b))

    def estimate(self, u: Vectors, b: Vectors, *, sharpen: bool = True) -> Array:
        """Return each coarse cell's error indicator, (cells,) or (cells, k), for ``u`` and ``b``.

        The indicators are (r_T' K_TT^-1 r_T)^(1/2) of the fine residual r. With ``sharpen``, a
        few steps of the iteration scale them so that their 2-norm is close to the energy error.
        On large coarse cells these steps also share that error out, which spares the factors.

        Examples
        --------
        >>> bool(np.linalg.norm(space.estimate(space.galerkin(b), b)) < 1e-3)
        True
        """
        system = self.system
        u = system.fine.vectors(u, "u")
        b = system.fine.vectors(b, "b")
        if u.shape != b.shape:
            raise ValueError(f"`u` has shape {u.shape} and `b` {b.shape}; give a load for each u.")
        residual = system.null.balanced(b) - system.operator.apply(u)
        with showing(self.progress):
            solver = self.core.solver
            return by_column(solver.sharpened, residual) if sharpen else solver.indicators(residual)

    def functionals(self, g: Vectors, b: Vectors, *, estimate: bool = True) -> Quantities:
        """Return g' u for the Galerkin solution of each load, in coarse unknowns alone.

        ``g`` (n, m) and ``b`` (n, k) are dense or sparse; a vector counts as one column. The
        error estimates cost a few fine steps for each functional and each load.

        Examples
        --------
        >>> mean = space.functionals(problem.load(1.0), b)
        >>> bool(abs(mean.values - b @ problem.solve(b)) <= mean.errors)
        True
        """
        fine = self.system.fine
        with showing(self.progress):
            return quantities(self.core, fine.columns(g, "g"), fine.columns(b, "b"), estimate)

    def aspreconditioner(self) -> LinearOperator:
        """Return the two-level preconditioner, (n, n), symmetric and positive definite.

        Examples
        --------
        >>> from scipy.sparse.linalg import cg
        >>> cg(problem.matrix, b, M=space.aspreconditioner(), maxiter=30)[1]
        0
        """
        check_symmetric(self.system, "`aspreconditioner`")
        return symmetric_operator(self.core.solver.precondition, self.problem.N)

    def coarse_part(self, u: Vectors) -> Array:
        """Return Pi_H u, the L2 projection on each coarse cell's polynomials, as fine vectors.

        Examples
        --------
        >>> np.allclose(space.coarse_part(np.ones(problem.N)), 1)
        True
        """
        return by_column(self.core.split.partition.project, self.system.fine.vectors(u, "u"))

    def patch(self, T: int) -> Patch:
        """Return the patch of coarse cell ``T``, with its cells and its scikit-fem submesh.

        Examples
        --------
        >>> len(space.patch(0).cells)
        9
        """
        partition = self.core.split.partition
        return patch_of(partition, self.core.patch_cells(checked_cell(partition, T)))

    def flux(
        self,
        u: Vectors,
        source: Data = 0,
        *,
        dirichlet: Data = 0,
        neumann: Data = 0,
        robin: Data = 0,
    ) -> Array:
        """Return `DiffusionProblem.flux` of ``u``, made conservative on every fine cell.

        Give the source and the boundary data as they were given to `DiffusionProblem.load`.

        Examples
        --------
        >>> np.allclose(problem.outflow(space.flux(space.galerkin(b), 1.0)), problem.volumes)
        True
        """
        system = diffusion(self.system, "flux")
        u = system.fine.vectors(u, "u")
        data = BoundaryData(dirichlet, neumann, robin)
        with showing(self.progress):
            return system.balanced_flux(self.core.balancer, u, source, data)

    def updated(
        self,
        coefficient: Coefficient,
        *,
        tol: float = 0,
        loads: Loads | None = None,
        executor: object = None,
        progress: bool | None = None,
    ) -> "MultiscaleSpace":
        """Return the space for a changed coefficient. This one stays valid.

        With ``tol=0`` the patches that hold a change are recomputed, and the result equals a
        fresh space. Otherwise only those whose functions may change by more than ``tol`` are.
        A sampled space is sampled anew for ``tol=0``. Otherwise it keeps its functions, and gains
        more where its `sample_error` would rise by over ``tol``.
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
        progress = self.progress if progress is None else progress
        runner = Runner(None if executor else self.core.workers, executor, progress)
        columns = None if loads is None else load_columns(self.system.fine, loads)
        with showing(progress):
            old = DiffusionProblem.from_system(diffusion(self.system, "updated"))
            problem = old.with_coefficient(coefficient)
            core = self.core.updated(problem.system, columns, tol, runner)
        return type(self)(problem, core, progress is False)


def _system_of(problem: object) -> System:
    if not isinstance(problem, Problem):
        raise TypeError(
            f"`problem` must be a DiffusionProblem or a FormProblem, not {type(problem).__name__}."
        )
    return problem.system


def _split(problem: Problem, coarse: Coarse) -> SplitSystem:
    system = _system_of(problem)
    return SplitSystem(system, make_partition(system.fine, coarse))
