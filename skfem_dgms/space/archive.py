"""A zip of NumPy arrays with a JSON header, written atomically and read with limits."""

import json
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import MissingFileError, TooLargeError
from ..fine.stored import Settings
from ..io.atomic import PathLike, replacing
from ..runtime import memory

FORMAT = "skfem-dgms space"
VERSION = 2
#: Limits on an archive: its entries, and the bytes of its header and of all its contents.
MOST_ENTRIES = 100_000
MOST_HEADER_BYTES = 2**24
MOST_BYTES = 2**40


class _NewerFormatError(ValueError):
    """The file is sound, but from a later release."""


def write(
    path: PathLike, header: Settings, arrays: Mapping[str, Array], blocks: list[Array]
) -> None:
    """Write an archive. The ``blocks`` are streamed, so that they need no second copy.

    Those in double precision go to the array "blocks", and the others to "single_blocks".
    """
    with replacing(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        archive.writestr("header.json", json.dumps({"format": FORMAT, "version": VERSION} | header))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
                np.lib.format.write_array(entry, np.ascontiguousarray(array), allow_pickle=False)
        for name, kind in ("blocks", np.dtype("<f8")), ("single_blocks", np.dtype("<f4")):
            chosen = [block for block in blocks if block.itemsize == kind.itemsize]
            size = sum(block.size for block in chosen)
            layout = {"descr": kind.str, "fortran_order": False, "shape": (size,)}
            with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
                np.lib.format.write_array_header_1_0(entry, layout)
                for block in chosen:
                    entry.write(block.astype(kind, copy=False).tobytes())


@contextmanager
def reading(path: PathLike) -> Iterator[tuple[Settings, dict[str, Array]]]:
    """Yield an archive's header and arrays. Any fault in it, or in using them, blames the file."""
    if not Path(path).exists():
        raise MissingFileError(f"{path}: no such file; check the path")
    with Path(path).open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                header = _header(archive, path)
                arrays = {
                    info.filename.removesuffix(".npy"): _array(archive, info)
                    for info in archive.infolist()
                    if info.filename != "header.json"
                }
            yield header, arrays
        except (_NewerFormatError, TooLargeError):
            raise
        except Exception as error:  # zipfile and NumPy report damage in a dozen ways
            raise ValueError(
                f"{path} is cut, damaged or not a saved space ({error}). "
                "Copy it again, or build and save the space anew."
            ) from error


def _header(archive: zipfile.ZipFile, path: PathLike) -> Settings:
    entries = archive.infolist()
    size = sum(info.file_size for info in entries)
    if len(entries) > MOST_ENTRIES or size > MOST_BYTES:
        raise ValueError(f"it exceeds {MOST_ENTRIES:,} entries or {memory.readable(MOST_BYTES)}")
    if archive.getinfo("header.json").file_size > MOST_HEADER_BYTES:
        raise ValueError("its header is too large")
    header = json.loads(archive.read("header.json"))
    if header["format"] != FORMAT or header["version"] < 1:
        raise ValueError("its header names another format")
    # Every file from version 2 on names its kind, so one that does not is not ours to read.
    if header["version"] > VERSION or (header["version"] > 1 and "kind" not in header):
        raise _NewerFormatError(
            f"{path} has a form of format version {header['version']} that this release does not "
            f"know; it reads versions 1 to {VERSION}. Upgrade skfem-dgms."
        )
    memory.require(size, f"Loading {path}", "Use a machine with more memory.")
    return header


def _array(archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> Array:
    with archive.open(info) as entry:
        np.lib.format.read_magic(entry)
        shape, _, dtype = np.lib.format.read_array_header_1_0(entry)
        if entry.tell() + np.prod(shape, dtype=float) * dtype.itemsize != info.file_size:
            raise ValueError(f"{info.filename} does not have the size that it states")
        entry.seek(0)
        return np.lib.format.read_array(entry, allow_pickle=False)
