"""A script that runs meshio's and VTK's readers, which may print, crash, loop or fill memory.

Arguments: the file, a memory allowance in bytes, and where to pickle the result, which is a
``meshio.Mesh`` or a message. It imports nothing of the package, so that it starts quickly.
"""

import builtins
import io
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import meshio
import numpy as np
import psutil

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer
    from vtkmodules.vtkCommonDataModel import vtkFieldData, vtkUnstructuredGrid

_open: Callable[..., object] = builtins.open
#: Reads at the end of a file after which a reader is taken to be in an endless loop.
_MOST_EMPTY_READS = 1000
#: VTK's cell types by their code and number of points: meshio's name, and the order of vertices.
#: Pixels, voxels, and polygons or Lagrange cells with no further points are ordinary cells.
_LINEAR = {
    (1, 1): ("vertex", [0]),
    (8, 4): ("quad", [0, 1, 3, 2]),
    (11, 8): ("hexahedron", [0, 1, 3, 2, 4, 5, 7, 6]),
} | {
    (code, count): (name, list(range(count)))
    for name, count, codes in [
        ("line", 2, [3, 4, 68]),
        ("triangle", 3, [5, 7, 69]),
        ("quad", 4, [9, 7, 70]),
        ("tetra", 4, [10, 71]),
        ("hexahedron", 8, [12, 72]),
    ]
    for code in codes
}
#: The names of VTK's other cell types.
_OTHERS = {
    code: name
    for name, codes in {
        "vertex": [2],
        "polygon": [6, 7, 36],
        "wedge": [13, 26, 31, 32, 73, 80],
        "pyramid": [14, 27, 37, 74, 81],
        "VTK_LAGRANGE_CURVE": [4, 21, 35, 68, 75],
        "VTK_LAGRANGE_TRIANGLE": [22, 34, 69, 76],
        "VTK_LAGRANGE_QUADRILATERAL": [23, 28, 30, 70, 77],
        "VTK_LAGRANGE_TETRAHEDRON": [24, 71, 78],
        "VTK_LAGRANGE_HEXAHEDRON": [25, 29, 33, 72, 79],
    }.items()
    for code in codes
}


class _FiniteFile(io.FileIO):
    """Stops a reader that waits at the end of a cut file for a line that never comes."""

    empty_reads = 0

    def readinto(self, buffer: "WriteableBuffer") -> int | None:
        count = super().readinto(buffer)
        self.empty_reads = 0 if count else self.empty_reads + 1
        if self.empty_reads > _MOST_EMPTY_READS:
            raise EOFError("the file ends too early")
        return count


def _open_finite(file: str, mode: str = "r", *args: object, **kwargs: object) -> object:
    if mode not in {"r", "rb"} or args or kwargs:
        return _open(file, mode, *args, **kwargs)
    binary = io.BufferedReader(_FiniteFile(file))
    return binary if mode == "rb" else io.TextIOWrapper(binary, "utf-8", errors="replace")


def _read(path: str) -> meshio.Mesh:
    """Read VTK's formats with VTK, since meshio loses their pieces and some of their cells."""
    suffix = Path(path).suffix.lower()
    if suffix in {".vtu", ".vtk"}:
        pieces = _vtk_pieces(path, legacy=suffix == ".vtk")
        if pieces is not None:
            return _from_vtk(pieces)
        # meshio writes some legacy files that only it can read, and signs them.
        with open(path, "rb") as file:
            file.readline()
            if suffix == ".vtu" or not file.readline().startswith(b"written by meshio"):
                raise SystemExit
    builtins.open = _open_finite  # type: ignore[assignment]
    return meshio.read(path)


def _vtk_pieces(path: str, legacy: bool) -> "list[vtkUnstructuredGrid] | None":
    """Return the pieces of a file, or None if VTK complains, which it does without raising."""
    from vtkmodules.vtkCommonCore import vtkOutputWindow, vtkStringOutputWindow
    from vtkmodules.vtkFiltersCore import vtkAppendFilter
    from vtkmodules.vtkIOLegacy import vtkDataSetReader
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

    complaints = vtkStringOutputWindow()
    vtkOutputWindow.SetInstance(complaints)
    reader = vtkDataSetReader() if legacy else vtkXMLUnstructuredGridReader()
    reader.SetFileName(path)
    if legacy:
        for attribute in "Scalars", "Vectors", "Tensors", "Fields":
            getattr(reader, f"ReadAll{attribute}On")()
    reader.UpdateInformation()
    count = 1 if legacy else reader.GetNumberOfPieces()
    pieces = []
    for piece in range(count):
        reader.UpdatePiece(piece, count, 0)
        if complaints.GetOutput():
            break
        unstructured = vtkAppendFilter()
        unstructured.AddInputData(reader.GetOutput())
        unstructured.Update()
        pieces.append(unstructured.GetOutput())
        pieces[-1].GetFieldData().DeepCopy(reader.GetOutput().GetFieldData())
    return None if complaints.GetOutput() else pieces


def _from_vtk(pieces: "list[vtkUnstructuredGrid]") -> meshio.Mesh:
    """Join the pieces, with a block for each piece and type of cell."""
    from vtkmodules.util.numpy_support import vtk_to_numpy

    points = [np.empty((0, 3))]
    blocks = []
    data: dict[str, list[np.ndarray]] = {}
    general = {}
    for piece in [piece for piece in pieces if piece.GetNumberOfCells()]:
        first_point = sum(map(len, points))
        points.append(vtk_to_numpy(piece.GetPoints().GetData()))
        general.update(_arrays(piece.GetFieldData()))
        values = _arrays(piece.GetCellData())
        for name, chosen, cells in _blocks(piece):
            if cells.min() < 0 or cells.max() >= len(points[-1]):
                raise ValueError("a cell refers to a point that the file lacks")
            blocks.append((name, first_point + cells))
            for key, array in values.items():
                data.setdefault(key, []).append(array[chosen])
    complete = {key: parts for key, parts in data.items() if len(parts) == len(blocks)}
    piece_of = np.repeat(np.arange(len(points)), list(map(len, points)))
    marks = {"skfem-dgms:piece": piece_of} if len(pieces) > 1 else {}
    return meshio.Mesh(np.vstack(points), blocks, marks, complete, general)


def _arrays(data: "vtkFieldData") -> dict[str, np.ndarray]:
    """Return the arrays of numbers by name."""
    from vtkmodules.util.numpy_support import vtk_to_numpy

    arrays = map(data.GetArray, range(data.GetNumberOfArrays()))
    return {array.GetName(): vtk_to_numpy(array) for array in arrays if array is not None}


def _blocks(grid: "vtkUnstructuredGrid") -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Yield meshio's name of each type, the indices (m,) of its cells, and their points (m, k)."""
    from vtkmodules.util.numpy_support import vtk_to_numpy

    vertices = vtk_to_numpy(grid.GetCells().GetConnectivityArray()).astype(np.int64)
    starts = vtk_to_numpy(grid.GetCells().GetOffsetsArray())
    codes = np.fromiter(map(grid.GetCellType, range(len(starts) - 1)), np.int64)
    counts = np.diff(starts)
    left = codes > 0  # VTK marks deleted cells with zero
    found: dict[str, list[tuple[np.ndarray, np.ndarray]]] = {}
    while left.any():
        code = int(codes[left.argmax()])
        count = int(counts[left.argmax()])
        chosen = np.flatnonzero((codes == code) & (counts == count))
        left[chosen] = False
        # The caller refuses other cells by their name, unless they are of a lower dimension.
        name, order = _LINEAR.get((code, count)) or (_OTHERS.get(code, "polyhedron"), [0])
        found.setdefault(name, []).append((chosen, vertices[starts[chosen, None] + order]))
    for name, parts in found.items():
        chosen, cells = (np.concatenate(part) for part in zip(*parts, strict=True))
        in_file_order = np.argsort(chosen)
        yield name, chosen[in_file_order], cells[in_file_order]


def main(path: str, allowance: str, result: str) -> None:
    with suppress(ImportError, ValueError, OSError):  # Not every system can limit memory.
        import resource

        limit = psutil.Process().memory_info().vms + int(allowance)
        resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
    try:
        outcome = _read(path)
    except SystemExit:
        outcome = "it is cut, damaged, or not in the format that its name suggests"
    except MemoryError:
        outcome = "it announces more data than it can hold"
    except ModuleNotFoundError as error:
        outcome = f"the format needs `pip install {error.name}`"
    except Exception as error:
        outcome = f"{type(error).__name__}: {error}"
    Path(result).write_bytes(pickle.dumps(outcome))


if __name__ == "__main__":
    main(*sys.argv[1:])
