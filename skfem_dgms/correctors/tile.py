"""A tile: nearby patches that are solved together. It is the unit of parallel work."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..linalg.skyline import Skyline
from ..runtime import memory
from ..runtime.tasks import Tick
from .cell import Cell, CellSystem, Traces
from .compression import LocalBasis, compress
from .elimination import Elimination
from .plan import Plan, Planner, TraceLayout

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
    cells: dict[int, tuple[int, TraceLayout]]
    #: The cells of each patch, by its centre, in the order in which to solve them.
    patches: dict[int, Array]
    #: The keys of each patch's solutions.
    keys: dict[int, Array]
    #: The cells to finish, with their cutoffs; NaN leaves the pieces uncompressed.
    targets: dict[int, float]
    #: The targets' traces from patches that are solved elsewhere.
    known: dict[int, Traces]
    #: The cells whose new traces go back to the caller.
    wanted: set[int]
    #: The constraints of a cell, and the keys of a patch: r plus the number of loads.
    r: int
    width: int

    def __getstate__(self) -> dict[str, Any]:
        return vars(replace(self, systems={cell: self.systems[cell] for cell in self.cells}))

    @property
    def steps(self) -> int:
        """The steps of progress that `run` reports."""
        return len(self.patches) + len(self.targets)

    def run(self, tick: Tick) -> TileResult:
        """Solve the patches, finishing each target as soon as its traces are complete."""
        result, ready = TileResult({}, {}), {}

        def prepared(cell: int) -> Cell:
            if cell not in ready:
                ready[cell] = Cell(self.systems[cell], len(self.cells[cell][1].unknowns))
            return ready[cell]

        def finish(cell: int, parts: list[Traces]) -> None:
            if cell in self.known:
                parts = [*parts, self.known[cell]]
            result.bases[cell] = self._local_basis(prepared(cell), Traces.joined(parts), cell)
            tick(1)

        for cell, traces in self._solved(prepared, tick):
            if cell in self.wanted:
                result.traces[cell] = traces
            if cell in self.targets:
                finish(cell, [traces])
            del ready[cell]
        for cell in self.targets.keys() - result.bases.keys():
            finish(cell, [])
            del ready[cell]
        return result

    def _solved(self, prepared: Any, tick: Tick) -> Iterator[tuple[int, Traces]]:
        """Yield each cell with its traces from all the tile's patches."""
        if not self.patches:
            return
        cells = sorted(self.cells, key=lambda cell: self.cells[cell][0])
        codes, layouts = zip(*(self.cells[cell] for cell in cells), strict=True)
        planner = Planner(np.array(codes), list(layouts), self.r)
        local = np.zeros(max(cells) + 1, int)
        local[cells] = np.arange(len(cells))
        members = {c: (local[patch], len(self.keys[c])) for c, patch in self.patches.items()}
        missing = np.zeros(len(cells), int)
        for patch, solutions in members.values():
            missing[patch] += solutions
        parts: dict[int, list[Traces]] = {}
        for centres, plan in _batches(planner, members, list(members)):
            elimination = Elimination(lambda cell, room: prepared(cells[cell]).condense(room))
            for centre, fresh, root, row in zip(centres, *plan, strict=True):
                for front in fresh:
                    elimination.factor(front)
                for cell, traces in elimination.solve(
                    root, row, int(local[centre]), self.keys[centre]
                ):
                    parts.setdefault(cell, []).append(traces)
                    missing[cell] -= len(traces.keys)
                    if not missing[cell]:
                        yield cells[cell], Traces.joined(parts.pop(cell))
                tick(1)

    def _local_basis(self, cell: Cell, traces: Traces, number: int) -> LocalBasis:
        traces = traces.take(np.argsort(traces.keys))
        system, column = cell.system, traces.keys % self.width
        if np.isnan(cutoff := self.targets[number]):
            return LocalBasis(cell.extend(traces.values), np.zeros(0), np.zeros(0))
        # The responses to one load are summed, and scaled by their energies like the psi.
        is_load = column >= self.r
        loads, which = np.unique(column[is_load] - self.r, return_inverse=True)
        sums = which == np.arange(len(loads))[:, None]
        values = np.concatenate([traces.values[~is_load], sums @ traces.values[is_load]])
        energies = np.concatenate([traces.energies[~is_load], sums @ traces.energies[is_load]])
        count = len(values) - len(loads)
        pieces = cell.extend(values, count + np.searchsorted(loads, system.load_numbers))
        pieces /= np.sqrt(np.maximum(energies, np.finfo(float).tiny))
        n = len(pieces)
        factor = Skyline(system.matrix, np.arange(n), np.arange(len(cell.slot)))
        block, strengths, norms = compress(factor, system.shapes, pieces, cutoff)
        return LocalBasis(block, strengths, norms[:count].reshape(-1, self.r).max(axis=1))


def _batches(
    planner: Planner, members: dict[int, tuple[Array, int]], centres: list[int]
) -> Iterator[tuple[list[int], Plan]]:
    """Halve the patches until the fronts of each part fit the budget."""
    plan = planner.plan([members[centre] for centre in centres])
    peak = plan.peak_bytes()
    if peak <= FRONT_BUDGET or len(centres) == 1:
        memory.require(peak, "Solving the patches", "Use smaller coarse cells or fewer layers.")
        yield centres, plan
    else:
        del plan
        yield from _batches(planner, members, centres[: len(centres) // 2])
        yield from _batches(planner, members, centres[len(centres) // 2 :])
