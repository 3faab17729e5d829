"""Selecting facets and cells by name, index or predicate."""

from collections.abc import Mapping
from typing import cast

import numpy as np
from skfem import Mesh

from ..arrays import Array, evaluated

#: By default np.isclose allows 1e-5 of the coordinate, which is 60 m at a northing of 6,000 km.
_COMPARISON = "`np.isclose(x[0], value, rtol=0, atol=h)`, with h well below the size of a cell"


def named(parts: Mapping[str, Array] | None, name: object, kind: str) -> Array:
    """Return the indices of a named boundary or subdomain, or list the known names."""
    if parts is None or name not in parts:
        known = ", ".join(map(repr, parts or ()))
        remedy = f"Known names: {known}."
        if not known:
            method = "with_boundaries" if kind == "boundary" else "with_subdomains"
            remedy = f"The mesh has no {kind} names; add them with `mesh.{method}`."
        raise ValueError(f"Unknown {kind} {name!r}. {remedy}")
    indices = np.asarray(parts[cast(str, name)])
    return np.flatnonzero(indices) if indices.dtype == bool else indices.astype(np.int64)


def named_facets(mesh: Mesh, name: object) -> Array:
    """Return the sorted facets of a named boundary, which must have some."""
    facets = np.unique(named(mesh.boundaries, name, "boundary"))
    if not len(facets):
        raise ValueError(
            f"The boundary {name!r} holds no facet. If a predicate named it, compare "
            f"coordinates by {_COMPARISON}."
        )
    return facets


def select_facets(mesh: Mesh, selection: object, candidates: Array) -> Array:
    """Return the sorted facets of a name, indices, a mask, a predicate or a list of these.

    A predicate is asked about the midpoints of ``candidates`` only.
    """
    if isinstance(selection, str):
        return named_facets(mesh, selection)
    if callable(selection):
        midpoints = mesh.p[:, mesh.facets[:, candidates]].mean(axis=1)
        mask = np.asarray(evaluated(selection, midpoints, "The predicate"))
        if mask.dtype != bool or mask.shape not in ((), candidates.shape, (1, len(candidates))):
            raise ValueError("A facet predicate must return one boolean for each point of `x`.")
        if not mask.any():
            raise ValueError(
                "The predicate selects no boundary facet. It is given facet midpoints; "
                f"compare them by {_COMPARISON}, or pass [] to select none."
            )
        return candidates[np.broadcast_to(mask.ravel(), candidates.shape)]
    if isinstance(selection, list | tuple | set | frozenset):
        if not all(isinstance(item, int | np.integer | np.bool_) for item in selection):
            parts = [select_facets(mesh, item, candidates) for item in selection]
            return np.unique(np.concatenate(parts))
        selection = list(selection)
    indices = np.asarray(selection)
    if indices.dtype == bool and indices.shape == (mesh.nfacets,):
        return np.flatnonzero(indices)
    if indices.size and indices.dtype.kind not in "iu":
        raise TypeError(
            "Select facets by a name, a list of names, integer indices or a predicate, "
            f"not by {type(selection).__name__}. Boundary values go to `load`."
        )
    if indices.size and not 0 <= indices.min() <= indices.max() < mesh.nfacets:
        raise ValueError(f"Facet indices must lie between 0 and {mesh.nfacets - 1}.")
    return np.unique(indices).astype(np.int64)
