"""Coefficients, from every form in which users give them to one checked value per cell."""

from collections.abc import Mapping
from numbers import Real
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from skfem import Mesh

from ..arrays import Array, PointFunction, evaluated, real_array
from ..mesh.cells import bounding_box, centres
from ..mesh.grid import GridField
from ..mesh.names import named

#: Values on the cells, in any form that users give them.
CellValues: TypeAlias = ArrayLike | PointFunction | GridField
Coefficient: TypeAlias = CellValues | Mapping[str, CellValues]

#: A tensor may be this far from symmetric, relative to its largest entry.
_SKEW = 1e-10
#: A tensor whose eigenvalues are further apart than this is singular in double precision.
_SINGULAR = 1e-15


def cell_coefficient(
    mesh: Mesh, given: Coefficient, what: str = "The coefficient", *, or_zero: bool = False
) -> Array:
    """Return a read-only scalar (n,), diagonal (dim, n) or full (dim, dim, n) coefficient."""
    x = centres(mesh)
    if isinstance(given, Mapping):
        values = _by_region(mesh, given, x, what)
    else:
        values = _on_cells(mesh, given, x, what)
    _check(values, x, what, or_zero)
    values = (values + values.swapaxes(0, 1)) / 2 if values.ndim == 3 else values.copy()
    values.flags.writeable = False
    return values


def cell_scalar(mesh: Mesh, given: Coefficient, what: str, *, or_zero: bool = False) -> Array:
    """Return a positive number (n,) for each cell, from any form that a coefficient can have."""
    if or_zero and isinstance(given, Real) and given == 0:
        return np.zeros(mesh.nelements)
    values = cell_coefficient(mesh, given, what, or_zero=or_zero)
    if values.ndim > 1:
        raise ValueError(f"{what} must be one number for each cell, not a tensor.")
    return values


def as_tensor(values: Array, dim: int) -> Array:
    """Return a coefficient of any of the three shapes as (dim, dim, n)."""
    return values if values.ndim == 3 else np.eye(dim)[:, :, None] * values


def relative_change(old: Array, new: Array, dim: int) -> Array:
    """Return the norm (n,) of A^(-1/2) (B - A) B^(-1/2), for A and B in each cell."""
    A, B = (as_tensor(values, dim).transpose(2, 0, 1) for values in (old, new))
    change = np.zeros(len(A))
    differs = (A != B).any(axis=(1, 2))
    A = A[differs]
    B = B[differs]
    half = np.linalg.solve(np.linalg.cholesky(A), B - A).transpose(0, 2, 1)
    change[differs] = np.linalg.norm(np.linalg.solve(np.linalg.cholesky(B), half), 2, axis=(1, 2))
    return change


def _on_cells(mesh: Mesh, given: CellValues, x: Array, what: str) -> Array:
    dim, n = x.shape
    if isinstance(given, GridField):
        given = given.sample(x, bounding_box(mesh))
    elif callable(given):
        given = evaluated(given, x.copy(), what)
    values = real_array(given, what)
    if values.shape in ((n,), (dim, n), (dim, dim, n)):
        return values
    if values.shape in ((), (dim,), (dim, dim)):
        return np.repeat(values[..., None], n, axis=-1)
    raise ValueError(
        f"{what} has shape {values.shape}. For {n} cells in {dim}D give a number, ({n},), "
        f"a diagonal ({dim}, {n}) or a tensor ({dim}, {dim}, {n}); "
        "wrap values on a Cartesian grid in a `GridField`."
    )


def _by_region(mesh: Mesh, given: Mapping[str, CellValues], x: Array, what: str) -> Array:
    dim, n = x.shape
    regions = {name: named(mesh.subdomains, name, "subdomain") for name in given}
    parts = {}
    for name, cells in regions.items():
        value = given[name]
        if isinstance(value, np.ndarray) and n > dim and value.shape[-1:] == (n,):
            value = value[..., cells]
        elif not callable(value) and np.shape(value) in ((dim,), (dim, dim)):
            value = np.repeat(np.asarray(value)[..., None], len(cells), axis=-1)
        parts[name] = _on_cells(mesh, value, x[:, cells], f"{what} of {name!r}")
    rank = max((part.ndim for part in parts.values()), default=1)
    values = np.zeros((dim,) * (rank - 1) + (n,))
    owner = np.full(n, -1)
    for number, (name, cells) in enumerate(regions.items()):
        part = as_tensor(parts[name], dim) if rank == 3 else parts[name]
        differs = (values[..., cells] != part).any(axis=tuple(range(rank - 1)))
        if (clash := cells[differs & (owner[cells] >= 0)]).size:
            raise ValueError(
                f"Cell {clash[0]} is in both {list(given)[owner[clash[0]]]!r} and {name!r}, "
                "which have different values. Name subdomains that do not overlap."
            )
        values[..., cells] = part
        owner[cells] = number
    if (owner < 0).any():
        others = [name for name in mesh.subdomains or () if name not in given]
        raise ValueError(
            f"{what} has no value for {np.sum(owner < 0)} cells, first cell {owner.argmin()}. "
            f"Give a value for every subdomain; those left out are {others}."
        )
    return values


def _check(values: Array, x: Array, what: str, or_zero: bool) -> None:
    def refuse(bad: Array, fault: str, remedy: str) -> None:
        if (cells := np.flatnonzero(bad.reshape(-1, x.shape[1]).any(axis=0))).size:
            others = f", and in {len(cells) - 1} more cells" if len(cells) > 1 else ""
            where = ", ".join(f"{coordinate:.9g}" for coordinate in x[:, cells[0]])
            raise ValueError(
                f"{what} is not {fault} in cell {cells[0]} at ({where}), "
                f"where it is {values[..., cells[0]].tolist()}{others}. {remedy}"
            )

    remove = "Remove impermeable cells from the mesh, or give them a small positive value."
    refuse(~np.isfinite(values), "finite", "Replace the value, or remove the cell from the mesh.")
    if or_zero:
        refuse(values < 0, "zero or more", "A negative value would make the problem indefinite.")
        return
    if values.ndim < 3:
        refuse(values <= 0, "positive definite", remove)
        return
    skew = abs(values - values.swapaxes(0, 1)) > _SKEW * abs(values).max(axis=(0, 1))
    refuse(skew, "symmetric", "Give a symmetric tensor, such as (A + A.T) / 2.")
    spectrum = np.linalg.eigvalsh(values.transpose(2, 0, 1))
    refuse(spectrum[:, 0] <= _SINGULAR * spectrum[:, -1], "positive definite", remove)
