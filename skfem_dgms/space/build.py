"""Dealing patches out to tiles, and collecting the cells' bases.

A cell's basis needs the traces of every patch that holds it. The patches are dealt out in runs
of the bisection tree, so that a tile is compact and most cells have all their patches in one
tile. Such a cell is finished there, and only its small basis comes back. The other cells, along
the tiles' borders, send their traces back instead. These are pooled, and a second round of
tiles, which solve no patch, finishes those cells.

Translates fit the same scheme. Of equal patches one is solved. A cell that lies in one of the
others takes the trace of the matching cell, its *origin*, from the pool.
"""

import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ..arrays import Array, ranges, row_indices
from ..coarse.translates import Translates, find_translates
from ..correctors.cell import Traces
from ..correctors.finishing import Finisher, LocalBasis
from ..correctors.tile import Tile
from ..runtime import memory
from ..runtime.progress import progress_bar
from ..runtime.tasks import Runner
from .cell_systems import CellSystems
from .recipe import Recipe

logger = logging.getLogger(__name__)

#: The most patches, and fine unknowns of their centres, in one tile. Larger tiles share more
#: fronts, and take more memory.
_TILE_PATCHES = 1024
_TILE_UNKNOWNS = 2**20
#: Second-round tiles share nothing, so each worker gets this many, and the pool empties early.
_LATE_TILES = 8
#: Traces are kept, so that updates need not solve unchanged patches, up to this many bytes.
TRACE_BUDGET = 2**27


class Built(NamedTuple):
    """The bases of some cells, their traces if these were kept, and the patches solved."""

    bases: dict[int, LocalBasis]
    traces: dict[int, Traces]
    solved: int


def build(recipe: Recipe, runner: Runner, reuse: bool) -> Built:
    """Build every cell's basis. With ``reuse``, translated patches and cells are done once."""
    recipe.check_memory(runner.threads)
    count = recipe.partition.count
    translates = Translates.none(recipe.members)
    if reuse:
        loaded = recipe.load_counts > 0
        translates = find_translates(recipe.split.matrix, recipe.separators, recipe.members, loaded)
    tiling = _Tiling(recipe, runner, translates, {})

    # Cells of one kind that hold the same pieces have the same basis. The first is their model.
    first_with: dict[tuple[int, Finisher, bytes], int] = {}
    models = []
    for cell, kind in enumerate(translates.kinds):
        key = kind, recipe.finisher(cell), np.sort(tiling.origins(cell)).tobytes()
        models.append(first_with.setdefault(key, cell))
    patches = np.unique(translates.origins % count)
    bases = tiling.run(patches, np.unique(models))
    for cell, model in enumerate(models):
        if cell != model:
            old, new = tiling.origins(model), tiling.origins(cell)
            bases[cell] = _reordered(bases[model], old, new, recipe.partition.r)
    logger.info("Solved %d of %d patches.", len(patches), count)
    return Built(bases, tiling.kept(range(count)), len(patches))


def rebuild(recipe: Recipe, runner: Runner, patches: Array, traces: Mapping[int, Traces]) -> Built:
    """Build the bases of the cells in ``patches``, given old ``traces`` of the other patches.

    Without these, every patch that holds one of the cells is solved again.
    """
    recipe.check_memory(runner.threads)
    targets = np.unique(recipe.members[patches].indices)
    known = {}
    if traces:
        width = recipe.partition.r + recipe.loads.shape[1]
        for cell in targets.tolist():
            known[cell] = traces[cell].take(~np.isin(traces[cell].keys // width, patches))
    else:
        patches = np.unique(recipe.covers[targets].indices)
    tiling = _Tiling(recipe, runner, Translates.none(recipe.members), known)
    bases = tiling.run(patches, targets)
    fresh = tiling.kept(targets.tolist()) if traces else {}
    # Traces serve a later update only if those of every cell are current.
    current = len(fresh) == len(targets)
    return Built(bases, {**traces, **fresh} if current else {}, len(patches))


class _Tiling:
    """The two rounds of tiles that solve some patches and finish some cells.

    ``known`` holds traces from patches that need not be solved again.
    """

    def __init__(
        self, recipe: Recipe, runner: Runner, translates: Translates, known: dict[int, Traces]
    ) -> None:
        self.recipe = recipe
        self.runner = runner
        self.kinds = translates.kinds
        self.known = known
        self.count = recipe.partition.count
        self.r = recipe.partition.r
        #: The keys that a patch's solutions may take: its r functions, and one for each load.
        self.width = self.r + recipe.loads.shape[1]
        self.systems = CellSystems(recipe.split.matrix, recipe.separators, recipe.loads)
        #: The origins by cell and then by patch, like the entries of `Recipe.covers`.
        self.all_origins = translates.origins[np.argsort(recipe.members.indices, kind="stable")]
        self.keep = runner.executor is None and recipe.trace_bytes.sum() <= TRACE_BUDGET
        #: For each kind of cell, the traces on all its cells, by ``origin * width + j``.
        self.pools: dict[int, Traces] = {}

    def origins(self, cell: int) -> Array:
        """Return ``cell * cells + patch`` of what stands for ``cell`` in each of its patches."""
        bounds = self.recipe.covers.indptr
        return self.all_origins[bounds[cell] : bounds[cell + 1]]

    def run(self, patches: Array, targets: Array) -> dict[int, LocalBasis]:
        """Solve ``patches``, and return the bases of the cells ``targets``."""
        groups = self._groups(patches, 1)
        inner, late = self._places(groups, targets)
        wanted = np.full(self.count, self.keep)
        for cell in late:
            wanted[self.origins(cell) // self.count] = True
        memory.require(
            self.recipe.trace_bytes[wanted].sum() * len(patches) / self.count,
            "Joining the tiles",
            "Use fewer `workers`, so that tiles are larger, or fewer layers.",
        )

        bases: dict[int, LocalBasis] = {}
        parts: dict[int, list[Traces]] = defaultdict(list)

        def collect(traces: Mapping[int, Traces]) -> None:
            for cell, part in traces.items():
                keys = part.keys + cell * self.count * self.width
                parts[self.kinds[cell]].append(part._replace(keys=keys))

        collect(self.known)
        with progress_bar(len(patches) + len(targets), "correctors", self.runner.progress) as bar:
            first_round = (
                self._tile(group, inner[number], self.known, wanted)
                for number, group in enumerate(groups)
            )
            for result in self.runner.results(first_round, bar.update):
                bases.update(result.bases)
                collect(result.traces)
                result.traces.clear()
            while parts:
                kind, some = parts.popitem()
                self.pools[kind] = Traces.joined(some).by_key()
            for result in self.runner.results(self._second_round(late), bar.update):
                bases.update(result.bases)
        return bases

    def kept(self, cells: Iterable[int]) -> dict[int, Traces]:
        """Return the traces of ``cells`` after `run`, or none if they were too large to keep."""
        return {cell: self._gathered(cell) for cell in cells} if self.keep else {}

    def _groups(self, cells: Array, each: int) -> list[Array]:
        """Cut ``cells`` into runs of the tree's order, at least ``each`` for every worker.

        All workers get the same number of runs, and all runs about the same work.
        """
        if not len(cells):
            return []
        partition = self.recipe.partition
        slots = self.runner.slots
        cells = cells[np.argsort(partition.codes[cells])]
        unknowns = np.diff(partition.starts)[cells].sum()
        needed = each * max(len(cells) / _TILE_PATCHES, unknowns / _TILE_UNKNOWNS)
        count = min(slots * max(each, int(np.ceil(needed / slots))), len(cells))
        work = np.cumsum(np.diff(self.recipe.members.indptr)[cells])
        cuts = np.searchsorted(work, work[-1] * np.arange(1, count) / count, "right")
        return [group for group in np.split(cells, cuts) if len(group)]

    def _places(
        self, groups: list[Array], targets: Array
    ) -> tuple[dict[int, list[int]], list[int]]:
        """Return the targets that each first-round tile can finish, and those that must wait."""
        tile_of = np.full(self.count, -1)
        for number, group in enumerate(groups):
            tile_of[group] = number
        inner: dict[int, list[int]] = defaultdict(list)
        late = []
        for cell in targets.tolist():
            holders = self.recipe.holders(cell)
            tiles = set(tile_of[holders].tolist()) - {-1}
            own_origins = np.array_equal(self.origins(cell), cell * self.count + holders)
            if len(tiles) == 1 and own_origins:
                inner[tiles.pop()].append(cell)
            else:
                late.append(cell)
        return inner, late

    def _second_round(self, late: list[int]) -> Iterator[Tile]:
        """Yield tiles that finish the ``late`` cells, freeing each pool after its last use."""
        waiting = np.bincount(self.kinds[late], minlength=self.count)
        for group in self._groups(np.array(late, int), _LATE_TILES):
            known = {cell: self._gathered(cell) for cell in group.tolist()}
            for kind in self.kinds[group]:
                waiting[kind] -= 1
                if not (waiting[kind] or self.keep):
                    del self.pools[kind]
            yield self._tile(group[:0], group.tolist(), known, np.zeros(self.count, bool))

    def _tile(
        self, centres: Array, targets: list[int], known: dict[int, Traces], wanted: Array
    ) -> Tile:
        recipe = self.recipe
        patches = {centre: row_indices(recipe.members, centre) for centre in centres.tolist()}
        cells = np.unique(np.concatenate([np.array(targets, int), *patches.values()]))
        return Tile(
            systems=self.systems,
            codes={cell: int(recipe.partition.codes[cell]) for cell in cells.tolist()},
            layouts={cell: self.systems.layout(cell) for cell in cells.tolist()},
            patches=patches,
            keys={centre: self._keys(centre) for centre in patches},
            targets={cell: recipe.finisher(cell) for cell in targets},
            known={cell: known[cell] for cell in targets if cell in known},
            wanted=set(cells[wanted[cells]].tolist()),
            r=self.r,
            width=self.width,
        )

    def _keys(self, patch: int) -> Array:
        columns = np.append(np.arange(self.r), self.r + self.systems.load_numbers(patch))
        return patch * self.width + columns

    def _gathered(self, cell: int) -> Traces:
        """Return a cell's traces from the solved patches that stand for those that hold it."""
        pool = self.pools[self.kinds[cell]]
        origins = self.origins(cell)
        lo, hi = np.searchsorted(pool.keys, [origins * self.width, (origins + 1) * self.width])
        rows = ranges(lo, hi - lo)
        found = pool if np.array_equal(rows, np.arange(len(pool.keys))) else pool.take(rows)
        patches = np.repeat(self.recipe.holders(cell), hi - lo)
        return found._replace(keys=patches * self.width + found.keys % self.width)


def _reordered(basis: LocalBasis, old: Array, new: Array, r: int) -> LocalBasis:
    """Reorder what ``basis`` holds for each patch, from the origins ``old`` to ``new``.

    That is the shares of a compressed basis, and the r columns of a corrected one.
    """
    order = np.argsort(old)[np.argsort(np.argsort(new))]
    if len(basis.shares):
        return basis._replace(shares=basis.shares[order])
    if (order == np.arange(len(order))).all():
        return basis
    columns = r * order[:, None] + np.arange(r)
    return basis._replace(block=basis.block.take(columns.ravel(), axis=1))
