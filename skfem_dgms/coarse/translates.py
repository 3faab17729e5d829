"""Finding patches that are translates with equal coefficients, from the matrix itself."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from .partition import heights
from .separators import Separators

#: The relative difference up to which two cells' matrices are equal: a little above the noise
#: that rounded coordinates cause.
_EQUAL = 2e-12
#: Cells with one signature are compared with at most this many kinds.
_RIVALS = 16


@dataclass(frozen=True)
class Translates:
    """Where each patch's correctors come from."""

    #: (cells,) The first cell with the same local matrix, constraints and trace.
    kinds: Array
    #: For each entry (patch, cell) of the members, ``cell * cells + patch`` of the solved
    #: patch, and the cell in it, that has the same values.
    origins: Array

    @classmethod
    def none(cls, members: Any) -> "Translates":
        """Let every patch stand for itself."""
        count = members.shape[0]
        patches = np.repeat(np.arange(count), np.diff(members.indptr))
        return cls(np.arange(count), members.indices.astype(np.int64) * count + patches)


def find_translates(matrix: Any, separators: Separators, members: Any, loaded: Array) -> Translates:
    """Match equal patches. One whose centre is ``loaded`` (cells,) stands for itself.

    Geometry only proposes an order of a patch's cells. Patches match if, in that order, their
    cells are of the same kinds and borrow from each other alike, so their systems are equal.
    """
    partition = separators.partition
    kinds, origins = _kinds(matrix, separators), Translates.none(members).origins
    unique = np.bincount(kinds)[kinds] == 1
    candidates = np.flatnonzero(~loaded & ~(members @ unique))
    if not len(candidates):
        return Translates(np.arange(partition.count), origins)
    lenders = [partition.labels[separators.borrowed(cell)] for cell in range(partition.count)]
    lenders = [cells[np.flatnonzero(np.diff(cells, prepend=-1))] for cells in lenders]
    table = np.full((partition.count, max(map(len, lenders))), -1)
    for row, cells in zip(table, lenders, strict=True):
        row[: len(cells)] = cells
    axes = list(partition.topology.periodic)
    period = (partition.topology.upper - partition.topology.lower)[axes, None]
    place = np.full(partition.count + 1, -1)
    seen: dict[tuple[int, bytes, bytes], Array] = {}
    for patch in candidates:
        entries = np.arange(members.indptr[patch], members.indptr[patch + 1])
        offset = partition.centres[:, members.indices[entries]] - partition.centres[:, [patch]]
        offset[axes] = (offset[axes] + 0.4999 * period) % period - 0.4999 * period
        entries = entries[np.argsort(heights(offset))]
        cells = members.indices[entries]
        place[cells] = np.arange(len(cells))
        key = int(place[patch]), kinds[cells].tobytes(), place[table[cells]].tobytes()
        place[cells] = -1
        origins[entries] = seen.setdefault(key, origins[entries])
    return Translates(kinds, origins)


def _kinds(matrix: Any, separators: Separators) -> Array:
    partition = separators.partition
    sizes, kinds = np.diff(partition.starts), np.arange(partition.count)
    position = np.arange(len(partition.order)) - np.repeat(partition.starts[:-1], sizes)
    # A random vector, the same on every cell, shows any difference between two cells' rows.
    probe = np.random.default_rng(0).uniform(1, 2, sizes.max())[position]
    diagonal = matrix.diagonal()[partition.order]
    signature = np.add.reduceat(probe * np.log(diagonal / diagonal.max()), partition.starts[:-1])
    order = np.argsort(signature / sizes)
    apart = np.diff((signature / sizes)[order]) > 4 * _EQUAL
    if apart.all():
        return kinds
    response = (matrix @ probe[partition.rank])[partition.order] / diagonal

    def equal(a: slice, b: slice) -> bool:
        return all(
            abs(x - y).max() <= _EQUAL * scale
            for x, y, scale in (
                (diagonal[a] / diagonal[b], 1.0, 1.0),
                (response[a], response[b], 2.0),
                (partition.shapes[a], partition.shapes[b], 1.0),
                (partition.duals[a], partition.duals[b], abs(partition.duals[a]).max()),
            )
        )

    for cluster in np.split(order, np.flatnonzero(apart) + 1):
        rivals: dict[tuple[Any, ...], list[int]] = {}
        for cell in np.sort(cluster) if len(cluster) > 1 else ():
            own, borrowed = separators.own(cell), separators.borrowed(cell)
            layout = (
                sizes[cell],
                separators.delayed[cell],
                *(
                    position[partition.rank[partition.dofs[e, 0]]].tobytes()
                    for e in (own, borrowed)
                ),
                (np.diff(partition.labels[borrowed]) != 0).tobytes(),
            )
            known, span = rivals.setdefault(layout, []), partition.span(cell)
            kinds[cell] = next((c for c in known if equal(span, partition.span(c))), cell)
            if kinds[cell] == cell and len(known) < _RIVALS:
                known.append(cell)
    return kinds
