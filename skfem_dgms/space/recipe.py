"""The settings from which a space of correctors on patches is computed."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, Sparse, row_indices
from ..coarse.partition import Partition
from ..coarse.patches import checked_layers, paper_layers, patch_members
from ..coarse.separators import Separators
from ..correctors.compression import NOISE
from ..correctors.finishing import CompressPieces, Finisher, KeepPieces
from ..runtime import memory
from .base import no_loads
from .cell_systems import fine_scale_loads
from .split import SplitSystem
from .system import check_symmetric

#: The layers of a compressed space, by dimension. Larger patches cost too much in 3D.
_DEFAULT_LAYERS = {1: 3, 2: 3, 3: 2}
#: The functions that a cell typically keeps, by dimension: without any digit of the cutoff, and
#: for each digit.
_TYPICAL_WIDTH = {1: (1.8, 1.05), 2: (10.8, 6.3), 3: (30.0, 17.5)}
#: Bytes for each entry of the coarse matrix, while it is formed.
_ENTRY_BYTES = 24


@dataclass(frozen=True, eq=False)
class Recipe(ABC):
    """A system with its coarse cells, their patches, and the loads to build in."""

    split: SplitSystem
    separators: Separators
    #: (cells,) The layers of each patch, and the (patches, cells) matrix of their cells.
    layers: Array
    members: Sparse
    #: (fine, l) The fine-scale parts of the loads that are built in, in the cells' order.
    loads: Sparse

    def __post_init__(self) -> None:
        check_symmetric(self.split.system, "A space on patches")

    @abstractmethod
    def finisher(self, cell: int) -> Finisher:
        """Return what becomes of the correctors' pieces on a cell."""

    @abstractmethod
    def _expected_size(self) -> tuple[Array, float, str]:
        """Return the blocks' widths (cells,), the coarse entries, and how to get fewer."""

    @property
    def partition(self) -> Partition:
        """The coarse cells."""
        return self.split.partition

    @cached_property
    def covers(self) -> Sparse:
        """The (cells, patches) matrix of the patches that hold each cell."""
        return self.members.T.tocsr()

    def holders(self, cell: int) -> Array:
        """Return the patches that hold ``cell``, ascending."""
        return row_indices(self.covers, cell).astype(np.int64)

    @property
    def piece_counts(self) -> Array:
        """The number (cells,) of corrected functions that reach each cell."""
        return float(self.partition.r) * np.diff(self.covers.indptr)

    @cached_property
    def load_counts(self) -> Array:
        """The number of loads (cells,) that have a fine-scale part on each cell."""
        entries = self.loads.tocoo()
        count = self.partition.count
        cells = self.partition.cell_at(entries.row)
        each_pair_once = np.unique(entries.col.astype(int) * count + cells)
        return np.bincount(each_pair_once % count, minlength=count)

    @property
    def trace_bytes(self) -> Array:
        """The size (cells,) of all patches' solutions on each cell's trace."""
        solutions = self.piece_counts + self.covers @ self.load_counts
        return 8.0 * solutions * self.separators.sizes

    def check_memory(self, threads: int) -> None:
        """Refuse, before any corrector is computed, a space that would not fit in memory."""
        sizes = np.diff(self.partition.starts).astype(float)
        traces = self.separators.sizes.astype(float)
        # Each thread holds a cell's coupling to its trace, and a few copies of its pieces.
        one_cell = (sizes + 2 * traces) * (traces + 3 * self.piece_counts)
        memory.require(
            8 * threads * one_cell.max(),
            f"Working on a coarse cell of {sizes.max():,.0f} unknowns",
            "Use more, smaller coarse cells, or fewer layers, or `MultiscaleSpace.sampled`.",
        )
        widths, entries, remedy = self._expected_size()
        nbytes = 8 * sizes @ widths + _ENTRY_BYTES * entries
        memory.require(nbytes, "The basis with its coarse matrix", remedy)


@dataclass(frozen=True, eq=False)
class CorrectedRecipe(Recipe):
    """The paper's basis: each function is kept whole, and no load is built in."""

    @classmethod
    def of(cls, split: SplitSystem, layers: ArrayLike | None) -> "CorrectedRecipe":
        """Check the user's settings."""
        partition = split.partition
        if layers is None:
            layers = paper_layers(partition)
        layers = checked_layers(layers, partition.count)
        members = patch_members(partition, layers)
        return cls(split, Separators(partition), layers, members, no_loads(partition.fine).tocsr())

    def finisher(self, cell: int) -> Finisher:
        return KeepPieces()

    def _expected_size(self) -> tuple[Array, float, str]:
        partition = self.partition
        # Two functions are coupled if their patches overlap, which reaches twice as far.
        reached = 2 ** partition.mesh.dim() * self.piece_counts
        entries = partition.r * np.minimum(reached, partition.r * partition.count).sum()
        remedy = "Use fewer layers, or `MultiscaleSpace.compressed`, which is far smaller."
        return self.piece_counts, entries, remedy


@dataclass(frozen=True, eq=False)
class CompressedRecipe(Recipe):
    """The element-wise basis: the pieces on each cell are compressed."""

    #: (cells,) Each cell's cutoff.
    cutoffs: Array

    @classmethod
    def of(
        cls, split: SplitSystem, layers: ArrayLike | None, cutoff: float, loads: Sparse
    ) -> "CompressedRecipe":
        """Check the user's settings. ``loads`` (fine, l) are the whole loads."""
        partition = split.partition
        if layers is None:
            layers = _DEFAULT_LAYERS[partition.mesh.dim()]
        layers = checked_layers(layers, partition.count)
        return cls(
            split,
            Separators(partition),
            layers,
            patch_members(partition, layers),
            fine_scale_loads(split, loads),
            np.full(partition.count, cutoff),
        )

    def finisher(self, cell: int) -> Finisher:
        return CompressPieces(float(self.cutoffs[cell]))

    def _expected_size(self) -> tuple[Array, float, str]:
        partition = self.partition
        base, per_digit = _TYPICAL_WIDTH[partition.mesh.dim()]
        typical = base - per_digit * np.log10(self.cutoffs.clip(NOISE, 1))
        most = np.minimum(np.diff(partition.starts), self.piece_counts + partition.r)
        widths = np.minimum(most, typical)
        entries = widths @ (widths + partition.neighbours @ widths)
        remedy = "Use fewer layers, a larger cutoff, or `MultiscaleSpace.sampled`."
        return widths, entries, remedy
