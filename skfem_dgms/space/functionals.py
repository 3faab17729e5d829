"""Quantities of interest, evaluated in the coarse unknowns."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..arrays import Array
from .state import State


class Quantities(NamedTuple):
    """Values of m functionals for k loads, with their estimated errors.

    Attributes
    ----------
    values : (m, k) array
    errors : (m, k) array or None
        The products of the dual and primal energy error estimates. They tend to be too large.

    Examples
    --------
    >>> Quantities(np.ones((1, 2)), None).values.shape
    (1, 2)
    """

    values: Array
    errors: Array | None


def restricted(state: State, vectors: Any) -> Array:
    """Return P' of dense or sparse ``vectors``, less their mean on floating pieces."""
    basis, null = state.galerkin.basis, state.design.problem._null
    if not sp.issparse(vectors):
        return basis.restrict(null.projected(vectors))
    coarse = basis.restrict_sparse(vectors).toarray()
    if null.count:
        net = (null.constants @ vectors).tocsr()
        used = np.flatnonzero(np.diff(net.indptr))
        if len(used):
            coarse -= basis.restrict(null.means[used].T.toarray()) @ net[used]
    return coarse


def responses(state: State, functionals: Any, loads: Any) -> Array:
    """Evaluate ``functionals`` (fine, m) on the Galerkin solutions for ``loads`` (fine, k)."""
    duals, primals = restricted(state, functionals), restricted(state, loads)
    # The matrix is symmetric, so the solves go to the side with fewer columns.
    if duals.shape[1] < primals.shape[1]:
        return state.galerkin.solve(duals).T @ primals
    return duals.T @ state.galerkin.solve(primals)


def quantities(state: State, functionals: Any, loads: Any, estimate: bool) -> Quantities:
    """Return `responses` to loads that balance, with their errors if asked for."""
    state.design.problem._null.check(loads)
    errors = np.outer(_errors(state, functionals), _errors(state, loads)) if estimate else None
    return Quantities(responses(state, functionals, loads), errors)


def _errors(state: State, loads: Any) -> Array:
    """Return a bound on a(e, e)^(1/2) for the Galerkin solution of each load."""
    level, null, squares = state.two_level, state.design.problem._null, []
    for column in range(loads.shape[1]):
        b = loads[:, [column]].toarray()[:, 0] if sp.issparse(loads) else loads[:, column]
        b = null.projected(b)
        correction = level.correction(b - state.design.problem.matrix @ state.galerkin(b), 0.3)
        squares.append(correction.square + correction.missed)
    return np.sqrt(squares)
