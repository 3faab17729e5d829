"""The Cartesian grid of a deck, or the one nearest to its geometry."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from . import keywords, limits
from .contents import logger, on_grid
from .deck import Keyword
from .numbers import Floats

Geometry = tuple[list[Floats] | None, list[float] | None]
_TOLERANCE = 1e-4  # Of a cell's width; decks round their coordinates.


def deck_geometry(
    deck: list[Keyword], arrays: dict[str, Floats], active: NDArray[np.bool_], path: Path
) -> Geometry:
    """Return the cell widths on each axis and the origin, and report what they leave out."""
    last = {keyword.name: keyword for keyword in deck}
    if "COORD" in last or "ZCORN" in last:
        spacing, origin = _corner_point(last, active.shape, path)
    else:
        spacing, origin = _block_centred(last, arrays, active, path)
    if spacing and not all(((w > 0) & np.isfinite(w)).all() for w in spacing):
        logger.warning("%s: the geometry is not used: a whole row of cells has no size", path)
        return None, None
    return spacing, origin


def _block_centred(
    last: dict[str, Keyword], arrays: dict[str, Floats], active: NDArray[np.bool_], path: Path
) -> Geometry:
    spacing, absent = [], []
    for axis, (name, vector) in enumerate(zip(keywords.SIZES, keywords.VECTORS, strict=True)):
        if vector in last:
            spacing.append(_exactly(last[vector], active.shape[axis]))
        elif name in arrays:
            sizes = _repeated_downward(arrays[name])
            others = tuple({0, 1, 2} - {axis})
            smallest, largest = sizes.min(axis=others), sizes.max(axis=others)
            even = bool((largest - smallest <= _TOLERANCE * largest).all())
            spacing.append(largest if even else sizes.mean(axis=others))
            if not even:
                logger.warning(
                    "%s: %s varies across the grid; each slice of cells gets its mean", path, name
                )
        else:
            absent.append(name)
    if absent:
        if spacing:
            logger.warning("%s: the cell sizes are not used without %s", path, ", ".join(absent))
        return None, None
    top = 0.0
    if "TOPS" in arrays:
        depths = arrays["TOPS"][:, :, 0]
        if np.ptp(depths) <= _TOLERANCE * spacing[2][0]:
            top = float(depths[0, 0])
        else:
            logger.warning("%s: TOPS is not level and is not used; layers are flat", path)
    if "DEPTHZ" in last:
        logger.warning("%s: DEPTHZ is not used; layers are flat", path)
    return spacing, [0.0, 0.0, top]


def _repeated_downward(sizes: Floats) -> Floats:
    """A cell without a size takes that of the cell above it."""
    if not (unset := np.isnan(sizes)).any():
        return sizes
    layers = np.maximum.accumulate(np.where(unset, 0, np.arange(sizes.shape[2])), axis=2)
    return np.take_along_axis(sizes, layers, axis=2)


def _corner_point(last: dict[str, Keyword], shape: tuple[int, ...], path: Path) -> Geometry:
    nx, ny, nz = shape
    counts = {"COORD": 6 * (nx + 1) * (ny + 1), "ZCORN": 8 * nx * ny * nz}
    try:
        if not counts.keys() <= last.keys() or counts["ZCORN"] > limits.MAX_VALUES:
            raise ValueError("COORD or ZCORN is missing or too large")
        coord, zcorn = (_exactly(last[name], count) for name, count in counts.items())
    except ValueError as error:
        logger.warning("%s: the corner-point geometry is not used: %s", path, error)
        return None, None
    pillars = on_grid(coord, (6, nx + 1, ny + 1))
    x, y = pillars[0::3], pillars[1::3]  # (top and bottom, nx + 1, ny + 1)
    z = zcorn.reshape(nz, 2, -1)  # (layer, top and bottom, corner)
    spacing = [
        np.hypot(np.diff(x, axis=1), np.diff(y, axis=1)).mean(axis=(0, 2)),
        np.hypot(np.diff(x, axis=2), np.diff(y, axis=2)).mean(axis=(0, 1)),
        np.abs(z[:, 1] - z[:, 0]).mean(axis=1),
    ]
    origin = [float(x[0, 0, 0]), float(y[0, 0, 0]), float(z[0, 0, 0])]
    ex, ey, ez = (o + np.append(0, np.cumsum(w)) for o, w in zip(origin, spacing, strict=True))
    errors = (x - ex[:, None], y - ey, z - np.stack([ez[:-1], ez[1:]], axis=1)[..., None])
    if all(np.abs(e).max() <= _TOLERANCE * w.min() for e, w in zip(errors, spacing, strict=True)):
        if "MAPAXES" in last:
            logger.warning("%s: MAPAXES is not used; coordinates are the grid's own", path)
        return spacing, origin
    logger.warning(
        "%s: the corner-point geometry (COORD, ZCORN) is not used, as it is not Cartesian; "
        "cells are boxes of the mean widths, without faults or dip",
        path,
    )
    return spacing, None


def _exactly(keyword: Keyword, count: int) -> Floats:
    values = keyword.array(most=count)
    if values.size != count:
        raise ValueError(
            f"{keyword.where}: {keyword.name} has {values.size} values where the grid takes "
            f"{count}; check the grid's shape, and that the file is whole"
        )
    return values
