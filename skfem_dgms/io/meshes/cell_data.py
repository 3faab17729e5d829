"""The cell data of a file as scalars, vectors or tensors on the mesh."""

import numpy as np

from ...arrays import Array
from .build import lay_out
from .contents import MeshFile, MeshFileError

# VTK's order for a symmetric tensor: xx, yy, zz, xy, yz, xz.
_SYMMETRIC = np.array([[0, 3, 5], [3, 1, 4], [5, 4, 2]])


def cell_data(contents: MeshFile, name: str) -> Array:
    """The array ``name``, (n,), (dim, n) or (dim, dim, n), in the order of the mesh's cells."""
    layout = lay_out(contents)
    own = {key: values for (kind, key), values in contents.data.items() if kind == layout.kind.name}
    if name not in own:
        remedy = f"Choose from {sorted(own)}" if own else "It has none; give values by region"
        raise MeshFileError(f"It has no cell data {name!r}. {remedy}.")
    listed = own[name]
    axes = layout.axes
    given = ~np.isnan(listed).any(axis=1)
    count = layout.cells.shape[1]
    dim = len(axes)
    width = listed.shape[1]
    if missing := count - len(np.unique(layout.cell_of[given])):
        raise MeshFileError(f"{name!r} has no value on {missing} of {count} cells. Give them one.")
    values = np.empty((width, count), dtype=listed.dtype)
    values[:, layout.cell_of[given]] = listed[given].T
    if (values[:, layout.cell_of[given]] != listed[given].T).any():
        raise MeshFileError(f"{name!r} has two values for a cell listed twice. Keep one of them.")
    components = {
        dim: np.arange(dim),
        dim * dim: np.arange(dim * dim).reshape(dim, dim),
        1: np.array(0),
        3: axes,
        6: _SYMMETRIC[np.ix_(axes, axes)],
        9: np.arange(9).reshape(3, 3)[np.ix_(axes, axes)],
    }
    if width not in components:
        raise MeshFileError(f"{name!r} has {width} components. Give it 1, 3, 6 or 9.")
    return values[components[width]]
