"""The geometry of a grid from the centres of its cells."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from .contents import Shape, logger
from .numbers import Floats, Integers

X, Y, Z = range(3)
#: Coordinates are printed rounded. They may miss their place by this share of a cell.
ROUNDING = 0.05


def geometry_of_centres(
    centres: dict[int, Floats],
    axes: list[int],
    cells: tuple[Integers, ...],
    shape: Shape,
    path: Path,
) -> tuple[list[Floats], list[float]]:
    """Return the cells' widths along each of the grid's `axes`, and its lower corner.

    `centres` holds those of x, y and z that are known for the listed `cells`. Where they do not
    give straight grid lines, the cells get their mean width, or else width one.
    """
    spacing = []
    origin = []
    for i, axis in enumerate(axes):
        edges = _straight_edges(centres[axis], cells[i], shape[i]) if axis in centres else None
        if edges is None:
            # A grid may be rotated in the plane, so a horizontal step takes both x and y.
            spanning = [along for other, along in centres.items() if (other == Z) == (axis == Z)]
            step = _mean_step(spanning, cells, shape, i)
            logger.warning(
                "%s: %s %s; along it, cells start at 0 and have the width %g",
                path,
                "xyz"[axis],
                "does not follow straight grid lines" if step else "gives no cell size",
                step or 1,
            )
            edges = np.arange(shape[i] + 1.0) * (step or 1)
        spacing.append(np.diff(edges))
        origin.append(float(edges[0]))
    return spacing, origin


def _straight_edges(along: Floats, index: Integers, count: int) -> Floats | None:
    """The grid lines, halfway between the centres, if each slice of cells has one coordinate."""
    listed, first = np.unique(index, return_index=True)
    if len(listed) == 1:
        return None
    known = along[first]
    slopes = np.diff(known) / np.diff(listed)
    # Slices without a row, and one more beyond each end, continue their neighbours' steps.
    slices = np.arange(-1, count + 1)
    centres = np.interp(slices, listed, known)
    centres += slopes[0] * np.minimum(slices - listed[0], 0)
    centres += slopes[-1] * np.maximum(slices - listed[-1], 0)
    if not abs(along - centres[1:][index]).max() < ROUNDING * slopes.min():
        return None
    return (centres[1:] + centres[:-1]) / 2


def _mean_step(
    coordinates: list[Floats], cells: tuple[Integers, ...], shape: Shape, axis: int
) -> float:
    """The mean distance between neighbours along an axis, or zero if that is unknown."""
    row_at = np.full(shape, -1)
    row_at[cells] = np.arange(len(cells[0]))
    row_at = np.moveaxis(row_at, axis, 0)
    both = (row_at[1:] >= 0) & (row_at[:-1] >= 0)
    if not coordinates or not both.any():
        return 0.0
    steps = [along[row_at[1:][both]] - along[row_at[:-1][both]] for along in coordinates]
    return float(np.linalg.norm(steps, axis=0).mean())
