"""Sources and boundary data, integrated against the shape functions."""

import logging
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..arrays import Array, chunks, evaluated, real_array
from ..mesh.cells import CHUNK
from ..mesh.faces import Faces
from ..mesh.names import named_facets
from .bases import BoundarySide, cell_chunks
from .forms import dirichlet_form, gradient_form, local_vectors, source_form
from .scheme import Scheme, boundary_faces

logger = logging.getLogger(__name__)


def source_vectors(scheme: Scheme, source: Any) -> Array:
    """Return (f, v) on each cell, (n, k)."""
    if callable(source):
        return np.concatenate(
            [
                local_vectors(source_form, basis, f=_at_points(source, basis, "The source"))
                for basis in cell_chunks(scheme.basis)
            ]
        )
    values, n = real_array(source, "The source"), len(scheme.volumes)
    if values.shape not in ((), (n,)):
        raise ValueError(
            f"The source has shape {values.shape}. Give a number, a callable or one value for "
            f"each cell, ({n},). For a DG vector f the load is `problem.mass @ f`."
        )
    if not np.isfinite(values).all():
        raise ValueError(f"The source is not finite in cell {np.isfinite(values).argmin()}.")
    return scheme.integrals * values[..., None]


def boundary_vectors(scheme: Scheme, dirichlet: Any, neumann: Any) -> Iterator[tuple[Faces, Array]]:
    """Yield boundary faces with the load (m, k) that the data put on their cells."""
    held = scheme.dirichlet.facets[0]
    for faces, data in _parts(scheme, dirichlet, held, "Dirichlet"):
        w = scheme.weights(faces)
        g = _at_points(data, w.sides[0], "The Dirichlet data")
        yield faces, local_vectors(dirichlet_form, w.sides[0], g=g, conormal=w.conormal, s=w.s)
    free = np.setdiff1d(scheme.topology.boundary, held)
    for faces, data in _parts(scheme, neumann, free, "Neumann"):
        side = BoundarySide(scheme.basis, faces)
        yield faces, local_vectors(source_form, side, f=_at_points(data, side, "The Neumann data"))


def gradient_loads(scheme: Scheme) -> Array:
    """Return -a(x_i, v) for each coordinate x_i, (N, dim), as if x_i had no periodic jump."""
    dim, faces = scheme.basis.mesh.dim(), scheme.topology.interior
    loads = np.zeros((dim, *scheme.integrals.shape))
    for basis in cell_chunks(scheme.basis):
        for load, column in zip(loads, scheme.tensor(basis.tind, len(basis.W)), strict=True):
            load[basis.tind] = -local_vectors(gradient_form, basis, field=column)
    for part in chunks(len(faces), CHUNK):
        w = scheme.weights(faces[part])
        for load, flux in zip(loads, np.sum(w.conormal, axis=0), strict=True):
            for side, sign in zip(w.sides, (1, -1), strict=True):
                np.add.at(load, side.tind, local_vectors(source_form, side, f=sign * flux))
    return loads.reshape(dim, -1).T


def _parts(scheme: Scheme, data: Any, allowed: Array, kind: str) -> Iterator[tuple[Faces, Any]]:
    """Yield chunks of the ``allowed`` facets with their data."""
    remedy = "Check `dirichlet=` of the problem; the rest of the boundary is Neumann."
    if isinstance(data, Mapping):
        parts, taken = [], np.zeros(0, int)
        for name, value in data.items():
            facets = named_facets(scheme.basis.mesh, name)
            if not np.isin(facets, allowed).all():
                raise ValueError(f"{name!r} is not within the {kind} boundary. {remedy}")
            if np.isin(facets, taken).any():
                raise ValueError(f"{name!r} overlaps another boundary with data. Give only one.")
            parts.append((facets, value))
            taken = np.concatenate([taken, facets])
    elif callable(data) or real_array(data, f"The {kind} data").any():
        parts = [(allowed, data)]
        if not len(allowed):
            if not callable(data):
                raise ValueError(f"There is no {kind} boundary for the {kind} data. {remedy}")
            logger.warning("There is no %s boundary, so its data are not used.", kind)
    else:
        parts = []
    for facets, value in parts:
        for part in chunks(len(facets), CHUNK):
            yield boundary_faces(scheme.basis, facets[part]), value


def _at_points(data: Any, basis: Any, what: str) -> Array:
    """Return a number's or a callable's values (m, q) at the quadrature points."""
    points = basis.dx.size
    if callable(data):
        x = np.asarray(basis.global_coordinates()).reshape(-1, points)
        values = real_array(evaluated(data, x, what), what)
        if values.shape not in ((), (points,), (1, points)):
            raise ValueError(f"{what} must give one value for each point, not {values.shape}.")
    elif (values := real_array(data, what)).ndim:
        raise ValueError(
            f"{what} has shape {values.shape}. Give a number, a callable or a dict by name."
        )
    values = np.broadcast_to(values.ravel(), points).reshape(basis.dx.shape)
    if not (finite := np.isfinite(values).all(axis=1)).all():
        raise ValueError(f"{what} is not finite in cell {basis.tind[finite.argmin()]}.")
    return values
