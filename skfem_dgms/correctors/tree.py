"""The bisection tree of a tile's cells, and the numbering of their traces' unknowns.

Cells are numbered in the tree's order, so that every node holds a run of them. Sets of cells
are the bits of an integer, which makes them quick to intersect and to use as keys.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, Sparse, offsets, row_indices

#: Above the height of any node, since a cell's code has 64 bits.
_ABOVE_THE_ROOT = 64


class TraceLayout(NamedTuple):
    """The global numbers of a cell's trace, of which the first ``own`` and last r are its own."""

    unknowns: Array
    own: int
    delayed: bool


@dataclass(eq=False, slots=True)
class Node:
    """The cells ``lo`` to ``hi``, with their two halves unless there is only one cell."""

    lo: int
    hi: int
    #: The set of these cells.
    cells: int
    #: The set of these cells and those that share a separator with one of them.
    reach: int
    halves: tuple["Node", ...]


class CellTree:
    """Cells with ascending tree ``codes``, their traces' ``layouts`` and r constraints each."""

    def __init__(self, codes: Array, layouts: list[TraceLayout], r: int) -> None:
        count = len(codes)
        sizes = [len(layout.unknowns) for layout in layouts]
        # Entry i of all traces, laid end to end, is unknown `local[i]` of cell `holders[i]`.
        holders = np.repeat(np.arange(count), sizes)
        every = np.concatenate([layout.unknowns for layout in layouts])
        local = np.unique(every, return_inverse=True)[1]
        #: The number of distinct unknowns. The multipliers come last.
        self.size = int(local.max()) + 1
        self.first_multiplier = self.size - r * count
        local = self._elimination_order(local, codes[holders])[local]

        #: The unknowns of each cell's trace.
        self.traces = np.split(local.astype(np.int32), offsets(sizes)[1:-1])
        #: Each unknown's cell; `count` stands for any cell beyond these, which no patch holds.
        self.owner = np.full(self.size, count, np.int32)
        for cell, (trace, layout) in enumerate(zip(self.traces, layouts, strict=True)):
            self.owner[trace[: layout.own]] = cell
            self.owner[trace[-r:]] = cell

        # An unknown can be eliminated once every cell with it on its trace has been added.
        awaited = _relation(local, holders, (self.size, count))
        borrowers = _relation(self.owner[local], holders, (count + 1, count))[:count]
        # A delayed constraint waits for every cell that its own cell's separators wait for.
        delayed = np.flatnonzero([layout.delayed for layout in layouts])
        waiting = np.flatnonzero(np.isin(self.owner[self.first_multiplier :], delayed))
        waiting += self.first_multiplier
        awaited = awaited + _relation(waiting, self.owner[waiting], awaited.shape) @ borrowers
        #: The cells that each unknown waits for, as the rows of a CSR matrix.
        self.awaited_bounds = awaited.indptr.astype(np.int32)
        self.awaited_cells = awaited.indices.astype(np.int32)
        self.root = _grow(codes, (borrowers + borrowers.T).tocsr(), 0, count)

    def _elimination_order(self, unknowns: Array, codes: Array) -> Array:
        """Return new numbers for the unknowns, given with the code of each cell that has them.

        Numbered by the height of the node that joins their cells, the unknowns of every front
        are nearly in the order of elimination, and blocks are added without transposing. That
        height is the highest bit in which the cells' codes differ.
        """
        one_code = np.zeros(self.size, np.int64)
        one_code[unknowns] = codes
        differing = np.zeros(self.size, np.int64)
        np.bitwise_or.at(differing, unknowns, codes ^ one_code[unknowns])
        height = np.frexp(differing)[1]
        height[self.first_multiplier :] = _ABOVE_THE_ROOT
        return np.argsort(np.argsort(height, kind="stable"))


def as_set(inside: Array) -> int:
    """Return the set of the cells for which ``inside`` is true."""
    return int.from_bytes(np.packbits(inside, bitorder="little").tobytes(), "little")


def _relation(rows: Array, columns: Array, shape: tuple[int, int]) -> Sparse:
    return sp.csr_matrix((np.ones(len(rows), bool), (rows, columns)), shape=shape)


def _grow(codes: Array, neighbours: Sparse, lo: int, hi: int) -> Node:
    """Return the node of the cells ``lo`` to ``hi``, split where their codes first differ."""
    if hi - lo == 1:
        near = row_indices(neighbours, lo)
        return Node(lo, hi, 1 << lo, sum(1 << cell for cell in near.tolist()), ())
    bit = int(codes[lo] ^ codes[hi - 1]).bit_length() - 1
    middle = int(np.searchsorted(codes, codes[hi - 1] >> bit << bit))
    left = _grow(codes, neighbours, lo, middle)
    right = _grow(codes, neighbours, middle, hi)
    return Node(lo, hi, left.cells | right.cells, left.reach | right.reach, (left, right))
