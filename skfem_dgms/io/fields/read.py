"""Telling the formats apart, and the checks that every field passes."""

from __future__ import annotations

import math
import operator
import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np

from ...mesh.grid import GridField
from .binary import NPY_MAGIC, ZIP_MAGICS, read_npy, read_npz
from .contents import RawField, Request, Shape
from .deck import is_deck
from .eclipse import read_eclipse
from .eclipse_binary import is_eclipse_binary
from .foreign import refuse_foreign_file
from .gslib import find_header, read_gslib
from .limits import checked_shape
from .matrix import read_matrix
from .modflow import is_modflow, read_modflow
from .raster import raster_format, read_raster
from .source import Source, read_bytes, read_source
from .values import checked_values

#: So much of a file is enough to know a format by its start.
_START_BYTES = 256
_BASES = {None: None, "e": math.e, math.e: math.e, 10: 10.0, "10": 10.0}


def read_field(
    path: str | os.PathLike[str],
    *more: str | os.PathLike[str],
    shape: Sequence[int] | None = None,
    name: str | None = None,
    missing: float | None = None,
    allow_negative: bool = False,
    decimal: str | None = None,
    realization: int | None = None,
    ignore: Iterable[str] = (),
    log: str | float | None = None,
) -> GridField:
    """Read a permeability field; the file's contents tell its format.

    The formats are text matrices and CSV, .npy and .npz, SPE10's flat file, GSLIB, MODFLOW 6
    packages, Eclipse decks and, with rasterio, GeoTIFF, ESRI ASCII and Surfer grids. In a
    matrix, rows are y and the first is iy = 0. Cells of zero permeability are inactive.

    Parameters
    ----------
    path : str or path
        The file.
    *more : str or path
        Further files of a deck, such as the property files that go with a grid file.
    shape : sequence of int, optional
        (nx, ny) or (nx, ny, nz), for a file that does not state it.
    name : str, optional
        The keyword, column, array or band to read as a scalar, in any letter case.
    missing : float, optional
        A no-data value, such as -9999 or NaN, whose cells become inactive.
    allow_negative : bool, optional
        Keep negative values, such as logarithms, for `GridField.with_values` to transform.
    decimal : {".", ","}, optional
        The decimal mark of a table in which the other mark may group thousands.
    realization : int, optional
        Which of several grids in a GSLIB file to read, counted from zero.
    ignore : iterable of str, optional
        Keywords of a deck to skip, such as unsupported ones that would be refused.
    log : {"e", 10}, optional
        The base, if the file holds logarithms. The field then holds the powers.

    Returns
    -------
    GridField
        Its values are indexed [ix, iy] or [ix, iy, iz], after a leading axis for a
        diagonal tensor.

    Raises
    ------
    ValueError
        If the file is damaged, ambiguous, unsupported or past the limits on size.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = Path(folder, "k.csv")
    ...     _ = path.write_text("Permeability in mD\\n1,5;2;3\\n4;5;6,25\\n")
    ...     field = read_field(path)
    >>> field
    GridField(3 x 2 cells, scalar from 1.5 to 6.25)
    >>> field.values[:, 0]
    array([1.5, 2. , 3. ])
    """
    for given in (path, *more):
        if not isinstance(given, str | os.PathLike):
            raise TypeError(f"path must be a file's path, not {type(given).__name__}")
    if log not in list(_BASES):
        raise ValueError(f'log must be the base of the logarithms, "e" or 10, not {log!r}')
    if name is not None and not (isinstance(name, str) and name.strip()):
        raise TypeError(f"name must be a keyword or a column's label, not {name!r}")
    if decimal not in (None, ".", ","):
        raise ValueError(f'decimal must be "." or ",", not {decimal!r}')
    request = Request(
        Path(path),
        shape=None if shape is None else _shape_argument(shape),
        name=name,
        decimal=decimal,
        realization=None if realization is None else operator.index(realization),
        ignore=frozenset(map(str.upper, [ignore] if isinstance(ignore, str) else ignore)),
        more=tuple(map(Path, more)),
        takes_logarithms=allow_negative or log is not None,
    )
    # Overflow from a file's numbers shows as values that are not finite, which are refused.
    with np.errstate(all="ignore"):
        raw, source = _read(request)
        checked_shape(raw.values.shape[raw.diagonal :], str(path))
        mark = None if missing is None else float(missing)
        raw = checked_values(raw, source, mark, _BASES[log], allow_negative)
        try:
            return GridField(
                raw.values,
                diagonal=raw.diagonal,
                active=raw.active,
                spacing=raw.spacing,
                origin=raw.origin,
                depth=raw.depth,
            )
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None


def _shape_argument(shape: Sequence[int]) -> Shape:
    try:
        counts = [operator.index(n) for n in shape]
    except TypeError:
        raise TypeError(f"shape must be integers (nx, ny[, nz]), not {shape!r}") from None
    return checked_shape(counts, "shape")


def _read(request: Request) -> tuple[RawField, Source]:
    """Return the file's values, and its text if it has any."""
    path = request.path
    if is_eclipse_binary(path):
        return read_eclipse(path, request), Source(path, "")
    start = read_bytes(path, _START_BYTES)
    read_binary = _binary_reader(start)
    if read_binary is None:
        refuse_foreign_file(path, start.decode("latin-1"))
    source = Source(path, "") if read_binary else read_source(path)
    raster = raster_format(source.text[:_START_BYTES])
    modflow = is_modflow(source)
    deck = not (raster or modflow) and is_deck(source)
    # A GSLIB file may name a column PERMX, but it has no closing slashes.
    header = None if raster or modflow or (deck and "/" in source.text) else find_header(source)
    if request.more and (header or not deck):
        raise ValueError(f"{path}: only a deck can come in several files; give one file")
    if header:
        return read_gslib(source, header, request), source
    if request.realization is not None:
        raise ValueError(f"{path}: only GSLIB files have realizations; drop the option")
    if read_binary:
        return read_binary(request), source
    if raster:
        return read_raster(raster, source, request), source
    read_text = read_modflow if modflow else read_eclipse if deck else read_matrix
    return read_text(source, request), source


def _binary_reader(start: bytes) -> Callable[[Request], RawField] | None:
    """The reader of the binary format whose files start like this."""
    if start.startswith(NPY_MAGIC):
        return read_npy
    if start.startswith(ZIP_MAGICS):
        return read_npz
    if (raster := raster_format(start.decode("latin-1"))) and raster.binary:
        return lambda request: read_raster(raster, Source(request.path, ""), request)
    return None
