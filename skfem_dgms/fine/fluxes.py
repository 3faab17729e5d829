"""Facet fluxes, and the cell quantities that follow from them."""

from typing import Any

import numpy as np
from skfem import Mesh

from ..arrays import Array
from ..mesh.cells import corners
from .assembly import Assembly
from .bases import BoundarySide
from .data import boundary_vectors
from .scheme import Scheme, boundary_faces


def sip_flux(scheme: Scheme, assembly: Assembly, u: Array, dirichlet: Any, neumann: Any) -> Array:
    """Return the flux of ``u`` (N,) through each facet: its face terms, tested with one."""
    flux, values = np.zeros(scheme.basis.mesh.nfacets), u.reshape(scheme.integrals.shape)
    inner, held = scheme.topology.interior, scheme.dirichlet
    # Interior fluxes do not see a constant, and without it less cancels.
    level = values[inner.cells[0], :1]
    across = np.einsum("msk,smk->m", assembly.interior.flux, values[inner.cells] - level)
    add_across(flux, scheme, across)
    flux[held.facets[0]] = np.einsum("msk,smk->m", assembly.dirichlet.flux, values[held.cells])
    for faces, vectors in boundary_vectors(scheme, dirichlet, neumann):
        flux[faces.facets[0]] -= vectors.sum(axis=1)
    return flux


def add_across(flux: Array, scheme: Scheme, across: Array) -> None:
    """Add a flux for each interior face to its facet, or to both facets of a periodic face."""
    facets, wraps = scheme.topology.interior.facets, scheme.topology.wraps >= 0
    flux[facets[0]] += across
    flux[facets[1, wraps]] -= across[wraps]


def outflows(mesh: Mesh, flux: Array) -> Array:
    """Return what leaves each cell through each of its facets, (facets of a cell, n, ...)."""
    sign = np.where(mesh.f2t[0, mesh.t2f] == np.arange(mesh.nelements), 1.0, -1.0)
    return flux[mesh.t2f] * sign.reshape(sign.shape + (1,) * (flux.ndim - 1))


def cell_velocity(scheme: Scheme, assembly: Assembly, flux: Array) -> Array:
    """Return a velocity (dim, n) for each cell that is exact for uniform flow.

    It has the same first moments over the cell's facets as ``flux``.
    """
    mesh, topology = scheme.basis.mesh, scheme.topology
    area = np.zeros((mesh.nfacets, mesh.dim()))
    area[topology.interior.facets[1]] = -assembly.interior.area
    area[topology.interior.facets[0]] = assembly.interior.area
    if len(topology.boundary):
        side = BoundarySide(scheme.basis, boundary_faces(scheme.basis, topology.boundary))
        area[topology.boundary] = np.einsum("imq,mq->mi", side.normals, side.dx)
    vertices = corners(mesh)
    arms = np.array([vertices[:, nodes].mean(axis=1) for nodes in mesh.refdom.facets])
    arms -= vertices.mean(axis=1)
    moments = np.einsum("fin,fn->ni", arms, outflows(mesh, flux))
    uniform = np.einsum("fin,fnj->nij", arms, outflows(mesh, area))
    return np.linalg.solve(uniform, moments[..., None])[..., 0].T
