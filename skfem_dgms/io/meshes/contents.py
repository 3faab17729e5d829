"""What a mesh file holds, before it is interpreted as a scikit-fem mesh."""

import re
from dataclasses import dataclass, field

import numpy as np

from ...arrays import Array

# The dimension and the number of vertices of each shape that meshio names.
_SHAPES = {
    "vertex": (0, 1),
    "line": (1, 2),
    "curve": (1, 2),
    "triangle": (2, 3),
    "quad": (2, 4),
    "polygon": (2, 0),
    "tetra": (3, 4),
    "hexahedron": (3, 8),
    "wedge": (3, 6),
    "pyramid": (3, 5),
}


class MeshFileError(ValueError):
    """A fault of a mesh file. The message gives the cause and the remedy, but not the path."""


def damaged(cause: str) -> MeshFileError:
    return MeshFileError(f"{cause}. The file is cut or damaged; export it again.")


def dimension_and_nodes(kind: str) -> tuple[int, int]:
    """For a meshio cell type; curved ones end in their number of nodes, as "triangle6"."""
    dim, nodes = next((size for name, size in _SHAPES.items() if name in kind.lower()), (3, 0))
    digits = re.search(r"\d+$", kind)
    return dim, int(digits[0]) if digits else nodes


@dataclass
class MeshFile:
    """Everything per cell is keyed by meshio's cell type and follows the file's order."""

    points: Array  # (vertices, 1 to 3)
    cells: dict[str, Array] = field(default_factory=dict)  # (m, nodes)
    # (cell type, name or number) -> indices of cells
    groups: dict[tuple[str, str | int], Array] = field(default_factory=dict)
    # (cell type, name) -> (m, components), NaN where the file gives none
    data: dict[tuple[str, str], Array] = field(default_factory=dict)
    point_sets: dict[str, Array] = field(default_factory=dict)
    # (vertices,), in a file of several pieces, each of which repeats the points where they meet
    piece_of: Array | None = None

    def add_to_group(self, kind: str | None, name: str | int, members: Array) -> None:
        """Add cells of one type to a group, or with no type, points."""
        if kind is None:
            known = self.point_sets.get(str(name), members[:0])
            self.point_sets[str(name)] = np.concatenate([known, members])
        elif len(members):
            known = self.groups.get((kind, name), members[:0])
            self.groups[kind, name] = np.concatenate([known, members])


def split_by_tag(tags: Array) -> dict[int, Array]:
    """The positions at which each value of ``tags`` occurs."""
    order = np.argsort(tags, kind="stable")
    values, starts = np.unique(tags[order], return_index=True)
    return dict(zip(map(int, values), np.split(order, starts)[1:], strict=True))


def positions(wanted: Array, tags: Array, what: str) -> Array:
    """Where ``wanted`` are in ``tags``, or -1. Tags may be too sparse to index a table."""
    if not len(tags):
        return np.full(wanted.shape, -1)
    known, first = np.unique(tags, return_index=True)
    if len(known) < len(tags):
        raise damaged(f"More than one {what} has the same number")
    found = np.searchsorted(known, wanted).clip(max=len(known) - 1)
    return np.where(known[found] == wanted, first[found], -1)
