"""A deck's geometry as corner points, in the deck's unit of length and on its map."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...mesh.corner_points import CornerPoints, through_points
from ...runtime import memory
from ..fields import keywords
from ..fields.cell_arrays import CellArrays, first_cell
from ..fields.contents import logger, on_grid
from ..fields.deck import Keyword
from ..fields.deck_files import NotAModelError
from ..fields.geometry import TOLERANCE, cell_sizes, even_widths, pillars_and_depths
from .units import METRES, SYSTEMS, Units

#: The most that reading and meshing take for a cell, as measured on a million cells.
_BYTES_PER_CELL = 1_000
#: Map axes at a smaller angle than this, in radians, are a placeholder and not a frame.
_PARALLEL = 1e-3


def deck_units(last: dict[str, Keyword]) -> Units:
    """Return the units that the deck states, or else those of its grid."""
    for name in keywords.UNITS & last.keys():
        return SYSTEMS[name]
    length = _length_unit(last, "GRIDUNIT", 1.0)
    return next(units for units in SYSTEMS.values() if units.length == length)


def deck_grid(
    last: dict[str, Keyword], arrays: CellArrays, active: Array, units: Units, path: Path
) -> CornerPoints:
    """Return the grid, which is finite in the ``active`` cells."""
    has_corners = "COORD" in last or "ZCORN" in last
    sizes = {} if has_corners else cell_sizes(last, arrays)
    if not has_corners and len(sizes) < 3:
        raise NotAModelError(
            f"{path}: no geometry: neither COORD and ZCORN nor DX, DY and DZ; give the grid's "
            "file too, or read the values alone with read_field"
        )
    memory.require(_BYTES_PER_CELL * active.size, f"{path}: the model", "Export a part of it.")
    if has_corners:
        ends, depths = pillars_and_depths(last, active.shape)
    else:
        ends = _upright_pillars(sizes, active.shape, path)
        depths = _block_depths(sizes["DZ"], last, arrays, path)

    scale = _length_unit(last, "GRIDUNIT", units.length) / units.length
    grid = through_points(scale * ends, scale * depths)
    at_pillar = np.isfinite(ends.sum(axis=(0, 1)))
    finite = at_pillar[1:, 1:] & at_pillar[1:, :-1] & at_pillar[:-1, 1:] & at_pillar[:-1, :-1]
    if (unset := active & ~(finite[:, :, None] & np.isfinite(depths).all(axis=(3, 4, 5)))).any():
        raise ValueError(
            f"{path}: {unset.sum()} active cells have no size or position, such as "
            f"{first_cell(unset)}; complete the geometry, or set ACTNUM to 0"
        )
    return _on_map(grid, last, units)


def _length_unit(last: dict[str, Keyword], name: str, default: float) -> float:
    if name not in last:
        return default
    record = last[name].record()
    # Writers spell these METRES, METERS, M and so on.
    for unit, metres in METRES.items():
        if unit[0] == (record.word(0) or "METRES")[0]:
            return metres
    raise ValueError(f"{record.where}: {name} is unknown; give one of {', '.join(METRES)}")


def _upright_pillars(sizes: dict[str, Array], shape: tuple[int, ...], path: Path) -> Array:
    lines = []
    for axis, name in enumerate(keywords.SIZES[:2]):
        widths = even_widths(sizes[name], axis)
        if widths is None or (widths < 0).any():
            raise NotAModelError(
                f"{path}: {name} is missing, negative, or differs between cells of one "
                f"{'IJ'[axis]}, so the blocks do not fit together; export COORD and ZCORN"
            )
        lines.append(np.append(0.0, np.cumsum(widths)))
    ends = np.zeros((3, 2, shape[0] + 1, shape[1] + 1))
    ends[0] = lines[0][:, None]
    ends[1] = lines[1]
    return ends


def _block_depths(
    heights: Array, last: dict[str, Keyword], arrays: CellArrays, path: Path
) -> Array:
    """Stack level blocks from TOPS downward, or sloping ones from the surface DEPTHZ."""
    nx, ny, nz = arrays.shape
    heights = np.broadcast_to(heights, arrays.shape)
    given = arrays.values.get("TOPS", np.full(arrays.shape, np.nan))
    depths = np.empty((nx, ny, nz, 2, 2, 2))
    bottom = np.zeros((nx, ny)) if "TOPS" not in arrays.values else given[:, :, 0]
    for k in range(nz):
        # A top that only rounding keeps from the bottom above is that bottom.
        is_own = np.abs(given[:, :, k] - bottom) > TOLERANCE * heights[:, :, k]
        top = np.where(is_own, given[:, :, k], bottom)
        bottom = top + heights[:, :, k]
        depths[:, :, k] = np.stack([top, bottom], axis=-1)[:, :, None, None]
    if "DEPTHZ" in last and "TOPS" not in arrays.values:
        surface = on_grid(last["DEPTHZ"].exactly((nx + 1) * (ny + 1)), (nx + 1, ny + 1))
        for a, b in np.ndindex(2, 2):
            depths[:, :, :, a, b] += surface[a : nx + a, b : ny + b, None, None]
    elif (np.ptp(depths[:, :, :, 0, 0], axis=(0, 1)) > TOLERANCE * heights.max()).any():
        logger.warning(
            "%s: TOPS or DZ varies, so the blocks form steps; as in OPM Flow, they are connected "
            "where they touch. For sloping layers export COORD and ZCORN",
            path,
        )
    return depths


def _on_map(grid: CornerPoints, last: dict[str, Keyword], units: Units) -> CornerPoints:
    """Apply MAPAXES: a point on the grid's y axis, its origin, and a point on its x axis."""
    if "MAPAXES" not in last or ("GRIDUNIT" in last and last["GRIDUNIT"].record().word(1) == "MAP"):
        return grid
    record = last["MAPAXES"].record()
    on_y, origin, on_x = np.reshape([record.number(i) for i in range(6)], (3, 2))
    axes = np.column_stack([on_x - origin, on_y - origin])
    lengths = np.linalg.norm(axes, axis=0)
    if abs(np.linalg.det(axes)) <= _PARALLEL * lengths.prod():
        logger.warning("%s: MAPAXES spans no plane and is not used", record.where)
        return grid
    axes = axes / lengths
    origin = origin * _length_unit(last, "MAPUNITS", units.length) / units.length
    anchors = grid.anchors.copy()
    anchors[:2] = np.tensordot(axes, anchors[:2], 1) + origin[:, None, None]
    return replace(grid, anchors=anchors, slopes=np.tensordot(axes, grid.slopes, 1))
