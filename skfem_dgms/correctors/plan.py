"""The fronts of many patches, each distinct front once.

The cells lie in one bisection tree. What is left of a node after elimination depends only on
which of its cells, and of their neighbours, are in the patch, so patches share most fronts.
Cells are numbered in the tree's order, and sets of them are the bits of an integer.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, offsets, row_indices
from ..linalg.jit import kernel


class TraceLayout(NamedTuple):
    """The global numbers of a cell's trace, of which the first ``own`` and last r are its own."""

    unknowns: Array
    own: int
    delayed: bool


@dataclass(eq=False, slots=True)
class Front:
    """A step of elimination on the cells ``lo`` to ``hi``; without children, a condensed cell."""

    lo: int
    hi: int
    #: The unknowns that it passes on.
    boundary: Array
    #: The number of pivots, and how many of them are not multipliers.
    pivots: int = 0
    positive: int = 0
    #: The fronts that feed it, each with the places of its boundary here, or -1.
    children: list[tuple["Front", Array]] = field(default_factory=list)
    #: The number of fronts that it feeds, and of patches that end in it.
    parents: int = 0
    roots: int = 0
    #: The solutions that pass it, and for each child the row at which they start there.
    count: int = 0
    rows: tuple[int, ...] = ()


@dataclass(eq=False, slots=True)
class _Node:
    lo: int
    hi: int
    cells: int
    #: The cells, and those that share a separator with one of them.
    reach: int
    halves: tuple["_Node", ...]


class Plan(NamedTuple):
    """For each patch in turn: the fronts that it is first to need, children first; its root;
    and the row there at which its solutions start."""

    fresh: list[list[Front]]
    roots: list[Front]
    rows: list[int]

    def peak_bytes(self) -> float:
        """Return the most memory that fronts take at once."""
        last = {root: step for step, root in enumerate(self.roots)}
        consumed: dict[Front, int] = {}
        change = [0] * (len(self.roots) + 1)
        for step in reversed(range(len(self.roots))):
            for front in reversed(self.fresh[step]):
                rest = len(front.boundary)
                panel = front.pivots * (front.pivots + rest)
                change[step] += panel + rest**2
                change[last[front] + 1] -= panel
                change[consumed.get(front, step) + 1] -= rest**2
                for child, _ in front.children:
                    last[child] = max(last.get(child, 0), last[front])
                    consumed.setdefault(child, step)
        return 8.0 * np.cumsum(change).max()


class Planner:
    """Plans patches on cells with ascending tree ``codes``, their ``layouts`` and r constraints."""

    def __init__(self, codes: Array, layouts: list[TraceLayout], r: int) -> None:
        count, sizes = len(codes), [len(layout.unknowns) for layout in layouts]
        every = np.concatenate([layout.unknowns for layout in layouts])
        numbers, local = np.unique(every, return_inverse=True)
        self.first_multiplier = len(numbers) - r * count
        # Numbered by the height of the node that joins their cells, the unknowns of every front
        # are nearly in the order of elimination, and blocks are added without transposing.
        holders = np.repeat(np.arange(count), sizes)
        last, differing = np.zeros((2, len(numbers)), np.int64)
        last[local] = codes[holders]
        np.bitwise_or.at(differing, local, codes[holders] ^ last[local])
        height = np.frexp(differing)[1]
        height[self.first_multiplier :] = 64
        local = np.argsort(np.argsort(height, kind="stable"))[local]
        self.traces = np.split(local.astype(np.int32), offsets(sizes)[1:-1])
        #: Each unknown's cell; `count` stands for any cell beyond these, which no patch holds.
        self.owner = np.full(len(numbers), count, np.int32)
        for cell, (trace, layout) in enumerate(zip(self.traces, layouts, strict=True)):
            self.owner[trace[: layout.own]] = self.owner[trace[-r:]] = cell
        users = _relation(local, holders, (len(numbers), count))
        borrowers = _relation(self.owner[local], holders, (count + 1, count))[:count]
        # A delayed constraint waits for every cell that its own cell's separators wait for.
        delayed = np.flatnonzero([layout.delayed for layout in layouts])
        waiting = np.flatnonzero(np.isin(self.owner[self.first_multiplier :], delayed))
        waiting += self.first_multiplier
        users = users + _relation(waiting, self.owner[waiting], users.shape) @ borrowers
        self.users = users.indptr.astype(np.int32), users.indices.astype(np.int32)
        self.place = np.empty(len(numbers), np.int32)
        self.tree = _grow(codes, (borrowers + borrowers.T).tocsr(), 0, count)

    def plan(self, patches: list[tuple[Array, int]]) -> Plan:
        """Plan the ``patches``, each an array of cells and its number of solutions."""
        count = self.tree.hi
        known: dict[Any, Front] = {}
        plan, anywhere = Plan([], [], []), np.arange(count + 1) < count

        def merge(lo: int, hi: int, children: list[Front], inside: Array) -> Front:
            a = children[0].boundary if children[0].children else np.sort(children[0].boundary)
            b = children[1].boundary if len(children) > 1 else a[:0]
            boundary, pivots, positive = _arrange(
                a, b, inside, lo, hi, self.owner, *self.users, self.first_multiplier, self.place
            )
            for child in children:
                child.parents += 1
            links = [(child, self.place.take(child.boundary)) for child in children]
            plan.fresh[-1].append(front := Front(lo, hi, boundary, pivots, positive, links))
            return front

        def visit(node: _Node, patch: int, inside: Array) -> Front:
            while len(held := [half for half in node.halves if half.cells & patch]) == 1:
                node = held[0]
            # A single cell's front eliminates only what it does in every patch.
            key = (node, patch & node.reach) if held else node
            if key not in known:
                children = [visit(half, patch, inside) for half in held]
                if not held:
                    children, inside = [Front(node.lo, node.hi, self.traces[node.lo])], anywhere
                    plan.fresh[-1].extend(children)
                known[key] = merge(node.lo, node.hi, children, inside)
            return known[key]

        for cells, solutions in patches:
            inside = np.zeros(count + 1, bool)
            inside[cells] = True
            plan.fresh.append([])
            root = visit(
                self.tree, int.from_bytes(np.packbits(inside, bitorder="little"), "little"), inside
            )
            if len(root.boundary):
                root = merge(root.lo, root.hi, [root], inside)
            root.roots += 1
            plan.roots.append(root)
            plan.rows.append(root.count)
            root.count += solutions
        for fresh in reversed(plan.fresh):
            for front in reversed(fresh):
                front.rows = tuple(child.count for child, _ in front.children)
                for child, _ in front.children:
                    child.count += front.count
        return plan


def _relation(rows: Array, columns: Array, shape: tuple[int, int]) -> Any:
    return sp.csr_matrix((np.ones(len(rows), bool), (rows, columns)), shape=shape)


def _grow(codes: Array, neighbours: Any, lo: int, hi: int) -> _Node:
    if hi - lo == 1:
        near = row_indices(neighbours, lo)
        return _Node(lo, hi, 1 << lo, sum(1 << cell for cell in near.tolist()), ())
    bit = int(codes[lo] ^ codes[hi - 1]).bit_length() - 1
    middle = int(np.searchsorted(codes, codes[hi - 1] >> bit << bit))
    a, b = _grow(codes, neighbours, lo, middle), _grow(codes, neighbours, middle, hi)
    return _Node(lo, hi, a.cells | b.cells, a.reach | b.reach, (a, b))


@kernel
def _arrange(
    a: Array,
    b: Array,
    inside: Array,
    lo: int,
    hi: int,
    owner: Array,
    bounds: Array,
    users: Array,
    first_multiplier: int,
    place: Array,
) -> tuple[Array, int, int]:
    """Merge two sorted boundaries into a front, and note each unknown's ``place`` in it.

    An unknown is dropped if its cell is not ``inside`` the patch. It is a pivot once all the
    patch's cells that use it are among ``lo`` to ``hi``.
    """
    rest = np.empty(len(a) + len(b), np.int32)
    i = j = kept = pivots = positive = 0
    while i < len(a) or j < len(b):
        unknown = a[i] if j == len(b) or (i < len(a) and a[i] <= b[j]) else b[j]
        i += i < len(a) and a[i] == unknown
        j += j < len(b) and b[j] == unknown
        if not inside[owner[unknown]]:
            place[unknown] = -1
            continue
        complete = True
        for entry in range(bounds[unknown], bounds[unknown + 1]):
            complete &= lo <= users[entry] < hi or not inside[users[entry]]
        if complete:
            place[unknown] = pivots
            pivots += 1
            positive += unknown < first_multiplier
        else:
            rest[kept] = unknown
            kept += 1
    for k in range(kept):
        place[rest[k]] = pivots + k
    return rest[:kept].copy(), pivots, positive
