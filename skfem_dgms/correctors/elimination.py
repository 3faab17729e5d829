"""Carrying out a plan: factor each front once, and solve for all its patches together."""

from collections import defaultdict
from collections.abc import Callable, Iterator

import numpy as np

from ..arrays import Array
from ..errors import NotPositiveDefiniteError
from ..linalg.fronts import Workspace, backward, eliminate, extend_add, forward
from .cell import Condensed, Traces
from .plan import Front


class Elimination:
    """The numbers that live while the patches of one plan are solved, in the plan's order.

    A front is substituted back as soon as its last patch reaches it, and is then freed.
    """

    def __init__(self, condense: Callable[[int, Workspace], Condensed]) -> None:
        self.condense, self.workspace = condense, Workspace()
        self.panels: dict[Front, Array] = {}
        self.schurs: dict[Front, Array] = {}
        self.consumers: dict[Front, int] = {}
        #: Each cell's right-hand sides and energies.
        self.sources: dict[int, tuple[Array, Array]] = {}
        #: For each front, its pivots' forward solutions, by the patch's first key.
        self.seeds: dict[Front, dict[int, Array]] = defaultdict(dict)
        #: For each front, the solutions on its boundary that have arrived.
        self.arrived: dict[Front, list[Traces]] = defaultdict(list)

    def factor(self, front: Front) -> None:
        """Assemble and factor a front whose children are done."""
        if front.children:
            rest, zeros = len(front.boundary), self.workspace.zeros
            panel, schur = zeros(front.pivots, front.pivots + rest), zeros(rest, rest)
            for child, places in front.children:
                extend_add(panel, schur, self.schurs[child], places)
                self.consumers[child] -= 1
                if not self.consumers[child]:
                    self.workspace.release(self.schurs.pop(child))
            if not eliminate(panel, schur, front.positive):
                raise NotPositiveDefiniteError
            self.panels[front] = panel
        else:
            schur, rhs, energies = self.condense(front.lo, self.workspace)
            self.sources[front.lo] = rhs, energies
        self.schurs[front], self.consumers[front] = schur, front.parents

    def solve(self, root: Front, centre: int, keys: Array) -> Iterator[tuple[int, Traces]]:
        """Solve the patch of cell ``centre``; yield each cell whose traces are now complete."""
        rhs, energies = self._rise(root, centre, int(keys[0]))
        return self._descend(root, Traces(keys, abs(energies), rhs))

    def _rise(self, front: Front, centre: int, key: int) -> tuple[Array, Array]:
        """Substitute forward. Only the fronts above the centre have a right-hand side."""
        if not front.children:
            return self.sources[centre]
        child, places = next(link for link in front.children if link[0].lo <= centre < link[0].hi)
        rhs, energies = self._rise(child, centre, key)
        x = _solutions(front, len(rhs))
        x[:, places] = rhs
        forward(self.panels[front], x)
        y = x[:, : front.pivots]
        self.seeds[front][key] = signed = y.copy()
        signed[:, front.positive :] *= -1
        return x[:, front.pivots : -1], energies + np.vecdot(y, signed)

    def _descend(self, front: Front, traces: Traces) -> Iterator[tuple[int, Traces]]:
        parts = self.arrived[front]
        parts.append(traces)
        if len(parts) < front.parents + front.roots:
            return
        del self.arrived[front]
        if not front.children:
            yield front.lo, traces
            return
        keys = np.concatenate([part.keys for part in parts])
        energies = np.concatenate([part.energies for part in parts])
        x = _solutions(front, len(keys))
        np.concatenate([part.values for part in parts], out=x[:, front.pivots : -1])
        for key, seed in self.seeds.pop(front, {}).items():
            row = (keys == key).argmax()
            x[row : row + len(seed), : front.pivots] = seed
        backward(self.panels[front], x)
        self.workspace.release(self.panels.pop(front))
        for child, places in front.children:
            yield from self._descend(child, Traces(keys, energies, x.take(places, axis=1)))


def _solutions(front: Front, count: int) -> Array:
    # The spare last column is place -1: it takes what is dropped, and gives zeros back.
    return np.zeros((count, front.pivots + len(front.boundary) + 1))
