"""The lowest eigenpairs."""

import numpy as np

from ..arrays import Array, positive_integer, positive_number
from ..errors import TooLargeError
from ..fine.coefficient import Coefficient, cell_scalar
from ..linalg.lobpcg import lobpcg, ritz
from ..multiscale import MultiscaleSpace
from ..runtime.progress import showing
from ..solvers.protocol import Solver, checked_solver
from ..solvers.system import FineSystem
from ..space.coarse_solver import coarse_solver
from .stepping.evolution import Storage

#: The accuracy of the eigenvalues in a space, and of a problem's where no tolerance is given.
_FULL_ACCURACY = 1e-8
#: The iteration costs about as much as so many fine solves to this accuracy, for each vector.
_SOLVES = 3
_SOLVE_ACCURACY = 1e-4
#: What is left of a reaction must exceed rounding by this factor.
_ABOVE_ROUNDING = 1e4


def eigenpairs(
    space: Solver, k: int, *, tol: float | None = 1e-6, storage: Coefficient = 1.0
) -> tuple[Array, Array]:
    """Return the lowest eigenpairs of -div(A grad u) + c u = value * S u.

    Parameters
    ----------
    space : MultiscaleSpace or DiffusionProblem
    k : int
        How many. A piece of the domain that nothing holds at a level gives one zero eigenvalue.
    tol : float or None
        The eigenvalues' relative error against the fine ones. With ``None`` they come from the
        space alone, and are upper bounds; those of a problem are then within 1e-8.
    storage : float, callable, (n,) array, dict or GridField
        S.

    Returns
    -------
    values : (k,) array, ascending
    vectors : (N, k) array, orthonormal in the product (S u, v)

    Examples
    --------
    >>> from skfem import MeshLine
    >>> string = DiffusionProblem(MeshLine().refined(8))
    >>> (eigenpairs(string, 3)[0] / np.pi**2).round(2)
    array([1., 4., 9.])
    """
    system = checked_solver(space).system
    k = positive_integer(k, "k")
    tol = None if tol is None else positive_number(tol, "tol")
    size = space.N if isinstance(space, MultiscaleSpace) else system.fine.N
    if k > size:
        raise ValueError(f"The space has only {size} functions; ask for fewer eigenpairs.")
    stored = Storage(system, cell_scalar(system.fine.mesh, storage, "The storage"))
    zero_modes = stored.constants[:k].T.toarray() / np.sqrt(stored.capacities[:k])
    wanted = k - zero_modes.shape[1]
    if not wanted:
        return np.zeros(k), zero_modes

    pencil = _Pencil(system, stored, wanted)
    # Further vectors guard the wanted ones, which then converge even inside a cluster.
    count = min(wanted + 3 + k // 4, size)
    if not isinstance(space, MultiscaleSpace):
        x = pencil.on_fine_mesh(None, count, tol or _FULL_ACCURACY)
    else:
        with showing(space.progress):
            x = pencil.in_space(space, count)
            if tol is not None:
                x = pencil.refined(space, x, tol)
    values, combination = ritz(pencil.system.operator.apply, pencil.mass, x, wanted)
    if len(values) < wanted:
        raise ValueError(f"The space resolves fewer than {k} eigenpairs; use more coarse cells.")
    vectors = np.column_stack([zero_modes, x @ combination * np.sqrt(values)])
    return np.append(np.zeros(k - wanted), values + pencil.offset), vectors


class _Pencil:
    """The problem K x = value M x, without its zero modes and with its values less an offset.

    A reaction that acts everywhere lifts all values alike. That crowds them, relative to their
    size, and would stall the iteration. So it is taken off, but for a little that keeps K definite.
    """

    def __init__(self, system: FineSystem, storage: Storage, wanted: int) -> None:
        self.storage = storage
        self.wanted = wanted
        lift = (system.terms.reaction / storage.values).min()
        self.offset = max(lift - _slow_rate(system, storage), 0.0) if lift else 0.0
        self.system = system.shifted(-self.offset * storage.values) if self.offset else system

    def mass(self, x: Array) -> Array:
        """Return M x without the constants on floating pieces, which so drop out."""
        return self.storage.matrix @ self.storage.centred(x)

    def in_space(self, space: MultiscaleSpace, count: int) -> Array:
        """Return the ``count`` lowest eigenvectors in ``space``, as fine vectors."""
        storage = self.storage
        galerkin = space.core.galerkin
        mass = space.reduce(storage.matrix)
        if self.offset:
            matrix = (galerkin.matrix - self.offset * mass).tocsr()
            solve = coarse_solver(matrix, galerkin.basis)
        else:
            matrix = galerkin.matrix
            solve = galerkin.solve
        floating = len(storage.capacities)
        means = space.restrict(storage.means.T) if floating else np.zeros((space.N, 0))

        def centred_mass(c: Array) -> Array:
            return mass @ c - (means * storage.capacities) @ (means.T @ c)

        noise = np.random.default_rng(0).standard_normal((space.N, count))
        start = solve(centred_mass(noise / np.sqrt(mass.diagonal())[:, None]))
        c = lobpcg(matrix.dot, centred_mass, solve, start, self.wanted, _FULL_ACCURACY)[1]
        return storage.centred(space.prolong(c))

    def refined(self, space: MultiscaleSpace, x: Array, tol: float) -> Array:
        """Improve the vectors ``x`` of a ``space`` until the wanted values are within ``tol``."""
        solver = space.core.solver
        if self.offset or not solver.small_cells:
            return self.on_fine_mesh(x, x.shape[1], tol)

        def precondition(r: Array) -> Array:
            return self.storage.centred(solver.precondition(r)) / solver.floor

        return lobpcg(self.system.operator.apply, self.mass, precondition, x, self.wanted, tol)[1]

    def on_fine_mesh(self, x: Array | None, count: int, tol: float) -> Array:
        """Iterate from ``x``, or from ``count`` random vectors, with the problem's own solver."""
        system = self.system
        try:
            iteration = system.iteration(system.route(_SOLVE_ACCURACY, _SOLVES * count))
        except TooLargeError:  # the forecast was too low
            iteration = system.iteration("multigrid")

        def precondition(r: Array) -> Array:
            z = iteration.precondition(np.ascontiguousarray(self.storage.balanced(r)))
            return self.storage.centred(z) / iteration.calibration.floor

        if x is None:
            noise = np.random.default_rng(0).standard_normal((system.fine.N, count))
            x = precondition(self.mass(noise / np.sqrt(self.storage.matrix.diagonal())[:, None]))
        return lobpcg(system.operator.apply, self.mass, precondition, x, self.wanted, tol)[1]


def _slow_rate(system: FineSystem, storage: Storage) -> float:
    """Return about the rate at which the tightest cell's material would drain the whole domain."""
    fine = system.fine
    coefficient = system.terms.coefficient
    diagonal = np.einsum("iin->in", coefficient) if coefficient.ndim == 3 else coefficient
    rate = (diagonal / storage.values).min() / np.sum(np.ptp(fine.mesh.p, axis=1) ** 2)
    # Less than this would be lost to rounding in K or in the reaction.
    rounding = np.finfo(float).eps * system.operator.diagonal.sum() / storage.matrix.sum()
    return max(rate, _ABOVE_ROUNDING * rounding)
