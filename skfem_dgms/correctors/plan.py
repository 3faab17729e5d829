"""The fronts of many patches, each distinct front once. No number is computed here.

A patch is eliminated along the tree of its cells. The front of a node sums what its two halves
have left, drops the separators of cells outside the patch, where the solutions vanish, and
eliminates every unknown that no other cell of the patch still has on its trace.

What a node leaves therefore depends only on which of its cells, and of their neighbours, are in
the patch. Patches that agree on these share the front and all below it. A node deep inside many
patches is eliminated once, and only the fronts along a patch's rim are its own.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..linalg.jit import kernel
from .tree import CellTree, Node, as_set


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


class Plan(NamedTuple):
    """The work for some patches, with one entry for each in the order of solving."""

    #: The fronts that the patch is the first to need, children before parents.
    fresh: list[list[Front]]
    #: Its last front, and the row there at which its solutions start.
    roots: list[Front]
    rows: list[int]

    def peak_bytes(self) -> float:
        """Return the most memory that fronts take at once.

        A panel lives until the last patch has descended through it, and a Schur complement
        until its last parent is assembled. Going backwards meets these last uses first.
        """
        panel_freed = {root: step for step, root in enumerate(self.roots)}
        schur_freed: dict[Front, int] = {}
        change = [0] * (len(self.roots) + 1)
        for step in reversed(range(len(self.roots))):
            for front in reversed(self.fresh[step]):
                panel = front.pivots * (front.pivots + len(front.boundary))
                schur = len(front.boundary) ** 2
                change[step] += panel + schur
                change[panel_freed[front] + 1] -= panel
                change[schur_freed.get(front, step) + 1] -= schur
                for child, _ in front.children:
                    panel_freed[child] = max(panel_freed.get(child, 0), panel_freed[front])
                    schur_freed.setdefault(child, step)
        return 8.0 * np.cumsum(change).max()


def plan_patches(tree: CellTree, patches: list[tuple[Array, int]]) -> Plan:
    """Plan the ``patches``, each an array of cells and its number of solutions."""
    planner = _Planner(tree)
    for cells, solutions in patches:
        planner.add(cells, solutions)
    # Each front holds the solutions of all its parents, one run of rows after the other.
    for fresh in reversed(planner.plan.fresh):
        for front in reversed(fresh):
            front.rows = tuple(child.count for child, _ in front.children)
            for child, _ in front.children:
                child.count += front.count
    return planner.plan


class _Planner:
    """Adds patches to a plan, and remembers their fronts for the patches to come."""

    def __init__(self, tree: CellTree) -> None:
        self.tree = tree
        self.plan = Plan([], [], [])
        #: The fronts so far, by their node and the patch's cells within its reach.
        self.known: dict[tuple[Node, int], Front] = {}
        #: Room for each unknown's place in the front that is being arranged.
        self.place = np.empty(tree.size, np.int32)
        #: A patch of all the tree's cells. The last entry stands for the cells beyond them.
        self.anywhere = np.arange(tree.root.hi + 1) < tree.root.hi

    def add(self, cells: Array, solutions: int) -> None:
        inside = np.zeros_like(self.anywhere)
        inside[cells] = True
        self.plan.fresh.append([])
        root = self._front(self.tree.root, as_set(inside), inside)
        if len(root.boundary):  # a patch of one cell, whose front serves all patches
            root = self._merge(root.lo, root.hi, [root], inside)
        root.roots += 1
        self.plan.roots.append(root)
        self.plan.rows.append(root.count)
        root.count += solutions

    def _front(self, node: Node, patch: int, inside: Array) -> Front:
        """Return the front of ``node`` in a patch, given both as a set and as a mask."""
        # A node with only one half in the patch has nothing to join.
        while len(halves := [half for half in node.halves if half.cells & patch]) == 1:
            node = halves[0]
        # A single cell's front eliminates only what it does in every patch.
        key = (node, patch & node.reach if halves else 0)
        if key in self.known:
            return self.known[key]
        if halves:
            children = [self._front(half, patch, inside) for half in halves]
            front = self._merge(node.lo, node.hi, children, inside)
        else:
            condensed = Front(node.lo, node.hi, self.tree.traces[node.lo])
            self.plan.fresh[-1].append(condensed)
            front = self._merge(node.lo, node.hi, [condensed], self.anywhere)
        self.known[key] = front
        return front

    def _merge(self, lo: int, hi: int, children: list[Front], inside: Array) -> Front:
        """Return a new front that sums one or two ``children``."""
        tree = self.tree
        first = children[0].boundary
        if not children[0].children:  # a condensed cell has its trace in its own order
            first = np.sort(first)
        second = children[1].boundary if len(children) > 1 else first[:0]
        rest = np.empty(len(first) + len(second), np.int32)
        kept, pivots, positive = _arrange(
            first, second, rest, inside, lo, hi,
            tree.owner, tree.awaited_bounds, tree.awaited_cells, tree.first_multiplier, self.place,
        )  # fmt: skip
        for child in children:
            child.parents += 1
        links = [(child, self.place.take(child.boundary)) for child in children]
        front = Front(lo, hi, rest[:kept].copy(), pivots, positive, links)
        self.plan.fresh[-1].append(front)
        return front


@kernel
def _arrange(
    a: Array,
    b: Array,
    rest: Array,
    inside: Array,
    lo: int,
    hi: int,
    owner: Array,
    bounds: Array,
    awaited: Array,
    first_multiplier: int,
    place: Array,
) -> tuple[int, int, int]:
    """Merge two sorted boundaries into a front, and note each unknown's ``place`` in it.

    An unknown is dropped if its cell is not ``inside`` the patch. It is a pivot once all the
    patch's cells that it waits for are among ``lo`` to ``hi``. The others go to ``rest``. Returns
    their number, that of the pivots, and how many of these are not multipliers.
    """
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
            complete &= lo <= awaited[entry] < hi or not inside[awaited[entry]]
        if complete:
            place[unknown] = pivots
            pivots += 1
            positive += unknown < first_multiplier
        else:
            rest[kept] = unknown
            kept += 1
    for k in range(kept):
        place[rest[k]] = pivots + k
    return kept, pivots, positive
