"""The Cartesian grid of a deck, or the one nearest to its geometry."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...arrays import Array
from . import keywords, limits
from .cell_arrays import CellArrays
from .contents import Shape, logger, on_grid
from .deck import Keyword
from .numbers import Floats

#: Of a cell's width; decks round their coordinates.
TOLERANCE = 1e-4


@dataclass(frozen=True)
class Boxes:
    """The cell widths on each axis and the lower corner, as far as they are known."""

    spacing: list[Floats] | None = None
    origin: list[float] | None = None
    #: For each axis, the deck's slices of cells in the order of the widths.
    slices: list[Array] | None = None

    def arranged(self, values: Array) -> Array:
        """Return a cell array of the deck on these boxes."""
        for axis, kept in enumerate(self.slices or ()):
            if not np.array_equal(kept, np.arange(values.shape[axis])):
                values = values.take(kept, axis)
        return values


def nearest_boxes(deck: list[Keyword], arrays: CellArrays, path: Path) -> Boxes:
    """Return the deck's boxes, and report what they leave out.

    An axis whose coordinate falls is turned round. A slice of cells without width is left out,
    so that its neighbours touch as they do in the deck.
    """
    last = {keyword.name: keyword for keyword in deck}
    if "COORD" in last or "ZCORN" in last:
        signed, start = _corner_point(last, arrays.shape, path)
    else:
        signed, start = _block_centred(last, arrays, path)
    if signed is None:
        return Boxes()
    if not all(np.isfinite(w).all() and (w.min() >= 0) != (w.max() <= 0) for w in signed):
        logger.warning("%s: the geometry is not used: cell sizes are missing or negative", path)
        return Boxes()

    slices = []
    for axis, widths in zip("IJK", signed, strict=True):
        kept = np.flatnonzero(widths)
        if len(kept) < len(widths):
            logger.warning(
                "%s: %d slices of cells have no width and are left out, the first at %s = %d",
                *(path, len(widths) - len(kept), axis, np.argmax(widths == 0) + 1),
            )
        if widths.sum() < 0:
            logger.warning(
                "%s: coordinates fall along %s, so the field runs against it", path, axis
            )
            kept = kept[::-1]
        slices.append(kept)
    spacing = [np.abs(widths[kept]) for widths, kept in zip(signed, slices, strict=True)]
    origin = start and [x + min(0.0, w.sum()) for x, w in zip(start, signed, strict=True)]
    return Boxes(spacing, origin, slices)


def cell_sizes(last: dict[str, Keyword], arrays: CellArrays) -> dict[str, Floats]:
    """Return those of DX, DY and DZ that a deck gives, each to be broadcast over the grid."""
    sizes = {}
    for axis, (name, vector) in enumerate(zip(keywords.SIZES, keywords.VECTORS, strict=True)):
        if vector in last:
            widths = last[vector].exactly(arrays.shape[axis])
            sizes[name] = np.expand_dims(widths, _other_axes(axis))
        elif name in arrays.values:
            sizes[name] = _repeated_downward(arrays.values[name])
    return sizes


def even_widths(sizes: Floats, axis: int) -> Floats | None:
    """Return the width of each slice of cells, or None if sizes vary within a slice."""
    smallest = sizes.min(axis=_other_axes(axis))
    largest = sizes.max(axis=_other_axes(axis))
    return largest if (largest - smallest <= TOLERANCE * largest).all() else None


def pillars_and_depths(last: dict[str, Keyword], shape: Shape) -> tuple[Floats, Floats]:
    """Return COORD as (3, 2, nx + 1, ny + 1), and ZCORN as (nx, ny, nz, 2, 2, 2)."""
    nx, ny, nz = shape
    given = last.get("COORD") or last["ZCORN"]
    if "COORD" not in last or "ZCORN" not in last:
        raise ValueError(f"{given.where}: the grid needs both COORD and ZCORN; add the other")
    if 8 * nx * ny * nz > limits.MAX_VALUES:
        raise ValueError(
            f"{given.where}: ZCORN exceeds the limit of {limits.MAX_VALUES:,} values; "
            "export a part of the model"
        )
    coord = last["COORD"].exactly(6 * (nx + 1) * (ny + 1))
    zcorn = last["ZCORN"].exactly(8 * nx * ny * nz)
    depths = zcorn.reshape(nz, 2, ny, 2, nx, 2).transpose(4, 2, 0, 5, 3, 1)
    return on_grid(coord, (3, 2, nx + 1, ny + 1)), depths


def _other_axes(axis: int) -> tuple[int, ...]:
    return tuple(other for other in range(3) if other != axis)


def _repeated_downward(sizes: Floats) -> Floats:
    """A cell without a size takes that of the cell above it."""
    if not (unset := np.isnan(sizes)).any():
        return sizes
    layers = np.maximum.accumulate(np.where(unset, 0, np.arange(sizes.shape[2])), axis=2)
    return np.take_along_axis(sizes, layers, axis=2)


def _block_centred(
    last: dict[str, Keyword], arrays: CellArrays, path: Path
) -> tuple[list[Floats] | None, list[float] | None]:
    sizes = cell_sizes(last, arrays)
    if absent := [name for name in keywords.SIZES if name not in sizes]:
        if sizes:
            logger.warning("%s: the cell sizes are not used without %s", path, ", ".join(absent))
        return None, None
    spacing = []
    for axis, name in enumerate(keywords.SIZES):
        widths = even_widths(sizes[name], axis)
        if widths is None:
            logger.warning(
                "%s: %s varies across the grid; each slice of cells gets its mean", path, name
            )
            widths = sizes[name].mean(axis=_other_axes(axis))
        spacing.append(widths)
    top = 0.0
    if "TOPS" in arrays.values:
        depths = arrays.values["TOPS"][:, :, 0]
        if np.ptp(depths) <= TOLERANCE * spacing[2][0]:
            top = float(depths[0, 0])
        else:
            logger.warning("%s: TOPS is not level and is not used; see read_model", path)
    if "DEPTHZ" in last:
        logger.warning("%s: DEPTHZ is not used; see read_model", path)
    return spacing, [0.0, 0.0, top]


def _corner_point(
    last: dict[str, Keyword], shape: Shape, path: Path
) -> tuple[list[Floats] | None, list[float] | None]:
    """Return signed widths and the first corner, or mean widths alone if the cells are no boxes."""
    try:
        (x, y, _), depths = pillars_and_depths(last, shape)
    except ValueError as error:
        logger.warning("%s: the corner-point geometry is not used: %s", path, error)
        return None, None
    heights = np.diff(depths)
    signed = [np.diff(x[0, :, 0]), np.diff(y[0, 0, :]), heights[0, 0, :, 0, 0, 0]]
    start = [float(x[0, 0, 0]), float(y[0, 0, 0]), float(depths.flat[0])]
    lines = [first + np.append(0, np.cumsum(w)) for first, w in zip(start, signed, strict=True)]
    layers = np.stack([lines[2][:-1], lines[2][1:]], axis=1)[:, None, None]
    errors = (x - lines[0][:, None], y - lines[1], depths - layers)
    if all(
        widths.any() and np.abs(error).max() <= TOLERANCE * np.abs(widths[widths != 0]).min()
        for error, widths in zip(errors, signed, strict=True)
    ):
        return signed, start
    logger.warning(
        "%s: the corner-point geometry (COORD, ZCORN) is not used, as it is not Cartesian; cells "
        "are boxes of the mean widths, without faults, dip or pinch-outs, so the flow may be far "
        "off; read_model keeps the geometry",
        path,
    )
    spacing = [
        np.hypot(np.diff(x, axis=1), np.diff(y, axis=1)).mean(axis=(0, 2)),
        np.hypot(np.diff(x, axis=2), np.diff(y, axis=2)).mean(axis=(0, 1)),
        np.abs(heights).mean(axis=(0, 1, 3, 4, 5)),
    ]
    return spacing, None
