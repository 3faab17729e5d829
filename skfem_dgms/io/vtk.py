"""Files for ParaView: one state, or a time series."""

import re
import shutil
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from html import escape
from pathlib import Path
from typing import cast
from urllib.parse import quote
from xml.etree import ElementTree

import meshio
import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import issparse
from skfem import CellBasis

from .atomic import PathLike, check_writable, replacing
from .vtk_grid import Grid
from .vtu import FORMAT

_END = object()
#: Legacy VTK reads a name into a buffer of 256 characters.
_LONGEST_LEGACY_NAME = 250


def save_vtk(path: PathLike, basis: CellBasis, /, **fields: object) -> None:
    """Write the mesh and fields on it for ParaView. A failure leaves an old file whole.

    Parameters
    ----------
    path
        A ``.vtu`` file, or ``.vtk`` for the legacy format.
    basis
        A DG basis of any degree, scalar or vector-valued, with N degrees of freedom on n cells.
        The file's cells have the same degree.
    **fields
        Arrays by name. Functions (N,), and vector fields (dim, N) of a scalar basis, become point
        data that keep their jumps. The columns of (N, k), dense or sparse, become ``name_0``, ...
        Arrays (n,), (dim, n) and (dim, dim, n) become cell data. A complex field becomes
        ``name_real`` and ``name_imag``.

    Examples
    --------
    >>> import tempfile
    >>> from skfem import Basis, ElementDG, ElementTriP1, MeshTri
    >>> basis = Basis(MeshTri(), ElementDG(ElementTriP1()))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save_vtk(f"{folder}/u.vtu", basis, u=np.arange(6.0), region=[1, 2])
    ...     meshio.read(f"{folder}/u.vtu").cell_data["region"]
    [array([1, 2])]
    """
    if Path(path).suffix.lower() not in _FORMATS:
        raise ValueError(f"Cannot write {path}: end its name in .vtu, or .vtk for legacy VTK.")
    _write(Path(path), Grid.of(basis), fields)


def save_series(path: PathLike, basis: CellBasis, times: ArrayLike, /, **fields: object) -> None:
    """Write a time series for ParaView. A failure leaves an old series whole.

    Parameters
    ----------
    path
        A ``.pvd`` file. The steps go to a new folder beside it, named after it.
    basis
        The DG basis.
    times
        Increasing times, (steps,).
    **fields
        Each is a list or iterator of one value per step, an array with the steps along its first
        axis, or one value for all steps. Values are as in `save_vtk`. Iterators are advanced one
        step at a time, so a series need not fit in memory.

    Examples
    --------
    >>> import tempfile
    >>> from skfem import Basis, ElementDG, ElementTriP1, MeshTri
    >>> basis = Basis(MeshTri(), ElementDG(ElementTriP1()))
    >>> times = [0.0, 0.5, 1.0]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save_series(f"{folder}/u.pvd", basis, times, u=(np.full(6, t) for t in times))
    ...     len(list(Path(folder).glob("*/*.vtu")))
    3
    """
    if Path(path).suffix.lower() != ".pvd":
        raise ValueError(f"Cannot write {path}: end the name of a time series in .pvd.")
    target = check_writable(path)
    grid = Grid.of(basis)
    instants = _checked_times(times)
    streams = {name: _steps(name, value, grid, len(instants)) for name, value in fields.items()}
    old_steps = _own_steps(target)
    # No old step is overwritten, so replacing the index switches the whole series at once.
    folder = target.with_name(f"{target.stem}-{uuid.uuid4().hex[:8]}")
    index = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    collection = ElementTree.SubElement(index, "Collection")
    folder.mkdir()
    try:
        for step, values in enumerate(_states(streams, len(instants))):
            file = f"{folder.name}/{step:06}.vtu"
            _write(target.parent / file, grid, values)
            ElementTree.SubElement(collection, "DataSet", timestep=repr(instants[step]), file=file)
        ElementTree.indent(index)
        with replacing(target) as scratch:
            ElementTree.ElementTree(index).write(scratch, encoding="utf-8", xml_declaration=True)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    for old in old_steps:
        with suppress(OSError):
            old.unlink()
            old.parent.rmdir()  # Succeeds after the last step, unless the user keeps files there.


def _xml_name(name: str) -> str:
    return escape(name).encode("ascii", "xmlcharrefreplace").decode()


def _legacy_name(name: str) -> str:
    quoted = quote(name, safe="")
    if len(quoted) > _LONGEST_LEGACY_NAME:
        raise ValueError(f"The name {name!r:.40} is too long for legacy VTK. Write a .vtu file.")
    return quoted


# meshio writes names as they are, so each format's own escapes are applied here.
_FORMATS = {".vtu": (FORMAT, _xml_name), ".vtk": ("vtk", _legacy_name)}


def _write(path: Path, grid: Grid, fields: Mapping[str, object]) -> None:
    file_format, escaped = _FORMATS[path.suffix.lower()]
    data = grid.data(fields)
    contents = meshio.Mesh(
        grid.points,
        [(grid.vtk.name, grid.cells)],
        point_data={escaped(name): array for name, array in data["point"].items()},
        cell_data={escaped(name): [array] for name, array in data["cell"].items()},
    )
    options = {"code": grid.vtk.code} if file_format == FORMAT else {}
    with replacing(path) as scratch:
        meshio.write(scratch, contents, file_format=file_format, **options)


def _checked_times(times: ArrayLike) -> list[float]:
    array = np.asarray(times)
    if array.dtype.kind not in "iuf" or array.ndim != 1 or not array.size:
        raise ValueError("times must be a list or one-dimensional array of at least one number.")
    if not np.isfinite(array).all() or (array[1:] <= array[:-1]).any():
        raise ValueError("times must be finite and increasing. Sort them and drop repeats.")
    return array.astype(float).tolist()


def _steps(name: str, value: object, grid: Grid, count: int) -> Iterator[object]:
    """The field's value at each step."""
    if isinstance(value, list | tuple):
        static = all(np.isscalar(item) for item in value)
    elif isinstance(value, np.ndarray):
        static = value.ndim < 2 or grid.layout(value.shape) is not None
        if static and value.shape[:1] == (count,) and grid.layout(value.shape[1:]):
            raise ValueError(
                f"Field {name!r} of shape {value.shape} could be {count} steps or one value. "
                f"Pass list(array) for steps, or [array] * {count} for one value."
            )
    else:
        static = issparse(value) or isinstance(value, str) or not isinstance(value, Iterable)
    return iter([value] * count if static else cast(Iterable[object], value))


def _states(streams: Mapping[str, Iterator[object]], count: int) -> Iterator[dict[str, object]]:
    """All fields at each step, checking that every stream ends with the times."""
    for step in range(count + 1):
        values = {name: next(stream, _END) for name, stream in streams.items()}
        for name, value in values.items():
            if (value is _END) != (step == count):
                found = step if value is _END else f"more than {count}"
                raise ValueError(
                    f"Field {name!r} has {found} steps for {count} times. Give one value per time."
                )
        if step < count:
            yield values


def _own_steps(index: Path) -> list[Path]:
    """The files that `save_series` wrote for an existing index, and no others that it lists."""
    try:
        files = [entry.get("file", "") for entry in ElementTree.parse(index).iter("DataSet")]
    except (OSError, ElementTree.ParseError):
        return []
    own = re.compile(re.escape(index.stem) + r"-[0-9a-f]{8}/\d+\.vtu")
    return [index.parent / file for file in files if own.fullmatch(file)]
