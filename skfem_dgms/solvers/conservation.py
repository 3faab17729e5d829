"""Making a flux balance on every fine cell by graph Laplace solves."""

import logging
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import SuperLU, splu

from ..arrays import Array, Sparse
from ..errors import ConvergenceError
from ..fine.fluxes import Slots
from ..fine.operator import SipOperator
from ..linalg.iteration import MOST_STEPS
from ..linalg.krylov import ConjugateGradients
from ..linalg.multigrid import Multigrid
from ..mesh.faces import components

logger = logging.getLogger(__name__)

#: An imbalance on the coarse cells is reported from this share of the throughput on.
_SUSPECT = 0.01
#: The rounding in a flux, relative to its face's conductance times the pressure level.
_ROUNDING = 1e-12
#: At high contrast the first round leaves its own rounding, which the second removes.
_ROUNDS = 2
#: What multigrid leaves of the imbalance in one round.
_REDUCTION = 1e-6
#: The most nodes, by dimension, of a network that is factored.
_FACTORED = {1: np.inf, 2: 200_000, 3: 10_000}


class _Network:
    """Nodes joined in ``pairs`` (2, m), where -1 is the outside, by ``conductances`` (m,).

    In each part without a way out, one node takes up whatever the part cannot pass on.
    """

    def __init__(self, nodes: int, pairs: Array, conductances: Array, dim: int) -> None:
        parts = components(pairs[:, conductances > 0] + 1, nodes + 1)
        grounded = np.unique(parts, return_index=True)[1] - 1
        self.free = np.setdiff1d(np.arange(nodes), grounded)
        inside = pairs >= 0
        edges = np.broadcast_to(np.arange(pairs.shape[1]), pairs.shape)
        signs = np.broadcast_to([[1.0], [-1.0]], pairs.shape)
        entries = signs[inside], (edges[inside], pairs[inside])
        drop = sp.csc_matrix(entries, (pairs.shape[1], nodes))[:, self.free]
        self.flow = (sp.diags(conductances) @ drop).tocsr()
        self.solve = _Laplace((drop.T @ self.flow).tocsr(), dim)

    def carry(self, surplus: Array) -> Array:
        """Return the flow (m,) of least dissipation that takes ``surplus`` from the nodes."""
        return self.flow @ self.solve(surplus[self.free])


class _Laplace:
    """Solves with a network's ``matrix``: by a factor, or by multigrid where that would be slow."""

    def __init__(self, matrix: Sparse, dim: int) -> None:
        self.matrix = matrix
        self.cycle = Multigrid(matrix) if matrix.shape[0] > _FACTORED[dim] else None

    def __getstate__(self) -> dict[str, object]:
        return {"matrix": self.matrix, "cycle": self.cycle}  # SuperLU does not pickle

    @cached_property
    def _factor(self) -> SuperLU:
        options = {"SymmetricMode": True}
        return splu(self.matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)

    def __call__(self, b: Array) -> Array:
        if not b.any():
            return np.zeros(b.shape)
        if self.cycle is None:
            return self._factor.solve(b)
        size = abs(b).max()
        iteration = ConjugateGradients(self.matrix.dot, self.cycle, np.zeros(b.shape), b / size)
        while iteration.measure() > _REDUCTION**2 * iteration.squares[0]:
            if len(iteration.lengths) == MOST_STEPS:
                raise ConvergenceError("The fluxes cannot be balanced; lower the contrast.")
            iteration.advance()
        return size * iteration.x


class Balancer:
    """Corrects fluxes, first between the connected pieces of coarse cells and then within each.

    A compressed Galerkin solution balances on connected coarse cells already, so for it the
    first step only removes rounding. Where that is ``expected``, more is reported.
    """

    def __init__(self, operator: SipOperator, slots: Slots, labels: Array, expected: bool) -> None:
        fine = operator.fine
        terms = operator.terms
        self.slots = slots
        self.labels = labels
        self.expected = expected
        pairs = fine.topology.pairs
        self.cut = labels[pairs[0]] != labels[pairs[1]]
        self.pieces = components(pairs[:, ~self.cut], fine.n)
        self.exits = np.concatenate([terms.held.slots, terms.robin.slots])
        conductances = operator.conductances
        inner = np.concatenate(conductances[:2])
        outer = np.concatenate(conductances[2:])
        self.conductance = inner.sum() + outer.sum()
        ways_out = [self.pieces[slots.cells[0, self.exits]], np.full(len(self.exits), -1)]
        self.between = _Network(
            self.pieces.max() + 1,
            np.hstack([self.pieces[pairs[:, self.cut]], ways_out]),
            np.concatenate([inner[self.cut], outer]),
            fine.mesh.dim(),
        )
        self.within = _Network(fine.n, pairs[:, ~self.cut], inner[~self.cut], fine.mesh.dim())

    def __call__(self, flux: Array, sources: Array, level: float) -> Array:
        """Return ``flux``, corrected so that ``sources`` (n,) leave the fine cells.

        ``level`` is the size of the pressure, which sets the rounding in the flux.
        """
        flux = flux.copy()

        def surplus() -> Array:
            return sources - self.slots.outflow(flux)

        missed = abs(np.bincount(self.labels, surplus())).sum()
        throughput = abs(sources).sum() + abs(flux[self.slots.outer]).sum()
        if self.expected and missed > _SUSPECT * throughput + _ROUNDING * level * self.conductance:
            logger.warning(
                "The flux misses balance on the coarse cells by %.3g in all. Give `flux` the "
                "source and boundary data that `u` was solved for.",
                missed,
            )
        for _ in range(_ROUNDS):
            flow = self.between.carry(np.bincount(self.pieces, surplus()))
            through_cuts, leaving = np.split(flow, [self.cut.sum()])
            self._add(flux, self.cut, through_cuts)
            flux[self.exits] += leaving
            self._add(flux, ~self.cut, self.within.carry(surplus()))
        return flux

    def _add(self, flux: Array, chosen: Array, flow: Array) -> None:
        across = np.zeros(len(chosen))
        across[chosen] = flow
        self.slots.add_across(flux, across)
