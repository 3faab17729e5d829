"""Carrying out a plan: factor each front once, and solve for all its patches together.

A patch is solved as in any multifrontal method: its right-hand sides rise from the centre cell
to the root, and its solutions descend from the root to every cell. The descent is most of the
work, so it waits at each front until all patches that pass there have arrived. One matrix
product then serves them all, and the front is freed.

Each step on a front is one kernel, since every return to Python makes threads wait.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator

import numpy as np

from ..arrays import Array
from ..errors import NotPositiveDefiniteError
from ..linalg.fronts import Workspace, backward, clear, eliminate, extend_add, forward
from ..linalg.intrinsics import axpy, empty, erase, zeros
from ..linalg.jit import kernel
from .cell import Condensed, Traces
from .plan import Front

#: The kernels take two children. This block and these places stand in for a missing one.
_NO_CHILD = np.empty((0, 0)), np.empty(0, np.int32)
#: A solution is a row: its values on the front, and then these two labels.
_KEY, _ENERGY = -2, -1
_LABELS = 2


class Elimination:
    """The numbers that live while the patches of one plan are solved, in the plan's order.

    ``condense`` returns a cell's system on its trace, given the cell's number in the plan.
    """

    def __init__(self, condense: Callable[[int, Workspace], Condensed]) -> None:
        self.condense = condense
        self.workspace = Workspace()
        #: Each front's rows of the factor, and the Schur complement that it passes on.
        self.panels: dict[Front, Array] = {}
        self.schurs: dict[Front, Array] = {}
        #: How many parents have taken that complement.
        self.consumed: dict[Front, int] = defaultdict(int)
        #: Each cell's right-hand sides and energies.
        self.sources: dict[int, tuple[Array, Array]] = {}
        #: The forward solutions on each front's pivots, with the row at which they belong.
        self.seeds: dict[Front, list[tuple[int, Array]]] = defaultdict(list)
        #: The solutions on each front, and how many parents and patches have sent theirs.
        self.solutions: dict[Front, Array] = {}
        self.arrived: dict[Front, int] = defaultdict(int)

    def factor(self, front: Front) -> None:
        """Assemble and factor a front whose children are done."""
        if not front.children:
            condensed = self.condense(front.lo, self.workspace)
            self.schurs[front] = condensed.schur
            self.sources[front.lo] = condensed.rhs, condensed.energies
            return
        rest = len(front.boundary)
        panel = self.workspace.empty(front.pivots, front.pivots + rest)
        schur = self.workspace.empty(rest, rest)
        links = [(self.schurs[child], places) for child, places in front.children]
        first, second, *_ = *links, _NO_CHILD
        if not _factor(panel, schur, front.positive, *first, *second):
            raise NotPositiveDefiniteError
        self.panels[front] = panel
        self.schurs[front] = schur
        for child, _ in front.children:
            self.consumed[child] += 1
            if self.consumed[child] == child.parents:
                self.workspace.release(self.schurs.pop(child))

    def solve(
        self, root: Front, row: int, centre: int, keys: Array
    ) -> Iterator[tuple[int, Traces]]:
        """Solve the patch of cell ``centre``; yield each cell whose traces are now complete."""
        energies = self.sources[centre][1].copy()
        self._rise(root, row, centre, energies)
        own = self._solutions(root)[row : row + len(keys)]
        own[:, :-_LABELS] = 0
        own[:, _KEY] = keys
        own[:, _ENERGY] = abs(energies)
        return self._descend(root)

    def _rise(self, front: Front, row: int, centre: int, energies: Array) -> Array:
        """Substitute forward. Only the fronts above the centre have a right-hand side."""
        if not front.children:
            return self.sources[centre][0]
        first_child = front.children[0][0]
        side = int(centre >= first_child.hi)
        child, places = front.children[side]
        rhs = self._rise(child, row + front.rows[side], centre, energies)
        seed, rhs = _lift(self.panels[front], front.positive, rhs, places, energies)
        self.seeds[front].append((row, seed))
        return rhs

    def _descend(self, front: Front) -> Iterator[tuple[int, Traces]]:
        """Substitute back, if nobody else is still to arrive at this front."""
        self.arrived[front] += 1
        if self.arrived[front] < front.parents + front.roots:
            return
        x = self.solutions.pop(front)
        if not front.children:
            keys = x[:, _KEY].astype(np.int64)
            yield front.lo, Traces(keys, x[:, _ENERGY].copy(), x[:, :-_LABELS])
            return
        for row, seed in self.seeds.pop(front, ()):
            x[row : row + len(seed), : front.pivots] = seed
        links = [
            (self._solutions(child)[row : row + front.count], places)
            for (child, places), row in zip(front.children, front.rows, strict=True)
        ]
        first, second, *_ = *links, _NO_CHILD
        _lower(self.panels[front], x, *first, *second)
        self.workspace.release(self.panels.pop(front))
        self.workspace.release(x)
        for child, _ in front.children:
            yield from self._descend(child)

    def _solutions(self, front: Front) -> Array:
        if front not in self.solutions:
            shape = front.count, front.pivots + len(front.boundary) + _LABELS
            # A cell's solutions leave with its traces, so their memory is not recycled.
            self.solutions[front] = (
                self.workspace.empty(*shape) if front.children else np.empty(shape)
            )
        return self.solutions[front]


@kernel
def _factor(
    panel: Array, schur: Array, positive: int, a: Array, at_a: Array, b: Array, at_b: Array
) -> bool:
    """Sum two children's complements into a front, and eliminate its pivots."""
    clear(panel, False)
    clear(schur, True)
    extend_add(panel, schur, a, at_a)
    extend_add(panel, schur, b, at_b)
    return eliminate(panel, schur, positive)


@kernel
def _lift(
    panel: Array, positive: int, rhs: Array, places: Array, energies: Array
) -> tuple[Array, Array]:
    """Return D U'^-1 of a child's ``rhs`` on the pivots, and what is left on the boundary.

    A solution's energy is ``rhs' (U' D U)^-1 rhs`` up to its sign, so it is summed on the way.
    """
    pivots, size = panel.shape
    x = zeros((len(rhs), size), np.float64)
    for k in range(len(rhs)):
        for i in range(len(places)):
            if places[i] >= 0:
                x[k, places[i]] = rhs[k, i]
    forward(panel, x)
    seed = empty((len(rhs), pivots), np.float64)
    rest = zeros((len(rhs), size - pivots), np.float64)
    for k in range(len(rhs)):
        for i in range(pivots):
            seed[k, i] = x[k, i] if i < positive else -x[k, i]
            energies[k] += x[k, i] * seed[k, i]
        axpy(1.0, x, k * size + pivots, rest, k * (size - pivots), size - pivots)
    return seed, rest


@kernel
def _lower(panel: Array, x: Array, a: Array, at_a: Array, b: Array, at_b: Array) -> None:
    """Substitute back, and hand the solutions down to two children.

    An unknown without a place lies outside the patch, where the solutions vanish.
    """
    backward(panel, x)
    for child, places in (a, at_a), (b, at_b):
        pivots = child.shape[1] - len(places) - _LABELS
        for k in range(len(child)):
            erase(child, k * child.shape[1], pivots)
            for i in range(len(places)):
                value = x[k, np.uint32(places[i] if places[i] >= 0 else 0)]
                child[k, np.uint64(pivots + i)] = value if places[i] >= 0 else 0.0
            child[k, _KEY] = x[k, _KEY]
            child[k, _ENERGY] = x[k, _ENERGY]
