"""Telling the formats apart, and the checks that every field passes."""

from __future__ import annotations

import itertools
import operator
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from ...mesh.grid import GridField
from .binary import NPY_MAGIC, ZIP_MAGICS, read_npy, read_npz
from .contents import Contents, Request, Shape, logger
from .deck import is_deck
from .eclipse import read_eclipse
from .gslib import find_header, read_gslib
from .limits import checked_shape
from .matrix import read_matrix
from .numbers import to_float
from .source import Source, read_bytes, read_source

_SUSPECT = re.compile(r"(?<![\w.+-])(?:-[\d.][\w.+-]*|[+-]?(?:nan|inf\w*))", re.I)


def read_field(
    path: str | os.PathLike[str],
    *,
    shape: Sequence[int] | None = None,
    name: str | None = None,
    missing: float | None = None,
    allow_negative: bool = False,
    decimal: str | None = None,
    realization: int | None = None,
    ignore: Iterable[str] = (),
) -> GridField:
    """Read a permeability field; the file's contents tell its format.

    The formats are text matrices and CSV, .npy and .npz, SPE10's flat file, GSLIB, and
    Eclipse decks with their include files. In a matrix, rows are y and the first is iy = 0.
    Cells of zero permeability are inactive.

    Parameters
    ----------
    path : str or path
        The file.
    shape : sequence of int, optional
        (nx, ny) or (nx, ny, nz), for a file that does not state it.
    name : str, optional
        The keyword, column or array to read as a scalar, in any letter case.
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
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a file's path, not {type(path).__name__}")
    if name is not None and not (isinstance(name, str) and name.strip()):
        raise TypeError(f"name must be a keyword or a column's label, not {name!r}")
    if decimal not in (None, ".", ","):
        raise ValueError(f'decimal must be "." or ",", not {decimal!r}')
    request = Request(
        Path(path),
        None if shape is None else _shape_argument(shape),
        name,
        decimal,
        None if realization is None else operator.index(realization),
        frozenset(map(str.upper, [ignore] if isinstance(ignore, str) else ignore)),
    )
    # Overflow from a file's numbers shows as values that are not finite, which are refused.
    with np.errstate(all="ignore"):
        contents, source = _read(request)
        return _checked(
            contents, source, None if missing is None else float(missing), allow_negative
        )


def _shape_argument(shape: Sequence[int]) -> Shape:
    try:
        counts = [operator.index(n) for n in shape]
    except TypeError:
        raise TypeError(f"shape must be integers (nx, ny[, nz]), not {shape!r}") from None
    return checked_shape(counts, "shape")


def _read(request: Request) -> tuple[Contents, Source]:
    magic = read_bytes(request.path, len(NPY_MAGIC))
    is_binary = magic == NPY_MAGIC or magic.startswith(ZIP_MAGICS)
    source = Source(request.path, "") if is_binary else read_source(request.path)
    deck = is_deck(source)
    # A GSLIB file may name a column PERMX, but it has no closing slashes.
    header = None if deck and "/" in source.text else find_header(source)
    if header:
        return read_gslib(source, header, request), source
    if request.realization is not None:
        raise ValueError(f"{request.path}: only GSLIB files have realizations; drop the option")
    if is_binary:
        return (read_npy if magic == NPY_MAGIC else read_npz)(request), source
    return (read_eclipse if deck else read_matrix)(source, request), source


def _checked(
    contents: Contents, source: Source, missing: float | None, allow_negative: bool
) -> GridField:
    values = contents.values if contents.diagonal else contents.values[None]
    shape = checked_shape(values.shape[1:], str(source.path))
    active = np.ones(shape, bool) if contents.active is None else contents.active
    if missing is not None:
        absent = np.isnan(values) if np.isnan(missing) else values == missing
        values, active = np.where(absent, 0.0, values), active & ~absent.any(axis=0)
    smallest = values.min()
    if not (smallest >= 0 and values.max() < np.inf):
        bad = ~np.isfinite(values) | ((values < 0) & (not allow_negative))
        if (bad & active).any():
            index = tuple(np.argwhere(bad & active)[0].tolist())
            raise _bad_value(source, float(values[index]), index[1:])
        values = np.where(bad, 0.0, values)
    if smallest <= 0 and (zeros := np.count_nonzero(active & ~values.any(axis=0))):
        logger.warning("%s: %d cells are zero and so inactive", source.path, zeros)
    try:
        return GridField(
            values if contents.diagonal else values[0],
            diagonal=contents.diagonal,
            active=active,
            spacing=contents.spacing,
            origin=contents.origin,
        )
    except ValueError as error:
        raise ValueError(f"{source.path}: {error}") from None


def _bad_value(source: Source, value: float, cell: tuple[int, ...]) -> ValueError:
    where = str(source.path)
    for match in itertools.islice(_SUSPECT.finditer(source.text), 10_000):
        if repr(to_float(match[0])) == repr(value):
            where = source.at(source.line_of(match.start()))
            break
    cause = "negative" if np.isfinite(value) else "not finite"
    return ValueError(
        f"{where}: the value {value:g} in cell {cell} is {cause}; correct it, or pass "
        f"missing={value:g} if it marks inactive cells"
        + (", or allow_negative=True for logarithms" if np.isfinite(value) else "")
    )
