"""The two kinds of space that come from correctors on patches, and their updates."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..arrays import Array, Sparse, row_indices
from ..correctors.cell import Traces
from ..correctors.compression import compress, refit
from ..correctors.finishing import LocalBasis
from ..runtime.tasks import Runner
from ..solvers.system import FineSystem
from .base import Space, fine_changes, value_range, warn_of_stale_loads
from .basis import BlockBasis
from .build import build, rebuild
from .cell_systems import fine_scale_loads
from .galerkin import CorrectedGalerkin, Galerkin
from .recipe import CompressedRecipe, CorrectedRecipe, Recipe
from .split import CellRows, SplitSystem

#: The cutoff at which a corrected basis is compressed to serve the iteration.
_ITERATION_CUTOFF = 1e-3
#: Even a function without energy on a cell is recomputed for an infinite change there.
_LEAST_SHARE = 1e-30


@dataclass(frozen=True, eq=False)
class PatchSpace(Space):
    """The functions that a recipe has given."""

    recipe: Recipe
    bases: list[LocalBasis]
    #: Each cell's traces, if they were small enough to keep.
    traces: dict[int, Traces]
    #: (cells,) The indicators of the changes that each patch has not been recomputed for.
    drift: Array
    #: The patches solved in making this space.
    solved: int

    @classmethod
    def built(cls, recipe: Recipe, runner: Runner, reuse: bool = True) -> Self:
        """Compute the basis. With ``reuse``, translated patches are solved once."""
        bases, traces, solved = build(recipe, runner, reuse)
        count = recipe.partition.count
        ordered = [cls._arranged(recipe, cell, bases[cell]) for cell in range(count)]
        return cls(runner.threads, recipe, ordered, traces, np.zeros(count), solved)

    def recomputed(self, recipe: Recipe, patches: Array, runner: Runner) -> Self:
        """Return this space under another recipe, with ``patches`` solved again."""
        bases, traces, solved = rebuild(recipe, runner, patches, self.traces)
        merged = list(self.bases)
        for cell, basis in bases.items():
            merged[cell] = self._arranged(recipe, cell, basis)
        return replace(
            self, workers=runner.threads, recipe=recipe, bases=merged, traces=traces, solved=solved
        )

    @staticmethod
    def _arranged(recipe: Recipe, cell: int, basis: LocalBasis) -> LocalBasis:
        """Return a cell's new basis with its columns as the space numbers them."""
        return basis

    @abstractmethod
    def shares(self, cell: int) -> Array:
        """Return the largest share of a function's energy norm that each patch has on ``cell``."""

    @property
    def split(self) -> SplitSystem:
        return self.recipe.split

    @property
    def layers(self) -> Array:
        return self.recipe.layers.copy()

    @property
    def patches_solved(self) -> int:
        return self.solved

    def patch_cells(self, cell: int) -> Array:
        return row_indices(self.recipe.members, cell)

    def _described(self, size: str) -> dict[str, str]:
        patches = f"{value_range(self.recipe.layers)} layers, {self.solved:,} solved"
        return {"patches": patches, "basis": size}

    def _drift_after(self, change: Array, tol: float) -> Array:
        """Return `drift` with the indicators of another ``change`` (cells,) added.

        A patch's indicator is the 2-norm, over its cells, of the coefficient's relative change
        times its functions' share there. Without a tolerance any change counts.
        """
        squares = np.zeros(len(change))
        for cell in np.flatnonzero(change).tolist():
            shares = np.maximum(self.shares(cell), _LEAST_SHARE) if tol else 1.0
            squares[self.recipe.holders(cell)] += (change[cell] * shares) ** 2
        return self.drift + np.sqrt(squares)

    def _caught_up(self, recipe: Recipe, drift: Array, tol: float, runner: Runner) -> Self:
        """Solve again the patches whose ``drift`` has passed ``tol``."""
        overdue = drift > tol
        new = self.recomputed(recipe, np.flatnonzero(overdue), runner)
        return replace(new, drift=np.where(overdue, 0.0, drift))


@dataclass(frozen=True, eq=False)
class CorrectedSpace(PatchSpace):
    """The paper's space: r functions for each coarse cell, which live on its patch."""

    kind = "corrected"
    conservative = False

    recipe: CorrectedRecipe
    #: Whether `galerkin` adds a load's pressure level apart. A space from a file of format 1
    #: does not, and gives the solutions that it gave when it was saved.
    holds_level: bool = True

    @staticmethod
    def _arranged(recipe: Recipe, cell: int, basis: LocalBasis) -> LocalBasis:
        """Put each patch's functions in the order of the coarse mesh's vertices."""
        r = recipe.partition.r
        numbered = recipe.partition.numbered_columns[recipe.holders(cell)]
        if (numbered == np.arange(r)).all():
            return basis
        columns = r * np.arange(len(numbered))[:, None] + numbered
        return basis._replace(block=basis.block.take(columns.ravel(), axis=1))

    @cached_property
    def galerkin(self) -> Galerkin:
        partition = self.split.partition
        blocks = [basis.block for basis in self.bases]
        starts = partition.r * np.arange(partition.count + 1)
        basis = BlockBasis(partition, blocks, self.recipe.covers, starts, self.workers)
        return CorrectedGalerkin(self.split, basis, not self.drift.any(), self.holds_level)

    @cached_property
    def elementwise(self) -> Galerkin:
        """Corrected functions on small patches cannot carry a smooth error; their pieces can."""
        partition = self.split.partition
        basis = self.galerkin.basis
        scales = self._energies**-0.5

        def compressed(cell: int, rows: CellRows) -> Array:
            pieces = basis.blocks[cell] * scales[basis.columns_of(cell)]
            shapes = partition.shapes[partition.span(cell)]
            return compress(rows.factor(), shapes, pieces, _ITERATION_CUTOFF).block

        blocks = self.split.on_cells(compressed, self.workers)
        return Galerkin(self.split, BlockBasis.elementwise(partition, blocks, self.workers))

    @cached_property
    def _energies(self) -> Array:
        return self.galerkin.matrix.diagonal()

    def solve(self, b: Array, tol: float, x0: Array | None) -> Array:
        return self.solver.solve(b, tol, self.galerkin.solution(b) if x0 is None else x0)

    def shares(self, cell: int) -> Array:
        basis = self.galerkin.basis
        whitened = self.split.cell_rows(cell).factor().whitened(basis.blocks[cell])
        norms = np.linalg.norm(whitened, axis=0) / np.sqrt(self._energies[basis.columns_of(cell)])
        return norms.reshape(-1, self.split.partition.r).max(axis=1)

    def updated(self, system: FineSystem, loads: Sparse | None, tol: float, runner: Runner) -> Self:
        if loads is not None:
            raise ValueError("A corrected space has no built-in loads; drop `loads`.")
        recipe = replace(self.recipe, split=SplitSystem(system, self.split.partition))
        drift = self._drift_after(_cell_changes(self.split, recipe.split), tol)
        return replace(self._caught_up(recipe, drift, tol, runner), holds_level=True)


@dataclass(frozen=True, eq=False)
class CompressedSpace(PatchSpace):
    """The element-wise space from the corrected functions' pieces on each coarse cell."""

    kind = "compressed"

    recipe: CompressedRecipe

    @cached_property
    def galerkin(self) -> Galerkin:
        blocks = [basis.block for basis in self.bases]
        basis = BlockBasis.elementwise(self.split.partition, blocks, self.workers)
        return Galerkin(self.split, basis)

    def shares(self, cell: int) -> Array:
        return self.bases[cell].shares

    def updated(self, system: FineSystem, loads: Sparse | None, tol: float, runner: Runner) -> Self:
        partition = self.split.partition
        recipe = replace(self.recipe, split=SplitSystem(system, partition))
        change = _cell_changes(self.split, recipe.split)
        drift = self._drift_after(change, tol)
        if loads is None:
            warn_of_stale_loads(self.split.system, system, recipe.load_counts[partition.labels] > 0)
        else:
            recipe = replace(recipe, loads=fine_scale_loads(recipe.split, loads))
            if recipe.loads.shape != self.recipe.loads.shape:
                return self.built(recipe, runner)
            differences = (recipe.loads != self.recipe.loads).indptr[partition.starts]
            drift[np.diff(differences) > 0] = np.inf
        new = self._caught_up(recipe, drift, tol, runner)

        # A changed cell that keeps its functions must make them orthonormal for its new matrix.
        bases = list(new.bases)
        rebuilt = recipe.members[np.flatnonzero(drift > tol)].indices
        for cell in np.setdiff1d(np.flatnonzero(change), rebuilt).tolist():
            block = refit(recipe.split.cell_rows(cell).factor(), bases[cell].block)
            bases[cell] = bases[cell]._replace(block=block)
        return replace(new, bases=bases)

    def _described(self, size: str) -> dict[str, str]:
        cutoffs = value_range(self.recipe.cutoffs)
        loads = self.recipe.loads.shape[1] - self.split.level.leaky
        return super()._described(f"{size}, cutoff {cutoffs}, loads built in: {loads}")


def _cell_changes(old: SplitSystem, new: SplitSystem) -> Array:
    """Return the coefficient's largest relative change that each coarse cell's rows feel."""
    partition = new.partition
    fine = fine_changes(old.system, new.system)
    change = np.maximum.reduceat(fine[partition.elements], partition.bounds[:-1])
    # The face terms carry a change across a coarse interface.
    pairs = partition.cut_pairs
    np.maximum.at(change, partition.labels[pairs], fine[pairs[::-1]])
    moved = np.setxor1d(old.anchors.islands, new.anchors.islands)
    change[partition.labels[moved // partition.fine.k]] = np.inf
    return change
