"""NumPy's .npy and .npz files, whose headers are checked before any data are read."""

from __future__ import annotations

import contextlib
import math
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from . import limits
from .contents import RawField, Request, Shape, choose, from_flat, listed, padded, stacked
from .numbers import Floats

NPY_MAGIC = b"\x93NUMPY"
ZIP_MAGICS = (b"PK\x03\x04", b"PK\x05\x06")


class _Refused(ValueError):
    """An error that already names its cause and remedy."""


def read_npy(request: Request) -> RawField:
    """Read the one array of a .npy file."""
    with _damage_reported(request.path), request.path.open("rb") as stream:
        array = _load(stream, request.path.stat().st_size, str(request.path))
    return _arranged(array, request)


def read_npz(request: Request) -> RawField:
    """Read the named array of an archive, its only one, or its kx, ky and kz."""
    path = request.path
    with _damage_reported(path):
        archive = zipfile.ZipFile(path)
    with archive:
        members = [info for info in archive.infolist() if info.filename.endswith(".npy")]
        if not members:
            raise ValueError(
                f"{path}: an archive without arrays; unpack it, or save a sheet as CSV"
            )
        size = sum(info.file_size for info in members)
        if size > limits.MAX_BYTES or len(members) > limits.MAX_ARCHIVE_MEMBERS:
            raise ValueError(
                f"{path}: the archive exceeds the limit of {limits.MAX_BYTES:,} unpacked bytes or "
                f"{limits.MAX_ARCHIVE_MEMBERS:,} arrays; save the field alone"
            )
        labels = [info.filename.removesuffix(".npy") for info in members]

        def load(index: int) -> RawField:
            info = members[index]
            with _damage_reported(path), archive.open(info) as stream:
                array = _load(stream, info.file_size, f"{path}, array {labels[index]!r}")
            return _arranged(array, replace(request, name=None))

        (first,) = choose(labels, request, dim=1)
        loaded = {first: load(first)}
        if loaded[first].diagonal:
            return loaded[first]
        picked = choose(labels, request, loaded[first].values.ndim)
        loaded |= {index: load(index) for index in set(picked) - {first}}
    if len({part.values.shape for part in loaded.values()}) > 1:
        names = listed([labels[index] for index in loaded])
        raise ValueError(f"{path}: {names} differ in shape; set name to one of them")
    return RawField(stacked([loaded[index].values for index in picked]), len(picked) > 1)


@contextlib.contextmanager
def _damage_reported(path: Path) -> Iterator[None]:
    # The decompressors and NumPy's header parser have no common exception.
    try:
        yield
    except (_Refused, MemoryError):
        raise
    except Exception as error:
        raise ValueError(f"{path}: the file is cut short or damaged; save it again") from error


def _load(stream: IO[bytes], size: int, where: str) -> Floats:
    old = npy.read_magic(stream) == (1, 0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        header = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
    shape, fortran, dtype = header
    if dtype.kind not in "biuf":
        raise _Refused(f"{where}: holds {dtype.name} entries; save an array of real numbers")
    count = math.prod(shape)
    if not 1 <= len(shape) <= 4 or min(shape) < 1:
        raise _Refused(f"{where}: an array of shape {shape} is no grid; save 1 to 4 filled axes")
    if count > limits.MAX_VALUES:
        raise _Refused(
            f"{where}: {count:,} values exceed the limit of {limits.MAX_VALUES:,}; save a part"
        )
    if stream.tell() + count * dtype.itemsize != size:
        raise _Refused(f"{where}: the file is cut short or damaged; save it again")
    array = np.frombuffer(stream.read(count * dtype.itemsize), dtype)
    return array.reshape(shape, order="F" if fortran else "C").astype(np.float64, copy=False)


def _arranged(array: Floats, request: Request) -> RawField:
    """Take axes as [iz, iy, ix], like a matrix's rows and columns, unless only the reverse fits."""
    shape = request.shape
    if array.ndim == 1:
        shape = shape or limits.checked_shape(array.shape, str(request.path))
        return from_flat(array, replace(request, shape=shape))

    def fits(axes: Shape) -> bool:
        return len(axes) <= 3 and (shape is None or padded(axes) == padded(shape))

    for leading in (False, True):
        parts = array if leading else array[None]
        grid = parts.shape[1:]
        if (leading and len(parts) != len(grid)) or not (fits(grid[::-1]) or fits(grid)):
            continue
        limits.checked_shape(grid, str(request.path))
        labels = ["kx", "ky", "kz"][: len(parts)] if leading else ["values"]
        picked = choose(labels, request, len(grid))
        values = stacked([parts[i].T if fits(grid[::-1]) else parts[i] for i in picked])
        return RawField(values, len(picked) > 1)
    raise ValueError(
        f"{request.path}: an array of shape {array.shape} is no field"
        + (f" on a grid of {shape}" if shape else "")
        + "; save it as [iz, iy, ix] or [iy, ix], with a tensor's components on a leading axis"
    )
