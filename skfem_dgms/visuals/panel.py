"""One field, reduced to the scalars and limits that a picture shows."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..io.vtk_grid import Grid


@dataclass(frozen=True)
class Panel:
    title: str
    values: np.ndarray  # (N,) or (n,), NaN where nothing is drawn
    log: bool
    limits: tuple[float, float]
    cmap: str

    @classmethod
    def of(cls, grid: Grid, title: str, field: Any, *, log: bool, cmap: str) -> "Panel":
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
        if values.shape[1:] == (9,):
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
            # Zeros stand out by one decade; rounding errors must not use up the colours.
            floor = max(values[values > 0].min() / 10, 1e-16 * np.nanmax(values))
            values = np.maximum(values, floor)
        low, high = float(np.nanmin(values)), float(np.nanmax(values))
        if high - low <= 1e-12 * abs(high):
            margin = abs(high) / 2 or 1.0
            low, high = low - margin, high + margin
        return cls(title, values, log, (low, high), cmap)
