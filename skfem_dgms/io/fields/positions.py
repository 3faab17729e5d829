"""Columns that say where a row's cell is, and the grid that they describe.

Each axis is placed by its index column if it has one, and otherwise by the rank of its
coordinate. Coordinates also give the geometry. Cells that no row names are inactive.
"""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from .centres import ROUNDING, X, Y, Z, geometry_of_centres
from .contents import Request, Shape, logger, plain, planar, report_degrees
from .limits import checked_shape
from .numbers import Floats, Integers

_INDEX = "(?:cell|grid)?(?:{})(?:index|idx|ind|id|no|nr|num|number|cell)?"
_INDICES = [
    re.compile(_INDEX.format(names))
    for names in (
        "i|ix|xindex|xidx|[ij]?col|column",
        "j|[ij]y|yindex|yidx|i?row",
        "k|iz|zindex|zidx|[ik]?lay|layer",
    )
]
_PLACE = "(?:utm|point|cell|grid|map|loc|location|pos|position|coord|coordinate|cent(?:er|re|roid))"
_LENGTHS = [
    re.compile(rf"{_PLACE}*(?:{names}){_PLACE}*(?:c|(?:in)?(?:m|km|ft|deg))?")
    for names in (
        "x|east|easting|lon|long|lng|longitude",
        "y|north|northing|lat|latitude",
        "z|elev|elevation|depth|tvd|tvdss",
    )
]


@dataclass(frozen=True)
class Positions:
    """By axis, the column of the cell's index and that of its centre's coordinate."""

    names: list[str]  # of all columns
    indices: dict[int, int]
    lengths: dict[int, int]

    @classmethod
    def among(cls, labels: Sequence[str]) -> Positions:
        """Recognise the columns by their labels."""
        names = [plain(label) for label in labels]
        # A bare k is the permeability, unless it goes with i or j and no layer is named.
        has_layer = any(name != "k" and _INDICES[Z].fullmatch(name) for name in names)
        k_counts = bool({"i", "j"} & set(names)) and not has_layer
        indices = _first_matches(_INDICES, [n if k_counts or n != "k" else "" for n in names])
        lengths = _first_matches(_LENGTHS, names)
        if len(indices) + len(lengths) == sum(map(bool, labels)):
            # Some column must hold the values, as the last of i, j, k or of x, y, z does.
            (indices if Z in indices else lengths).pop(Z, None)
        return cls(names, indices, lengths)

    @property
    def axes(self) -> list[int]:
        """The axes that have a column."""
        return sorted({*self.indices, *self.lengths})

    @property
    def columns(self) -> set[int]:
        """All columns that hold a position."""
        return {*self.indices.values(), *self.lengths.values()}

    @property
    def place_rows(self) -> bool:
        """Whether the columns suffice to place the rows, and leave one for the values."""
        return len(self.axes) > 1 and len(self.names) > len(self.columns)

    def column(self, axis: int) -> int:
        """The column that places the rows along an axis."""
        return self.indices[axis] if axis in self.indices else self.lengths[axis]


@dataclass(frozen=True)
class Placement:
    """The grid of a table, and the cell of each of its rows."""

    axes: list[int]  # which of x, y and z the grid's axes are
    shape: Shape
    cells: tuple[Integers, ...]
    columns: set[int]  # those that hold positions
    depth: bool
    spacing: list[Floats] | None = None
    origin: list[float] | None = None


def place(rows: Floats, positions: Positions, request: Request, stated: Shape | None) -> Placement:
    """Find the cell of each row. `stated` is the shape that the caller or a header gives."""
    path = request.path
    finite = np.isfinite(rows[:, list(positions.columns)]).all(axis=1)
    if not finite.all():
        raise ValueError(
            f"{path}: a coordinate of point {finite.argmin() + 1} is not finite; correct it"
        )
    positions = _as_meant(positions, rows, path)
    indices, counts = _cells(rows, positions, stated, path)
    # A section without a column for y is 2D, unless a stated shape has all three axes.
    axes = [X, Y, Z] if stated and len(stated) == 3 else positions.axes
    shape = request.agreed_shape(planar(tuple(counts[axis] for axis in axes)))
    axes = axes[: len(shape)]
    cells = [indices[axis] for axis in axes]
    if absent := math.prod(shape) - len(rows):
        logger.warning(
            "%s: %d cells of the grid %s have no row; they are inactive", path, absent, shape
        )

    centres = {a: rows[:, column] for a, column in positions.lengths.items() if a in axes}
    depth = Z in axes and _is_depth(positions, rows)
    for axis, along in centres.items():
        index = cells[axes.index(axis)]
        if (along - along[0]) @ (index - index.mean()) >= 0:
            continue
        # Grid lines must rise. Layers keep their order, so an elevation becomes a depth.
        if axis == Z:
            centres[Z] = -along
            depth = True
        else:
            index[:] = shape[axes.index(axis)] - 1 - index
            name = "xy"[axis]
            logger.warning("%s: %s falls as its index rises; cells follow %s", path, name, name)
    grid = Placement(axes, shape, tuple(cells), positions.columns, depth)
    if not centres:
        return grid
    spacing, origin = geometry_of_centres(centres, axes, grid.cells, shape, path)
    if axes[:2] == [X, Y] and any(name.startswith("lat") for name in _length_names(positions)):
        report_degrees(path, spacing, origin)
    return replace(grid, spacing=spacing, origin=origin)


def grid_ranks(coordinates: Floats) -> Integers | None:
    """The index on each axis of points (dim, n) that are distinct cells of a Cartesian grid.

    All points lie on some grid. So they must fill theirs, or it must be even and mostly filled.
    """
    found = [np.unique(along, return_inverse=True) for along in coordinates]
    ranks = np.array([rank for _, rank in found])
    shape = [len(centres) for centres, _ in found]
    count = coordinates.shape[1]
    if not count <= math.prod(shape) < 2 * count or _repeated(ranks) is not None:
        return None
    steps = [np.diff(centres) for centres, _ in found if len(centres) > 1]
    even = all(np.ptp(step) <= ROUNDING * step.min() for step in steps)
    return ranks if even or count == math.prod(shape) else None


def _first_matches(patterns: list[re.Pattern[str]], names: list[str]) -> dict[int, int]:
    matches = {}
    for axis, pattern in enumerate(patterns):
        found = [column for column, name in enumerate(names) if pattern.fullmatch(name)]
        if found:
            # Of x and longitude, or of z and depth, the plainest name counts.
            matches[axis] = min(found, key=lambda column: len(names[column]))
    return matches


def _as_meant(positions: Positions, rows: Floats, path: Path) -> Positions:
    """Correct what the labels alone suggest by the order of the columns and by their values."""
    names = positions.names
    indices = dict(positions.indices)
    lengths = dict(positions.lengths)
    if [names[indices[axis]] for axis in (X, Y) if axis in indices] == ["i", "j"]:
        if indices.get(Z, math.inf) < indices[X] < indices[Y]:
            indices.update({X: indices[Y], Y: indices[X]})
            logger.warning("%s: k, i, j are read as MODFLOW's layer, row (y), column (x)", path)
        elif "hk" in names:
            logger.warning(
                "%s: i is taken as x; if it is MODFLOW's row, name it row and j col", path
            )
    if len(positions.axes) == 3 and np.ptp(rows[:, positions.column(Z)]):
        in_plan = rows[:, [positions.column(X), positions.column(Y)]].T
        if _repeated(in_plan) is None:  # With one row to each (x, y), the third column is data.
            indices.pop(Z, None)
            lengths.pop(Z, None)
    for axis, column in list(indices.items()):
        if (rows[:, column] % 1).any():
            lengths.setdefault(axis, indices.pop(axis))
    return Positions(names, indices, lengths)


def _cells(
    rows: Floats, positions: Positions, stated: Shape | None, path: Path
) -> tuple[list[Integers], Shape]:
    """Each row's index along x, y and z, and the number of cells along them."""
    cells = np.zeros((3, len(rows)))
    counts = np.ones(3)
    if ranked := [axis for axis in positions.axes if axis not in positions.indices]:
        points = rows[:, [positions.column(axis) for axis in positions.axes]].T
        if (ranks := grid_ranks(points)) is None:
            raise ValueError(
                f"{path}: the {len(rows)} points do not fill a Cartesian grid once each; add "
                "columns i, j[, k] with each cell's indices, or interpolate the data to a grid"
            )
        cells[ranked] = ranks[[positions.axes.index(axis) for axis in ranked]]
        counts = cells.max(axis=1) + 1
    if indexed := list(positions.indices):
        given = rows[:, list(positions.indices.values())].T
        is_whole = math.prod(np.ptp(given, axis=1) + 1) * math.prod(counts) == len(rows)
        stated_axes = positions.axes if stated and len(stated) == 2 else [X, Y, Z]
        sizes = dict(zip(stated_axes, stated or (), strict=False))
        if any(np.ptp(given[i]) >= sizes.get(axis, np.inf) for i, axis in enumerate(indexed)):
            sizes = {}  # The stated shape is wrong, and its refusal shall name the file's own.
        for axis, along in zip(indexed, given, strict=True):
            # A whole block may start anywhere. Otherwise the first cells may be the absent ones,
            # and counting starts at 1, or at 0 if any index is 0.
            is_block = np.ptp(along) + 1 == sizes[axis] if axis in sizes else is_whole
            cells[axis] = along - (along.min() if is_block else min(given.min(), 1))
            counts[axis] = max(cells[axis].max() + 1, sizes.get(axis, 1))
    shape = checked_shape(counts.tolist(), str(path))
    if (row := _repeated(cells)) is not None:
        raise ValueError(
            f"{path}: point {row + 1} names the same cell as an earlier one; keep one row for "
            "each cell, or label the column of the third axis z or layer"
        )
    return list(cells.astype(np.intp)), shape


def _repeated(points: Floats | Integers) -> int | None:
    """One of the points (dim, n) that equals an earlier one, if there is any."""
    order = np.lexsort(tuple(points))
    same = ~np.diff(points[:, order]).any(axis=0)
    return int(order[1:][same].min()) if same.any() else None


def _length_names(positions: Positions) -> list[str]:
    return [positions.names[column] for column in positions.lengths.values()]


def _is_depth(positions: Positions, rows: Floats) -> bool:
    """Whether z grows downward. Layers and K count from the top, but iz counts as z does."""
    if any(re.search("depth|tvd", name) for name in _length_names(positions)):
        return True
    if Z not in positions.indices or "z" in positions.names[positions.indices[Z]]:
        return False
    if Z not in positions.lengths:
        return True
    column = positions.lengths[Z]
    return "elev" not in positions.names[column] and bool(rows[:, column].min() >= 0)
