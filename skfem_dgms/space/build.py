"""Dealing patches out to tiles, and collecting the cells' bases."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array, ranges, row_indices
from ..coarse.translates import Translates, find_translates
from ..correctors.cell import Traces
from ..correctors.compression import LocalBasis
from ..correctors.tile import Tile
from ..runtime import memory
from ..runtime.progress import progress_bar
from ..runtime.tasks import Runner
from .design import Design
from .sizes import check_memory, trace_bytes
from .systems import CellSystems

logger = logging.getLogger(__name__)

#: The most patches, and fine unknowns of their centres, in one tile.
_TILE_PATCHES, _TILE_UNKNOWNS = 1024, 2**20
#: Traces are kept, so that updates need not solve unchanged patches, up to this many bytes.
TRACE_BUDGET = 2**27


class Built(NamedTuple):
    """The bases of some cells, their traces if these were kept, and the patches solved."""

    bases: dict[int, LocalBasis]
    traces: dict[int, Traces]
    solved: int


def build(design: Design, runner: Runner, reuse: bool) -> Built:
    """Build every cell's basis. With ``reuse``, translated patches and cells are done once."""
    check_memory(design, runner.threads)
    partition, members = design.partition, design.members
    translates = Translates.none(members)
    if reuse:
        loaded = design.load_counts > 0
        translates = find_translates(design.matrix, design.separators, members, loaded)
    job = _Job(design, runner, translates, {})
    # Cells of one kind that hold the same pieces have the same basis.
    seen: dict[tuple[int, float, bytes], int] = {}
    models = [
        seen.setdefault((kind, max(0.0, cutoff), np.sort(job.origins(cell)).tobytes()), cell)
        for cell, (kind, cutoff) in enumerate(zip(translates.kinds, design.cutoffs, strict=True))
    ]
    patches = np.flatnonzero(np.bincount(translates.origins % partition.count))
    bases = job.run(patches, np.unique(models))
    for cell, model in enumerate(models):
        if cell != model:
            bases[cell] = _moved(bases[model], job.origins(model), job.origins(cell), partition.r)
    _renumber(design, bases)
    logger.info("Solved %d of %d patches.", len(patches), partition.count)
    return Built(bases, job.kept(range(partition.count)), len(patches))


def rebuild(design: Design, runner: Runner, patches: Array, traces: Mapping[int, Traces]) -> Built:
    """Build the bases of the cells in ``patches``, given old ``traces`` of the other patches.

    Without these, every patch that holds one of the cells is solved again.
    """
    check_memory(design, runner.threads)
    targets = np.unique(design.members[patches].indices)
    known = {}
    if traces:
        width = design.partition.r + design.loads.shape[1]
        for cell in targets.tolist():
            known[cell] = traces[cell].take(~np.isin(traces[cell].keys // width, patches))
    else:
        patches = np.unique(design.covers[targets].indices)
    job = _Job(design, runner, Translates.none(design.members), known)
    bases = job.run(patches, targets)
    _renumber(design, bases)
    kept = job.kept(targets.tolist()) if traces else {}
    return Built(bases, {**traces, **kept} if kept or not len(targets) else {}, len(patches))


@dataclass
class _Job:
    """One run of tiles.

    A cell whose patches all lie in one tile is finished there. The others send their traces
    back, and are finished by a second round of tiles, which solve no patches.
    """

    design: Design
    runner: Runner
    translates: Translates
    known: dict[int, Traces]

    def __post_init__(self) -> None:
        design, members = self.design, self.design.members
        self.count, self.r = design.partition.count, design.partition.r
        self.width = self.r + design.loads.shape[1]
        self.systems = CellSystems(design.rows, design.separators, design.loads)
        self.sources = self.translates.origins[np.argsort(members.indices, kind="stable")]
        self.keep = self.runner.executor is None and trace_bytes(design).sum() <= TRACE_BUDGET
        #: For each kind of cell, the traces on all its cells, by ``origin * width + j``.
        self.pools: dict[int, Traces] = {}

    def origins(self, cell: int) -> Array:
        covers = self.design.covers
        return self.sources[covers.indptr[cell] : covers.indptr[cell + 1]]

    def run(self, patches: Array, targets: Array) -> dict[int, LocalBasis]:
        groups = self._groups(patches, 1)
        tile_of = np.full(self.count, -1)
        for number, group in enumerate(groups):
            tile_of[group] = number
        inner: dict[int, list[int]] = defaultdict(list)
        late, wanted = [], np.full(self.count, self.keep)
        for cell in targets.tolist():
            holders, origins = self.design.holders(cell), self.origins(cell)
            tiles = set(tile_of[holders].tolist()) - {-1}
            if len(tiles) == 1 and np.array_equal(origins, cell * self.count + holders):
                inner[tiles.pop()].append(cell)
            else:
                late.append(cell)
                wanted[origins // self.count] = True

        memory.require(
            trace_bytes(self.design)[wanted].sum() * len(patches) / self.count,
            "Joining the tiles",
            "Use fewer `workers`, so that tiles are larger, or fewer layers.",
        )
        bases: dict[int, LocalBasis] = {}
        parts: dict[int, list[Traces]] = defaultdict(list)

        def collect(traces: Mapping[int, Traces]) -> None:
            for cell, part in traces.items():
                keys = part.keys + cell * self.count * self.width
                parts[self.translates.kinds[cell]].append(part._replace(keys=keys))

        collect(self.known)
        with progress_bar(len(patches) + len(targets), "correctors", self.runner.progress) as bar:
            first = (
                self._tile(group, inner[number], self.known, wanted)
                for number, group in enumerate(groups)
            )
            for result in self.runner.results(first, bar.update):
                bases.update(result.bases)
                collect(result.traces)
                result.traces.clear()
            while parts:
                kind, some = parts.popitem()
                pool = Traces.joined(some)
                self.pools[kind] = pool.take(np.argsort(pool.keys))
            for result in self.runner.results(self._late_tiles(late), bar.update):
                bases.update(result.bases)
        return bases

    def kept(self, cells: Iterable[int]) -> dict[int, Traces]:
        return {cell: self._gathered(cell) for cell in cells} if self.keep else {}

    def _groups(self, cells: Array, rounds: int) -> list[Array]:
        """Cut ``cells`` into runs of the tree's order, the same number for every worker."""
        if not len(cells):
            return []
        partition, slots = self.design.partition, self.runner.slots
        cells = cells[np.argsort(partition.codes[cells])]
        unknowns = np.diff(partition.starts)[cells].sum()
        least = max(len(cells) / _TILE_PATCHES, unknowns / _TILE_UNKNOWNS) * rounds
        count = min(slots * max(rounds, int(np.ceil(least / slots))), len(cells))
        work = np.cumsum(np.diff(self.design.members.indptr)[cells])
        groups = np.split(
            cells, np.searchsorted(work, work[-1] * np.arange(1, count) / count, "right")
        )
        return [group for group in groups if len(group)]

    def _late_tiles(self, late: list[int]) -> Iterator[Tile]:
        waiting = np.bincount(self.translates.kinds[late], minlength=self.count)
        for group in self._groups(np.array(late, int), 8):
            known = {cell: self._gathered(cell) for cell in group.tolist()}
            for kind in self.translates.kinds[group]:
                waiting[kind] -= 1
                if not (waiting[kind] or self.keep):
                    del self.pools[kind]
            yield self._tile(group[:0], group.tolist(), known, np.zeros(self.count, bool))

    def _tile(
        self, centres: Array, targets: list[int], known: dict[int, Traces], wanted: Array
    ) -> Tile:
        design, members = self.design, self.design.members
        patches = {centre: row_indices(members, centre) for centre in centres.tolist()}
        cells = np.unique(np.concatenate([np.array(targets, int), *patches.values()]))
        return Tile(
            self.systems,
            {c: (int(design.partition.codes[c]), self.systems.layout(c)) for c in cells.tolist()},
            patches,
            {centre: self._keys(centre) for centre in patches},
            {cell: float(design.cutoffs[cell]) for cell in targets},
            {cell: known[cell] for cell in targets if cell in known},
            set(cells[wanted[cells]].tolist()),
            self.r,
            self.width,
        )

    def _keys(self, patch: int) -> Array:
        columns = np.append(np.arange(self.r), self.r + self.systems.load_numbers(patch))
        return patch * self.width + columns

    def _gathered(self, cell: int) -> Traces:
        """Return a cell's traces from the solved patches that stand for those that hold it."""
        pool, origins = self.pools[self.translates.kinds[cell]], self.origins(cell)
        lo, hi = np.searchsorted(pool.keys, [origins * self.width, (origins + 1) * self.width])
        rows = ranges(lo, hi - lo)
        found = pool if np.array_equal(rows, np.arange(len(pool.keys))) else pool.take(rows)
        patches = np.repeat(self.design.holders(cell), hi - lo)
        return found._replace(keys=patches * self.width + found.keys % self.width)


def _moved(basis: LocalBasis, old: Array, new: Array, r: int) -> LocalBasis:
    """Reorder what ``basis`` holds for each patch, from the origins ``old`` to ``new``."""
    order = np.argsort(old)[np.argsort(np.argsort(new))]
    if len(basis.shares):
        return basis._replace(shares=basis.shares[order])
    if (order == np.arange(len(order))).all():
        return basis
    return basis._replace(block=basis.block.take((r * order[:, None] + np.arange(r)).ravel(), 1))


def _renumber(design: Design, bases: dict[int, LocalBasis]) -> None:
    """Put each patch's corrected functions in the order of the coarse mesh's vertices."""
    users, r = design.partition.users, design.partition.r
    if design.compressed or (users == np.arange(r)).all():
        return
    for cell, basis in bases.items():
        patches = design.holders(cell)
        order = r * np.arange(len(patches))[:, None] + users[patches]
        bases[cell] = basis._replace(block=basis.block.take(order.ravel(), axis=1))
