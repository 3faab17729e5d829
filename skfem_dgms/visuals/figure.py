"""Plots of one field, or of several side by side."""

from collections.abc import Collection, Mapping
from pathlib import Path

from numpy.typing import ArrayLike
from skfem import CellBasis

from ..arrays import Vectors
from ..io.atomic import PathLike, check_writable, replacing
from .drawing import draw
from .panel import Panel
from .rendering import check_rendering, has_display
from .scene import Scene

MAX_PANELS = 12


def plot(
    basis: CellBasis,
    values: ArrayLike,
    *,
    log: bool = False,
    coarse: ArrayLike | None = None,
    title: str | None = None,
    path: PathLike | None = None,
    cmap: str = "viridis",
    slices: ArrayLike | None = None,
    depth: bool | None = None,
    exaggeration: float | None = None,
) -> None:
    """Show a field in a window, or write it to a PNG file.

    Parameters
    ----------
    basis
        The DG basis, with N degrees of freedom on n cells.
    values
        A DG vector (N,) or values on cells (n,). Vectors (dim, N) and (dim, n) are shown by their
        length, and tensors (dim, dim, n) by the mean of their diagonal.
    log
        Use a logarithmic scale. Zeros take the lowest colour.
    coarse
        The coarse cell of each fine cell, (n,). Coarse cells are outlined.
    title
        The text above the picture.
    path
        The ``.png`` file to write in place of a window. A failure leaves an old file whole.
    cmap
        The name of a Matplotlib colour map.
    slices
        In 3D, the point (3,) where the three slices meet; by default the centre. Without it a
        reservoir model is seen whole, from outside.
    depth
        Whether the last axis is depth, and so is drawn downward. By default it is if the mesh
        has a boundary named kmin, as those of reservoir models and vertical sections have.
    exaggeration
        The factor by which the last axis is stretched. By default only a thin mesh is.

    Examples
    --------
    >>> from skfem import Basis, ElementDG, ElementTriP1, MeshTri
    >>> basis = Basis(MeshTri(), ElementDG(ElementTriP1()))
    >>> plot(basis, [1.0, 1e4], log=True, title="permeability", path="k.png")  # doctest: +SKIP
    """
    fields = {"" if title is None else title: values}
    plot_panels(
        basis,
        fields,
        log=bool(log),
        coarse=coarse,
        path=path,
        cmap=cmap,
        slices=slices,
        depth=depth,
        exaggeration=exaggeration,
    )


def plot_panels(
    basis: CellBasis,
    fields: Mapping[str, Vectors],
    *,
    log: bool | Collection[str] = False,
    coarse: ArrayLike | None = None,
    path: PathLike | None = None,
    cmap: str | Mapping[str, str] = "viridis",
    slices: ArrayLike | None = None,
    depth: bool | None = None,
    exaggeration: float | None = None,
) -> None:
    """Show several fields in one picture: side by side, or stacked if the domain is wide.

    Parameters
    ----------
    basis, coarse, path, slices, depth, exaggeration
        As in `plot`.
    fields
        The values of each panel by its title, shaped as in `plot`.
    log
        The titles of the panels with a logarithmic scale, or ``True`` for all.
    cmap
        One Matplotlib colour map for all panels, or some by title.

    Examples
    --------
    >>> from skfem import Basis, ElementDG, ElementTriP1, MeshTri
    >>> basis = Basis(MeshTri(), ElementDG(ElementTriP1()))
    >>> fields = {"permeability": [1.0, 1e4], "pressure": basis.doflocs[0]}
    >>> plot_panels(basis, fields, log=["permeability"], path="flow.png")  # doctest: +SKIP
    """
    scene = Scene(basis, coarse, slices, depth, exaggeration)
    panels = _panels(scene, fields, log, cmap)
    if path is not None:
        if Path(path).suffix != ".png":
            raise ValueError(f"Cannot write {path}: end the name of a picture in .png.")
        check_writable(path)
    check_rendering()

    import pyvista

    (rows, columns), (width, height) = scene.layout(len(panels))
    # Without a display, VTK prints a warning before it turns to EGL or OSMesa.
    with pyvista.vtk_verbosity("error"):
        plotter = pyvista.Plotter(
            shape=(rows, columns),
            window_size=[columns * width, rows * height],
            border=False,
            **({} if path is None else {"off_screen": True, "notebook": False}),
        )
    try:
        if path is None and not (has_display() or plotter.notebook):
            raise ValueError("There is no display for a window. Give path='picture.png'.")
        plotter.set_background("white")
        for index, panel in enumerate(panels):
            plotter.subplot(*divmod(index, columns))
            draw(plotter, scene, panel, (width, height))
        if path is None:
            plotter.show()
        else:
            with replacing(path) as scratch:
                plotter.screenshot(scratch)
    finally:
        if not plotter.notebook:
            plotter.close()


def _panels(
    scene: Scene,
    fields: Mapping[str, Vectors],
    log: bool | Collection[str],
    cmap: str | Mapping[str, str],
) -> list[Panel]:
    if not isinstance(fields, Mapping) or not 1 <= len(fields) <= MAX_PANELS:
        raise ValueError(
            f"fields must be a dict from title to values, with 1 to {MAX_PANELS} items."
        )
    if not isinstance(log, Collection):
        log = list(fields) if log else []
    logs = [log] if isinstance(log, str) else list(log)
    cmaps = cmap if isinstance(cmap, Mapping) else dict.fromkeys(fields, cmap)
    if unknown := [title for title in [*logs, *cmaps] if title not in fields]:
        raise ValueError(f"log or cmap names {unknown[0]!r}. Choose from {list(fields)}.")
    return [
        Panel.of(scene.grid, str(title), field, log=title in logs, cmap=cmaps.get(title, "viridis"))
        for title, field in fields.items()
    ]
