"""Fluxes through faces, and the cell quantities that follow from them.

A vector of fluxes has one *slot* for each facet of the mesh, then one for each overlap, and then
one for the second side of each interior Dirichlet facet.
"""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, chunks, real_array
from ..mesh.cells import CHUNK, corners, facet_areas
from .data import BoundaryData, face_loads
from .operator import SipOperator
from .space import FineSpace
from .terms import Terms


class Slots:
    """Where each entry of a vector of fluxes flows from and to."""

    def __init__(self, fine: FineSpace, terms: Terms) -> None:
        self.fine = fine
        self.held = terms.held
        mesh = fine.mesh
        overlaps = fine.topology.overlaps
        second = terms.held.slots >= mesh.nfacets
        #: The facet that each slot lies on, seen from its first cell.
        self.facets = np.concatenate(
            [np.arange(mesh.nfacets), overlaps.facets[0], terms.held.faces.facets[0, second]]
        )
        #: (2, slots) The cell that the flux leaves and the one that it enters; -1 is the outside.
        self.cells = np.full((2, len(self.facets)), -1, np.int32)
        self.cells[:, : mesh.nfacets + len(overlaps)] = np.hstack([mesh.f2t, overlaps.cells])
        self.cells[0, terms.held.slots] = terms.held.cells[0]
        self.cells[1, terms.held.slots] = -1

    def __len__(self) -> int:
        return len(self.facets)

    @cached_property
    def outer(self) -> Array:
        """The slots through which fluid can leave the domain."""
        return np.union1d(self.fine.topology.boundary, self.held.slots)

    def checked(self, given: ArrayLike) -> Array:
        """Return the user's vector of fluxes."""
        flux = real_array(given, "`flux`")
        if flux.shape != (len(self),) or not np.isfinite(flux).all():
            raise ValueError(
                f"`flux` has shape {flux.shape}; give a finite value for each facet and further "
                f"connection, ({len(self)},), as `flux` returns."
            )
        return flux

    def add_across(self, flux: Array, across: Array) -> None:
        """Add a flux for each of the topology's pairs to its slot, or both if it is periodic."""
        topology = self.fine.topology
        flux[topology.slots] += across
        wrapped = np.flatnonzero(topology.wraps >= 0)
        flux[topology.interior.facets[1, wrapped]] -= across[wrapped]

    def outflow(self, flux: Array) -> Array:
        """Return the net flux (n,) out of each cell."""
        leaving, entering = (np.bincount(cells + 1, flux, self.fine.n + 1) for cells in self.cells)
        return (leaving - entering)[1:]

    def velocity(self, flux: Array) -> Array:
        """Return a velocity (dim, n) for each cell that is exact for uniform flow.

        It has the same first moments over the cell's facets as ``flux``.
        """
        mesh = self.fine.mesh
        through = self._through_facets(flux)
        if (boxes := self.fine.boxes) is not None:
            ends = np.array([boxes.upper[:, nodes].mean(axis=1) for nodes in mesh.refdom.facets])
            return (ends.T - 0.5) @ through * boxes.sizes / self.fine.volumes
        velocity = np.empty((mesh.dim(), self.fine.n))
        for part in chunks(self.fine.n, 8 * CHUNK):
            vertices = corners(mesh, part)
            arms = np.array([vertices[:, nodes].mean(axis=1) for nodes in mesh.refdom.facets])
            arms -= vertices.mean(axis=1)
            moments = np.einsum("fin,fn->ni", arms, through[:, part])
            uniform = np.einsum("fin,fjn->nij", arms, facet_areas(mesh, part))
            velocity[:, part] = np.linalg.solve(uniform, moments[..., None])[..., 0].T
        return velocity

    def _through_facets(self, flux: Array) -> Array:
        """Return what leaves each cell through each of its facets, (facets of a cell, n)."""
        mesh = self.fine.mesh
        overlaps = self.fine.topology.overlaps
        first, on_overlaps, second = np.split(flux, [mesh.nfacets, mesh.nfacets + len(overlaps)])
        from_first = first.copy()
        for facets, sign in zip(overlaps.facets, (1, -1), strict=True):
            np.add.at(from_first, facets, sign * on_overlaps)
        from_second = -first
        from_second[self.facets[len(flux) - len(second) :]] = second
        is_first = mesh.f2t[0].take(mesh.t2f) == np.arange(self.fine.n)
        return np.where(is_first, from_first.take(mesh.t2f), from_second.take(mesh.t2f))


def sip_flux(operator: SipOperator, slots: Slots, u: Array, data: BoundaryData) -> Array:
    """Return the flux of ``u`` (N,) in each slot: its face terms, tested with one."""
    terms = operator.terms
    interior, joins, held, robin = operator.face_fluxes(u)
    flux = np.zeros(len(slots))
    slots.add_across(flux, np.concatenate([interior, joins]))
    flux[terms.held.slots] = held
    flux[terms.robin.slots] = robin
    for places, _, vectors in face_loads(operator, data):
        np.subtract.at(flux, places, vectors.sum(axis=1))
    return flux


def consumed(fine: FineSpace, terms: Terms, u: Array) -> Array:
    """Return what the reaction takes from each cell, (n,), for ``u`` (N,)."""
    return terms.reaction * np.vecdot(fine.integrals, u.reshape(fine.n, fine.k))
