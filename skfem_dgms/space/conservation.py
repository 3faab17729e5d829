"""Making a flux balance on every fine cell by small graph Laplace solves."""

import logging
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ..arrays import Array
from ..coarse.partition import Partition
from ..fine.data import source_vectors
from ..fine.fluxes import add_across, outflows
from ..fine.problem import DiffusionProblem
from ..mesh.faces import components

logger = logging.getLogger(__name__)


def cell_rates(problem: DiffusionProblem, source: Any, neumann: Any) -> Array:
    """Return what the source puts into each fine cell, balanced as the solvers balance it."""
    rates = source_vectors(problem._scheme, source)
    if problem._null.count:
        load = problem.load(source, neumann=neumann)
        rates = rates - (load - problem._null.balanced(load)).reshape(rates.shape)
    return rates.sum(axis=1)


class _Network:
    """Nodes joined in ``pairs`` (2, m), where -1 is the outside, by ``conductances`` (m,).

    The ``grounded`` nodes take up whatever their part of the network cannot pass on.
    """

    def __init__(self, nodes: int, pairs: Array, conductances: Array, grounded: Array) -> None:
        edges, inside = np.broadcast_to(np.arange(pairs.shape[1]), pairs.shape), pairs >= 0
        signs = np.broadcast_to([[1.0], [-1.0]], pairs.shape)
        shape = pairs.shape[1], nodes
        self.free = np.setdiff1d(np.arange(nodes), grounded)
        drop = sp.csc_matrix((signs[inside], (edges[inside], pairs[inside])), shape)[:, self.free]
        self.flow = (sp.diags(conductances) @ drop).tocsr()
        self.factor: Any = None
        if len(self.free):
            options = {"SymmetricMode": True}
            laplacian = (drop.T @ self.flow).tocsc()
            self.factor = splu(laplacian, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)

    def carry(self, surplus: Array) -> Array:
        """Return the flow (m,) of least dissipation that takes ``surplus`` from the nodes."""
        potential = surplus[self.free]
        return self.flow @ (self.factor.solve(potential) if self.factor else potential)


class Balancer:
    """Corrects fluxes, first between the coarse cells' pieces and then within each.

    A compressed Galerkin solution balances on connected coarse cells already, so for it the
    first step only removes rounding. Where that is ``expected``, more is reported.
    """

    def __init__(self, problem: DiffusionProblem, partition: Partition, expected: bool) -> None:
        self.labels, self.expected = partition.labels, expected
        self.scheme, self.cut = problem._scheme, partition.cut
        pairs, held = self.scheme.topology.interior.cells, self.scheme.dirichlet.cells[0]
        self.pieces = components(pairs[:, ~self.cut], len(partition.labels))
        inner, outer = (
            terms.penalty.sum(axis=(1, 2))  # s_e |e|
            for terms in (problem._assembly.interior, problem._assembly.dirichlet)
        )
        self.conductance = inner.sum() + outer.sum()
        firsts = np.unique(self.pieces, return_index=True)[1]
        floating, one_each = np.unique(problem._null.piece[firsts], return_index=True)
        exits = np.array([self.pieces[held], np.full(len(held), -1)])
        self.between = _Network(
            len(firsts),
            np.concatenate([self.pieces[pairs[:, self.cut]], exits], axis=1),
            np.concatenate([inner[self.cut], outer]),
            one_each[floating >= 0],
        )
        self.within = _Network(len(self.pieces), pairs[:, ~self.cut], inner[~self.cut], firsts)

    def __call__(self, flux: Array, sources: Array, level: float) -> Array:
        """Return ``flux`` (facets,), corrected so that ``sources`` (n,) leave the fine cells.

        ``level`` is the size of the pressure, which sets the rounding in the flux.
        """
        flux, scheme, cuts = flux.copy(), self.scheme, self.cut.sum()

        def surplus() -> Array:
            return sources - outflows(scheme.basis.mesh, flux).sum(axis=0)

        missed = abs(np.bincount(self.labels, surplus())).sum()
        throughput = abs(sources).sum() + abs(flux[scheme.topology.boundary]).sum()
        if self.expected and missed > 0.01 * throughput + 1e-12 * level * self.conductance:
            logger.warning(
                "The flux misses balance on the coarse cells by %.3g in all. Give `flux` the "
                "source and boundary data that `u` was solved for.",
                missed,
            )
        for _ in range(2):  # at high contrast the first round leaves its own rounding
            across = np.zeros(len(self.cut))
            flow = self.between.carry(np.bincount(self.pieces, surplus()))
            across[self.cut] = flow[:cuts]
            add_across(flux, scheme, across)
            flux[scheme.dirichlet.facets[0]] += flow[cuts:]
            across[self.cut], across[~self.cut] = 0, self.within.carry(surplus())
            add_across(flux, scheme, across)
        return flux
