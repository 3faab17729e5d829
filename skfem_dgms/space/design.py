"""What a multiscale space is made from."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, row_indices
from ..coarse.partition import Partition, make_partition
from ..coarse.patches import checked_layers, paper_layers, patch_members
from ..coarse.separators import Separators
from ..fine.nullspace import anchored
from ..fine.problem import DiffusionProblem
from ..linalg.rows import Rows
from ..linalg.skyline import Skyline
from .systems import fine_scale_loads


@dataclass(frozen=True, eq=False)
class Design:
    """A problem, its coarse cells and the settings of a space on them."""

    problem: DiffusionProblem
    separators: Separators
    #: (cells,) The layers of each patch, and the sparse (patches, cells) matrix of their cells.
    layers: Array
    members: Any
    #: (cells,) Each cell's cutoff; NaN in a corrected space.
    cutoffs: Array
    #: Sparse (N, l): the fine-scale parts of the loads that are built in, in the cells' order.
    loads: Any

    @property
    def partition(self) -> Partition:
        """The coarse cells."""
        return self.separators.partition

    @property
    def compressed(self) -> bool:
        """Whether the basis is element-wise."""
        return not np.isnan(self.cutoffs[0])

    @cached_property
    def covers(self) -> Any:
        """The sparse (cells, patches) matrix of the patches that hold each cell."""
        return self.members.T.tocsr()

    @cached_property
    def load_counts(self) -> Array:
        """The number of loads (cells,) that have a fine-scale part on each cell."""
        entries, count = self.loads.tocoo(), self.partition.count
        cells = np.searchsorted(self.partition.starts, entries.row, "right") - 1
        return np.bincount(np.unique(entries.col.astype(int) * count + cells) % count, None, count)

    def holders(self, cell: int) -> Array:
        """Return the patches that hold ``cell``, ascending."""
        return row_indices(self.covers, cell).astype(np.int64)

    @cached_property
    def anchors(self) -> tuple[Array, Array]:
        """An unknown in each floating piece: of those anchored in `matrix`, and of the rest.

        The constraints fix the constant on a piece that holds one coarse cell and reaches into
        another. Any other piece, an island, would make a cell's or a patch's matrix singular.
        """
        null, partition = self.problem._null, self.partition
        anchors = self.problem.system.anchors
        if not null.count:
            return anchors, anchors
        pieces = null.piece[partition.elements]
        lowest, highest = (
            f.reduceat(pieces, partition.bounds[:-1]) for f in (np.minimum, np.maximum)
        )
        holds = np.isin(np.arange(null.count), lowest[lowest == highest])
        pairs = partition.topology.interior.cells[0, partition.cut]
        wide = holds & np.isin(np.arange(null.count), null.piece[pairs])
        return anchors[~wide], anchors[wide]

    @cached_property
    def matrix(self) -> Any:
        """The fine matrix with its islands anchored."""
        return anchored(self.problem.matrix, self.anchors[0])

    def factor(self, cell: int) -> Skyline:
        """Return the factor of a coarse cell's diagonal block K_TT."""
        partition, span = self.partition, self.partition.span(cell)
        return Skyline(self.rows, partition.order[span], partition.rank, shift=span.start)

    @cached_property
    def rows(self) -> Rows:
        """`matrix`, for the kernels."""
        return Rows.of(self.matrix)


def make_design(
    problem: DiffusionProblem, coarse: Any, layers: Any, cutoff: float, loads: Any = None
) -> Design:
    """Check the user's settings. ``cutoff`` is NaN for a corrected space."""
    if not isinstance(problem, DiffusionProblem):
        raise TypeError(f"`problem` must be a DiffusionProblem, not {type(problem).__name__}.")
    loads = load_columns(problem, loads)
    partition = make_partition(problem, coarse)
    if layers is None and np.isnan(cutoff):
        layers = paper_layers(partition)
    elif layers is None:
        layers = 2 if problem.mesh.dim() == 3 else 3
    layers = checked_layers(layers, partition.count)
    return Design(
        problem,
        Separators(partition),
        layers,
        patch_members(partition, layers),
        np.full(partition.count, cutoff),
        fine_scale_loads(partition, loads),
    )


def load_columns(problem: DiffusionProblem, loads: Any) -> Any:
    """Return no load, one, columns of loads or a list of these as a sparse (N, l) matrix."""
    listed = isinstance(loads, list | tuple) and all(sp.issparse(b) or np.ndim(b) for b in loads)
    parts = loads if listed else [] if loads is None else [loads]
    columns = [sp.csc_matrix(problem._columns(part, "loads")) for part in parts]
    return sp.hstack([sp.csc_matrix((problem.N, 0)), *columns], "csc")
