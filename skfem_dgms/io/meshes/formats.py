"""From a file of any format to its contents."""

import codecs
import pickle
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import meshio
import numpy as np

from .contents import Contents, MeshFileError, damaged, dimension_and_nodes, split_by_tag
from .gmsh import read_gmsh

MAX_BYTES = 4 * 2**30
# What meshio may spend on a file: a fixed part, and a part for each byte.
SECONDS, SECONDS_PER_BYTE = 60, 5e-6
MEMORY, MEMORY_PER_BYTE = 2 * 2**30, 200

# The cell data in which formats and converters keep the numbers of groups.
_TAGS = re.compile(r"gmsh:physical|CellEntityIds|cell_tags|netgen:index|\w+:(ref|tag|material)")
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_contents(path: Path) -> Contents:
    """Read the file, or raise `MeshFileError`."""
    try:
        if not path.is_file():
            raise MeshFileError("There is no such file. Check the path.")
        if path.stat().st_size > MAX_BYTES:
            raise MeshFileError(f"It exceeds {MAX_BYTES >> 30} GiB. Use a coarser mesh.")
        raw = path.read_bytes()
    except OSError as error:
        raise MeshFileError(f"{error.strerror}. Check the path and its permissions.") from None
    data = _plain(raw)
    if not data.strip():
        raise MeshFileError("It is empty. Export the mesh again.")
    if re.search(rb"(?m)^\s{0,80}\$(MeshFormat|NOD|Nodes|Comments)\s", data[:4096]):
        return read_gmsh(data)
    known = [suffix for suffix in meshio.extension_to_filetypes if _ends(path, suffix)]
    if not known:
        raise MeshFileError("Its format is unknown. Give a .msh, .vtu, .inp or other meshio file.")
    mesh = _run_meshio(path, None if data == raw else data)
    try:
        if _ends(path, ".inp"):
            _mend_abaqus_sets(mesh, data.decode(errors="replace"))
        return _from_meshio(mesh)
    except MeshFileError:
        raise
    except (ValueError, TypeError, IndexError):
        raise damaged("Its cells, sets and data do not fit each other") from None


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


def _run_meshio(path: Path, replacement: bytes | None) -> meshio.Mesh:
    """Read the file, or ``replacement`` in its place, in a process that can be stopped."""
    size, path = path.stat().st_size, path.absolute()
    with tempfile.TemporaryDirectory() as scratch:
        source, result = path, Path(scratch, "result")
        # TetGen's two files must stay side by side.
        if replacement is not None and path.suffix not in {".node", ".ele"}:
            source = Path(scratch, path.name)
            source.write_bytes(replacement)
        script = Path(__file__).with_name("meshio_process.py")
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
        cause = " ".join(outcome.split())[:160]
        raise MeshFileError(f"meshio failed ({cause}). Export it again, best as Gmsh .msh or .vtu.")
    return outcome


def _mend_abaqus_sets(mesh: meshio.Mesh, text: str) -> None:
    """meshio gives the ELSET of an *ELEMENT line to the wrong block, and garbles sets of sets."""

    def set_name(options: str) -> str:
        match = re.search(r"(?i)elset\s*=\s*([^,]*)", options)
        return match[1].strip() if match else ""

    text = re.sub(r"(?m)^\*\*.*\n", "", text)
    names = [set_name(options) for options in re.findall(r"(?im)^\*element *,(.*)", text)]
    if len(names) != len(mesh.cells):
        if mesh.cell_sets:
            raise MeshFileError("It has sets and includes elements. Merge it into one file.")
        return
    for name in filter(None, names):
        mesh.cell_sets[name] = [
            np.arange(len(block) if own == name else 0)
            for own, block in zip(names, mesh.cells, strict=True)
        ]
    seen = set(names)
    for options, body in re.findall(r"(?im)^\*elset *,(.*)([^*]*)", text):
        if (name := set_name(options)) in seen:
            raise MeshFileError(f"Its set {name!r} is defined twice. Merge the definitions.")
        seen.add(name)
        parts = [mesh.cell_sets.get(item.strip()) for item in re.split(r"[,\n]", body)]
        if any(parts):
            mesh.cell_sets[name] = [
                np.concatenate([part[i] if i < len(part) else [] for part in filter(None, parts)])
                for i in range(len(names))
            ]


def _from_meshio(mesh: meshio.Mesh) -> Contents:
    contents = Contents(np.asarray(mesh.points, dtype=float))
    contents.point_sets = {name: np.ravel(members) for name, members in mesh.point_sets.items()}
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
