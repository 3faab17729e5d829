"""One panel of a picture: its title, and its mesh with a colour bar or its graph."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from .convert import as_pyvista
from .panel import Panel
from .scene import FOOT, HEAD, MARGIN, Scene
from .ticks import label_format, round_ticks

if TYPE_CHECKING:
    import pyvista

#: Outlines are lifted towards the viewer, or the cells would hide half of each line.
_LIFT = 3e-3
#: The share of the light on a solid that comes from all sides. The rest shows its shape.
_AMBIENT = 0.55
#: In pixels: the colour bar's greatest length, the room beside it, and a character of its labels.
_BAR_LENGTH = 480
_BAR_MARGIN = 55
_CHARACTER = 10
_MOST_TICKS = 7
#: Charts hold single precision, which cannot tell apart points so much farther from zero than
#: from each other.
_FAR = 1e3


def draw(plotter: pyvista.Plotter, scene: Scene, panel: Panel, size: tuple[int, int]) -> None:
    """Fill the plotter's active viewport, which has this width and height in pixels."""
    _title(plotter, scene, panel.title, size[1])
    if scene.dim == 1:
        _graph(plotter, scene, panel, size[1])
        return
    grid = replace(scene.grid.pointwise(), points=scene.scaled(scene.grid.points))
    actor = plotter.add_mesh(
        _visible(scene, as_pyvista(grid, {"values": panel.values})),
        scalars="values",
        cmap=panel.cmap,
        clim=panel.limits,
        log_scale=panel.log,
        lighting=scene.solid,
        ambient=_AMBIENT * scene.solid,
        diffuse=1 - _AMBIENT * scene.solid,
        show_scalar_bar=False,
    )
    _outline(plotter, scene)
    _colour_bar(plotter, panel, actor, size)
    _aim(plotter, scene, size)


def _visible(scene: Scene, data: pyvista.DataSet) -> pyvista.DataSet:
    """The data itself, or three slices of it."""
    import pyvista

    if scene.dim < 3 or scene.solid:
        return data
    cuts = [data.slice(normal=normal, origin=scene.centre) for normal in np.eye(3)]
    cuts = [cut for cut in cuts if cut.n_cells]
    if not cuts:
        raise ValueError("The slices miss every cell. Give slices=(x, y, z) inside the mesh.")
    return pyvista.merge(cuts, merge_points=False)


def _outline(plotter: pyvista.Plotter, scene: Scene) -> None:
    import pyvista

    if scene.dim == 3:
        box = pyvista.Box(np.column_stack([np.zeros(3), scene.size]).ravel())
        plotter.add_mesh(box.outline(), color="grey", lighting=False)
    if scene.interfaces is None:
        return
    points = scene.scaled(np.pad(scene.mesh.p.T, [(0, 0), (0, 3 - scene.dim)]))
    facets = scene.mesh.facets[:, scene.interfaces].T
    # VTK lists each cell as the number of its points, and then the points.
    cells = np.pad(facets, [(0, 0), (1, 0)], constant_values=facets.shape[1]).ravel()
    surface = pyvista.PolyData(points, **{"lines" if scene.dim == 2 else "faces": cells})
    if scene.solid:  # the edges at which interfaces meet each other or the outside
        surface = surface.extract_feature_edges(feature_edges=False, manifold_edges=False)
    lines = _visible(scene, surface).translate(_LIFT * scene.frame[2])
    plotter.add_mesh(lines, color="black", line_width=1, lighting=False)


def _title(plotter: pyvista.Plotter, scene: Scene, title: str, height: int) -> None:
    stretched = [
        f"{factor:g} in {scene.axis_name(axis)}"
        for axis, factor in enumerate(scene.stretch)
        if factor != 1
    ]
    if stretched:
        title = f"{title}  (stretched by {', '.join(stretched)})".strip()
    if "$" not in title:  # VTK takes a bare bar for the border between columns of a table.
        title = title.replace("|", r"$\vert$")
    text = plotter.add_text(title, position=(0.5, 1 - HEAD / 2 / height), viewport=True)
    text.prop.font_size = 22
    text.prop.color = "black"
    text.prop.justification_horizontal = "center"
    text.prop.justification_vertical = "center"


def _colour_bar(
    plotter: pyvista.Plotter, panel: Panel, actor: pyvista.Actor, size: tuple[int, int]
) -> None:
    import pyvista

    width, height = size
    length = min(width - 2 * _BAR_MARGIN, _BAR_LENGTH)
    for most in range(_MOST_TICKS, 1, -1):  # Take as many ticks as have room for their labels.
        ticks = round_ticks(*panel.limits, panel.log, most)
        style = label_format(ticks, panel.log)
        longest = max(len(style % tick) for tick in ticks)
        if (len(ticks) + 1) * (longest + 1) * _CHARACTER <= length:
            break
    bar = plotter.add_scalar_bar(
        # PyVista gives bars of one title the same limits, so each gets its own blank.
        " " * (1 + len(plotter.scalar_bars)),
        mapper=actor.mapper,
        position_x=(1 - length / width) / 2,
        position_y=14 / height,
        width=length / width,
        height=50 / height,
        label_font_size=16,
        title_font_size=2,
        color="black",
        fmt=style,
        vertical=False,
    )
    # VTK omits a tick that rounding has put just outside the limits.
    bar.SetCustomLabels(pyvista.convert_array(ticks.clip(*panel.limits), deep=True))
    bar.SetUseCustomLabels(True)


def _aim(plotter: pyvista.Plotter, scene: Scene, size: tuple[int, int]) -> None:
    """Fit the mesh between the title and the colour bar."""
    width, height = size
    _, up, towards_viewer = scene.frame
    pixel = (scene.view / [width - 2 * MARGIN, height - HEAD - FOOT]).max()
    focus = scene.size / 2 - up * pixel * (FOOT - HEAD) / 2
    plotter.camera_position = [focus + 4 * towards_viewer, focus, up]
    plotter.camera.parallel_projection = True
    plotter.camera.parallel_scale = pixel * height / 2
    plotter.camera.clipping_range = (2, 6)  # The scaled mesh lies within 2 of the focus.


def _graph(plotter: pyvista.Plotter, scene: Scene, panel: Panel, height: int) -> None:
    import pyvista

    grid = scene.grid
    values = panel.values
    if len(values) != len(grid.points):
        values = np.empty(len(grid.points))
        values[grid.cells] = panel.values[:, None]
    along = np.take_along_axis(grid.cells, grid.points[grid.cells, 0].argsort(axis=1), axis=1)
    left_to_right = along[np.argsort(grid.points[along[:, 0], 0])].ravel()
    x = grid.points[left_to_right, 0]
    y = values[left_to_right]
    origin = x.min() if abs(x.min()) > _FAR * np.ptp(x) else 0.0
    label = scene.axis_name(0) + (f" - {origin:.12g}" if origin else "")

    chart = pyvista.Chart2D(size=(1, 1 - HEAD / height), x_label=label, y_label="", grid=False)
    chart.x_axis.tick_label_size = chart.y_axis.tick_label_size = chart.x_axis.label_size = 14
    low, high = np.log(panel.limits) if panel.log else panel.limits
    span = np.array([low, high]) + 0.05 * (high - low) * np.array([-1, 1])
    span = np.exp(span) if panel.log else span
    if scene.interfaces is not None:
        # One polyline whose horizontal parts run along the frame.
        at = np.sort(scene.mesh.p[0, scene.mesh.facets[0, scene.interfaces]]) - origin
        chart.line(np.repeat(at, 3), np.tile(span[[0, 1, 0]], len(at)), color="lightgrey")
    drawn = ~np.isnan(y)
    chart.line(x[drawn] - origin, y[drawn], color="#1f5fa8", width=2)
    chart.y_axis.log_scale = panel.log
    chart.border_style = ""
    chart.x_range = [x.min() - origin, x.max() - origin]
    chart.y_range = span
    plotter.add_chart(chart)
