"""The multigrid preconditioner of the SIP matrix K: a cycle on its surrogate L.

Two things are added to the plain cycle. Unknowns that the penalty ties together at a vertex are
merged for the first coarse level, which makes the hierarchy much cheaper. And on hexahedra each
cell's modes are rescaled, since integrating at the vertices overrates those that oscillate.
"""

from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..arrays import Array, Sparse
from ..fine.operator import SipOperator
from ..fine.surrogate import Surrogate, axis_energies, surrogate
from ..linalg.jit import kernel
from ..linalg.lanes import Lanes, load, on_all_cores, panels, scratch, store
from ..linalg.multigrid import Multigrid, merging
from ..runtime import memory

#: An unknown is merged across a face if that link is this many times stronger than its edges.
_TIED = 1.5
_MERGING_ROUNDS = 2
#: The power of a mode's share that rescales it. One half would be exact for a lone cell, but
#: breaks continuity between cells more than it gains.
_POWER = 0.35
#: Bytes for each unknown while the hierarchy is built.
BYTES = 450


class SipMultigrid:
    """Approximates the inverse of ``operator`` with a spring at each of its ``anchors``."""

    def __init__(self, operator: SipOperator, anchors: Array) -> None:
        fine = operator.fine
        memory.require(BYTES * fine.N, f"Multigrid for {fine.N:,} unknowns", "Use a coarser mesh.")
        network = surrogate(operator)
        network.ground[anchors] += operator.diagonal[anchors] if len(anchors) else 0
        # On simplices many cells meet at a vertex, and merging them all loses too much.
        groups = _groups(network) if fine.k > fine.mesh.dim() + 1 else None
        links = network.edges + network.jumps
        matrix = sp.diags(links @ np.ones(fine.N) + network.ground, format="csr") - links
        del network, links
        self.cycle = Multigrid(matrix, groups)
        self.vertices, self.factors = _mode_factors(operator) if fine.k == 8 else ((), None)

    def __call__(self, r: Array) -> Array:
        """Return the preconditioned residual, for ``r`` (N,) or (N, w)."""
        if self.factors is None:
            return self.cycle(r)
        z = self.cycle(self._rescaled(np.ascontiguousarray(r), np.empty(r.shape)))
        return self._rescaled(z, z)

    def _rescaled(self, x: Array, out: Array) -> Array:
        for lanes, views in panels(x, out):
            work = partial(_rescale, lanes, self.vertices, self.factors, *views)
            on_all_cores(work, len(x) // 8, 2 * len(x) * len(lanes))
        return out


def _groups(network: Surrogate) -> Array:
    """Merge each unknown with its strongest neighbour across a face, if that link ties it.

    Only the strongest link counts, so a tight cell never glues two permeable ones together.
    """
    jumps = network.jumps
    size = jumps.shape[0]
    free = abs(network.edges) @ np.ones(size) + network.ground
    groups = np.arange(size, dtype=np.int32)
    for _ in range(_MERGING_ROUNDS):
        partners = _partners(jumps.indptr, jumps.indices, jumps.data, _TIED * free)
        labels = connected_components(_pointing(partners), directed=False)[1]
        merge = merging(labels)
        jumps = merge.T.tocsr() @ (jumps @ merge)
        free = merge.T @ free
        groups = labels[groups]
    return groups


def _pointing(partners: Array) -> Sparse:
    size = len(partners)
    return sp.csr_matrix((np.ones(size), partners, np.arange(size + 1)), (size, size))


def _mode_factors(operator: SipOperator) -> tuple[tuple[int, ...], Array]:
    """Return the vertex at each corner of a hexahedron, and (n, 8) the factor on each mode.

    Bit a of a mode's number says whether it changes sign along axis a. On a face, the vertex
    rule overrates it threefold for each axis of the face along which it does.
    """
    vertices, energies, squareness = axis_energies(operator)
    bits = np.arange(8)[:, None] >> np.arange(3) & 1
    changes = bits.sum(axis=1, keepdims=True)
    shares = (3.0 ** (np.hstack([bits, 0 * changes]) - changes)).astype(np.float32)
    share = (energies / energies.sum(axis=1, keepdims=True)).astype(np.float32) @ shares.T
    # On a skewed cell, a function of little energy has large slopes, and rescaling these would
    # open costly jumps.
    return vertices, share ** (-_POWER * squareness[:, None].astype(np.float32)) / 8


@kernel
def _partners(bounds: Array, columns: Array, weights: Array, least: Array) -> Array:
    """Return each row's strongest other column if it reaches ``least``, or else the row."""
    partners = np.empty(len(least), np.int32)
    for i in range(len(least)):
        partners[i] = i
        best = least[i]
        for entry in range(bounds[i], bounds[i + 1]):
            if columns[entry] != i and weights[entry] > best:
                best = weights[entry]
                partners[i] = columns[entry]
    return partners


@kernel
def _rescale(
    lanes: Lanes, vertices: tuple[int, ...], factors: Array, x: Array, out: Array, lo: int, hi: int
) -> None:
    """Transform each cell's values to its modes, multiply these by ``factors``, and go back."""
    modes = scratch(lanes)
    for cell in range(lo, hi):
        for corner in range(8):
            modes[corner] = load(x, 8 * cell + vertices[corner], lanes)
        for turn in range(2):
            for axis in range(3):
                step = 1 << axis
                for edge in range(4):
                    corner = edge + (edge & -step)
                    difference = modes[corner] - modes[corner + step]
                    modes[corner] += modes[corner + step]
                    modes[corner + step] = difference
            for mode in range(8 if turn == 0 else 0):
                modes[mode] = factors[cell, mode] * modes[mode]
        for corner in range(8):
            store(out, 8 * cell + vertices[corner], lanes, modes[corner])
