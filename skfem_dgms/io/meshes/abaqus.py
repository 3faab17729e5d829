"""Abaqus input files: nodes, elements and their sets, in parts, instances and included files.

meshio's reader does not serve: it keeps only the last part, ends a list at a comment, and lets a
repeated set replace the earlier one. Abaqus ignores the case of keywords and names, and so do we.
"""

import logging
import re
from collections import Counter
from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ...arrays import Array
from .contents import MeshFile, MeshFileError, damaged, dimension_and_nodes, positions

logger = logging.getLogger(__name__)

#: Element names by dimension. The digits that follow the family count the nodes.
_FAMILIES = {
    2: re.compile(r".*(?:CPS|CPEG?|CG?AX|COHAX|C2D|COH2D|M3D|R3D|STRI)(\d).*|D?S(\d).*"),
    3: re.compile(r".*(?:C3D|COH3D|SC|CSS)(\d+).*"),
    1: re.compile(r"(?:T2D|T3D|R2D|DC+1D|AC1D|RAX)(\d).*"),
}
_BEAM = re.compile(r"(?:B|PIPE)[23]([123]).*")
_SHAPES = {
    1: {2: "line", 3: "line3"},
    2: {3: "triangle", 4: "quad", 6: "triangle6", 8: "quad8", 9: "quad9"},
    3: {4: "tetra", 5: "pyramid", 6: "wedge", 8: "hexahedron"}
    | {10: "tetra10", 15: "wedge15", 20: "hexahedron20", 27: "hexahedron27"},
}
#: Elements that take up no space.
_POINTLIKE = re.compile(r"MASS|ROTARYI|HEATCAP|(?:SPRING|DASHPOT|CONN|DCOUP|GAP|JOINT).*")
#: Keywords that make or move nodes and elements by a rule.
_GENERATORS = {"NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM"}


class _Card(NamedTuple):
    """A keyword line with the data lines below it."""

    keyword: str
    options: dict[str, str]
    lines: list[str]


#: The entries of a set: the instance that they number (None for the set's own), and the numbers.
_Entries = list[tuple[str | None, Array | range]]


@dataclass
class _Scope:
    """A part, an instance, or the model outside them. Each numbers its nodes and elements anew."""

    name: str = ""
    nodes: Array = field(default_factory=lambda: np.empty((0, 4)))  # number, x, y, z
    elements: list[tuple[str, Array]] = field(default_factory=list)  # rows of a number and nodes
    sets: dict[tuple[str, str], _Entries] = field(default_factory=dict)  # by keyword and name
    spellings: dict[str, str] = field(default_factory=dict)

    def entries(self, keyword: str, name: str) -> _Entries:
        """Return a set's entries so far. A set that is defined again grows."""
        self.spellings.setdefault(name.upper(), name)
        return self.sets.setdefault((keyword, name.upper()), [])


def read_abaqus(path: Path, read: Callable[[Path], bytes]) -> MeshFile:
    """Parse an input file. ``read`` returns the text of it and of the files that it includes."""
    model = _Scope()
    parts: dict[str, _Scope] = {}
    instances: dict[str, _Scope] = {}
    scope = model
    placement: list[str] = []
    for card in _cards(_lines(path, read, ())):
        name = card.options.get("NAME", "")
        try:
            if card.keyword == "PART":
                scope = parts[name.upper()] = _Scope(name)
            elif card.keyword == "INSTANCE":
                scope = deepcopy(parts[card.options["PART"].upper()])
                scope.name = name
                instances[name.upper()] = scope
                placement = card.lines
            elif card.keyword in {"ENDPART", "ENDINSTANCE"}:
                _place(scope, placement)
                placement = []
                scope = model
            else:
                _add(card, scope, instances)
        except MeshFileError:
            raise
        except KeyError as missing:
            raise damaged(f"A *{card.keyword} needs {missing}, which is not given") from None
        except (ValueError, OverflowError):
            raise damaged(f"A *{card.keyword} does not hold the numbers that it should") from None
    # Without an assembly, the parts stand where they were drawn.
    return _merged({"": model} | (instances or parts))


def _lines(path: Path, read: Callable[[Path], bytes], above: tuple[Path, ...]) -> Iterator[str]:
    """Yield the lines without comments, with included files in their place."""
    if path.resolve() in above:
        raise MeshFileError(f"{path.name} includes itself. Remove that *INCLUDE.")
    try:
        raw = read(path)
    except MeshFileError as error:
        raise MeshFileError(f"It includes {path.name}. {error}") from None
    try:
        text = raw.decode()
    except UnicodeDecodeError:
        text = raw.decode("latin-1")
    text = re.sub(r"(?m)^[ \t]*\*\*.*\n?", "", text)
    text = re.sub(r"(?m)^([ \t]*\*(?:.*,[ \t]*\n(?=[ \t]*[A-Za-z][\w ]*=))+)", _one_line, text)
    for line in filter(None, map(str.strip, text.splitlines())):
        card = _keyword_line(line) if line.startswith("*") else None
        if card is None or card.keyword != "INCLUDE":
            yield line
        if card and card.keyword in {"INCLUDE", "NODE", "ELEMENT"} and "INPUT" in card.options:
            # Abaqus looks for all included files from the folder of the job.
            folder = (above[0] if above else path).parent
            included = folder / card.options["INPUT"].replace("\\", "/")
            if not included.exists():
                included = path.parent / card.options["INPUT"].replace("\\", "/")
            yield from _lines(included, read, (*above, path.resolve()))


def _one_line(continued: re.Match[str]) -> str:
    return continued[0].replace("\n", "")


def _keyword_line(line: str) -> _Card:
    keyword, *settings = _fields(line[1:]) or [""]
    pairs = (setting.partition("=") for setting in settings)
    options = {key.strip().upper(): value.strip().strip('"') for key, _, value in pairs}
    return _Card(keyword.upper().replace(" ", ""), options, [])


def _fields(line: str) -> list[str]:
    """Split at the commas outside quotes."""
    return [item.strip() for item in re.findall(r'(?:"[^"]*"|[^,])+', line) if item.strip()]


def _cards(lines: Iterator[str]) -> list[_Card]:
    cards = [_Card("", {}, [])]
    for line in lines:
        if line.startswith("*"):
            cards.append(_keyword_line(line))
        else:
            cards[-1].lines.append(line)
    return cards


def _reals(line: str, count: int) -> list[float]:
    """Return the first ``count`` numbers of a line. Those left blank or out are zero."""
    items = [*line.upper().replace("D", "E").split(","), *[""] * count]
    return [float(item.strip() or 0) for item in items[:count]]


def _add(card: _Card, scope: _Scope, instances: dict[str, _Scope]) -> None:
    """Take what a card says about the mesh."""
    polar = card.keyword == "NODE" and card.options.get("SYSTEM", "R").upper() != "R"
    if card.lines and (card.keyword in _GENERATORS or polar):
        raise MeshFileError(
            f"It makes or moves nodes or elements by a rule (*{card.keyword}), which is not read. "
            "Import it into Abaqus/CAE and write it again."
        )
    if card.keyword == "NODE":
        nodes = np.reshape([_reals(line, 4) for line in card.lines], (-1, 4))
        scope.nodes = np.vstack([scope.nodes, nodes])
        if "NSET" in card.options:
            scope.entries("NSET", card.options["NSET"]).append((None, nodes[:, 0]))
    elif card.keyword == "ELEMENT" and not _POINTLIKE.fullmatch(card.options["TYPE"].upper()):
        kind = _shape(card.options["TYPE"].upper())
        numbers = np.array(" ".join(card.lines).replace(",", " ").split(), np.int64)
        rows = numbers.reshape(-1, 1 + dimension_and_nodes(kind)[1])
        scope.elements.append((kind, rows))
        if "ELSET" in card.options:
            scope.entries("ELSET", card.options["ELSET"]).append((None, rows[:, 0]))
    elif card.keyword in {"NSET", "ELSET"}:
        entries = _set_entries(card, scope, instances)
        scope.entries(card.keyword, card.options[card.keyword]).extend(entries)


def _shape(name: str) -> str:
    """Return meshio's name for a type of element."""
    if "AX" in name:
        logger.warning("The axisymmetric %s elements are read as plane ones.", name)
    if beam := _BEAM.fullmatch(name):
        return "line3" if beam[1] == "2" else "line"
    for dim, family in _FAMILIES.items():
        match = family.fullmatch(name)
        if match and (nodes := int(match[match.lastindex or 0])) in _SHAPES[dim]:
            return _SHAPES[dim][nodes]
    raise MeshFileError(f"Its element type {name} is unknown. Use a continuum type, such as C3D8.")


def _set_entries(card: _Card, scope: _Scope, instances: dict[str, _Scope]) -> _Entries:
    """Return the numbers, ranges and other sets that a card lists."""
    home = card.options.get("INSTANCE", "").upper() or None
    if "GENERATE" in card.options:
        bounds = [[*map(int, _fields(line)), 1][:3] for line in card.lines]
        return [(home, range(first, last + 1, step)) for first, last, step in bounds]
    items = [item.strip('"').upper() for line in card.lines for item in _fields(line)]
    entries: _Entries = [(home, np.array([item for item in items if item.isdigit()], np.int64))]
    for item in [item for item in items if not item.isdigit()]:
        prefix, _, rest = item.partition(".")
        owner, name = (prefix, rest) if rest and prefix in instances else (home, item)
        if name.isdigit():
            entries.append((owner, np.array([name], np.int64)))
            continue
        sets = (instances[owner] if owner else scope).sets
        if (card.keyword, name) not in sets:
            raise MeshFileError(f"It uses the set {item} without defining it. Define it first.")
        entries += [(inner or owner, numbers) for inner, numbers in sets[card.keyword, name]]
    return entries


def _place(scope: _Scope, lines: list[str]) -> None:
    """Move an instance by its first line. The second gives two points on an axis and an angle."""
    x = scope.nodes[:, 1:]
    if lines:
        x += _reals(lines[0], 3)
    if len(lines) > 1:
        start, end, (degrees,) = np.split(np.array(_reals(lines[1], 7)), [3, 6])
        if degrees:
            axis = (end - start) / np.linalg.norm(end - start)
            x[:] = start + Rotation.from_rotvec(degrees * axis, degrees=True).apply(x - start)


def _merged(scopes: dict[str, _Scope]) -> MeshFile:
    """Put all scopes into one mesh. A name that several use gets that of its instance in front."""
    file = MeshFile(np.vstack([scope.nodes[:, 1:] for scope in scopes.values()]))
    # For each scope and cell type (None for nodes): their numbers, and the index of the first.
    numbered: dict[str, list[tuple[str | None, Array, int]]] = {}
    first_node = 0
    for key, scope in scopes.items():
        numbered[key] = [(None, scope.nodes[:, 0], first_node)]
        for kind, rows in scope.elements:
            cells = positions(rows[:, 1:], scope.nodes[:, 0], "node")
            if (cells < 0).any():
                raise damaged("An element refers to a node that no *NODE gives")
            earlier = file.cells.get(kind, cells[:0])
            file.cells[kind] = np.vstack([earlier, first_node + cells])
            numbered[key].append((kind, rows[:, 0], len(earlier)))
        first_node += len(scope.nodes)

    uses = Counter(name for scope in scopes.values() for name in scope.spellings)
    for key, scope in scopes.items():
        for (keyword, name), entries in scope.sets.items():
            label = scope.spellings[name]
            if key and uses[name] > 1:
                label = f"{scope.name}.{label}"
            for owner, wanted in entries:
                home = owner or key
                if not home and not len(scope.nodes) and len(scopes) == 2:
                    home = list(scopes)[1]  # the only instance that can be meant
                if home not in scopes or (len(wanted) and not len(scopes[home].nodes)):
                    raise MeshFileError(f"Its set {label} names no instance with nodes. Name one.")
                for shape, numbers, first in numbered[home]:
                    if (shape is None) == (keyword == "NSET"):
                        file.add_to_group(shape, label, first + _chosen(numbers, wanted))
    return file


def _chosen(numbers: Array, wanted: Array | range) -> Array:
    """Return the places of the ``wanted`` numbers. A range is not expanded, however long."""
    if isinstance(wanted, range):
        within = (wanted.start <= numbers) & (numbers < wanted.stop)
        return np.flatnonzero(within & ((numbers - wanted.start) % wanted.step == 0))
    return np.flatnonzero(np.isin(numbers, wanted))
