"""A space in a few lines of text."""

import numpy as np

from ..arrays import Array
from ..runtime.memory import readable
from .state import State


def summary(state: State) -> str:
    """Return the sizes and settings of a space."""
    design, basis = state.design, state.galerkin.basis
    count, fine = design.partition.count, design.problem.N
    nbytes = sum({id(block): block.nbytes for block in basis.blocks}.values())
    rows = {
        "fine": f"{design.problem.mesh.nelements:,} cells, {fine:,} unknowns",
        "coarse": f"{count:,} cells, {basis.N:,} unknowns, {_span(np.diff(basis.starts))} per cell",
        "patches": f"{_span(design.layers)} layers, {state.solved:,} solved",
        "basis": readable(nbytes),
    }
    if design.compressed:
        rows["basis"] += (
            f", cutoff {_span(design.cutoffs)}, loads built in: {design.loads.shape[1]}"
        )
    kind = "compressed" if design.compressed else "corrected"
    return "\n".join([f"MultiscaleSpace ({kind})", *(f"  {k:8}{v}" for k, v in rows.items())])


def _span(values: Array) -> str:
    low, high = f"{values.min():.3g}", f"{values.max():.3g}"
    return low if low == high else f"{low} to {high}"
