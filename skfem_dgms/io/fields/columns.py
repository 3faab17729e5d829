"""Tables with one row for each cell and named columns."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Sequence

import numpy as np

from .contents import RawField, Request, Shape, choose, listed, on_grid, planar, stacked
from .numbers import Floats
from .positions import Positions, grid_ranks, place

_CELL_NUMBER = re.compile(r"(?:cell|node|global)?(?:id|index|idx|no|nr|number)?")
#: So many columns are tried as unlabelled positions.
_MOST_CANDIDATES = 8


def from_columns(
    rows: Floats, labels: Sequence[str], request: Request, shape: Shape | None, or_first: bool
) -> RawField:
    """Put rows on the grid by their positions, or else with x running fastest.

    `or_first` takes the first column of values where none is named as a permeability.
    """
    positions = Positions.among(labels)
    if not positions.place_rows:
        shape = require_filled(len(rows), shape, request)
        picked = _chosen(labels, set(), request, len(shape), or_first)
        _require_file_order(rows, labels, picked, shape, request)
        return RawField(stacked([on_grid(rows[:, i], shape) for i in picked]), len(picked) > 1)

    grid = place(rows, positions, request, shape)
    axes = "".join("xyz"[axis] for axis in grid.axes)
    picked = _chosen(labels, grid.columns, request, axes, or_first)
    values = np.zeros((len(picked), *grid.shape))
    for component, column in zip(values, picked, strict=True):
        component[grid.cells] = rows[:, column]
    active = np.zeros(grid.shape, bool)
    active[grid.cells] = True
    return RawField(
        stacked(list(values)), len(picked) > 1, active, grid.spacing, grid.origin, grid.depth
    )


def require_filled(rows: int, shape: Shape | None, request: Request) -> Shape:
    """Return the grid of rows without positions, which must have one row for each cell."""
    if shape is None:
        raise ValueError(
            f"{request.path}: the file does not state the grid of its {rows} rows; "
            "give shape as (nx, ny[, nz])"
        )
    if rows != math.prod(shape):
        raise ValueError(
            f"{request.path}: {rows} rows do not fill a grid of {shape}, which takes "
            f"{math.prod(shape)}; check shape, and that the file is whole"
        )
    return planar(shape)


def _chosen(
    labels: Sequence[str], taken: set[int], request: Request, axes: int | str, or_first: bool
) -> list[int]:
    # An index column of a data frame has no label.
    data = [i for i, label in enumerate(labels) if label and i not in taken]
    if not data:
        raise ValueError(f"{request.path}: no column of values; add one beside the coordinates")
    return [data[i] for i in choose([labels[i] for i in data], request, axes, or_first)]


def _require_file_order(
    rows: Floats, labels: Sequence[str], picked: list[int], shape: Shape, request: Request
) -> None:
    """Refuse columns that place the rows otherwise than with x fastest, whatever their labels.

    Such a column has as many distinct values as an axis has cells. One alone may be a zone or a
    facies, so it counts only if its label names the axis, or if others complete the grid.
    """
    positions = Positions.among(labels)
    in_order = np.indices(shape[::-1]).reshape(len(shape), -1)[::-1]
    long_axes = [axis for axis, n in enumerate(shape) if n > 1]
    ranks = {
        column: np.unique(rows[:, column], return_inverse=True)[1]
        for column, label in enumerate(labels)
        if label and column not in picked
    }
    suspects = []
    for axis in set(positions.axes):
        column = positions.column(axis)
        along = min(axis, len(shape) - 1)  # z is the last axis of a section too
        if column in ranks and ranks[column].max() + 1 == shape[along]:
            suspects += [column] * (not np.array_equal(ranks[column], in_order[along]))
    for column, rank in ranks.items():
        if _CELL_NUMBER.fullmatch(positions.names[column]) and rank.max() + 1 == len(rows):
            suspects += [column] * bool((np.diff(rank) < 0).any())
    candidates = [
        column for column, rank in ranks.items() if rank.max() + 1 in shape and rank.any()
    ]
    for group in itertools.combinations(candidates[:_MOST_CANDIDATES], len(long_axes)):
        if len(group) > 1 and grid_ranks(np.array([ranks[column] for column in group])) is not None:
            follow = [any(np.array_equal(ranks[c], index) for index in in_order) for c in group]
            suspects += group * (not all(follow))
    if suspects:
        names = listed([labels[column] for column in sorted(set(suspects))])
        raise ValueError(
            f"{request.path}: by {names} the rows do not run along x, then y, then z; sort them "
            "so, or label the positions x, y[, z] or i, j[, k], or remove what is no position"
        )
