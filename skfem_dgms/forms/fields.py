"""Coefficients at the quadrature points of cells, or of one side of some facets."""

from collections.abc import Mapping

import numpy as np
from skfem import CellBasis, Mesh

from ..arrays import Array, evaluated, real_array
from ..fine.coefficient import Coefficient, cell_coefficient
from ..mesh.cells import centres
from ..mesh.grid import GridField

#: A function is evaluated this share of the way from a point to its cell's centre, so that one
#: which jumps across a facet gives each side its own value. Far from the origin the step is so
#: many roundings of the coordinates instead.
_INWARD = 1e-10
_ROUNDINGS = 64


def at_points(basis: CellBasis, values: Coefficient) -> Array:
    """Return a coefficient at the q quadrature points of each cell, (..., n, q), for a form.

    Parameters
    ----------
    basis : skfem.Basis
    values : float, (..., n) array, callable, dict or GridField
        A callable takes points (dim, m) and returns (..., m), so it may vary inside the cells.
        The other forms are constant on each cell, as in `DiffusionProblem`.

    Examples
    --------
    >>> from skfem import BilinearForm
    >>> mass = BilinearForm(lambda u, v, w: w.c * u * v)
    >>> c = at_points(problem.basis, lambda x: x[0])
    >>> print(mass.assemble(problem.basis, c=c).sum().round(9))
    0.5
    """
    if not isinstance(basis, CellBasis):
        raise TypeError(
            f"`basis` must be a scikit-fem `Basis` on the cells, not {type(basis).__name__}. "
            "On facets, give coefficients to `FacetTerms.assemble`."
        )
    cells = np.arange(basis.mesh.nelements) if basis.tind is None else basis.tind
    x = np.asarray(basis.global_coordinates())
    return in_cells(basis.mesh, values, cells, x, "The coefficient")


def in_cells(mesh: Mesh, given: Coefficient, cells: Array, x: Array, what: str) -> Array:
    """Return values (..., m, q) at points ``x`` (dim, m, q), seen from inside ``cells`` (m,)."""
    if isinstance(given, Mapping | GridField):
        given = cell_coefficient(mesh, given, what, or_zero=True)
    if callable(given):
        points = _moved_inward(x, centres(mesh)[:, cells, None]).reshape(len(x), -1)
        values = real_array(evaluated(given, points, what), what)
        count = points.shape[1]
    else:
        values = real_array(given, what)
        count = mesh.nelements
    if values.shape[-1:] not in ((), (count,)):
        each = "point of `x`" if callable(given) else "cell"
        raise ValueError(
            f"{what} has shape {values.shape}. Give a number, or values whose last axis has one "
            f"entry for each {each}, (..., {count})."
        )
    if not np.isfinite(values).all():
        raise ValueError(f"{what} has values that are not finite.")
    shape = (*values.shape[:-1], *x.shape[1:])
    if values.ndim:
        values = values.reshape(shape) if callable(given) else values[..., cells, None]
    return np.broadcast_to(values, shape).copy()


def _moved_inward(x: Array, middles: Array) -> Array:
    way = middles - x
    distance = np.linalg.norm(way, axis=0)
    step = np.maximum(_INWARD * distance, _ROUNDINGS * np.spacing(abs(x).max(axis=0)))
    return x + way * step / np.maximum(distance, step)
