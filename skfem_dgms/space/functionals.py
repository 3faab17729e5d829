"""Quantities of interest, evaluated in the coarse unknowns."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, Sparse
from .base import Space
from .galerkin import Galerkin
from .solving import ESTIMATE_SHARE
from .system import check_symmetric


class Quantities(NamedTuple):
    """Values of m functionals for k loads, with their estimated errors.

    Attributes
    ----------
    values : (m, k) array
    errors : (m, k) array or None
        The products of the dual and primal energy error estimates. They tend to be too large.

    Examples
    --------
    >>> found = space.functionals(b, np.column_stack([b, 2 * b]))
    >>> isinstance(found, Quantities), found.values.shape, found.errors.shape
    (True, (1, 2), (1, 2))
    """

    values: Array
    errors: Array | None


def responses(space: Space, functionals: Array | Sparse, loads: Array | Sparse) -> Array:
    """Evaluate ``functionals`` (fine, m) on the Galerkin solutions for ``loads`` (fine, k)."""
    galerkin = space.galerkin
    levels = galerkin.levels(loads)
    duals = _restricted(galerkin, functionals)
    primals = _restricted(galerkin, loads) - np.outer(galerkin.unit_level, levels)
    values = np.outer(space.split.level.held @ functionals, levels)
    # With a symmetric matrix, the solves can go to the side with fewer columns.
    if space.split.system.skew is None and duals.shape[1] < primals.shape[1]:
        return values + galerkin.solve(duals).T @ primals
    return values + duals.T @ galerkin.solve(primals)


def quantities(
    space: Space, functionals: Array | Sparse, loads: Array | Sparse, estimate: bool
) -> Quantities:
    """Return `responses` to loads that balance, with their errors if asked for."""
    space.split.system.null.check(loads)
    errors = None
    if estimate:
        check_symmetric(space.split.system, "The error estimate of `functionals`")
        primal = _errors(space, loads, space.galerkin.levels(loads))
        dual = _errors(space, functionals, np.zeros(functionals.shape[1]))
        errors = np.outer(dual, primal)
    return Quantities(responses(space, functionals, loads), errors)


def _restricted(galerkin: Galerkin, vectors: Array | Sparse) -> Array:
    """Return P' of dense or sparse ``vectors``, less their mean on floating pieces."""
    basis = galerkin.basis
    null = galerkin.split.system.null
    if isinstance(vectors, np.ndarray):
        return basis.restrict(null.projected(vectors))
    coarse = basis.restrict_columns(vectors)
    net = (null.constants @ vectors).tocsr()
    used = np.flatnonzero(np.diff(net.indptr))
    if len(used):
        coarse -= basis.restrict(null.means[used].T.toarray()) @ net[used]
    return coarse


def _errors(space: Space, loads: Array | Sparse, levels: Array) -> Array:
    """Return a bound on a(e, e)^(1/2) for the Galerkin solution of each load, less its level."""
    system = space.split.system
    squares = []
    for column, level in enumerate(levels):
        load = sp.csc_matrix(loads[:, [column]]).toarray()[:, 0]
        b = system.null.projected(load) - level * space.split.level.load
        residual = b - system.operator.apply(space.galerkin(b))
        correction = space.solver.iteration.correction(residual, ESTIMATE_SHARE)
        squares.append(correction.square + correction.missed)
    return np.sqrt(squares)
