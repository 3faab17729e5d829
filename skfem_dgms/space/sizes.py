"""The memory that a space will take, known before any corrector is computed."""

import numpy as np

from ..arrays import Array
from ..runtime import memory
from .design import Design

#: The functions that a cell typically keeps at the default cutoff, by dimension.
_TYPICAL = {1: 6, 2: 36, 3: 100}


def trace_bytes(design: Design) -> Array:
    """Return the size (cells,) of all patches' solutions on each cell's trace."""
    pieces = design.partition.r * np.diff(design.covers.indptr) + design.covers @ design.load_counts
    return 8.0 * pieces * design.separators.sizes


def check_memory(design: Design, threads: int) -> None:
    """Refuse a space that cannot be built in the free memory."""
    partition, traces = design.partition, design.separators.sizes.astype(float)
    sizes, dim, r = np.diff(partition.starts).astype(float), partition.mesh.dim(), partition.r
    pieces = float(r) * np.diff(design.covers.indptr)
    memory.require(
        8 * threads * ((sizes + 2 * traces) * (traces + 3 * pieces)).max(),
        f"Working on a coarse cell of {sizes.max():,.0f} unknowns",
        "Use more, smaller coarse cells, or fewer layers.",
    )
    if design.compressed:
        digits = -np.log10(design.cutoffs.clip(1e-13, 1))
        widths = np.minimum(np.minimum(sizes, pieces + r), _TYPICAL[dim] * (0.3 + 0.175 * digits))
        coupled = widths @ (widths + partition.neighbours @ widths)
        remedy = "Use fewer layers, a larger cutoff or a coarser fine mesh."
    else:
        # Two functions are coupled if their patches overlap.
        widths, coupled = pieces, r * np.minimum(2**dim * pieces, r * partition.count).sum()
        remedy = "Use fewer layers, or `MultiscaleSpace.compressed`, which is far smaller."
    memory.require(8 * sizes @ widths + 24 * coupled, "The basis with its coarse matrix", remedy)
