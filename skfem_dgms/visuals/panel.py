"""One field, reduced to the scalars and limits that a picture shows."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Vectors
from ..io.vtk_grid import Grid

#: A logarithmic scale spans at most this ratio, or rounding errors would use up the colours.
_LOG_RANGE = 1e16
#: Values that differ by less than this share are one constant.
_CONSTANT = 1e-12


@dataclass(frozen=True)
class Panel:
    """The title, scalars and colour scale of one panel."""

    title: str
    values: Array  # at the grid's points or on its cells, NaN where nothing is drawn
    log: bool
    limits: tuple[float, float]
    cmap: str

    @classmethod
    def of(cls, grid: Grid, title: str, field: Vectors, *, log: bool, cmap: str) -> "Panel":
        """Check a field and reduce it to scalars."""
        import matplotlib

        if cmap not in matplotlib.colormaps:
            raise ValueError(f"{cmap!r} is not a colour map. Give a Matplotlib name, as 'viridis'.")
        name = title if title.isprintable() and title else "values"
        data = grid.data({name: field})
        arrays = [*data["point"].values(), *data["cell"].values()]
        if len(arrays) > 1:
            raise ValueError(
                f"Field {name!r} is complex or holds several functions. Pick one part."
            )
        values = arrays[0].astype(float)
        if values.shape[1:] == (9,):  # 3 x 3 tensors, row by row
            values = values[:, ::4].sum(axis=1) / grid.cell_type.refdom.dim()
        elif values.ndim == 2:
            values = np.linalg.norm(values, axis=1)
        values[~np.isfinite(values)] = np.nan
        if np.isnan(values).all():
            raise ValueError(f"Field {name!r} has no finite value to plot. Check how it was made.")
        if log:
            if (values < 0).any():
                raise ValueError(f"Field {name!r} has negative values. Plot abs() or without log.")
            log = bool((values > 0).any())
        if log:
            # Zeros stand out by one decade.
            floor = max(values[values > 0].min() / 10, np.nanmax(values) / _LOG_RANGE)
            values = np.maximum(values, floor)
        low = float(np.nanmin(values))
        high = float(np.nanmax(values))
        if high - low <= _CONSTANT * abs(high):
            margin = abs(high) / 2 or 1.0
            low -= margin
            high += margin
        return cls(title, values, log, (low, high), cmap)
