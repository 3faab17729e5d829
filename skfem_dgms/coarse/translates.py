"""Finding patches that are translates with equal coefficients, from the matrix itself.

Two coarse cells are of one *kind* if their rows of the matrix, their polynomials and their
traces are equal. Two patches whose cells are of the same kinds, and joined alike, have the same
system, so only the first is solved.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Sparse
from .ordering import heights
from .separators import Separators

#: The relative difference up to which two cells' matrices are equal: a little above the noise
#: that rounded coordinates cause.
_EQUAL = 2e-12
#: Cells with one signature are compared with at most this many kinds.
_RIVALS = 16
#: Offsets along a periodic axis are taken from minus this share of the period on. At exactly a
#: half, rounding would decide the side of the opposite cell.
_NEARLY_HALF = 0.4999


@dataclass(frozen=True)
class Translates:
    """Where each patch's correctors come from."""

    #: (cells,) The first cell with the same local matrix, constraints and trace.
    kinds: Array
    #: For each entry (patch, cell) of the members, ``cell * cells + patch`` of the solved
    #: patch, and the cell in it, that has the same values.
    origins: Array

    @classmethod
    def none(cls, members: Sparse) -> "Translates":
        """Let every patch stand for itself."""
        count = members.shape[0]
        patches = np.repeat(np.arange(count), np.diff(members.indptr))
        return cls(np.arange(count), members.indices.astype(np.int64) * count + patches)


def find_translates(
    matrix: Sparse, separators: Separators, members: Sparse, loaded: Array
) -> Translates:
    """Match equal patches. One whose centre is ``loaded`` (cells,) stands for itself.

    Geometry only proposes an order of a patch's cells. Patches match if, in that order, their
    cells are of the same kinds and borrow from each other alike, so their systems are equal.
    """
    partition = separators.partition
    kinds = _kinds(matrix, separators)
    alone = np.bincount(kinds)[kinds] == 1
    candidates = np.flatnonzero(~loaded & ~(members @ alone))
    if not len(candidates):
        return Translates.none(members)

    origins = Translates.none(members).origins
    lenders = _lenders(separators)
    axes = list(partition.topology.periodic)
    period = (partition.topology.upper - partition.topology.lower)[axes, None]
    # Each cell's place in the patch at hand. The last entry serves the padding of `lenders`.
    place = np.full(partition.count + 1, -1)
    seen: dict[tuple[int, bytes, bytes], Array] = {}
    for patch in candidates:
        entries = np.arange(members.indptr[patch], members.indptr[patch + 1])
        offset = partition.centres[:, members.indices[entries]] - partition.centres[:, [patch]]
        offset[axes] = (offset[axes] + _NEARLY_HALF * period) % period - _NEARLY_HALF * period
        entries = entries[np.argsort(heights(offset))]
        cells = members.indices[entries]
        place[cells] = np.arange(len(cells))
        key = int(place[patch]), kinds[cells].tobytes(), place[lenders[cells]].tobytes()
        place[cells] = -1
        origins[entries] = seen.setdefault(key, origins[entries])
    return Translates(kinds, origins)


def _lenders(separators: Separators) -> Array:
    """Return the coarse cells from which each one borrows, in its trace's order, padded by -1."""
    partition = separators.partition
    lists = []
    for cell in range(partition.count):
        owners = partition.labels[separators.borrowed(cell)]
        lists.append(owners[np.flatnonzero(np.diff(owners, prepend=-1))])
    table = np.full((partition.count, max(map(len, lists))), -1)
    for row, owners in zip(table, lists, strict=True):
        row[: len(owners)] = owners
    return table


def _kinds(matrix: Sparse, separators: Separators) -> Array:
    """Return, for each coarse cell, the first one of its kind.

    A signature of the diagonal sorts the cells into clusters, and only those within a cluster
    are compared in full.
    """
    partition = separators.partition
    sizes = np.diff(partition.starts)
    kinds = np.arange(partition.count)
    position = np.arange(partition.fine.N) - np.repeat(partition.starts[:-1], sizes)
    # A random vector, the same on every cell, shows any difference between two cells' rows.
    probe = np.random.default_rng(0).uniform(1, 2, sizes.max())[position]
    diagonal = matrix.diagonal()[partition.order]
    weighted = probe * np.log(diagonal / diagonal.max())
    signature = np.add.reduceat(weighted, partition.starts[:-1]) / sizes
    order = np.argsort(signature)
    apart = np.diff(signature[order]) > 4 * _EQUAL
    if apart.all():
        return kinds
    response = (matrix @ probe[partition.rank])[partition.order] / diagonal

    def equal(a: slice, b: slice) -> bool:
        duals = partition.duals
        return bool(
            abs(diagonal[a] / diagonal[b] - 1).max() <= _EQUAL
            and abs(response[a] - response[b]).max() <= 2 * _EQUAL  # the probe is up to 2
            and abs(partition.shapes[a] - partition.shapes[b]).max() <= _EQUAL
            and abs(duals[a] - duals[b]).max() <= _EQUAL * abs(duals[a]).max()
        )

    def places(fine_cells: Array) -> bytes:
        return position[partition.rank[partition.dofs[fine_cells, 0]]].tobytes()

    for cluster in np.split(order, np.flatnonzero(apart) + 1):
        if len(cluster) == 1:
            continue
        rivals: dict[tuple[object, ...], list[int]] = {}
        for cell in np.sort(cluster):
            borrowed = separators.borrowed(cell)
            layout = (
                sizes[cell],
                separators.delayed[cell],
                places(separators.own(cell)),
                places(borrowed),
                (np.diff(partition.labels[borrowed]) != 0).tobytes(),
            )
            known = rivals.setdefault(layout, [])
            span = partition.span(cell)
            kinds[cell] = next((c for c in known if equal(span, partition.span(c))), cell)
            if kinds[cell] == cell and len(known) < _RIVALS:
                known.append(cell)
    return kinds
