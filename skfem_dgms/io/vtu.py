"""A VTU writer for large grids, which meshio knows as the format `FORMAT`.

meshio's own compresses hard on one core, and holds several copies of the whole file. This one
compresses lightly on all cores, and writes one array at a time.
"""

import base64
import sys
import zlib
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from pathlib import Path
from typing import BinaryIO

import meshio
import numpy as np

from ..arrays import Array, chunks
from ..runtime.progress import progress_bar
from ..runtime.threads import cores
from .cell_types import CELL_TYPES

FORMAT = "skfem-dgms-vtu"

#: Bytes that are compressed together.
_BLOCK = 2**20
#: zlib's quickest level. Higher ones take several times as long for a slightly smaller file.
_LEVEL = 1
#: A block is stored as it is if this many of its bytes keep more than this share of their size.
#: Computed values hardly shrink, and are the slowest to compress.
_SAMPLE = 2**14
_INCOMPRESSIBLE = 0.7
_TYPE_NAMES = {"f": "Float", "i": "Int", "u": "UInt"}


def write_vtu(path: Path, mesh: meshio.Mesh, code: int) -> None:
    """Write a mesh of one block of cells, of VTK's type ``code``. Its names must be escaped."""
    n, q = mesh.cells[0].data.shape
    sections = {
        "Points": {"Points": mesh.points},
        "Cells": {
            "connectivity": mesh.cells[0].data.ravel(),
            "offsets": q * np.arange(1, n + 1),
            "types": np.full(n, code, np.uint8),
        },
        "PointData": mesh.point_data,
        "CellData": {name: blocks[0] for name, blocks in mesh.cell_data.items()},
    }
    # The points of a Lagrange hexahedron had another order before version 2.1, which meshio lacks.
    version = "2.2" if code == CELL_TYPES["hexahedron"].lagrange[1] else "1.0"
    head = (
        f'<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="{version}" '
        f'byte_order="{sys.byteorder.title()}Endian" header_type="UInt64" '
        'compressor="vtkZLibDataCompressor">\n<UnstructuredGrid>\n'
        f'<Piece NumberOfPoints="{len(mesh.points)}" NumberOfCells="{n}">\n'
    )
    total = sum(array.nbytes for arrays in sections.values() for array in arrays.values())
    with (
        path.open("wb") as file,
        ThreadPoolExecutor(cores()) as pool,
        progress_bar(total, "writing") as bar,
    ):
        file.write(head.encode())
        for section, arrays in sections.items():
            file.write(f"<{section}>\n".encode())
            for name, array in arrays.items():
                _write_array(file, name, array, pool)
                bar.update(array.nbytes)
            file.write(f"</{section}>\n".encode())
        file.write(b"</Piece>\n</UnstructuredGrid>\n</VTKFile>\n")


def _write_array(file: BinaryIO, name: str, array: Array, pool: Executor) -> None:
    kind = f"{_TYPE_NAMES[array.dtype.kind]}{8 * array.itemsize}"
    width = f' NumberOfComponents="{array.shape[1]}"' if array.ndim == 2 else ""
    file.write(f'<DataArray type="{kind}" Name="{name}"{width} format="binary">\n'.encode())
    file.writelines(_encoded(array, pool))
    file.write(b"\n</DataArray>\n")


def _encoded(array: Array, pool: Executor) -> Iterator[bytes]:
    """Yield in base 64 the blocks' number and sizes, and then the compressed blocks."""
    raw = np.ascontiguousarray(array).reshape(-1).view(np.uint8)
    blocks = list(pool.map(_compressed, [raw[part] for part in chunks(len(raw), _BLOCK)]))
    last = len(raw) - (len(blocks) - 1) * _BLOCK
    yield base64.b64encode(np.array([len(blocks), _BLOCK, last, *map(len, blocks)], np.uint64).data)
    yield base64.b64encode(b"".join(blocks))


def _compressed(block: Array) -> bytes:
    pays = len(zlib.compress(block[:_SAMPLE].data, _LEVEL)) < _INCOMPRESSIBLE * _SAMPLE
    return zlib.compress(block.data, _LEVEL if pays else zlib.Z_NO_COMPRESSION)


meshio.register_format(FORMAT, [], None, {FORMAT: write_vtu})
