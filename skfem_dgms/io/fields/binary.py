"""NumPy's .npy and .npz files, whose headers are checked before any data are read."""

from __future__ import annotations

import contextlib
import math
import warnings
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import IO

import numpy as np
from numpy.lib import format as npy

from ...runtime.memory import require
from . import limits
from .contents import RawField, Request, Shape, choose, from_flat, listed, padded, planar, stacked
from .numbers import Floats

NPY_MAGIC = b"\x93NUMPY"
ZIP_MAGICS = (b"PK\x03\x04", b"PK\x05\x06")


@dataclass(frozen=True)
class _Stored:
    """An array whose header has been checked, and the way to load its values."""

    shape: Shape
    load: Callable[[], Floats]


def read_npy(request: Request) -> RawField:
    """Read the one array of a .npy file."""
    path = request.path
    with path.open("rb") as stream:
        return _arranged(_stored(stream, path.stat().st_size, str(path)), request)


def read_npz(request: Request) -> RawField:
    """Read the named array of an archive, its only one, or its kx, ky and kz."""
    path = request.path
    with _damage_reported(str(path)):
        archive = zipfile.ZipFile(path)
    with archive, contextlib.ExitStack() as streams:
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

        def stored(index: int) -> _Stored:
            where = f"{path}, array {labels[index]!r}"
            with _damage_reported(where):
                stream = streams.enter_context(archive.open(members[index]))
            return _stored(stream, members[index].file_size, where)

        # The first component tells the dimension, and so which others belong to the tensor.
        unnamed = replace(request, name=None)
        (first,) = choose(labels, request, dim=1)
        first_array = stored(first)
        diagonal, shape = _layout(first_array.shape, unnamed)
        picked = [first] if diagonal or request.name else choose(labels, request, len(shape))
        arrays = {index: stored(index) for index in set(picked) - {first}} | {first: first_array}
        if any(_layout(array.shape, unnamed) != (diagonal, shape) for array in arrays.values()):
            names = listed([labels[index] for index in sorted(arrays)])
            raise ValueError(f"{path}: {names} differ in shape; set name to one of them")
        parts = {index: _arranged(array, unnamed) for index, array in arrays.items()}
    if len(picked) == 1:
        return parts[first]
    return RawField(stacked([parts[index].values for index in picked]), diagonal=True)


@contextlib.contextmanager
def _damage_reported(where: str) -> Iterator[None]:
    # The decompressors and NumPy's header parser have no common exception.
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        raise _damaged(where) from error


def _damaged(where: str) -> ValueError:
    return ValueError(f"{where}: the file is cut short or damaged; save it again")


def _stored(stream: IO[bytes], size: int, where: str) -> _Stored:
    """Check the header at the start of a stream of `size` bytes."""
    with _damage_reported(where), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        old = npy.read_magic(stream) == (1, 0)
        read_header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
        shape, fortran, dtype = read_header(stream)
    if dtype.kind not in "biuf":
        raise ValueError(f"{where}: holds {dtype.name} entries; save an array of real numbers")
    count = math.prod(shape)
    if not 1 <= len(shape) <= 4 or min(shape) < 1:
        raise ValueError(f"{where}: an array of shape {shape} is no grid; save 1 to 4 filled axes")
    if count > limits.MAX_VALUES:
        raise ValueError(
            f"{where}: {count:,} values exceed the limit of {limits.MAX_VALUES:,}; save a part"
        )
    if stream.tell() + count * dtype.itemsize != size:
        raise _damaged(where)

    def load() -> Floats:
        # The bytes, their doubles, and the field's own copy.
        require((dtype.itemsize + 16) * count, f"{where}: reading the array", "Save a part of it.")
        with _damage_reported(where):
            array = np.frombuffer(stream.read(count * dtype.itemsize), dtype, count)
        return array.reshape(shape, order="F" if fortran else "C").astype(np.float64, copy=False)

    return _Stored(shape, load)


def _layout(stored: Shape, request: Request) -> tuple[bool, Shape]:
    """Whether an array holds a tensor's components, and the shape of its grid.

    Its axes are [iz, iy, ix], like a matrix's rows and columns, unless only the reverse fits.
    """
    where = str(request.path)
    if len(stored) == 1:
        shape = request.shape or limits.checked_shape(stored, where)
        return (False, planar(shape)) if stored[0] == math.prod(shape) else (True, shape)
    for diagonal in (False, True):
        axes = stored[diagonal:]
        if len(axes) > 3 or (diagonal and stored[0] != len(axes)):
            continue
        for shape in (axes[::-1], axes):
            if request.shape is None or padded(shape) == padded(request.shape):
                return diagonal, limits.checked_shape(shape, where)
    raise ValueError(
        f"{where}: an array of shape {stored} is no field"
        + (f" on a grid of {request.shape}" if request.shape else "")
        + "; save it as [iz, iy, ix] or [iy, ix], with a tensor's components on a leading axis"
    )


def _arranged(array: _Stored, request: Request) -> RawField:
    """Load an array, once it is known to be a field."""
    diagonal, shape = _layout(array.shape, request)
    if len(array.shape) == 1:
        return from_flat(array.shape[0], array.load, replace(request, shape=request.shape or shape))
    picked = choose(
        ["kx", "ky", "kz"][: len(shape)] if diagonal else ["values"], request, len(shape)
    )
    parts = array.load() if diagonal else array.load()[None]
    is_reversed = parts.shape[1:] == shape[::-1]
    return RawField(
        stacked([parts[i].T if is_reversed else parts[i] for i in picked]), len(picked) > 1
    )
