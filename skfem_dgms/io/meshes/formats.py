"""From a file of any format to its contents."""

import codecs
import pickle
import re
import subprocess
import sys
import tempfile
import textwrap
from pathlib import Path

import meshio
import numpy as np

from .abaqus import read_abaqus
from .contents import MeshFile, MeshFileError, damaged, dimension_and_nodes, split_by_tag
from .gmsh import read_gmsh

MAX_BYTES = 4 * 2**30
# What a library's reader may spend on a file: a fixed part, and a part for each byte.
SECONDS = 60
SECONDS_PER_BYTE = 5e-6
MEMORY = 2 * 2**30
MEMORY_PER_BYTE = 200

# A Gmsh file is known by a section within its first bytes, since other formats share its suffix.
_HEAD = 4096
_GMSH_SECTION = re.compile(rb"(?m)^\s{0,80}\$(MeshFormat|NOD|Nodes|Comments)\s")

# The cell data in which formats and converters keep the numbers of groups.
_TAGS = re.compile(r"gmsh:physical|CellEntityIds|cell_tags|netgen:index|\w+:(ref|tag|material)")
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_contents(path: Path) -> MeshFile:
    """Read the file, or raise `MeshFileError`."""
    raw = _read_bytes(path)
    data = _plain(raw)
    if not data.strip():
        raise MeshFileError("It is empty. Export the mesh again.")
    if _GMSH_SECTION.search(data[:_HEAD]):
        return read_gmsh(data)
    if _ends(path, ".inp"):
        return read_abaqus(path, lambda file: _plain(_read_bytes(file)))
    if not any(_ends(path, suffix) for suffix in meshio.extension_to_filetypes):
        raise MeshFileError("Its format is unknown. Give a .msh, .vtu, .inp or other meshio file.")
    mesh = _run_reader(path, None if data == raw else data)
    try:
        return _from_meshio(mesh)
    except MeshFileError:
        raise
    except (ValueError, TypeError, IndexError):
        raise damaged("Its cells, sets and data do not fit each other") from None


def _read_bytes(path: Path) -> bytes:
    try:
        if not path.is_file():
            raise MeshFileError("There is no such file. Check the path.")
        if path.stat().st_size > MAX_BYTES:
            raise MeshFileError(f"It exceeds {MAX_BYTES >> 30} GiB. Use a coarser mesh.")
        return path.read_bytes()
    except OSError as error:
        raise MeshFileError(f"{error.strerror}. Check the path and its permissions.") from None


def _ends(path: Path, suffix: str) -> bool:
    return path.name.lower().endswith(suffix)


def _plain(raw: bytes) -> bytes:
    """Text as UTF-8 with line feeds and no byte-order mark. Binary data stay as they are."""
    data = raw
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    for name, ascii_pairs in [
        ("utf-16-le", rb"(?:[\t-~]\0){8}"),
        ("utf-16-be", rb"(?:\0[\t-~]){8}"),
    ]:
        if re.match(ascii_pairs, raw):
            encoding = name
    if encoding:
        try:
            data = raw.decode(encoding).encode()
        except UnicodeError:
            raise damaged(f"It starts as {encoding} text but does not go on so") from None
        data = re.sub(rb"\A<\?xml[^>]*>", b'<?xml version="1.0"?>', data)
    data = data.removeprefix(codecs.BOM_UTF8)
    if b"\0" not in data and b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data


def _run_reader(path: Path, replacement: bytes | None) -> meshio.Mesh:
    """Read the file, or ``replacement`` in its place, in a process that can be stopped."""
    size = path.stat().st_size
    path = path.absolute()
    with tempfile.TemporaryDirectory() as scratch:
        source = path
        result = Path(scratch, "result")
        # TetGen's two files must stay side by side.
        if replacement is not None and path.suffix not in {".node", ".ele"}:
            source = Path(scratch, path.name)
            source.write_bytes(replacement)
        script = Path(__file__).with_name("reader_process.py")
        memory = str(MEMORY + MEMORY_PER_BYTE * size)
        try:
            run = subprocess.run(
                [sys.executable, "-P", script, source, memory, result],
                cwd=path.parent,  # where included files are looked for
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=SECONDS + SECONDS_PER_BYTE * size,
            )
            outcome = "it crashed" if run.returncode else pickle.loads(result.read_bytes())
        except subprocess.TimeoutExpired:
            outcome = "it did not finish"
    if isinstance(outcome, str):
        cause = textwrap.shorten(outcome, 200)
        raise MeshFileError(f"Its reader failed ({cause}). Export it again, best as .msh or .vtu.")
    return outcome


def _from_meshio(mesh: meshio.Mesh) -> MeshFile:
    contents = MeshFile(np.asarray(mesh.points, dtype=float))
    contents.point_sets = {name: np.ravel(members) for name, members in mesh.point_sets.items()}
    contents.piece_of = mesh.point_data.get("skfem-dgms:piece")
    names = {
        (int(value[1]), int(value[0])): [name]
        for name, value in mesh.field_data.items()
        if np.shape(value) == (2,) and np.asarray(value).dtype.kind in "iu"
    }
    families = getattr(mesh, "cell_tags", {})  # MED: the names of each number
    for kind in dict.fromkeys(block.type for block in mesh.cells if len(block)):
        if kind.startswith("poly"):
            contents.cells[kind] = np.zeros((1, 1), dtype=int)  # Ragged, and refused by name.
            continue
        own = [i for i, block in enumerate(mesh.cells) if block.type == kind and len(block)]
        cells = contents.cells[kind] = np.concatenate([mesh.cells[i].data for i in own])
        starts = np.cumsum([0] + [len(mesh.cells[i]) for i in own])
        for name, parts in mesh.cell_sets.items():
            for i, start in zip(own, starts, strict=False):
                if i < len(parts) and parts[i] is not None and not name.startswith("gmsh:"):
                    members = np.arange(len(mesh.cells[i]))[np.asarray(parts[i], dtype=int)]
                    contents.add_to_group(kind, name, start + members)
        for name, parts in mesh.cell_data.items():
            values = np.concatenate([parts[i] for i in own]).reshape(len(cells), -1)
            if values.dtype.kind in "biuf":
                contents.data[kind, name] = values
            if values.dtype.kind in "iu" and values.shape[1] == 1 and _TAGS.fullmatch(name):
                for tag, members in split_by_tag(values[:, 0]).items():
                    labels = families.get(tag) or names.get((dimension_and_nodes(kind)[0], tag))
                    for label in labels or [tag] * (tag > 0):
                        contents.add_to_group(kind, label, members)
    return contents
