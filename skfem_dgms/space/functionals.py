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


def quantities(state: State, functionals: Any, loads: Any, estimate: bool) -> Quantities:
    """Evaluate ``functionals`` (fine, m) on the Galerkin solutions for ``loads`` (fine, k)."""
    problem, galerkin = state.design.problem, state.galerkin
    problem._null.check(loads)
    duals, primals = restricted(state, functionals), restricted(state, loads)
    # The matrix is symmetric, so the solves go to the side with fewer columns.
    if duals.shape[1] < primals.shape[1]:
        values = galerkin.solve(duals).T @ primals
    else:
        values = duals.T @ galerkin.solve(primals)
    if not estimate:
        return Quantities(values, None)

    def errors(vectors: Any, coarse: Array) -> Array:
        found = []
        for column, c in enumerate(galerkin.solve(coarse).T):
            b = vectors[:, [column]].toarray()[:, 0] if sp.issparse(vectors) else vectors[:, column]
            residual = b - problem.matrix @ galerkin.basis.prolong(c)
            correction = state.two_level.correction(residual, 0.3)
            found.append(correction.square + correction.missed)
        return np.sqrt(found)

    return Quantities(values, np.outer(errors(functionals, duals), errors(loads, primals)))
