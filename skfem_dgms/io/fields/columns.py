"""Tables with one row for each cell and named columns, some of which may be coordinates."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

import numpy as np

from .contents import RawField, Request, Shape, choose, on_grid, plain, planar, stacked
from .limits import checked_shape
from .numbers import Floats, Integers

_POSITION = re.compile(r"([xyz])(?:loc|location|coord|coordinate|c|m|ft)?")
_COMPASS = {"east": "x", "easting": "x", "north": "y", "northing": "y", "elevation": "z"}
_INDICES = (("i", "j", "k"), ("ix", "iy", "iz"), ("iindex", "jindex", "kindex"))


def coordinate_columns(labels: Sequence[str]) -> tuple[list[int], bool]:
    """The columns of x, y and perhaps z, and whether they hold lengths rather than indices."""
    names = [plain(label) for label in labels]
    lengths = [m[1] if (m := _POSITION.fullmatch(n)) else _COMPASS.get(n, "") for n in names]
    for known, wanted in [(lengths, ("x", "y", "z")), *((names, axes) for axes in _INDICES)]:
        found = [known.index(axis) for axis in wanted if axis in known]
        if wanted[0] in known and wanted[1] in known and len(labels) > 2:
            # In a table of just x, y, z or i, j, k the last is the value.
            return found[: len(labels) - 1], known is lengths
    return [], False


def from_columns(
    rows: Floats, labels: Sequence[str], request: Request, shape: Shape | None, or_first: bool
) -> RawField:
    """Put rows on the grid by their coordinates, or else with x running fastest."""
    axes, lengths = coordinate_columns(labels)
    spacing = origin = None
    if axes:
        centres, order = _located(rows[:, axes].T, request)
        shape = request.agreed_shape(planar(tuple(len(along) for along in centres)))
        rows = rows[order]
        if lengths and min(shape) > 1:
            edges = [_edges_around(along) for along in centres[: len(shape)]]
            spacing, origin = [np.diff(e) for e in edges], [e[0] for e in edges]
    elif shape is None:
        raise ValueError(
            f"{request.path}: the file does not state the grid of its {len(rows)} rows; "
            "give shape as (nx, ny) or (nx, ny, nz)"
        )
    elif len(rows) != math.prod(shape):
        raise ValueError(
            f"{request.path}: {len(rows)} rows do not fill a grid of {shape}, which takes "
            f"{math.prod(shape)}; check shape, and that the file is whole"
        )
    shape = planar(shape)
    # An index column of a data frame has no label.
    data = [i for i, label in enumerate(labels) if i not in axes and label]
    if not data:
        raise ValueError(f"{request.path}: no column of values; add one beside the coordinates")
    picked = choose([labels[i] for i in data], request, len(shape), or_first)
    values = stacked([on_grid(rows[:, data[i]], shape) for i in picked])
    return RawField(values, len(picked) > 1, spacing=spacing, origin=origin)


def grid_order(coordinates: Floats) -> tuple[list[Floats], Integers] | None:
    """Each axis's distinct coordinates and the order with x fastest, if the points are a grid."""
    centres = [np.unique(along) for along in coordinates]
    count = coordinates.shape[1]
    if not np.isfinite(coordinates).all() or math.prod(map(len, centres)) != count:
        return None
    order = np.lexsort(tuple(coordinates))
    return (centres, order) if np.diff(coordinates[:, order]).any(axis=0).all() else None


def _located(coordinates: Floats, request: Request) -> tuple[list[Floats], Integers]:
    if not (finite := np.isfinite(coordinates).all(axis=0)).all():
        raise ValueError(
            f"{request.path}: a coordinate of point {finite.argmin() + 1} is not finite; correct it"
        )
    if (found := grid_order(coordinates)) is None:
        raise ValueError(
            f"{request.path}: the {coordinates.shape[1]} points do not fill a Cartesian grid once "
            "each; interpolate scattered data to a grid, and list inactive cells with the value 0"
        )
    checked_shape(map(len, found[0]), str(request.path))
    return found


def _edges_around(centres: Floats) -> Floats:
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])
