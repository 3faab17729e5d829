"""From the user's description of a problem to its fine space and its terms."""

import logging
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from skfem import Mesh

from ..arrays import Array, PointFunction, evaluated, positive_number, real_array
from ..mesh.cells import check_cell_type, facet_areas
from ..mesh.faces import boundary_faces, make_faces
from ..mesh.names import named_facets, select_facets
from ..mesh.numbering import with_facets
from ..mesh.overlap_search import find_overlaps, touches
from ..mesh.overlaps import Overlaps
from ..mesh.topology import Topology
from .coefficient import Coefficient, cell_coefficient, cell_scalar
from .faces import Facets, Joins
from .space import FineSpace
from .terms import Terms

logger = logging.getLogger(__name__)

#: Facets by name, index, mask or predicate, or a list of these.
Selection: TypeAlias = str | ArrayLike | PointFunction | Sequence[str | ArrayLike | PointFunction]
#: Values on facets: by boundary name, or as a pair of facets (m,) and values (m,).
FacetValues: TypeAlias = Mapping[str, float | PointFunction] | tuple[Array, Array]

#: A facet with less than this share of its cell's surface has collapsed, and connects nothing.
_NO_AREA = 1e-12


def describe(
    mesh: Mesh,
    coefficient: Coefficient,
    *,
    dirichlet: Selection | None,
    penalty: float | None,
    weighted: bool,
    periodic: int | Sequence[int],
    reaction: Coefficient,
    robin: FacetValues | None,
    join: bool | Overlaps | None,
    multipliers: FacetValues | ArrayLike | None,
) -> tuple[FineSpace, Terms]:
    """Check the arguments of `DiffusionProblem`."""
    check_cell_type(mesh)
    penalty = None if penalty is None else positive_number(penalty, "penalty")
    values = cell_coefficient(mesh, coefficient)
    reaction = cell_scalar(mesh, reaction, "The reaction", or_zero=True)

    # Which facets are boundary must be known before facets can be selected and cut.
    topology = Topology(with_facets(mesh), periodic, join if isinstance(join, Overlaps) else None)
    fine = FineSpace(topology, convex=not isinstance(join, Overlaps))
    if not isinstance(join, Overlaps):
        topology = _joined(topology, join)
    robin_facets, transfer = _facet_values(mesh, {} if robin is None else robin, "robin")
    held = _held_facets(topology, dirichlet, robin_facets)
    factors = _multipliers(topology, multipliers)
    inside = held[mesh.f2t[1, held] >= 0]
    cut = [inside]
    if factors is not None:
        cut.append(np.flatnonzero(factors == 0))
    if not fine.convex:
        cut.append(_collapsed_facets(mesh))
    if any(map(len, cut)):
        topology = Topology(mesh, periodic, topology.overlaps, np.concatenate(cut))
    fine = fine.with_topology(topology)

    # The second sides of interior Dirichlet facets get the last slots.
    facets = np.concatenate([held, inside])
    cells = np.concatenate([mesh.f2t[0, held], mesh.f2t[1, inside]])
    slots = np.concatenate([held, mesh.nfacets + len(topology.overlaps) + np.arange(len(inside))])
    terms = Terms(
        coefficient=values,
        reaction=reaction,
        interior=Facets(topology.interior, topology.interior.facets[0]),
        joins=Joins(fine),
        held=Facets(make_faces(mesh, facets[None], cells[None]), slots),
        robin=Facets(boundary_faces(mesh, robin_facets), robin_facets),
        transfer=transfer,
        multipliers=factors,
        penalty=penalty,
        weighted=bool(weighted),
    )
    return fine, terms


def _joined(topology: Topology, join: bool | None) -> Topology:
    """Return the topology with the overlaps that ``join`` asks for."""
    mesh = topology.mesh
    if join is None:
        if count := touches(mesh, topology.boundary):
            logger.warning(
                "Cells touch in %d places without sharing their vertices, so these are walls. "
                "Give `join=True` to let the flow pass there, or `join=False` if they are walls.",
                count,
            )
    elif not isinstance(join, bool | np.bool_):
        raise TypeError(f"`join` must be True, False or None, not {join!r}.")
    elif join:
        return Topology(mesh, topology.periodic, find_overlaps(mesh, topology.boundary))
    return topology


def _held_facets(topology: Topology, selection: Selection | None, robin: Array) -> Array:
    """Return the Dirichlet facets; ``None`` selects all the boundary that is not Robin."""
    mesh = topology.mesh
    if (stray := np.setdiff1d(robin, topology.boundary)).size:
        raise ValueError(
            f"`robin` names {len(stray)} facets that are not on the boundary, first facet "
            f"{stray[0]}. For a leaky bed inside the domain, use `reaction` on the cells along it."
        )
    if selection is None:
        return np.setdiff1d(topology.boundary, robin)
    facets = select_facets(mesh, selection, topology.boundary)
    if np.isin(facets, topology.ends).any():
        raise ValueError(
            "`dirichlet` selects periodic facets. Choose another side, or drop that axis from "
            "`periodic`."
        )
    if np.isin(facets, robin).any():
        raise ValueError("A facet is both in `dirichlet` and in `robin`. Give it one condition.")
    inside = mesh.f2t[1, facets] >= 0
    if (covered := np.setdiff1d(facets[~inside], topology.boundary)).size == len(facets) > 0:
        raise ValueError(
            f"`dirichlet` selects only facets that are joined to other cells, first {covered[0]}. "
            "Select facets on the boundary, or leave them apart with `join=False`."
        )
    _check_default_sides(mesh, selection)
    return np.setdiff1d(facets, covered)


def _check_default_sides(mesh: Mesh, selection: Selection) -> None:
    """Refuse a side that scikit-fem's `with_defaults` has let run into the domain."""
    for name in selection if isinstance(selection, list | tuple | set) else [selection]:
        if isinstance(name, str) and name in ("left", "right", "bottom", "top", "front", "back"):
            inside = mesh.f2t[1, named_facets(mesh, name)] >= 0
            if inside.any() and not inside.all():
                raise ValueError(
                    f"The side {name!r} holds {inside.sum()} interior facets. In map coordinates "
                    "`with_defaults` tags those too; name the sides with `with_boundaries`. To "
                    "hold interior facets on purpose, give them another name."
                )


def _facet_values(mesh: Mesh, given: FacetValues, name: str) -> tuple[Array, Array]:
    """Return distinct facets (m,), and a finite value of zero or more for each."""
    if isinstance(given, Mapping):
        parts = [named_facets(mesh, boundary) for boundary in given]
        facets = np.concatenate([np.zeros(0, int), *parts])
        at_middles = [
            _at_middles(mesh, *pair, name) for pair in zip(parts, given.values(), strict=True)
        ]
        values = np.concatenate([np.zeros(0), *at_middles])
    elif isinstance(given, tuple) and len(given) == 2:
        facets = np.asarray(given[0], int)
        values = _at_middles(mesh, facets, given[1], name)
    else:
        raise TypeError(f'`{name}` must be a dict by boundary name, such as {{"top": 0.5}}.')
    if len(np.unique(facets)) < len(facets):
        raise ValueError(f"Two names in `{name}` share facets. Give each facet one value.")
    if not (valid := np.isfinite(values) & (values >= 0)).all():
        raise ValueError(
            f"`{name}` is {values[~valid][0]} on facet {facets[~valid][0]}; it must be finite and "
            "zero or more."
        )
    return facets, values


def _at_middles(mesh: Mesh, facets: Array, value: ArrayLike | PointFunction, name: str) -> Array:
    if callable(value):
        value = evaluated(value, mesh.p[:, mesh.facets[:, facets]].mean(axis=1), f"`{name}`")
    values = real_array(value, f"`{name}`")
    if values.shape not in ((), facets.shape):
        raise ValueError(f"`{name}` has shape {values.shape}; give a number or a callable.")
    return np.broadcast_to(values, facets.shape).copy()


def _multipliers(topology: Topology, given: FacetValues | ArrayLike | None) -> Array | None:
    """Return a factor from 0 to 1 for each facet and overlap, or None."""
    if given is None:
        return None
    mesh = topology.mesh
    overlaps = topology.overlaps
    count = mesh.nfacets + len(overlaps)
    if isinstance(given, Mapping):
        facets, values = _facet_values(mesh, given, "multipliers")
        factors = np.ones(count)
        factors[facets] = values
        factors[mesh.nfacets :] = factors[overlaps.facets].min(axis=0)
    else:
        factors = real_array(given, "`multipliers`").copy()
    if factors.shape != (count,) or not np.all((factors >= 0) & (factors <= 1)):
        raise ValueError(
            f"`multipliers` must be a dict by name or ({count},) numbers, each from 0 to 1. A "
            "multiplier is a thin resistance, so it cannot raise the flow."
        )
    return factors


def _collapsed_facets(mesh: Mesh) -> Array:
    areas = np.linalg.norm(facet_areas(mesh), axis=1)
    return mesh.t2f[areas <= _NO_AREA * areas.sum(axis=0)]
