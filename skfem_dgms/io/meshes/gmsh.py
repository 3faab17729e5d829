"""Gmsh's MSH format, versions 2, 4.0 and 4.1, as text or binary.

meshio's reader does not serve: it keeps one unnamed group per entity and one group per name,
ignores the element numbers of $ElementData, and allocates whatever a header announces.
"""

import logging
import re
from dataclasses import dataclass

import numpy as np
from meshio.gmsh import gmsh_to_meshio_type

from ...arrays import Array
from .contents import MeshFile, MeshFileError, damaged, dimension_and_nodes, positions, split_by_tag
from .gmsh_stream import Numbers, Stream, is_count

logger = logging.getLogger(__name__)

_NAME = re.compile(rb'([0-3])\s+(-?\d{1,18})\s+"?(.*?)"?')
_FORMAT = re.compile(rb"(2|2\.[012]|4|4\.[01])\s+([01])\s+([48])")
#: Those of a tensor of fourth order.
_MOST_COMPONENTS = 81


@dataclass
class _Block:
    """Consecutive elements of one type."""

    kind: str
    tags: Array  # (m,)
    nodes: Array  # (m, nodes), as node tags
    entity: tuple[int, int] | None = None  # version 4: its dimension and tag
    physical: Array | None = None  # version 2: (m,), 0 for none


def read_gmsh(data: bytes) -> MeshFile:
    """Parse the bytes of an MSH file."""
    stream = Stream(data)
    version = 0.0
    names: dict[tuple[int, int], str] = {}
    entities: dict[tuple[int, int], list[int]] = {}
    nodes: list[tuple[Array, Array]] = []
    blocks: list[_Block] = []
    views: dict[str, dict[int, list[tuple[Array, Array]]]] = {}
    while section := stream.open_section():
        if section == "MeshFormat":
            version = _format(stream)
        elif section == "NOD" or (section in {"Nodes", "Elements"} and not version):
            raise MeshFileError("It has no $MeshFormat. Save it as MSH 2.2 or 4.1.")
        elif section == "ParametricNodes":
            raise MeshFileError("It has parametric nodes. Save it without them, or as MSH 4.1.")
        elif section == "PhysicalNames":
            names.update(map(_physical_name, stream.lines()))
        elif section in {"Entities", "PartitionedEntities"} and version >= 4:
            entities.update(_entities(stream.numbers(), version))
        elif section == "Nodes":
            nodes += _nodes(stream, version)
        elif section == "Elements":
            blocks += _elements_4(stream.numbers(), version) if version >= 4 else _elements(stream)
        elif section == "ElementData":
            name, step, values = _element_data(stream)
            views.setdefault(name, {}).setdefault(step, []).append(values)
        stream.close_section()
    if not nodes or not blocks:
        raise MeshFileError("It has no $Nodes or no $Elements. Mesh the geometry before saving.")

    node_tags, points = (np.concatenate(part) for part in zip(*nodes, strict=True))
    contents = MeshFile(points)
    for kind in dict.fromkeys(block.kind for block in blocks):
        own = [block for block in blocks if block.kind == kind]
        cells = positions(np.concatenate([block.nodes for block in own]), node_tags, "node")
        if (cells < 0).any():
            raise damaged("An element refers to a node that $Nodes lacks")
        contents.cells[kind] = cells
        for tag, members in _physical_groups(own, entities):
            name_or_tag = names.get((dimension_and_nodes(kind)[0], tag)) or tag
            contents.add_to_group(kind, name_or_tag, members)
        for name, steps in views.items():
            tags = np.concatenate([block.tags for block in own])
            contents.data[kind, name] = _values_of(tags, steps[min(steps)])
    if empty := sorted(set(names.values()) - {name for _, name in contents.groups}):
        logger.warning("The groups %s hold no elements; 'Save all' empties them in MSH 2.", empty)
    for name in [name for name, steps in views.items() if len(steps) > 1]:
        logger.warning("The cell data %r have several time steps; the first is used.", name)
    return contents


def _format(stream: Stream) -> float:
    line = stream.line()
    header = _FORMAT.fullmatch(line)
    if not header:
        found = line[:20].decode("latin-1")
        raise MeshFileError(f"Its $MeshFormat {found!r} is unknown. Save it as MSH 2.2 or 4.1.")
    if header[2] == b"1":
        order = {b"\1\0\0\0": "<", b"\0\0\0\1": ">"}.get(stream.line())
        if order is None:
            raise damaged("The mark of the byte order is missing")
        stream.types = {"i": f"{order}i4", "z": f"{order}u{int(header[3])}", "d": f"{order}f8"}
    return float(header[1])


def _text(name: bytes) -> str:
    try:
        return name.decode()
    except UnicodeDecodeError:
        raise MeshFileError(f"The name {name!r:.60} is not UTF-8. Save it as UTF-8.") from None


def _physical_name(line: bytes) -> tuple[tuple[int, int], str]:
    match = _NAME.fullmatch(line)
    if not match:
        raise damaged(f"{line!r:.60} in $PhysicalNames is not a dimension, a number and a name")
    return (int(match[1]), abs(int(match[2]))), _text(match[3])


def _entities(numbers: Numbers, version: float) -> dict[tuple[int, int], list[int]]:
    """The physical tags of each entity."""
    partitioned = numbers.section == "PartitionedEntities"
    if partitioned:
        _, ghosts = numbers.ints("zz")
        numbers.take("i", 2 * ghosts)
    entities = {}
    for dim, count in enumerate(numbers.ints("zzzz")):
        for _ in range(count):
            (tag,) = numbers.ints("i")
            parent_dim = dim
            if partitioned:
                parent_dim, _ = numbers.ints("ii")
                numbers.counted()
            numbers.take("d", 3 if dim == 0 and version > 4 else 6)
            physical = numbers.counted()
            # An interface between partitions carries the tags of the region around it.
            entities[dim, tag] = physical if parent_dim == dim else []
            if dim:
                numbers.counted()
    return entities


def _nodes(stream: Stream, version: float) -> list[tuple[Array, Array]]:
    """Blocks of tags (m,) and coordinates (m, 3)."""
    if version < 4:
        count = stream.integer()
        return [stream.numbers().tagged(count, 3)]
    numbers = stream.numbers()
    blocks = []
    for _ in range(numbers.ints("zzzz" if version > 4 else "zz")[0]):
        first, second, parametric, count = numbers.ints("iiiz")
        dim = first if version > 4 else second
        if not 0 <= dim <= 3 or count < 0:
            raise damaged("A block of $Nodes has an impossible header")
        width = 3 + (dim if parametric else 0)
        if version > 4:
            tags = numbers.take("z", count)
            x = numbers.take("d", count * width)
        else:
            tags, x = numbers.tagged(count, width)
        blocks.append((tags, x.reshape(count, width)[:, :3]))
    return blocks


def _kind(code: int) -> tuple[str, int]:
    if code not in gmsh_to_meshio_type:
        raise MeshFileError(f"It has elements of unknown type {code}. Mesh with element order 1.")
    kind = gmsh_to_meshio_type[code]
    return kind, dimension_and_nodes(kind)[1]


def _elements_4(numbers: Numbers, version: float) -> list[_Block]:
    blocks = []
    for _ in range(numbers.ints("zzzz" if version > 4 else "zz")[0]):
        first, second, code, count = numbers.ints("iiiz")
        kind, nodes = _kind(code)
        rows = numbers.take("z" if version > 4 else "i", count * (1 + nodes)).reshape(-1, 1 + nodes)
        entity = (first, second) if version > 4 else (second, first)
        blocks.append(_Block(kind, rows[:, 0], rows[:, 1:], entity=entity))
    return blocks


def _elements(stream: Stream) -> list[_Block]:
    """Version 2, where each element or small group of elements has a header of its own.

    Records with equal headers have one length, so each run of them is read as one table.
    """
    left = stream.integer()
    numbers = stream.numbers()
    blocks = []
    while left > 0:
        rest = numbers.rest("i")
        numbers.require(3, len(rest))
        header = numbers.whole(rest[:3]).tolist()
        if stream.types:  # type, count, number of tags; then for each: its number, tags, nodes
            code, group, tags = header
            alike = slice(0, 3)  # the columns that are equal in a run
            lead = 3  # numbers before a record's first element
            skip = 1  # numbers before an element's first tag
        else:  # its number, type, number of tags, tags, nodes
            _, code, tags = header
            group = 1
            alike = slice(1, 3)
            lead = 0
            skip = 3
        kind, nodes = _kind(code)
        if tags < 0 or not 0 < group <= left:
            raise damaged("An element in $Elements has an impossible header")
        width = lead + group * (skip + tags + nodes)
        numbers.require(width, len(rest))
        records = rest[: min(len(rest) // width, left // group) * width].reshape(-1, width)
        count = _leading_equal_rows(records[:, alike])
        rows = numbers.take("i", count * width).reshape(count, width)[:, lead:]
        rows = rows.reshape(count * group, -1)
        physical = rows[:, skip] if tags else np.zeros(len(rows), dtype=int)
        blocks.append(_Block(kind, rows[:, 0], rows[:, -nodes:], physical=physical))
        left -= len(rows)
    return blocks


def _leading_equal_rows(rows: Array) -> int:
    """How many rows equal the first before one differs, in time proportional to the answer."""
    done = 1
    while done < len(rows):
        differs = (rows[done : 8 * done] != rows[0]).any(axis=1)
        if differs.any():
            return done + int(differs.argmax())
        done *= 8
    return len(rows)


def _physical_groups(
    blocks: list[_Block], entities: dict[tuple[int, int], list[int]]
) -> list[tuple[int, Array]]:
    """Each physical tag with the positions of its elements in the joined blocks."""
    tags = [np.empty(0, dtype=int)]
    members = [np.empty(0, dtype=int)]
    start = 0
    for block in blocks:
        own = np.arange(start, start + len(block.tags))
        start += len(own)
        for tag in entities.get(block.entity, []) if block.entity else [block.physical]:
            tags.append(np.broadcast_to(np.asarray(tag), own.shape))
            members.append(own)
    # A minus sign only reverses the entity within its group.
    groups = split_by_tag(np.abs(np.concatenate(tags)))
    joined = np.concatenate(members)
    return [(tag, joined[places]) for tag, places in groups.items() if tag]


def _element_data(stream: Stream) -> tuple[str, int, tuple[Array, Array]]:
    """The name, the time step, and the element tags with their values."""
    strings = stream.lines()
    stream.lines()  # the time
    integers = stream.lines()
    if len(integers) < 3 or not all(is_count(item) for item in integers[:3]):
        raise damaged("$ElementData lacks its time step, components or count")
    step, components, count = map(int, integers[:3])
    if not 1 <= components <= _MOST_COMPONENTS:
        raise damaged(f"$ElementData announces {components} components")
    name = _text(strings[0].strip(b'"')) if strings else "data"
    return name, step, stream.numbers().tagged(count, components)


def _values_of(tags: Array, parts: list[tuple[Array, Array]]) -> Array:
    if len({values.shape[1] for _, values in parts}) > 1:
        raise damaged("The parts of one $ElementData differ in their number of components")
    known, values = (np.concatenate(part) for part in zip(*parts, strict=True))
    missing = np.full((1, values.shape[1]), np.nan)
    return np.vstack([values, missing])[positions(tags, known, "$ElementData entry")]
