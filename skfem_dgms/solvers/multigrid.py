"""The multigrid preconditioner of the SIP matrix K: a cycle on its surrogate L.

Two things are added to the plain cycle. Unknowns that the penalty ties together at a vertex are
merged for the first coarse level, which makes the hierarchy much cheaper. And on hexahedra each
cell's modes are rescaled, since integrating at the vertices overrates those that oscillate.
"""

from functools import partial

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, Sparse
from ..fine.operator import SipOperator
from ..fine.space import FineSpace
from ..fine.surrogate import axis_energies, surrogate
from ..linalg.hierarchy import UnsignedRows
from ..linalg.intrinsics import empty
from ..linalg.jit import kernel
from ..linalg.lanes import Lanes, load, on_all_cores, panels, scratch, store
from ..linalg.multigrid import Multigrid
from ..runtime import memory

#: An unknown is merged across a face if that link is this many times stronger than its edges.
_TIED = 1.5
#: The power of a mode's share that rescales it. One half would be exact for a lone cell, but
#: breaks continuity between cells more than it gains.
_POWER = 0.35
#: The power is lowered until the jumps that it opens add only this share to a slope's energy.
#: That is measured on about so many faces.
_OPENED = 0.05
_SAMPLE = 50_000
#: Bytes for each unknown while the hierarchy is built.
BYTES = 450


class SipMultigrid:
    """Approximates the inverse of ``operator`` with a spring at each of its ``anchors``.

    The rows of ``constants`` (c, N) are one on the floating pieces that these hold.
    """

    def __init__(self, operator: SipOperator, anchors: Array, constants: Sparse) -> None:
        fine = operator.fine
        memory.require(BYTES * fine.N, f"Multigrid for {fine.N:,} unknowns", "Use a coarser mesh.")
        springs = np.zeros(fine.N)
        if len(anchors):
            springs[anchors] = operator.diagonal[anchors]
        self.anchors = anchors
        self.springs = springs[anchors]
        self.constants = constants
        matrix = surrogate(operator, springs)
        # On simplices many cells meet at a vertex, and merging them all loses too much.
        groups = _groups(fine, matrix) if fine.k > fine.mesh.dim() + 1 else None
        self.cycle = Multigrid(matrix, groups)
        # Rescaling opens costly jumps at pinched cells, and across faces that do not match.
        is_regular = fine.k == 8 and fine.convex and not len(fine.topology.overlaps)
        self.vertices: tuple[int, ...] = ()
        self.factors: Array | None = None
        if is_regular:
            self.vertices, self.factors = _mode_factors(operator)

    def __call__(self, r: Array) -> Array:
        """Return the preconditioned residual, for ``r`` (N,) or (N, w)."""
        if self.factors is None:
            return self.cycle(r)
        if not len(self.anchors):
            return self._rescaled_cycle(np.ascontiguousarray(r), np.empty(r.shape))
        # Rescaling would pull at the springs, so they are solved for exactly: each takes its
        # piece's net load, and that gives the piece's level.
        net = self.constants @ r
        balanced = np.array(r, order="C")
        balanced[self.anchors] -= net
        z = self._rescaled_cycle(balanced, balanced)
        z += self.constants.T @ ((net.T / self.springs).T - z[self.anchors])
        return z

    def _rescaled_cycle(self, r: Array, room: Array) -> Array:
        z = self.cycle(self._rescaled(r, room))
        return self._rescaled(z, z)

    def _rescaled(self, x: Array, out: Array) -> Array:
        for lanes, views in panels(x, out):
            work = partial(_rescale, lanes, self.vertices, self.factors, *views)
            on_all_cores(work, len(x) // 8, 2 * len(x) * len(lanes))
        return out


def _groups(fine: FineSpace, matrix: Sparse) -> Array:
    """Return the group (N,) of each unknown, numbered in the order of the unknowns."""
    vertex_of = fine.topology.vertices[fine.mesh.t.T].ravel()
    at_vertex = sp.csc_matrix((np.ones(fine.N, bool), vertex_of, np.arange(fine.N + 1))).tocsr()
    leaders = np.empty(fine.N, np.int32)
    most = int(np.diff(at_vertex.indptr).max())
    work = partial(
        _merge, at_vertex.indptr, at_vertex.indices, most, *UnsignedRows.of(matrix), leaders
    )
    on_all_cores(work, at_vertex.shape[0], 4 * matrix.nnz)
    return (np.cumsum(leaders == np.arange(fine.N), dtype=np.int32) - 1)[leaders]


def _mode_factors(operator: SipOperator) -> tuple[tuple[int, ...], Array]:
    """Return the vertex at each corner of a hexahedron, and (n, 8) the factor on each mode.

    Bit a of a mode's number says whether it changes sign along axis a. On a face, the vertex
    rule overrates it threefold for each axis of the face along which it does.
    """
    axes = axis_energies(operator)
    capacity = operator.terms.reaction * operator.fine.volumes
    energies = np.column_stack([axes.conductance + axes.penalties, capacity])
    bits = np.arange(8)[:, None] >> np.arange(3) & 1
    changes = bits.sum(axis=1, keepdims=True)
    shares = (3.0 ** (np.hstack([bits, 0 * changes]) - changes)).astype(np.float32)
    share = (energies / energies.sum(axis=1, keepdims=True)).astype(np.float32) @ shares.T

    # On a skewed cell, a function of little energy has large slopes, and rescaling these would
    # open costly jumps. So do factors that differ much between neighbours.
    power = _POWER * axes.squareness
    opened = _opened(operator, axes.conductance, share)
    if power**2 * opened > _OPENED:
        power = (_OPENED / opened) ** 0.5
    return axes.vertices, share ** np.float32(-power) / 8


def _opened(operator: SipOperator, conductance: Array, factors: Array) -> float:
    """Return the mean energy of the jump that ``factors`` open in a slope, over the slope's own."""
    cells = operator.terms.interior.cells
    sample = slice(None, None, cells.shape[1] // _SAMPLE + 1)
    first, second = cells[:, sample]
    slopes = [1, 2, 4]
    jumps = np.log(factors[first][:, slopes] / factors[second][:, slopes])
    penalty = operator.conductances[0][sample, None]
    ratios = penalty * jumps**2 / (conductance[first] + conductance[second])
    return float(ratios.max(axis=1).sum() / max(len(ratios), 1))


@kernel
def _merge(
    starts: Array,
    unknowns: Array,
    most: int,
    bounds: Array,
    columns: Array,
    values: Array,
    leaders: Array,
    lo: int,
    hi: int,
) -> None:
    """Group the unknowns at each vertex, and note the first of each one's group.

    The group that is tied most firmly joins its partner, until none is tied. A tight cell thus
    follows one permeable neighbour, and never glues two together.
    """
    links = empty((most, most), np.float64)
    free = empty(most, np.float64)  # a group's stiffness against everything but this vertex
    for vertex in range(lo, hi):
        first = starts[vertex]
        count = starts[vertex + 1] - first
        for a in range(count):
            row = unknowns[first + a]
            leaders[row] = row
            free[a] = 0.0
            for b in range(count):
                total = 0.0
                for entry in range(bounds[row], bounds[row + 1]):
                    total += values[entry] if columns[entry] == unknowns[first + b] else 0.0
                links[a, b] = 0.0 if a == b else -total
                free[a] += total
        while True:
            firmest = _TIED
            kept = gone = 0
            for a in range(count):
                for b in range(count):
                    if links[a, b] > firmest * abs(free[a]):
                        firmest = links[a, b] / abs(free[a])
                        kept = min(a, b)
                        gone = max(a, b)
            if kept == gone:
                break
            free[kept] += free[gone]
            for a in range(count):
                links[kept, a] = links[a, kept] = (
                    0.0 if a == kept else links[kept, a] + links[gone, a]
                )
                if leaders[unknowns[first + a]] == unknowns[first + gone]:
                    leaders[unknowns[first + a]] = unknowns[first + kept]
            for a in range(count):
                links[gone, a] = links[a, gone] = 0.0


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
