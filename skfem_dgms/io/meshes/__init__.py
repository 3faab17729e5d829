"""Mesh files: the mesh with its named parts, and values on its cells."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from skfem import Mesh

from ...arrays import Array
from ...errors import MissingFileError
from ..atomic import PathLike
from .build import build_mesh
from .cell_data import cell_data
from .contents import MeshFile, MeshFileError
from .formats import read_contents

__all__ = ["read_cell_data", "read_mesh"]


def read_mesh(path: PathLike) -> Mesh:
    """Read a mesh with every named region and boundary of the file.

    Parameters
    ----------
    path
        A Gmsh, Abaqus or VTK file, or any other that meshio reads, with one type of
        first-order cell.

    Returns
    -------
    Mesh
        The cells of the highest dimension in the file's order, without unused vertices and
        constant coordinates. Groups of cells are in ``subdomains`` and groups of facets in
        ``boundaries``; unnamed ones are called ``region_7`` or ``boundary_7`` by their number.

    Raises
    ------
    ValueError
        If the file is missing or damaged, or has curved or mixed cells or a bent surface.

    Examples
    --------
    >>> import tempfile
    >>> from skfem import MeshQuad
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     MeshQuad().refined(2).with_defaults().save(f"{folder}/square.vtu")
    ...     mesh = read_mesh(f"{folder}/square.vtu")
    >>> mesh.nelements, len(mesh.boundaries["left"])
    (16, 4)
    """
    with _reading(path) as contents:
        return build_mesh(contents)


def read_cell_data(path: PathLike, name: str) -> Array:
    """Read values that a mesh file gives on its cells, such as a permeability.

    Parameters
    ----------
    path
        The file, as for `read_mesh`.
    name
        The name of the cell data, or of Gmsh's ``$ElementData``.

    Returns
    -------
    ndarray
        Scalars (n,), vectors (dim, n) or tensors (dim, dim, n), in the cell order of `read_mesh`.
        Components along a coordinate that the mesh drops are dropped too.

    Examples
    --------
    >>> import tempfile
    >>> from skfem import MeshTri
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     MeshTri().save(f"{folder}/rock.vtu", cell_data={"k": [[1.0, 50.0]]})
    ...     read_cell_data(f"{folder}/rock.vtu", "k")
    array([ 1., 50.])
    """
    with _reading(path) as contents:
        return cell_data(contents, name)


@contextmanager
def _reading(path: PathLike) -> Iterator[MeshFile]:
    try:
        yield read_contents(Path(path))
    except MeshFileError as error:
        kind = ValueError if os.path.exists(path) else MissingFileError
        raise kind(f"Cannot read {path}: {error}") from None
