"""A tile: nearby patches that are solved together. It is the unit of parallel work."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..runtime import memory
from ..runtime.tasks import Tick
from .cell import Cell, CellSystem, Traces
from .elimination import Elimination
from .finishing import Finisher, LocalBasis
from .plan import Plan, plan_patches
from .tree import CellTree, TraceLayout

#: Bytes of fronts that a tile may hold at once. Past it, patches are solved in batches.
FRONT_BUDGET = 1.25 * 2**30


class TileResult(NamedTuple):
    """The finished cells, and the traces that were asked for."""

    bases: dict[int, LocalBasis]
    traces: dict[int, Traces]


@dataclass(frozen=True)
class Tile:
    """Patches to solve, and cells whose bases to finish from them."""

    #: The cells' systems. Only this tile's are pickled.
    systems: Mapping[int, CellSystem]
    #: The tree code and the layout of each cell that the tile touches.
    codes: dict[int, int]
    layouts: dict[int, TraceLayout]
    #: The cells of each patch, by its centre, in the order in which to solve them.
    patches: dict[int, Array]
    #: The keys of each patch's solutions.
    keys: dict[int, Array]
    #: The cells to finish, and how.
    targets: dict[int, Finisher]
    #: The targets' traces from patches that are solved elsewhere.
    known: dict[int, Traces]
    #: The cells whose new traces go back to the caller.
    wanted: set[int]
    #: The constraints of a cell, and the keys of a patch: r plus the number of loads.
    r: int
    width: int

    def __getstate__(self) -> dict[str, object]:
        return vars(replace(self, systems={cell: self.systems[cell] for cell in self.codes}))

    @property
    def steps(self) -> int:
        """The steps of progress that `run` reports."""
        return len(self.patches) + len(self.targets)

    def run(self, tick: Tick) -> TileResult:
        """Solve the patches, finishing each target as soon as its traces are complete.

        A cell's interior factor is kept from its condensation until then, and no longer.
        """
        result = TileResult({}, {})
        factored: dict[int, Cell] = {}

        def prepared(cell: int) -> Cell:
            if cell not in factored:
                factored[cell] = Cell(self.systems[cell], len(self.layouts[cell].unknowns))
            return factored[cell]

        def finish(cell: int, parts: list[Traces]) -> None:
            if cell in self.known:
                parts = [*parts, self.known[cell]]
            traces = Traces.joined(parts).by_key()
            result.bases[cell] = self.targets[cell](prepared(cell), traces, self.width)
            tick(1)

        for cell, traces in self._solved(prepared, tick):
            if cell in self.wanted:
                result.traces[cell] = traces
            if cell in self.targets:
                finish(cell, [traces])
            del factored[cell]
        for cell in self.targets.keys() - result.bases.keys():
            finish(cell, [])
            del factored[cell]
        return result

    def _solved(self, prepared: Callable[[int], Cell], tick: Tick) -> Iterator[tuple[int, Traces]]:
        """Yield each cell with its traces from all the tile's patches."""
        if not self.patches:
            return
        # The plan numbers the cells in the tree's order: cell `cells[i]` is its leaf i.
        cells = sorted(self.codes, key=self.codes.__getitem__)
        leaf_of = np.zeros(max(cells) + 1, int)
        leaf_of[cells] = np.arange(len(cells))
        codes = np.array([self.codes[cell] for cell in cells])
        tree = CellTree(codes, [self.layouts[cell] for cell in cells], self.r)
        patches = {
            centre: (leaf_of[members], len(self.keys[centre]))
            for centre, members in self.patches.items()
        }
        missing = np.zeros(len(cells), int)
        for leaves, solutions in patches.values():
            missing[leaves] += solutions

        parts: dict[int, list[Traces]] = defaultdict(list)
        for centres, plan in _batches(tree, patches, list(patches)):
            elimination = Elimination(lambda leaf, room: prepared(cells[leaf]).condense(room))
            for centre, fresh, root, row in zip(centres, *plan, strict=True):
                for front in fresh:
                    elimination.factor(front)
                    tick(0)  # lets an interrupt end the task within a patch
                complete = elimination.solve(root, row, int(leaf_of[centre]), self.keys[centre])
                for leaf, traces in complete:
                    parts[leaf].append(traces)
                    missing[leaf] -= len(traces.keys)
                    if not missing[leaf]:
                        yield cells[leaf], Traces.joined(parts.pop(leaf))
                tick(1)


def _batches(
    tree: CellTree, patches: dict[int, tuple[Array, int]], centres: list[int]
) -> Iterator[tuple[list[int], Plan]]:
    """Halve the patches until the fronts of each part fit the budget."""
    plan = plan_patches(tree, [patches[centre] for centre in centres])
    peak = plan.peak_bytes()
    if peak <= FRONT_BUDGET or len(centres) == 1:
        memory.require(peak, "Solving the patches", "Use smaller coarse cells or fewer layers.")
        yield centres, plan
    else:
        del plan
        half = len(centres) // 2
        yield from _batches(tree, patches, centres[:half])
        yield from _batches(tree, patches, centres[half:])
