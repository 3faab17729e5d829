"""The lowest eigenpairs."""

from typing import Any

import numpy as np

from ..arrays import Array, positive_integer, positive_number
from ..linalg.lobpcg import lobpcg, ritz
from ..multiscale import MultiscaleSpace
from .common import checked_space, storage_matrix


def eigenpairs(
    space: MultiscaleSpace, k: int, *, tol: float | None = 1e-6, storage: Any = 1.0
) -> tuple[Array, Array]:
    """Return the lowest eigenpairs of -div(A grad u) = value * S u.

    Parameters
    ----------
    space : MultiscaleSpace
    k : int
        How many. A piece of the domain without a Dirichlet part gives one zero eigenvalue.
    tol : float or None
        The eigenvalues' relative error against the fine ones. With ``None`` they come from the
        space alone, and are upper bounds.
    storage : float, callable, (n,) array, dict or GridField
        S.

    Returns
    -------
    values : (k,) array, ascending
    vectors : (N, k) array, orthonormal in the product (S u, v)

    Examples
    --------
    >>> from skfem import MeshLine
    >>> string = MultiscaleSpace.compressed(DiffusionProblem(MeshLine().refined(8)), 8)
    >>> (eigenpairs(string, 3)[0] / np.pi**2).round(2)
    array([1., 4., 9.])
    """
    problem, state, k = checked_space(space).problem, space.core, positive_integer(k, "k")
    tol = None if tol is None else positive_number(tol, "tol")
    if k > space.N:
        raise ValueError(f"The space has only {space.N} functions; ask for fewer eigenpairs.")
    mass, constants = storage_matrix(problem, storage), problem._null.constants
    moments = constants @ mass
    totals = np.asarray(moments.sum(axis=1))
    zero_modes = constants[:k].T.toarray() / np.sqrt(totals[:k].T)
    if not (wanted := k - zero_modes.shape[1]):
        return np.zeros(k), zero_modes

    def centred(x: Array) -> Array:
        return x - constants.T @ (moments @ x / totals)

    def fine_mass(x: Array) -> Array:
        return mass @ centred(x)

    # The constants are taken out of the mass, so they drop out of both eigenproblems.
    galerkin, coarse_mass = state.galerkin, space.reduce(mass)
    spread = space.restrict(moments.T) if len(totals) else np.zeros((space.N, 0))

    def reduced_mass(c: Array) -> Array:
        return coarse_mass @ c - spread @ (spread.T @ c / totals)

    noise = np.random.default_rng(0).standard_normal((space.N, min(wanted + 3 + k // 4, space.N)))
    start = galerkin.solve(reduced_mass(noise / np.sqrt(coarse_mass.diagonal())[:, None]))
    c = lobpcg(galerkin.matrix.dot, reduced_mass, galerkin.solve, start, wanted, 1e-8)[1]
    x = centred(space.prolong(c))
    if tol is not None:
        level = state.solver

        def precondition(r: Array) -> Array:
            return centred(level.precondition(r)) / level.floor

        x = lobpcg(problem.matrix.dot, fine_mass, precondition, x, wanted, tol)[1]
    values, combination = ritz(problem.matrix.dot, fine_mass, x, wanted)
    if len(values) < wanted:
        raise ValueError(f"The space resolves fewer than {k} eigenpairs; use more coarse cells.")
    vectors = np.column_stack([zero_modes, x @ combination * np.sqrt(values)])
    return np.append(np.zeros(k - wanted), values), vectors
