"""Warnings about bores around which the flow is not the radial one that the well index assumes.

The index supplies the pressure drop inside the open cell, as in uniform rock around a lone, endless
bore. Whatever bends the flow on that scale is seen neither by it nor by the fine functions.
"""

import logging
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..fine.completion import Well
from ..mesh.bore import Bore, CellBoxes, wall_loads
from ..mesh.cells import facet_normals
from ..solvers.system import FineSystem
from .radial_flow import RadialFlow, conductances

logger = logging.getLogger(__name__)

#: An obstacle within this share of the open cell's diameter moves the rate by 5% or more.
_CLOSE = 0.17
#: So does a tip inside the rock, if the bore is shorter than this many diameters.
_SHORT = 1.4
#: Rock whose conductivity differs by less than this factor counts as the same.
_SAME_ROCK = 2.0
#: A facet runs along the bore if the cosine between its normal and the axis is below this.
_ALONG = 0.3
#: A bore is centred on a facet if it is off by less than this share of its radius.
_CENTRED = 0.1
#: The rock is probed this share of the bore's length beyond each tip. It seals the tip if it has
#: less than the second share of the bore's own conductivity.
_BEYOND = 0.05
_SEALS = 0.1


def report_surroundings(
    system: FineSystem, boxes: CellBoxes, well: Well, bore: Bore, cells: Array
) -> None:
    """Warn if the index of ``well``, whose ``bore`` is open to ``cells``, cannot be trusted."""
    mesh = system.fine.mesh
    tensors = system.terms.tensor(cells, mesh.dim())
    # The best rock takes most of the flow, so distances are measured in its plane of flow.
    flow = RadialFlow(bore, tensors[conductances(tensors, bore.axis).argmax()])
    z = flow.position(mesh.p[:, mesh.t[:, cells]] - bore.start[:, None, None])
    diameter = abs(z[:, None] - z).max()
    reach = _CLOSE * diameter
    if flow.half_axes.mean() > reach:  # The mesh resolves this bore by itself.
        return
    if _obstacle_within(system, boxes, bore, flow, reach):
        cause = "passes close to a boundary or to very different rock"
    elif mesh.dim() == 3 and _short_with_open_tip(system, boxes, bore, flow, diameter):
        cause = "is short and ends inside the rock"
    else:
        return
    logger.warning(
        "The bore of %s %s, for the size of its cells. Its well index may be off by 5%% or much "
        "more. Use smaller cells around it.",
        well,
        cause,
    )


def report_shared_cells(open_to: list[Array]) -> None:
    """Warn if two bores are open to one cell. ``open_to`` holds the cells of each."""
    cells, bores = np.unique(
        np.concatenate([np.unique(own) for own in open_to]), return_counts=True
    )
    if bores.max() > 1:
        logger.warning(
            "Several bores are open to cell %d, so they interfere too little. Use smaller cells "
            "around them.",
            cells[bores.argmax()],
        )


def _obstacle_within(
    system: FineSystem, boxes: CellBoxes, bore: Bore, flow: RadialFlow, reach: float
) -> bool:
    """Return whether an obstacle runs along the bore, within ``reach`` in the plane of flow."""
    mesh = system.fine.mesh
    near = boxes.around(bore, reach * np.sqrt(flow.tensor.diagonal()))
    facets = _obstacles(system, near, bore.axis)
    arms = mesh.p[:, mesh.facets[:, facets]] - bore.start[:, None, None]

    # The distance from the bore to the nearest edge of each facet.
    z = flow.position(arms)
    edges = np.roll(z, -1, axis=0) - z
    squares = np.where(edges == 0, 1.0, abs(edges) ** 2)
    foot = np.clip(-(z * edges.conj()).real / squares, 0, 1)
    close = abs(z + foot * edges).min(axis=0) < reach

    normals = facet_normals(mesh, mesh.f2t[0, facets], facets).T
    if mesh.dim() == 3:
        along = np.tensordot(bore.axis, arms, 1)
        slack = _CENTRED * bore.radius
        close &= abs(bore.axis @ normals) < _ALONG
        close &= (along.max(axis=0) > slack) & (along.min(axis=0) < bore.span[1] - slack)

    # A wall or a change of rock through the axis leaves the flow radial. A held facet does not.
    heights = (normals * arms.mean(axis=1)).sum(axis=0)
    offsets = heights - np.outer(bore.span, bore.axis @ normals)
    centred = abs(offsets).max(axis=0) < _CENTRED * bore.radius
    harmless = centred & ~np.isin(facets, system.terms.dirichlet)
    return bool((close & ~harmless).any())


def _obstacles(system: FineSystem, cells: Array, axis: Array) -> Array:
    """Return the facets of ``cells`` that do not lead freely into the same rock."""
    mesh = system.fine.mesh
    topology = system.fine.topology
    terms = system.terms
    chosen = np.zeros(mesh.nelements, bool)
    chosen[cells] = True
    links = np.flatnonzero(chosen[topology.pairs].any(axis=0))
    matched = topology.interior.facets
    is_matched = links < matched.shape[1]
    overlaps = topology.joined[links[~is_matched] - matched.shape[1]]
    sides = np.hstack([matched[:, links[is_matched]], topology.overlaps.facets[:, overlaps]])

    rock = np.array(
        [conductances(terms.tensor(side, mesh.dim()), axis) for side in topology.pairs[:, links]]
    )
    likeness = rock.min(axis=0) / rock.max(axis=0)
    if terms.multipliers is not None:
        likeness *= terms.multipliers[topology.slots[links]]
    closed = np.setdiff1d(mesh.t2f[:, cells], sides)
    held = np.intersect1d(mesh.t2f[:, cells], terms.dirichlet)
    unlike = sides[:, likeness < 1 / _SAME_ROCK].ravel()
    return np.unique(np.concatenate([closed, held, unlike]))


def _short_with_open_tip(
    system: FineSystem, boxes: CellBoxes, bore: Bore, flow: RadialFlow, diameter: float
) -> bool:
    """Return whether the bore is short, and rock that conducts lies beyond one of its tips."""
    length = bore.span[1]
    stretch = np.sqrt(np.linalg.solve(flow.tensor, bore.axis) @ bore.axis)
    if stretch * length > _SHORT * diameter:
        return False
    step = _BEYOND * length
    for span in (-step, 0.0), (length, length + step):
        probe = replace(bore, span=span)
        cells, loads = wall_loads(system.fine.mesh, boxes.around(probe), probe)
        rock = conductances(system.terms.tensor(cells, 3), bore.axis)
        if rock @ loads.sum(axis=1) > _SEALS * step * flow.conductance:
            return True
    return False
