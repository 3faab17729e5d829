"""The grid lines of a Cartesian grid, and the cells between them."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array

#: For each axis of n cells, the n + 1 increasing coordinates of its grid lines.
Edges: TypeAlias = tuple[Array, ...]

#: A point may lie outside by this share of an axis, as points computed on the boundary do.
_SLACK = 1e-10


def per_axis(given: ArrayLike, count: int, name: str) -> Array:
    """Return one number, or `count` of them, as `count` finite floats."""
    array = np.asarray(given)
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must hold numbers, not {array.dtype}")
    if array.shape not in ((), (count,)) or not np.isfinite(array).all():
        raise ValueError(f"{name} must be one finite number or {count} of them")
    return np.broadcast_to(array.astype(np.float64), count)


def grid_lines(
    shape: tuple[int, ...],
    extent: ArrayLike | None,
    spacing: Sequence[ArrayLike] | None,
    origin: ArrayLike | None,
) -> Edges | None:
    """Return the lines that `GridField`'s arguments describe, or None if they give no size."""
    if extent is not None and spacing is not None:
        raise ValueError("extent and spacing both set the size; give one of them")
    if extent is not None:
        lengths = per_axis(extent, len(shape), "extent")
        offsets = [np.linspace(0, length, n + 1) for length, n in zip(lengths, shape, strict=True)]
    elif spacing is not None:
        if len(spacing) != len(shape):
            raise ValueError(f"spacing has {len(spacing)} entries; give {len(shape)}, one an axis")
        widths = (per_axis(given, n, "spacing") for given, n in zip(spacing, shape, strict=True))
        offsets = [np.append(0.0, np.cumsum(along)) for along in widths]
    elif origin is not None:
        raise ValueError("origin needs a size; give extent or spacing with it")
    else:
        return None
    corner = per_axis(0.0 if origin is None else origin, len(shape), "origin")
    edges = tuple(start + offset for start, offset in zip(corner, offsets, strict=True))
    if not all(np.isfinite(lines).all() and (np.diff(lines) > 0).all() for lines in edges):
        raise ValueError("cells have no positive, finite width; check extent, spacing and origin")
    return edges


def unit_lines(shape: tuple[int, ...]) -> Edges:
    """Return the lines of cells of size one, from the origin."""
    return tuple(np.arange(n + 1.0) for n in shape)


def lines_over(box: tuple[ArrayLike, ArrayLike], active: Array) -> Edges:
    """Return the lines of a grid without geometry, stretched over the corners `box`."""
    lower, upper = (per_axis(corner, active.ndim, "box") for corner in box)
    if (upper <= lower).any():
        raise ValueError("box is empty; give (lower, upper) with lower < upper on every axis")
    # The grid's own mesh has unit cells, and a box without the inactive margins.
    own_box = np.array([(index.min(), index.max() + 1) for index in active.nonzero()])
    if np.array_equal(own_box.T, [lower, upper]):
        return unit_lines(active.shape)
    return tuple(np.linspace(lower[i], upper[i], n + 1) for i, n in enumerate(active.shape))


def cells_at(edges: Edges, points: Array) -> list[Array]:
    """Return, for each axis, the index of the cell that holds each of the points (dim, n)."""
    cells = []
    for axis, lines, along in zip("xyz", edges, points, strict=False):
        slack = _SLACK * np.ptp(lines) + 4 * np.spacing(np.abs(lines).max())
        outside = ~((along >= lines[0] - slack) & (along <= lines[-1] + slack))
        if outside.any():
            raise ValueError(
                f"{axis} = {along[outside][0]:g} is outside the field, which spans "
                f"{lines[0]:g} to {lines[-1]:g}; use field.mesh(), or stretch the field "
                "over the mesh with field.with_extent(None)"
            )
        cells.append(np.searchsorted(lines[1:-1], along, side="right"))
    return cells


def sub_block(key: object, shape: tuple[int, ...]) -> tuple[int | slice, ...]:
    """Check an index into a grid, and return an integer or a plain slice for every axis."""
    parts = key if isinstance(key, tuple) else (key,)
    if len(parts) > len(shape):
        raise ValueError(f"{len(parts)} indices for a {len(shape)}D field; give one for each axis")
    parts += (slice(None),) * (len(shape) - len(parts))
    block: list[int | slice] = []
    for axis, part, n in zip("xyz", parts, shape, strict=False):
        where = f"axis {axis} with cells 0 to {n - 1}"
        if isinstance(part, slice):
            start, stop, step = part.indices(n)
            if step != 1 or stop <= start:
                raise ValueError(f"{part} is no block of {where}; give a range with step 1")
            block.append(slice(start, stop))
        elif isinstance(part, bool) or not isinstance(part, int | np.integer):
            raise TypeError(f"index a field with integers or slices, not {type(part).__name__}")
        elif not -n <= part < n:
            raise ValueError(f"index {part} is outside {where}; counting starts at 0")
        else:
            block.append(int(part))
    return tuple(block)


def block_labels(active: Array, size: ArrayLike) -> Array:
    """Label the active cells by blocks of about `size` cells along each axis, without gaps."""
    sizes = per_axis(size, active.ndim, "size")
    if (sizes < 1).any() or (sizes % 1).any():
        raise ValueError(f"size is {size!s}; give whole numbers of cells, at least 1")
    labels = np.zeros(np.count_nonzero(active), np.intp)
    for index, width in zip(np.nonzero(active), sizes, strict=True):
        span = np.ptp(index) + 1
        blocks = max(1, int(span / width + 0.5))
        labels = labels * blocks + (index - index.min()) * blocks // span
    return np.cumsum(np.bincount(labels) > 0)[labels] - 1
