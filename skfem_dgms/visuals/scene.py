"""The geometry that all panels of a picture share, and the drawing of one panel."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from skfem import CellBasis

from ..io.vtk_grid import Grid
from ..mesh.numbering import with_facets
from .convert import as_pyvista
from .panel import Panel

if TYPE_CHECKING:
    import pyvista

# By dimension: the longest side is at most so many times as long as another, after stretching.
_MAX_ASPECT = {1: 1, 2: 12, 3: 4}
# In pixels: the margin, and the strips for the title above and the colour bar below.
_MARGIN, _HEAD, _FOOT = 30, 56, 90
_VIEW = np.array([1.0, -1.4, 1.0])


class Scene:
    """A mesh moved to the origin and scaled to length 1, which single precision can draw."""

    def __init__(self, basis: CellBasis, coarse: ArrayLike | None, slices: ArrayLike | None):
        self.grid, self.mesh = Grid.of(basis), basis.mesh
        self.dim = self.mesh.dim()
        self.low, extent = self.grid.points.min(axis=0), np.ptp(self.grid.points, axis=0)
        self.stretch = np.ones(3)
        self.stretch[: self.dim] = np.ceil(
            extent.max() / extent[: self.dim] / _MAX_ASPECT[self.dim]
        )
        self.scale = self.stretch / (extent * self.stretch).max()
        self.size = extent * self.scale
        self.interfaces = None if coarse is None else self._interfaces(np.asarray(coarse))
        self.centre = self._centre(slices)
        # Rows: the directions that are right, up and towards the viewer.
        self.frame = np.eye(3)
        if self.dim == 3:
            right = np.cross([0, 0, 1], _VIEW)
            self.frame = np.array([right, np.cross(_VIEW, right), _VIEW])
            self.frame /= np.linalg.norm(self.frame, axis=1, keepdims=True)
        self.view = np.abs(self.frame[:2]) @ self.size if self.dim > 1 else np.array([1, 0.35])

    def layout(self, count: int) -> tuple[tuple[int, int], tuple[int, int]]:
        """The rows and columns of ``count`` panels, and the width and height of one in pixels."""
        aspect = self.view[0] / self.view[1]
        columns = 1 if aspect > 2 else count if count <= 3 or aspect < 0.5 else -(-count // 2)
        columns = min(columns, 4)
        pixels = min(min(1200, 1680 / columns) / self.view[0], 760 / self.view[1])
        width, height = pixels * self.view + [2 * _MARGIN, _HEAD + _FOOT]
        return (-(-count // columns), columns), (max(int(width), 380), int(height))

    def draw(self, plotter: "pyvista.Plotter", panel: Panel, size: tuple[int, int]) -> None:
        """Fill the plotter's active viewport."""
        self._title(plotter, panel.title, size[1])
        if self.dim == 1:
            self._graph(plotter, panel, size[1])
            return
        grid = replace(self.grid, points=self._scaled(self.grid.points))
        actor = plotter.add_mesh(
            self._visible(as_pyvista(grid, {"values": panel.values})),
            scalars="values",
            cmap=panel.cmap,
            clim=panel.limits,
            log_scale=panel.log,
            lighting=False,
            show_scalar_bar=False,
        )
        self._outline(plotter)
        self._colour_bar(plotter, panel, actor, size)
        self._aim(plotter, size)

    def _scaled(self, points: np.ndarray) -> np.ndarray:
        return (points - self.low) * self.scale

    def _interfaces(self, labels: np.ndarray) -> np.ndarray:
        """The facets that bound coarse cells."""
        if labels.dtype.kind not in "iu" or labels.shape != (self.mesh.nelements,):
            raise ValueError(
                f"coarse must be {self.mesh.nelements} integers, the coarse cell of each fine one."
            )
        first, second = with_facets(self.mesh).f2t
        return np.flatnonzero((second < 0) | (labels[first] != labels[second]))

    def _centre(self, slices: ArrayLike | None) -> np.ndarray:
        centre = self.size / 2
        if slices is not None:
            point = np.asarray(slices)
            if self.dim != 3 or point.shape != (3,) or point.dtype.kind not in "iuf":
                raise ValueError("slices must be a point (x, y, z) in a three-dimensional mesh.")
            centre = self._scaled(point)
            if not (np.abs(centre / self.size - 0.5) <= 0.5 + 1e-6).all():
                raise ValueError(f"slices={point.tolist()} is outside the mesh. Move it inside.")
        # A plane along facets would show the cells of both sides at once, or of neither.
        return np.clip(centre + 1e-5 * self.size, 1e-5 * self.size, (1 - 1e-5) * self.size)

    def _visible(self, data: "pyvista.DataSet") -> "pyvista.DataSet":
        import pyvista

        if self.dim < 3:
            return data
        cuts = [data.slice(normal=normal, origin=self.centre) for normal in np.eye(3)]
        cuts = [cut for cut in cuts if cut.n_cells]
        if not cuts:
            raise ValueError("The slices miss every cell. Give slices=(x, y, z) inside the mesh.")
        return pyvista.merge(cuts, merge_points=False)

    def _outline(self, plotter: "pyvista.Plotter") -> None:
        import pyvista

        if self.dim == 3:
            box = pyvista.Box(np.column_stack([np.zeros(3), self.size]).ravel())
            plotter.add_mesh(box.outline(), color="grey", lighting=False)
        if self.interfaces is None:
            return
        points = self._scaled(np.pad(self.mesh.p.T, [(0, 0), (0, 3 - self.dim)]))
        facets = self.mesh.facets[:, self.interfaces].T
        cells = np.pad(facets, [(0, 0), (1, 0)], constant_values=facets.shape[1]).ravel()
        surface = pyvista.PolyData(points, **{"lines" if self.dim == 2 else "faces": cells})
        # Lifted towards the viewer, or the cells would hide half of each line.
        lines = self._visible(surface).translate(3e-3 * self.frame[2])
        plotter.add_mesh(lines, color="black", line_width=1, lighting=False)

    def _title(self, plotter: "pyvista.Plotter", title: str, height: int) -> None:
        stretched = [
            f"{s:g} in {axis}" for axis, s in zip("xyz", self.stretch, strict=True) if s > 1
        ]
        if stretched:
            title = f"{title}  (stretched by {', '.join(stretched)})".strip()
        if "$" not in title:  # VTK takes a bare bar for the border between columns of a table.
            title = title.replace("|", r"$\vert$")
        text = plotter.add_text(title, position=(0.5, 1 - _HEAD / 2 / height), viewport=True)
        text.prop.font_size, text.prop.color = 22, "black"
        text.prop.justification_horizontal = text.prop.justification_vertical = "center"

    def _colour_bar(
        self,
        plotter: "pyvista.Plotter",
        panel: Panel,
        actor: "pyvista.Actor",
        size: tuple[int, int],
    ) -> None:
        width, height = size
        length = min(width - 110, 480)
        low, high = panel.limits
        digits = 3 + max(0, int(np.log10(max(abs(low), abs(high)) / (high - low))))
        plotter.add_scalar_bar(
            # PyVista gives bars of one title the same limits, so each gets its own blank.
            " " * (1 + len(plotter.scalar_bars)),
            mapper=actor.mapper,
            position_x=(1 - length / width) / 2,
            position_y=14 / height,
            width=length / width,
            height=50 / height,
            n_labels=5 if length > 420 and digits < 6 else 3,
            label_font_size=16,
            title_font_size=2,
            color="black",
            fmt=f"%.{digits}g",
            vertical=False,
        )

    def _aim(self, plotter: "pyvista.Plotter", size: tuple[int, int]) -> None:
        """Fit the mesh between the title and the colour bar."""
        width, height = size
        pixel = (self.view / [width - 2 * _MARGIN, height - _HEAD - _FOOT]).max()
        focus = self.size / 2 - self.frame[1] * pixel * (_FOOT - _HEAD) / 2
        plotter.camera_position = [focus + 4 * self.frame[2], focus, self.frame[1]]
        plotter.camera.parallel_projection = True
        plotter.camera.parallel_scale = pixel * height / 2
        plotter.camera.clipping_range = (2, 6)

    def _graph(self, plotter: "pyvista.Plotter", panel: Panel, height: int) -> None:
        import pyvista

        ends = self.grid.cells[np.argsort(self.grid.points[self.grid.cells[:, 0], 0])]
        values = np.empty(len(self.grid.points))
        values[self.grid.cells] = (
            panel.values[self.grid.cells]
            if len(panel.values) == len(values)
            else panel.values[:, None]
        )
        x, y = self.grid.points[ends.ravel(), 0], values[ends.ravel()]
        chart = pyvista.Chart2D(size=(1, 1 - _HEAD / height), x_label="x", y_label="", grid=False)
        chart.x_axis.tick_label_size = chart.y_axis.tick_label_size = chart.x_axis.label_size = 14
        low, high = np.log(panel.limits) if panel.log else panel.limits
        span = np.array([low, high]) + 0.05 * (high - low) * np.array([-1, 1])
        span = np.exp(span) if panel.log else span
        # Charts hold single precision, which cannot tell map coordinates apart.
        origin = x.min() if abs(x.min()) > 1e3 * np.ptp(x) else 0.0
        if origin:
            chart.x_label = f"x - {origin:.12g}"
        if self.interfaces is not None:
            # One polyline whose horizontal parts run along the frame.
            at = np.sort(self.mesh.p[0, self.mesh.facets[0, self.interfaces]]) - origin
            chart.line(np.repeat(at, 3), np.tile(span[[0, 1, 0]], len(at)), color="lightgrey")
        drawn = ~np.isnan(y)
        chart.line(x[drawn] - origin, y[drawn], color="#1f5fa8", width=2)
        chart.y_axis.log_scale, chart.border_style = panel.log, ""
        chart.x_range, chart.y_range = [x.min() - origin, x.max() - origin], span
        plotter.add_chart(chart)
